import os
import sys

import pytest
from launching import run

from fracmpi.cli import diagnosis
from fracmpi.parallel.communicator import Communicator
from fracmpi.parallel.launcher import Library


def report(job):
    return dict(line.split(maxsplit=1) for line in job.stdout.splitlines() if line)


def test_a_healthy_job_is_described_once(tmp_path, cli):
    job = cli("doctor", processes=2, cwd=tmp_path)
    assert job.returncode == 0, job.stderr
    assert job.stdout.count(sys.executable) == 1
    lines = report(job)
    assert lines["processes"] == "2 on 1 node"
    assert lines["allreduce"].startswith("correct")
    assert "wrote and read" in lines["HDF5"]
    assert os.listdir(tmp_path) == []


def test_a_wrong_launcher_still_gets_a_report(cli):
    job = cli("doctor", env={"SLURM_STEP_NUM_TASKS": "2"})
    assert job.returncode == 2
    assert report(job)["MPI"] in job.stderr


def test_a_wrong_sum_is_a_failure(tmp_path, monkeypatch):
    class Deaf(Communicator):
        size = 2

        def share(self, tasks):
            return [task() for task in tasks]

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(diagnosis, "load_library", lambda: None)
    text = diagnosis.render(diagnosis.examine(Deaf()))
    assert "failure: the MPI library returned a wrong sum" in text
    assert "warning: without MPI only one process can run" in text


def test_a_transform_that_raises_is_a_failure(tmp_path):
    script = "from fracmpi.cli.diagnosis import *; print(render(examine(Communicator())))"
    # Only a command's own session tidies this variable.
    job = run([sys.executable, "-c", script], cwd=tmp_path, env={"DUCC0_NUM_THREADS": ""})
    assert "failure: ducc0 cannot transform" in job.stdout, job.stderr


@pytest.mark.parametrize(("vendor", "warned"), [("MPICH", True), ("Open MPI", False)])
def test_another_librarys_mpiexec_on_the_path_is_noticed(tmp_path, monkeypatch, vendor, warned):
    mpiexec = tmp_path / "mpiexec"
    mpiexec.write_text("#!/bin/sh\necho 'mpiexec (Open MPI) 5.0.0'\n")
    mpiexec.chmod(0o755)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr(diagnosis, "load_library", lambda: Library(vendor, (5, 0)))
    assert ("another MPI" in diagnosis.render(diagnosis.examine(Communicator()))) == warned
