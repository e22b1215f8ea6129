import numpy as np
import pytest

from fracmpi.errors import InputError
from fracmpi.methods import Canonical, canonical_to_tucker, multigrid_tucker

pytestmark = pytest.mark.mpi


def test_rhosvd_sums_uneven_shares_of_terms(comm):
    """Process 0 holds several chunks of terms, and process 1 none."""
    generator = np.random.default_rng(0)
    weights = generator.standard_normal(3000)
    offsets = [np.linspace(0, 1, n)[:, None] - generator.random(3000) for n in (20, 24, 18)]
    factors = [np.exp(-4 * offset**2) for offset in offsets]
    owners = np.where(np.arange(3000) < 2500, 0, np.arange(3000) % comm.size)
    mine = np.where(owners == 1, 0, owners) == comm.process

    tucker = canonical_to_tucker(
        Canonical(weights[mine], tuple(factor[:, mine] for factor in factors)), 1e-8, comm
    )
    exact = np.einsum("r,ir,jr,kr->ijk", weights, *factors)
    assert np.linalg.norm(tucker.full() - exact) <= 1e-8 * np.linalg.norm(exact)
    assert max(tucker.ranks) < 18


def test_bad_terms_on_one_process_are_refused_on_all(comm):
    weights = np.array([np.nan if comm.process == comm.size - 1 else 1.0])
    with pytest.raises(InputError, match="NaN"):
        canonical_to_tucker(Canonical(weights, (np.ones((3, 1)),) * 2), 1e-6, comm)


def test_multigrid_tucker_agrees_with_one_process(comm):
    i, j, k = np.ogrid[1:42, 1:38, 1:51]
    array = (i**2 + j**2 + k**2) ** -0.5
    errors = [np.linalg.norm(multigrid_tucker(array, 6, c).full() - array) for c in (comm, None)]
    assert errors[0] == pytest.approx(errors[1], rel=1e-3)
    assert errors[0] < 1e-3 * np.linalg.norm(array)
