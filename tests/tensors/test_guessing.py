"""A long sum takes one pass if a sample foretells its ranges, and is right either way."""

import numpy as np
import pytest

from fracmpi.parallel.job import Job, Observer
from fracmpi.parallel.journal import Journal
from fracmpi.tensors import guessing
from fracmpi.tensors.canonical import Canonical
from fracmpi.tensors.guessing import truncate_data
from fracmpi.tensors.truncation import Accuracy

COUNT, SHAPE = 8192, (130, 30, 25)


class Passes(Observer):
    def __init__(self):
        self.names = []

    def progress(self, task, done, total):
        if done == total:
            self.names.append(task.removeprefix("sum: "))


def bumps(odd_one=0.0, positive=False, scale=1.0):
    """Smooth terms. Term 700, which no sample holds, may have a spike."""
    random = np.random.default_rng(0)
    centres = random.uniform(0, 1, (3, COUNT))
    offsets = (np.linspace(0, 1, n)[:, None] - c for n, c in zip(SHAPE, centres, strict=True))
    factors = tuple(np.exp(-((offset / 0.2) ** 2)) for offset in offsets)
    factors[1][7, 700] += odd_one
    weights = random.normal(size=COUNT)
    weights[700] = 1
    return Canonical(scale * (np.abs(weights) if positive else weights), factors)


def entries(terms):
    x, y, z = terms.factors
    return np.array([(y * (terms.weights * row)) @ z.T for row in x])


@pytest.mark.parametrize(
    ("options", "tolerance", "passes"),
    [
        ({}, 1e-3, ["checked core"]),
        ({}, 1e-8, ["checked core"]),
        ({}, 1e-11, ["checked core"]),
        ({"positive": True}, 1e-8, ["checked core"]),
        ({"scale": 1e-200}, 1e-8, ["checked core"]),
        ({"odd_one": 1e-5}, 1e-8, ["checked core", "sketch", "core"]),
    ],
)
def test_the_stated_error_holds(options, tolerance, passes):
    terms, watcher, scale = bumps(**options), Passes(), options.get("scale", 1)
    found = truncate_data([terms], Accuracy(tolerance), Job(observer=watcher), name="sum")
    exact = entries(terms) / scale
    error = np.linalg.norm(found.tensor.full() / scale - exact)
    assert error <= found.bound / scale <= 1.01 * tolerance * np.linalg.norm(exact)
    assert watcher.names == passes


def test_a_sum_of_zeros_is_zero():
    found = truncate_data([bumps(scale=0)], Accuracy(1e-8), Job(), name="sum")
    assert found.norm == found.bound == 0


def test_the_check_sees_too_rough_a_projection(monkeypatch):
    monkeypatch.setattr(guessing, "_NOISE_SHARE", 1e4)
    assert guessing.in_one_pass([bumps()], Accuracy(1e-9).allowed, Job(), 24, "sum") is None


def test_the_pass_resumes():
    class Stopping(Journal):
        def __init__(self, states):
            self.states = states

        def recall(self, name):
            return self.states.get(name)

        def record(self, name, state):
            self.states[name] = state()
            if "core" in name:
                raise TimeoutError

    terms, states = bumps(), {}
    with pytest.raises(TimeoutError):
        truncate_data([terms], Accuracy(1e-8), Job(journal=Stopping(states)), name="sum")
    exact, done = entries(terms), states["sum: checked core"]["done"]
    terms.weights[:done] = np.nan  # so these must not be visited again
    journal = Stopping(states)
    journal.record = lambda name, state: None
    found = truncate_data([terms], Accuracy(1e-8), Job(journal=journal), name="sum")
    assert 0 < np.linalg.norm(found.tensor.full() - exact) <= found.bound
