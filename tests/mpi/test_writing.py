"""Factors go to the file from the processes that compute them."""

import os
from types import SimpleNamespace

import pytest
from reference import worst_error

from fracmpi import load_result, runs
from fracmpi.checkpoints.checkpoint import checkpointing
from fracmpi.errors import Stopped, StorageError
from fracmpi.parallel.job import Job
from fracmpi.results import factors
from fracmpi.runs import solve_and_write
from fracmpi.settings.loading import load_case

pytestmark = pytest.mark.mpi

INPUT = {
    "grid": {"n": [17, 12, 9]},
    "problem": {"alpha": 0.5, "gamma": 0.01},
    "target": [{"kind": "box", "lower": [0.1, 0.3, 0.2], "upper": [0.6, 0.9, 0.5]}],
}


@pytest.fixture(params=["one host", "a host each"])
def writers(request, comm, monkeypatch):
    """How many processes write."""
    if request.param == "one host":
        return comm.size
    monkeypatch.setattr(os, "uname", lambda: SimpleNamespace(nodename=f"node{comm.process}"))
    return 1


def test_the_file_is_the_same_whoever_writes(comm, writers, tmp_path, monkeypatch):
    path, write, calls = comm.broadcast(tmp_path) / "r.h5", factors.write_matrix, []
    monkeypatch.setattr(factors, "write_matrix", lambda *a: calls.append(1) or write(*a))
    returned = solve_and_write(load_case(INPUT), Job(comm), path, force=False)
    counts = comm.allgather(len(calls))
    assert (sum(counts), sum(map(bool, counts))) == (9, writers)
    result = load_result(path)
    assert worst_error(result.fields, INPUT) <= 1e-6
    assert result.usage == returned.usage
    assert result.solve_seconds > result.usage.phase_seconds["transforms"].maximum > 0


def test_one_failed_write_fails_all_and_leaves_nothing(comm, writers, tmp_path, monkeypatch):
    def full(*_):
        raise OSError(28, "full")

    folder = comm.broadcast(tmp_path)
    if comm.process == writers - 1:
        monkeypatch.setattr(factors, "write_matrix", full)
    with pytest.raises(StorageError, match="No space left"):
        solve_and_write(load_case(INPUT), Job(comm), folder / "r.h5", force=False)
    assert comm.on_root(lambda: os.listdir(folder)) == []


def test_a_stop_between_long_factors_leaves_only_a_checkpoint(comm, writers, tmp_path, monkeypatch):
    folder, case, write = comm.broadcast(tmp_path), load_case(INPUT), runs.write_result
    monkeypatch.setattr(factors, "_QUICK_ENTRIES", 0)

    def out_of_time(*arguments):
        journal._deadline = 0
        return write(*arguments)

    monkeypatch.setattr(runs, "write_result", out_of_time)
    with pytest.raises(Stopped), checkpointing(folder / "r.ckpt", case, comm) as journal:
        solve_and_write(case, Job(comm, journal), folder / "r.h5", force=False)
    assert comm.on_root(lambda: os.listdir(folder)) == ["r.ckpt"]
