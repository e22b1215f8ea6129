"""Bounded and sparse controls on several processes."""

import pytest
from bound_cases import CASES, CONSTANT, MIDDLING, bounded, keeps_the_law, small
from cases import growing_from_the_start
from random_bounds import on_rules_from_the_start

import fracmpi

pytestmark = pytest.mark.mpi


def test_on_bases_that_must_grow(comm):
    with growing_from_the_start():
        keeps_the_law(CASES["regions, and a bound that forbids zero"], comm)


def test_on_rules_that_leave_points_out(comm):
    with on_rules_from_the_start():
        keeps_the_law(MIDDLING, comm)


def test_a_zero_control(comm):
    keeps_the_law(CONSTANT["a large sparsity"][0], comm)


def test_processes_may_own_nothing(comm):
    keeps_the_law(bounded(small((2, 1)), upper="4*x"), comm)


@pytest.mark.parametrize("keys", [{"lower": "x", "upper": 0.85}, {"upper": "1/(0.9 - x)"}])
def test_a_bad_bound_at_one_end_is_refused_by_all(comm, keys):
    with pytest.raises(fracmpi.InputError, match=r"problem\..* x = 0\.9"):
        fracmpi.solve(bounded(small((9, 7)), **keys), comm)
