"""An iteration goes on while its error falls, and ends soon after it has ceased to."""

import itertools

import pytest

from fracmpi.adaptive.budget import Budget, Error
from fracmpi.adaptive.loop import Estimate, Iterate, adapt
from fracmpi.parallel.job import Job


class Scripted:
    """A `Step` whose cycles have one iteration, and multiply the error by `factors` in turn."""

    def __init__(self, factors):
        self.error, self.factors = 0.1, factors

    def start(self, saved, tolerance):
        return self.estimate()

    def enrich(self, aim):
        self.error *= next(self.factors)

    def solve(self, aim):
        yield Iterate(self.error, (1,), last=True)

    def estimate(self):
        budget = Budget({"x": 1 + self.error}).charged("all", Error(self.error), {"x": 1})
        return Estimate(self.error, budget, self.error)

    def state(self):
        return {}


def outcome(factors):
    """The obstacle, the number of cycles, and the error of the iterate that is returned."""
    reached = adapt(Scripted(iter(factors)), 1e-4, job := Job(), "iterate")
    return reached.obstacle, len(job.history.steps), reached.fields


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
