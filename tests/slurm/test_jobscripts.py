"""The shipped scripts on one node, and the options that override their settings."""

import pytest
from batch_cases import BOXES, REGIONS, Problem, gaussians
from launching import ROOT
from slurm.cluster import ON_THE_CLUSTER, Job, slurm, stalling_venv

pytestmark = ON_THE_CLUSTER
SCRIPTS = sorted(path.name for path in (ROOT / "jobscripts").glob("*.sbatch"))
OVERRIDES = {
    "--mem=3G": ("MinMemoryNode", "3G"),
    "--mem-per-cpu=3G": ("MinMemoryCPU", "3G"),
    "--nodes=2": ("NumNodes", "2-2"),
    "--ntasks=12": ("NumTasks", "12"),
    "--cpus-per-task=3": ("CPUs/Task", "3"),
    "--time=30": ("TimeLimit", "00:30:00"),
    "--exclusive": ("OverSubscribe", "NO"),
    "--no-requeue": ("Requeue", "0"),
}


@pytest.mark.parametrize("script", SCRIPTS)
def test_options_override_a_script(tmp_path, script):
    for option, (key, value) in OVERRIDES.items():
        job = Job(tmp_path, script, options=["--partition=large", "--hold", option])
        assert job.values(key) == [value]


def test_single_node(tmp_path):
    problem = gaussians(tmp_path)
    job = Job(tmp_path, "single_node.sbatch", "in.toml", "out.h5", options=["-n2", "--mem=4G"])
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


def test_a_job_near_its_time_limit_requeues_itself_and_finishes(tmp_path, cli):
    problem = gaussians(tmp_path)
    options = ["--ntasks=2", "--time=3", "--mem=4G"]
    job = Job(
        tmp_path,
        "requeue.sbatch",
        "in.toml",
        "out.h5",
        options=options,
        FRACMPI_VENV=stalling_venv(tmp_path),
    )
    job.wait_until(lambda: problem.output.exists() or "FAILED" in job.records()[0]["JobState"])
    job.assert_exits(0)
    assert job.records()[0]["Restarts"] == "1"
    assert "SIGUSR1 ended the run" in job.log()
    assert "resuming from" in job.log()
    problem.assert_solved()
    assert cli("verify", problem.output).returncode == 0


def test_a_job_that_may_not_requeue_keeps_its_status(tmp_path):
    gaussians(tmp_path)
    arguments = ["in.toml", "out.h5", "--time-limit", "0"]
    job = Job(tmp_path, "requeue.sbatch", *arguments, options=["--ntasks=1", "--no-requeue"])
    job.assert_exits(75)


def test_a_cancelled_job_leaves_a_checkpoint_and_stays_cancelled(tmp_path):
    problem = gaussians(tmp_path)
    arguments = ["in.toml", "out.h5", "--set", "checkpoint.every_seconds=3600"]
    job = Job(tmp_path, "requeue.sbatch", *arguments, FRACMPI_VENV=stalling_venv(tmp_path))
    job.wait_for_the_stall()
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
    job = Job(tmp_path, "array.sbatch", *inputs, options=["--ntasks=2", "--array=0-2", "--mem=4G"])
    job.assert_exits(0)
    problems[0].assert_solved()
    problems[1].assert_solved()
    assert problems[2].output.read_text() == "old"
