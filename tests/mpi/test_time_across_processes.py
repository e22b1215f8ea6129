"""Problems in time on several processes."""

import pytest
from cases import keeps_promise
from time_cases import CASES, formula, over_time, steered

import fracmpi

pytestmark = pytest.mark.mpi


@pytest.mark.parametrize("name", ["all data", "final, regions"])
def test_against_the_full_grid(comm, name):
    keeps_promise(CASES[name], comm)


def test_processes_may_own_nothing(comm):
    keeps_promise(steered((2, 1), over_time(2), target=[formula("x + t")]), comm)


@pytest.mark.parametrize("entry", [formula("x", profile="log(1 - t)"), formula("x/(1 - t)")])
def test_a_bad_value_at_one_step_is_refused_by_all(comm, entry):
    with pytest.raises(fracmpi.InputError, match=r"not finite.* t = 1"):
        fracmpi.solve(steered((5, 4), over_time(30), target=[entry]), comm)
