"""A medium and the integral operator, interrupted while their bases grow."""

import signal

import h5py
import pytest
from batch_cases import BOXES, Problem
from launching import run
from media_cases import CORNER, INCLUSIONS, INTEGRAL

from fracmpi.checkpoints.file import read_checkpoint

LARGE = BOXES | {"grid": {"n": [90, 60]}}  # too large to be taken whole
CASES = {
    "medium": LARGE | {"inclusion": [INCLUSIONS[2]], "hole": CORNER},
    "integral": LARGE | {"operator": INTEGRAL},
}


@pytest.mark.parametrize("name", CASES)
def test_a_signal_then_a_kill_then_the_end_on_other_processes(tmp_path, faulty, cli, name):
    problem = Problem(tmp_path, CASES[name])
    command = faulty(at="field ", victim=1, action="signal", amount=signal.SIGUSR1)
    stopped = run([*command, *problem.solve, "--set", "checkpoint.every_seconds=3600"], 2)
    assert stopped.returncode == 75, stopped.stderr
    assert any(key.startswith("field ") for key in read_checkpoint(problem.checkpoint)[1])

    killed = run([*faulty(at="field ", count=2, action="kill"), *problem.solve, "--resume"])
    assert killed.returncode == -signal.SIGKILL, killed.stderr
    assert not problem.output.exists()
    saved = read_checkpoint(problem.checkpoint)[1]["history"]["steps"]

    resumed = cli(*problem.solve, "--resume", processes=3)
    assert (resumed.returncode, resumed.stderr.count("resuming from")) == (0, 1), resumed.stderr
    problem.assert_solved()
    with h5py.File(problem.output) as file:
        assert file.attrs["iterations"] >= len(saved) > 0
