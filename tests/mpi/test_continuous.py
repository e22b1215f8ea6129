"""Problems without a grid, on several processes."""

import pytest
from random_continuum import FAMILIES, compare

pytestmark = pytest.mark.mpi


@pytest.mark.parametrize(
    "family, seed",
    [("continuous", 22), ("continuous_media", 4), ("continuous_bounds", 4)],
)
def test_every_process_gets_the_continuous_solution(comm, family, seed):
    assert compare(FAMILIES[family](seed), comm).verdict == "converged"
