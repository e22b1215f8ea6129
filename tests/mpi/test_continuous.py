"""Problems on panels, without a grid or in place of a long axis, on several processes."""

import pytest
from random_cases import outcome
from random_continuum import FAMILIES, compare

pytestmark = pytest.mark.mpi


@pytest.mark.parametrize(
    "family, seed",
    [("continuous", 22), ("continuous_media", 4), ("continuous_bounds", 4)],
)
def test_every_process_gets_the_continuous_solution(comm, family, seed):
    assert compare(FAMILIES[family](seed), comm).verdict == "converged"


@pytest.mark.parametrize("seed", [8, 14, 20, 32])
def test_every_process_gets_the_solution_on_a_long_axis(comm, on_three, seed):
    result, _, broken = outcome(seed, comm, "long")
    assert result.converged and not broken
