"""Two jobs with one output, on nodes that cannot see each other's processes."""

import re

from batch_cases import gaussians
from slurm.cluster import ON_THE_CLUSTER, Job, slurm, stalling_venv

pytestmark = ON_THE_CLUSTER
SOLVE = ("single_node.sbatch", "in.toml", "out.h5")


def test_a_running_job_keeps_its_output_and_a_killed_one_does_not(tmp_path):
    problem = gaussians(tmp_path)
    on_a, on_b = (["--ntasks=2", f"--nodelist={node}"] for node in "ab")
    first = Job(tmp_path, *SOLVE, options=on_a, FRACMPI_VENV=stalling_venv(tmp_path))
    first.wait_for_the_stall()

    second = Job(tmp_path, *SOLVE, "--force", options=on_b)
    second.assert_exits(2)
    assert second.log().count(" on a') is writing out.h5") == 1

    pid = re.search(r"process (\d+) on a", second.log())[1]
    slurm("srun", f"--jobid={first.id}", "--overlap", "--ntasks=1", "kill", "-KILL", pid)
    slurm("scancel", first.id)
    first.wait_until(first.has_ended)
    assert list(tmp_path.glob(".out.h5.running*"))
    third = Job(tmp_path, *SOLVE, options=on_b)
    third.assert_exits(0)
    assert "resuming from" in third.log()
    problem.assert_solved()
