"""An iteration goes on while its error falls, and ends soon after it has ceased to."""

import itertools
from unittest import mock

import pytest

from fracmpi.parallel.communicator import Communicator
from fracmpi.parallel.job import Job
from fracmpi.adaptive.loop import Check, Restarts, Step
from fracmpi.solvers.problem import History


class Scripted:
    """A `System` whose cycles have one step each, and multiply the error by `factors` in turn."""

    def __init__(self, factors):
        self.error, self.factors = 0.1, factors

    def start(self, saved, tolerance):
        return self.check()

    def cycle(self):
        self.error *= next(self.factors)
        yield Step(self.error, (1,), last=True)

    def check(self):
        return Check(self.error, self.error, 0.0, None, self.error)


def outcome(factors):
    """The obstacle, the number of cycles, and the error of the iterate that is returned."""
    job = Job(Communicator())
    restarts = Restarts(mock.Mock(), History(job), job, max_iterations=500)
    error, _, obstacle = restarts.solve(Scripted(iter(factors)), 1e-4)
    return obstacle, len(restarts.history.steps), error


@pytest.mark.parametrize("pattern", [[0.9], [0.1, 1.5, 1.5], [1.0, 1.0, 0.5], [0.99] * 8 + [0.1]])
def test_a_slow_or_uneven_fall_is_no_stagnation(pattern):
    obstacle, _, error = outcome(itertools.cycle(pattern))
    assert obstacle is None
    assert error <= 1e-4


@pytest.mark.parametrize(("pattern", "idle"), [([1.0], 3), ([0.99], 12), ([2, 0.5], 3), ([3], 3)])
def test_an_error_that_ceases_to_fall_ends_the_run_with_its_best_iterate(pattern, idle):
    obstacle, cycles, error = outcome(itertools.chain([0.1], itertools.cycle(pattern)))
    assert (obstacle, cycles) == ("stagnation", 1 + idle)
    assert error <= 0.1 * 0.1
