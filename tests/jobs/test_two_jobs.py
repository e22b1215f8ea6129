"""Two jobs with one output: the second is told so, and a dead job blocks nobody."""

import csv
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from types import SimpleNamespace

import pytest
from batch_cases import BOXES, Problem
from launching import ROOT

import fracmpi
from fracmpi import runs
from fracmpi.storage import claims
from fracmpi.storage.atomic import atomic_write

BUSY = "another job ('process "
GAMMAS, WIDTHS = "problem.gamma=1e-2,1e-3", "grid.n=[31,26],[15,13]"


@contextmanager
def running(folder, *words):
    """A job that stands still with a checkpoint, just before it writes its first result."""
    fault = json.dumps({"at": "write the result", "action": "wait for a signal"})
    program = f"""
import runpy, sys
from fracmpi.storage import claims
claims.SECONDS_BETWEEN_TOUCHES = 0.02
runpy.run_path({str(ROOT / "tests/faulty.py")!r}, run_name="__main__")
"""
    command = [sys.executable, "-c", program, fault, *map(str, words)]
    with subprocess.Popen(command, cwd=folder, stderr=subprocess.PIPE, text=True) as job:
        try:
            while not (folder / "waiting").exists():
                assert job.poll() is None, job.stderr.read()
                time.sleep(0.02)
            yield job
        finally:
            job.kill()


def finish(job):
    job.send_signal(signal.SIGUSR1)  # which does not stop a job that has only its result to write
    return job.wait(timeout=60)


def move_to_another_host(monkeypatch):
    monkeypatch.setattr(os, "uname", lambda: SimpleNamespace(nodename="elsewhere"))


def test_the_second_job_is_refused_and_the_first_loses_nothing(
    tmp_path, run_here, capsys, monkeypatch
):
    problem = Problem(tmp_path, BOXES)
    other = fracmpi.solve(BOXES | {"grid": {"n": [5, 5]}})
    (tmp_path / "link.h5").symlink_to("out.h5")
    with running(tmp_path, *problem.solve) as first:
        saved = problem.checkpoint.read_bytes()
        for words in [], ["--force"], ["--resume"], ["--resume", "--force"], ["-o", "link.h5"]:
            assert run_here(*problem.solve, *words) == 2
            assert f"{BUSY}{first.pid} on " in capsys.readouterr().err
        with pytest.raises(fracmpi.InputError, match="another job"):
            other.save(problem.output, force=True)
        move_to_another_host(monkeypatch)
        assert run_here(*problem.solve, "--force") == 2
        assert BUSY in capsys.readouterr().err
        assert problem.checkpoint.read_bytes() == saved
        assert finish(first) == 0
    problem.assert_solved()


@pytest.mark.parametrize("where", ["here", "on another host", "after its number was reused"])
def test_a_killed_job_is_resumed(tmp_path, run_here, capsys, monkeypatch, where):
    monkeypatch.setattr("fracmpi.storage.claims.SECONDS_TO_WATCH", 1e3 if where == "here" else 0.2)
    problem = Problem(tmp_path, BOXES)
    with running(tmp_path, *problem.solve) as first:
        first.kill()
    [claim] = tmp_path.glob(".out.h5.running*")
    if where == "on another host":
        move_to_another_host(monkeypatch)
    elif where != "here":
        claim.write_text(claim.read_text().replace(f" {first.pid} ", " 1 "))
    assert run_here(*problem.solve, "--resume") == 0
    assert "resuming from" in capsys.readouterr().err
    problem.assert_solved()


def test_a_copy_of_a_running_jobs_folder_is_free(tmp_path, run_here, capsys, monkeypatch):
    monkeypatch.setattr("fracmpi.storage.claims.SECONDS_TO_WATCH", 0.2)
    (original := tmp_path / "original").mkdir()
    problem = Problem(original, BOXES)
    with running(original, *problem.solve):
        copy = shutil.copytree(original, tmp_path / "copy")
        assert run_here("solve", problem.input, "-o", copy / "out.h5", "--resume") == 0
        assert "resuming from" in capsys.readouterr().err
        assert not list(copy.glob(".*")) and list(original.glob(".out.h5.running*"))


def test_a_frozen_job_that_was_taken_for_dead_gives_way(tmp_path, run_here, monkeypatch):
    problem, write_result = Problem(tmp_path, BOXES), runs.write_result

    def after_the_first_wakes(*arguments):
        first.send_signal(signal.SIGCONT)
        assert finish(first) == 2
        assert BUSY in first.stderr.read()
        return write_result(*arguments)

    with running(tmp_path, *problem.solve, "--force") as first:
        first.send_signal(signal.SIGSTOP)
        move_to_another_host(monkeypatch)
        monkeypatch.setattr("fracmpi.storage.claims.SECONDS_TO_WATCH", 0.2)
        monkeypatch.setattr("fracmpi.storage.claims.SECONDS_BETWEEN_TOUCHES", 0.02)
        monkeypatch.setattr(runs, "write_result", after_the_first_wakes)
        assert run_here(*problem.solve, "--resume") == 0
    problem.assert_solved()


@pytest.mark.parametrize(("varied", "meanwhile"), [(GAMMAS, "pending"), (WIDTHS, "converged")])
def test_a_sweep_leaves_a_case_to_the_job_that_has_it(
    tmp_path, run_here, capsys, varied, meanwhile
):
    """Cases that share a target stay with the job that compresses it."""

    def statuses():
        rows = csv.DictReader((tmp_path / "study/summary.csv").read_text().splitlines())
        return [row["status"] for row in rows]

    sweep = ["sweep", Problem(tmp_path, BOXES).input, "--vary", varied, "-o", "study"]
    with running(tmp_path, *sweep) as first:
        assert run_here(*sweep, "--force") == 2
        assert BUSY in capsys.readouterr().err
        assert statuses()[0] != "failed" and statuses()[1] == meanwhile
        if meanwhile == "converged":
            assert finish(first) == 75  # the signal stops it before its second case
    assert run_here(*sweep) == 0
    assert statuses() == ["converged"] * 2
    assert len(os.listdir(tmp_path / "study")) == 3


def test_the_other_jobs_name_is_shown_without_control_characters(tmp_path, monkeypatch):
    monkeypatch.setattr(claims, "_is_running", lambda *_: True)
    claims._marker(tmp_path / "out").write_text("job\x1b[2J")
    with pytest.raises(fracmpi.InputError, match=r"another job \('job\\x1b\[2J'\)"):
        claims.require_unclaimed(tmp_path / "out")


@pytest.mark.parametrize("force", [True, False])
def test_two_writers_of_one_file_are_told_so(tmp_path, force):
    path = tmp_path / "out"
    with (
        pytest.raises(fracmpi.FracmpiError, match="another job"),
        atomic_write(path, force) as slower,
    ):
        slower.write_text("first")
        with atomic_write(path, force) as quicker:
            quicker.write_text("second")
    assert path.read_text() == "second"
