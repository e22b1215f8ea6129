"""Whatever fails, the job ends, says why once, and leaves no partial result."""

import os

import pytest
from batch_cases import BOXES, Problem, gaussians
from launching import run

from fracmpi.checkpoints.file import read_checkpoint


def assert_refused(job, status, message):
    assert job.returncode == status, job.stderr
    assert job.stderr.count(message) == 1, job.stderr
    assert "Traceback" not in job.stderr


def test_an_exception_on_another_process_ends_the_job(tmp_path, faulty):
    problem = gaussians(tmp_path)
    job = run([*faulty(at=": sketch", count=2, victim=1, action="raise"), *problem.solve], 2)
    assert job.returncode == 1
    assert "process 1 failed" in job.stderr
    assert "ZeroDivisionError: injected" in job.stderr
    assert job.stderr.count("Traceback") == 1, job.stderr  # the process does not outlive its abort
    assert sorted(os.listdir(tmp_path)) == ["in.toml", "out.h5.ckpt", "table.csv"]


def test_an_expected_error_that_only_one_process_meets_does_not_hang(tmp_path, faulty):
    problem = Problem(tmp_path, BOXES)
    job = run([*faulty(at="target", victim=1, action="refuse alone"), *problem.solve], 2)
    assert_refused(job, 2, "process 1: injected")
    assert not problem.output.exists()


def test_a_full_disk_keeps_the_last_checkpoint_and_a_cut_one_is_refused(tmp_path, faulty, cli):
    problem = gaussians(tmp_path)
    command = faulty(at=": sketch", count=3, action="fill the disk", amount=9000)
    assert_refused(run([*command, *problem.solve], 2), 1, "out.h5.ckpt: File too large")
    assert sorted(os.listdir(tmp_path)) == ["in.toml", "out.h5.ckpt", "table.csv"]
    assert any(state.get("done") for state in read_checkpoint(problem.checkpoint)[1].values())

    cut = problem.checkpoint.read_bytes()[:-1000]
    problem.checkpoint.write_bytes(cut)
    assert_refused(cli(*problem.solve, "--resume", processes=2), 2, "out.h5.ckpt is damaged")
    assert problem.checkpoint.read_bytes() == cut
    assert not problem.output.exists()


@pytest.mark.parametrize(("room", "processes"), [(3000, 2), (14_000, 1)])
def test_a_full_disk_keeps_the_old_result_and_the_checkpoint(tmp_path, faulty, room, processes):
    problem = Problem(tmp_path, BOXES)
    problem.output.write_text("old")
    command = faulty(at="result", action="fill the disk", amount=room)
    job = run([*command, *problem.solve, "--force"], processes)
    assert_refused(job, 1, "out.h5: File too large; the earlier file is intact")
    assert problem.output.read_text() == "old"
    assert sorted(os.listdir(tmp_path)) == ["in.toml", "out.h5", "out.h5.ckpt"]


def test_processes_that_mpi_cannot_join_are_refused(tmp_path, cli):
    problem = Problem(tmp_path, BOXES)
    plain_srun = {"SLURM_STEP_NUM_TASKS": "2", "SLURM_PROCID": "0"}
    assert_refused(cli(*problem.solve, env=plain_srun), 2, "srun --mpi=pmi")
    second = cli(*problem.solve, env=plain_srun | {"SLURM_PROCID": "1"})
    assert (second.returncode, second.stderr) == (2, "")
    assert os.listdir(tmp_path) == ["in.toml"]


def test_a_launcher_without_a_library_is_refused(tmp_path, cli):
    absent = {"MPI4PY_LIBMPI": str(tmp_path / "absent.so")}
    job = cli(*Problem(tmp_path, BOXES).solve, processes=2, env=absent)
    assert_refused(job, 2, "no MPI library was found")


@pytest.mark.parametrize("processes", [1, 2])
def test_running_out_of_memory_gives_a_message(tmp_path, faulty, processes):
    command = faulty(at="target", victim=processes - 1, action="run out of memory")
    job = run([*command, *Problem(tmp_path, BOXES).solve], processes)
    assert_refused(job, 1, "the memory ran out")
