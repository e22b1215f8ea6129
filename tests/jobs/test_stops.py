"""Signals and the time limit end a real job with a checkpoint and status 75."""

import signal
import subprocess
import time

import pytest
from batch_cases import gaussians
from launching import launcher, run

RARELY = ["--set", "checkpoint.every_seconds=3600"]


def assert_stopped(problem, status, log, cause):
    assert status == 75, log
    assert log.count(f"{cause} ended the run") == 1
    assert problem.checkpoint.exists()
    assert not problem.output.exists()


def test_the_launcher_passes_on_a_repeated_usr1(tmp_path, faulty, cli):
    problem = gaussians(tmp_path)
    command = faulty(at=": sketch", count=2, victim=1, action="wait for a signal")
    words = [*launcher(2), *command, *problem.solve, *RARELY]
    with subprocess.Popen(
        words, cwd=tmp_path, stdin=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
    ) as job:
        while not (tmp_path / "waiting").exists() and job.poll() is None:
            time.sleep(0.02)
        for _ in range(3):
            job.send_signal(signal.SIGUSR1)
            time.sleep(0.005)
        log = job.communicate(timeout=90)[1]
    assert_stopped(problem, job.returncode, log, "SIGUSR1")
    assert cli(*problem.solve, "--resume", processes=3).returncode == 0
    problem.assert_solved()


@pytest.mark.parametrize(
    ("at", "number"), [(": core", signal.SIGTERM), ("import numpy", signal.SIGINT)]
)
def test_a_signal_to_one_process_stops_all(tmp_path, faulty, at, number):
    problem = gaussians(tmp_path)
    command = faulty(at=at, victim=1, action="signal", amount=number)
    job = run([*command, *problem.solve, *RARELY], processes=2)
    assert_stopped(problem, job.returncode, job.stderr, number.name)


def test_a_signal_during_the_last_write_is_too_late_to_matter(tmp_path, faulty):
    problem = gaussians(tmp_path, count=50)
    job = run([*faulty(at="result", action="signal", amount=signal.SIGTERM), *problem.solve])
    assert job.returncode == 0, job.stderr
    problem.assert_solved()


def test_the_time_limit(tmp_path, cli):
    problem = gaussians(tmp_path)
    job = cli(*problem.solve, *RARELY, "--time-limit", 0, processes=2)
    assert_stopped(problem, job.returncode, job.stderr, "the time limit")
