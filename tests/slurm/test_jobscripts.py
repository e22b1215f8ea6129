"""The shipped scripts, submitted to the Slurm that with_slurm.sh starts, and never to another."""

import csv
import json
import os
import shlex
import subprocess
import sys
import time

import h5py
import pytest
from batch_cases import BOXES, REGIONS, TOLERANCE, Problem, gaussians
from launching import ROOT
from reference import worst_error

pytestmark = [
    pytest.mark.skipif("FRACMPI_TEST_SLURM" not in os.environ, reason="run `make test-slurm`"),
    pytest.mark.timeout(600),
]
ENDED = ("COMPLETED", "FAILED", "CANCELLED", "TIMEOUT", "NODE_FAIL")


def slurm(*words, **options):
    return subprocess.check_output(list(map(str, words)), text=True, **options)


class Job:
    def __init__(self, folder, script, *arguments, options=("--ntasks=2",), **variables):
        self.folder = folder
        environment = os.environ | {"FRACMPI_VENV": sys.prefix} | variables
        words = ["sbatch", "--parsable", *options, ROOT / "jobscripts" / script, *arguments]
        self.id = slurm(*words, cwd=folder, env=environment).strip()

    def records(self):
        """One for each task of an array."""
        lines = slurm("scontrol", "--oneliner", "show", "job", self.id).splitlines()
        return [dict(word.split("=", 1) for word in line.split() if "=" in word) for line in lines]

    def log(self):
        return "".join(path.read_text() for path in sorted(self.folder.glob(f"slurm-{self.id}*")))

    def wait_until(self, condition):
        deadline = time.monotonic() + 400
        while not condition():
            assert time.monotonic() < deadline, f"{self.records()}\n{self.log()}"
            time.sleep(0.2)

    def has_ended(self):
        return all(record["JobState"] in ENDED for record in self.records())

    def assert_exits(self, status):
        self.wait_until(self.has_ended)
        assert {record["ExitCode"] for record in self.records()} == {f"{status}:0"}, self.log()


@pytest.fixture
def slow_venv(tmp_path):
    """Its fracmpi, before any requeue, stays in mid-compression until a signal comes."""
    fault = {"at": ": sketch", "count": 2, "action": "wait for a signal"}
    slow = shlex.join([sys.executable, str(ROOT / "tests/faulty.py"), json.dumps(fault)])
    program = tmp_path / "venv/bin/fracmpi"
    program.parent.mkdir(parents=True)
    program.write_text(
        f'#!/bin/sh\n[ -z "$SLURM_RESTART_COUNT" ] && exec {slow} "$@"\n'
        f'exec {shlex.quote(sys.executable)} -m fracmpi "$@"\n'
    )
    program.chmod(0o755)
    return str(tmp_path / "venv")


def test_single_node(tmp_path):
    problem = gaussians(tmp_path)
    job = Job(tmp_path, "single_node.sbatch", "in.toml", "out.h5")
    job.assert_exits(0)
    assert "on 2 processes" in job.log()
    problem.assert_solved()


@pytest.mark.parametrize(("tasks", "threads"), [(1, 2), (2, 1)])
def test_hybrid(tmp_path, tasks, threads):
    problem = Problem(tmp_path, REGIONS)
    options = ["--nodes=1", f"--ntasks-per-node={tasks}", f"--cpus-per-task={threads}"]
    job = Job(tmp_path, "hybrid.sbatch", "in.toml", "out.h5", options=options)
    job.assert_exits(0)
    assert f"{tasks} on 1 node" in job.log()
    assert f"{threads} per process for BLAS" in job.log()
    problem.assert_solved()


def test_a_job_near_its_time_limit_requeues_itself_and_finishes(tmp_path, slow_venv, cli):
    problem = gaussians(tmp_path)
    options = ["--ntasks=2", "--time=3"]
    job = Job(
        tmp_path, "requeue.sbatch", "in.toml", "out.h5", options=options, FRACMPI_VENV=slow_venv
    )
    job.wait_until(lambda: problem.output.exists() or "FAILED" in job.records()[0]["JobState"])
    job.assert_exits(0)
    assert job.records()[0]["Restarts"] == "1"
    assert "SIGUSR1 ended the run" in job.log()
    assert "resuming from" in job.log()
    problem.assert_solved()
    assert cli("verify", problem.output).returncode == 0


def test_a_cancelled_job_leaves_a_checkpoint_and_stays_cancelled(tmp_path, slow_venv):
    problem = gaussians(tmp_path)
    arguments = ["in.toml", "out.h5", "--set", "checkpoint.every_seconds=3600"]
    job = Job(tmp_path, "requeue.sbatch", *arguments, FRACMPI_VENV=slow_venv)
    job.wait_until(lambda: (tmp_path / "waiting").exists() or job.has_ended())
    slurm("scancel", job.id)
    job.wait_until(job.has_ended)
    assert [(each["JobState"], each["Restarts"]) for each in job.records()] == [("CANCELLED", "0")]

    again = Job(tmp_path, "single_node.sbatch", *arguments, options=["--ntasks=1"])
    again.assert_exits(0)
    assert "resuming from" in again.log()
    problem.assert_solved()


def test_an_array_solves_each_input_and_skips_finished_ones(tmp_path):
    problems = []
    for name, case in {"a b": BOXES, "c": REGIONS, "done": BOXES}.items():
        (tmp_path / name).mkdir()
        problems.append(Problem(tmp_path / name, case))
    inputs = [problem.input.rename(problem.output.with_suffix(".toml")) for problem in problems]
    problems[2].output.write_text("old")
    job = Job(tmp_path, "array.sbatch", *inputs, options=["--ntasks=2", "--array=0-2"])
    job.assert_exits(0)
    problems[0].assert_solved()
    problems[1].assert_solved()
    assert problems[2].output.read_text() == "old"


def test_srun_without_an_mpi_plugin_is_refused(tmp_path):
    problem = Problem(tmp_path, BOXES)
    job = Job(tmp_path, "single_node.sbatch", "in.toml", "out.h5", SLURM_MPI_TYPE="none")
    job.assert_exits(2)
    assert job.log().count("srun --mpi=pmi2") == 1
    assert not problem.output.exists()


def test_an_array_shares_out_a_sweep(tmp_path):
    Problem(tmp_path, BOXES)
    arguments = ["in.toml", "--vary", "problem.gamma=1e-2,1e-3,1e-4", "-o", "study"]
    job = Job(tmp_path, "sweep_array.sbatch", *arguments, options=["--ntasks=2", "--array=0-1"])
    job.assert_exits(0)
    rows = list(csv.DictReader((tmp_path / "study/summary.csv").read_text().splitlines()))
    assert [row["status"] for row in rows] == ["converged"] * 3
    for row in rows:
        case = BOXES | {"problem": BOXES["problem"] | {"gamma": float(row["problem.gamma"])}}
        with h5py.File(tmp_path / "study" / row["file"]) as file:
            assert worst_error(file, case) <= TOLERANCE
