"""What a later release of a library warns about must not reach users."""

import scipy.sparse
from batch_cases import BOXES, IN_TIME
from media_cases import INCLUSIONS

import fracmpi


def test_block_diag_always_gets_a_sparse_block(monkeypatch):
    """SciPy 1.18 warns if all are dense, since the type of the result is going to change."""
    original, calls = scipy.sparse.block_diag, []

    def block_diag(blocks, *args, **options):
        calls.append(any(map(scipy.sparse.issparse, blocks)))
        return original(blocks, *args, **options)

    monkeypatch.setattr(scipy.sparse, "block_diag", block_diag)
    monkeypatch.setattr("fracmpi.verification.limits._FULL_GRID_COST", 0)  # which needs no blocks
    medium = BOXES | {"inclusion": [INCLUSIONS[2]]}
    for case in IN_TIME, medium:
        calls.clear()
        assert fracmpi.verify(fracmpi.solve(case)).passed
        assert set(calls) == {True}
