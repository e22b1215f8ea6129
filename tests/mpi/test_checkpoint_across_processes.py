from types import SimpleNamespace

import numpy as np
import pytest

from fracmpi.checkpoints import checkpoint
from fracmpi.checkpoints import fingerprint as checkpoint_fingerprint
from fracmpi.checkpoints.checkpoint import checkpointing
from fracmpi.errors import Stopped
from fracmpi.parallel.communicator import Communicator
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
