"""Using the Slurm that with_slurm.sh starts, and never another."""

import json
import os
import shlex
import subprocess
import sys
import time
from pathlib import Path

import pytest
from launching import ROOT

ON_THE_CLUSTER = [
    pytest.mark.skipif("FRACMPI_TEST_SLURM" not in os.environ, reason="run `make test-slurm`"),
    pytest.mark.timeout(900),
]
ENDED = ("COMPLETED", "FAILED", "CANCELLED", "TIMEOUT", "NODE_FAIL")


def slurm(*words, **options):
    return subprocess.check_output(list(map(str, words)), text=True, timeout=300, **options)


def switch(action, node):
    slurm(ROOT / "tests/slurm/node.sh", action, node)


def bytes_sent(node):
    """What has come out of a node's cable since it booted."""
    (link,) = json.loads(slurm("ip", "-json", "-statistics", "link", "show", f"to-{node}"))
    return link["stats64"]["rx"]["bytes"]


class Job:
    """A shipped script, as it is, with `options` for sbatch and exported `variables`."""

    def __init__(self, folder, script, *arguments, options=("--ntasks=2",), **variables):
        self.folder = folder
        environment = os.environ | {"FRACMPI_VENV": sys.prefix} | variables
        words = ["sbatch", "--parsable", *options, ROOT / "jobscripts" / script, *arguments]
        self.id = slurm(*words, cwd=folder, env=environment).strip()

    def records(self):
        """One for each task of an array."""
        lines = slurm("scontrol", "--oneliner", "show", "job", self.id).splitlines()
        return [dict(word.split("=", 1) for word in line.split() if "=" in word) for line in lines]

    def values(self, key):
        return [record[key] for record in self.records()]

    def log(self):
        return "".join(path.read_text() for path in sorted(self.folder.glob(f"slurm-{self.id}*")))

    def wait_until(self, condition):
        deadline = time.monotonic() + 400
        while not condition():
            assert time.monotonic() < deadline, f"{self.records()}\n{self.log()}"
            time.sleep(0.2)

    def has_ended(self):
        return all(state in ENDED for state in self.values("JobState"))

    def wait_for_the_stall(self):
        self.wait_until(lambda: (self.folder / "waiting").exists() or self.has_ended())
        assert not self.has_ended(), self.log()

    def assert_exits(self, status):
        self.wait_until(self.has_ended)
        assert set(self.values("ExitCode")) == {f"{status}:0"}, self.log()


def stalling_venv(folder, victim=0):
    """Until a requeue, this process of its fracmpi stays in mid-compression for a signal."""
    fault = {"at": ": sketch", "count": 3, "victim": victim, "action": "wait for a signal"}
    slow = shlex.join([sys.executable, str(ROOT / "tests/faulty.py"), json.dumps(fault)])
    program = Path(folder, "venv/bin/fracmpi")
    program.parent.mkdir(parents=True)
    program.write_text(
        f'#!/bin/sh\n[ -z "$SLURM_RESTART_COUNT" ] && exec {slow} "$@"\n'
        f'exec {shlex.quote(sys.executable)} -m fracmpi "$@"\n'
    )
    program.chmod(0o755)
    return str(folder / "venv")
