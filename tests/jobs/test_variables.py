"""No value of a thread variable, or of one of Slurm's counts, stops a command or `solve`."""

import sys

import pytest
from batch_cases import BOXES, Problem
from launching import run

from fracmpi.parallel.communicator import Communicator
from fracmpi.parallel.resources import THREAD_VARIABLES, core_share

OTHERS = ["DUCC0_PIN_DISTANCE", "DUCC0_PIN_OFFSET", "SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE"]
LIMITS = ["SLURM_MEM_PER_CPU", "SLURM_MEM_PER_NODE", "SLURM_STEP_NUM_TASKS", "SLURM_PROCID"]
SETTINGS = {
    "only OMP_NUM_THREADS empty": {"OMP_NUM_THREADS": ""},
    "lists": dict.fromkeys([*THREAD_VARIABLES, *OTHERS], "1,1"),
    **{
        f"all {text!r}": dict.fromkeys([*THREAD_VARIABLES, *OTHERS, *LIMITS], text)
        for text in ("", "-1", "many")
    },
}


@pytest.mark.parametrize("name", SETTINGS)
def test_the_commands_and_the_function_work(tmp_path, cli, name):
    problem, variables = Problem(tmp_path, BOXES), SETTINGS[name]
    script = "import fracmpi, sys; assert fracmpi.solve(sys.argv[1]).converged"
    for job in (
        cli(*problem.solve, env=variables, processes=2 if name == "all ''" else 1),
        cli("verify", problem.output, env=variables),
        run([sys.executable, "-c", script, problem.input], env=variables),
    ):
        assert job.returncode == 0, job.stderr
    problem.assert_solved()


@pytest.mark.parametrize("text", ["", "1,1"])
def test_doctor_reads_them_as_a_solve_does(tmp_path, cli, text):
    job = cli(
        "doctor", cwd=tmp_path, env=dict.fromkeys(THREAD_VARIABLES, "") | {"OMP_NUM_THREADS": text}
    )
    assert job.returncode == 0, job.stdout + job.stderr
    threads = 1 if text else core_share(Communicator())
    assert f"{threads} for FFTs" in job.stdout
