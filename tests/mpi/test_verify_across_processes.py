"""`fracmpi.verify` on a communicator of mpi4py's."""

import pytest
from cases import control

import fracmpi

pytestmark = pytest.mark.mpi


def test_all_get_one_answer_or_one_error(comm, tmp_path):
    from mpi4py import MPI

    path = comm.broadcast(tmp_path / "r.h5")
    comm.on_root(lambda: fracmpi.solve(control((15, 11))).save(path))
    found = fracmpi.verify(path, MPI.COMM_WORLD)
    assert found.confirmed and comm.allgather(found) == [found] * comm.size

    last = comm.process == comm.size - 1
    for wrong, words in ({"result": "absent.h5"}, "absent.h5"), ({"fill": 0.0}, "apply to"):
        with pytest.raises(fracmpi.InputError, match=words):
            fracmpi.verify(**{"result": path} | (wrong if last else {}), comm=MPI.COMM_WORLD)


def test_a_result_without_a_grid_gets_the_figures_of_one_process(comm, tmp_path):
    from mpi4py import MPI

    case = {
        "grid": {"domain": [[0, 1], [0, 1]]},
        "problem": {"alpha": 0.75, "gamma": 1e-2, "upper": 2},
        "target": [{"kind": "formula", "expression": "sin(9*x*y)"}],
        "face": [{"side": "x-", "kind": "dirichlet", "value": "y"}],
        "solver": {"tolerance": 1e-2},
    }
    path = comm.broadcast(tmp_path / "r.h5")
    comm.on_root(lambda: fracmpi.solve(case).save(path))
    found, alone = fracmpi.verify(path, MPI.COMM_WORLD), comm.on_root(lambda: fracmpi.verify(path))
    assert found.confirmed and comm.allgather(found) == [found] * comm.size
    assert found.errors == pytest.approx(alone.errors, abs=max(found.uncertainties.values()))
