import pytest
from cases import box, control, keeps_promise
from reference import FullGrid, expand
from rough_cases import as_if_large, ball, cylinder

pytestmark = pytest.mark.mpi


def test_every_kind_of_part_across_processes(comm):
    entries = [
        ball([0.47, 0.52], 0.3),
        cylinder([0.1, 0.2], [0.8, 0.6], 0.1),
        box([0, 0], [0.4, 0.5], kind="box"),
        {"kind": "formula", "expression": "x + y < 0.7123"},
    ]
    case = control([300, 130], 1.0, 1e-2, 1e-2, entries, {"max_rank": 20})
    with as_if_large():
        result = keeps_promise(case, comm)
    grid = FullGrid(case)
    misfit = grid.squared_norm(expand(result.fields["state"]) - grid.target()) ** 0.5
    assert result.misfit == pytest.approx(misfit, rel=5e-3)
    assert len(set(comm.allgather((result.misfit, result.error_estimate)))) == 1
