from itertools import count
from types import SimpleNamespace

import numpy as np
import pytest

import fracmpi
from fracmpi.checkpoints import checkpoint
from fracmpi.checkpoints import fingerprint as checkpoint_fingerprint
from fracmpi.checkpoints.checkpoint import checkpointing
from fracmpi.errors import Stopped
from fracmpi.parallel.communicator import Communicator
from fracmpi.parallel.job import Job
from fracmpi.runs import solve_case
from fracmpi.settings.loading import load_case

pytestmark = pytest.mark.mpi


@pytest.fixture
def folder(comm, tmp_path):
    (tmp_path / "table.csv").write_text("x,width,weight\n0.5,0.1,1\n0.25,0.2,-1\n")
    return comm.broadcast(tmp_path)


def case_in(folder):
    target = [{"kind": "gaussians", "path": str(folder / "table.csv")}]
    return load_case({"grid": {"n": [7]}, "problem": {"alpha": 1, "gamma": 1}, "target": target})


def test_one_clock_stops_all_and_one_process_can_resume(comm, folder, monkeypatch):
    monkeypatch.setattr(checkpoint_fingerprint, "BLOCK_BYTES", 10)  # each reads a part of the table
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    monkeypatch.setattr(checkpoint, "time", clock)
    path, case = folder / "ckpt", case_in(folder)
    with checkpointing(path, case, comm, time_limit=10) as journal:
        journal.record("work", lambda: {"total": comm.sum(np.ones(1))})
        journal.pause()
        clock.now = 11 if comm.process == comm.size - 1 else 9
        with pytest.raises(Stopped, match="time limit"):
            journal.pause()

    for group in (comm, Communicator())[: 2 if comm.process == 0 else 1]:
        with checkpointing(path, case, group, resume=True) as journal:
            assert journal.recall("work")["total"] == comm.size
    comm.any(False)


def test_a_run_without_a_grid_resumes_from_any_of_its_meshes(comm, folder, monkeypatch):
    document = {
        "grid": {"domain": [[0, 1], [0, 1]]},
        "problem": {"alpha": 0.5, "gamma": 1e-2},
        "target": [{"kind": "formula", "expression": "sin(60 * x * y)"}],
        "solver": {"tolerance": 1e-4},
    }
    case, whole = load_case(document), fracmpi.solve(document).control

    def solve(path, group, stop_at=None):
        pauses = count()
        monkeypatch.setattr(checkpoint.Checkpoint, "wants_stop", lambda _: next(pauses) == stop_at)
        with checkpointing(path, case, group, resume=True) as journal:
            return solve_case(case, Job(group, journal)).control

    for stop_at in 0, 5, 12:
        with pytest.raises(Stopped):
            solve(path := folder / f"{stop_at}.ckpt", comm, stop_at)
        for group in (comm, Communicator())[: 2 if comm.process == 0 else 1]:
            assert (solve(path, group) - whole).norm() < 2e-4 * whole.norm()
        comm.any(False)
