"""No long step is silent. Steps are held up, or the clock is replaced, so speed does not matter."""

import json
import os
import re
import select
import signal
import subprocess
import sys
from types import SimpleNamespace

import pytest
from cases import control, write_gaussians
from launching import launcher, write_toml

from fracmpi.cli import meter

IMPATIENT = "from fracmpi.cli import main, meter; meter._SECONDS_BETWEEN_LINES = 0.1; main()"


@pytest.mark.parametrize("processes", [1, 2])
def test_a_step_that_reports_nothing_is_not_silent(tmp_path, processes):
    """The setup is held up until three lines of progress have named it."""
    write_toml(tmp_path / "in.toml", control((9, 9)))
    hold_up = (
        "import os, time, fracmpi.assembly.discrete_problem as posed\n"
        "original = posed.warnings_of\n"
        "def held(*args):\n"
        "    while not os.path.exists('go'): time.sleep(0.01)\n"
        "    return original(*args)\n"
        "posed.warnings_of = held\n"
    )
    words = [sys.executable, "-c", hold_up + IMPATIENT, "solve", "in.toml", "--json"]
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    words = launcher(processes) + words if processes > 1 else words
    with subprocess.Popen(words, cwd=tmp_path, start_new_session=True, **pipes) as job:
        try:
            log = b""
            while len(re.findall(rb"(?m)^\[0:\d\d:\d\d\] opening the data.*\n", log)) < 3:
                assert select.select([job.stderr], [], [], 60)[0], log
                more = os.read(job.stderr.fileno(), 4096)
                assert more, log
                log += more
            (tmp_path / "go").touch()
            summary, _ = job.communicate(timeout=90)
        except BaseException:
            os.killpg(job.pid, signal.SIGKILL)
            raise
    assert (job.returncode, json.loads(summary)["status"]) == (0, "converged")


@pytest.fixture
def activities(run_here, monkeypatch):
    """Runs a command, and gives all that its meter would have named had each step been long."""
    named = []

    def record(self, name, value):
        named.extend([value] * (name in ("activity", "extent")))
        object.__setattr__(self, name, value)

    def run(*words):
        named.clear()
        assert run_here(*words) == 0
        return "\n".join(named)

    monkeypatch.setattr(meter.Meter, "__setattr__", record)
    return run


def test_each_command_says_what_it_does_and_how_far_it_is(activities, tmp_path):
    case = control((31, 31), target=[write_gaussians(tmp_path / "t.csv", 50, 2)])
    write_toml(tmp_path / "in.toml", case)
    assert "running check" in activities("check", "in.toml")
    solve = activities("solve", "in.toml")
    assert re.search("(?s)opening the data.*compressing.* of 50 terms.*after iteration 1", solve)
    sweep = activities("sweep", "in.toml", "--vary", "problem.gamma=1,0.5", "-o", "study")
    assert re.search("gamma.*0.5: solving, after iteration 1", sweep)
    assert "31 x 31 points: solving, after iteration 1" in activities("refine", "in.toml")
    assert "comparing with the exact solution" in activities("verify", "in.h5")
    activities("solve", "in.toml", "--set", "problem.upper=1e-2", "-o", "bounded.h5")
    assert re.search("(?s)with 31 x 31 unknowns.*Newton step 1", activities("verify", "bounded.h5"))


def test_silences_start_short_and_ten_hours_do_not_flood_the_log(monkeypatch, capsys):
    now = 0
    monkeypatch.setattr(meter, "time", SimpleNamespace(monotonic=lambda: now))
    log = meter.Meter("solving")
    for now in range(10 * 3600):
        if now < 10:  # other lines count as progress
            log.print("a row")
        log.break_silence()
    lines = capsys.readouterr().err.splitlines()
    assert lines[:12] == ["a row"] * 10 + ["[0:00:13] solving", "[0:00:17] solving"]
    assert len(lines) < 250 and lines[-1].startswith("[9:")
