"""Every solver and long phase: killed or signalled in a real job, then resumed on other processes.

A new solver needs one line in `PHASES`.
"""

import os
import random
import signal
from collections.abc import Callable
from typing import NamedTuple

import pytest
from batch_cases import BOXES, EVERY_CHANCE, EVERYTHING, REGIONS, Problem, gaussians
from cases import box, control
from launching import run
from media_cases import CORNER, INCLUSIONS, INTEGRAL

from fracmpi import load_result
from fracmpi.checkpoints.file import read_checkpoint


class Phase(NamedTuple):
    """A case, or a function from a folder to its `Problem`, interrupted at an event of faulty.py.

    The resumed run must take up the record `kept`, which by default is that event's.
    """

    case: dict | Callable
    at: str = "field iterate"
    count: int = 2
    kept: str | None = None
    victim: int | None = None

    def problem(self, folder):
        return self.case(folder) if callable(self.case) else Problem(folder, self.case)


SEEDS = range(int(os.environ.get("FRACMPI_KILL_SEEDS", 1)))
ROUGH = {"solver": {"preconditioner_rank": 2}}
EQUATION = BOXES | {"problem": {"kind": "equation", "function": "1 + rho"}}
LARGE = BOXES | {"grid": {"n": [90, 60]}}  # too large to be taken whole
MEDIUM = LARGE | {"inclusion": [INCLUSIONS[2]], "hole": CORNER}
SOLID = control((40, 12, 9), tolerance=1e-6, hole=[box([0.5] * 3, [1] * 3)]) | EVERY_CHANCE
LONG = BOXES | {"grid": {"n": [2000, 9]}, "operator": {"coefficients": ["1 + x", 1]}}
BOUNDS = {"problem": BOXES["problem"] | {"lower": -1, "upper": 4}}
TIME = {"time": {"end": 1, "steps": 12, "order": 0.7}}
PHASES = {
    "sketch": Phase(gaussians, ": sketch"),
    "projection": Phase(gaussians, ": core"),
    "long axis": Phase(LONG, "sweep of an axis", kept="target", victim=0),
    "diagonal": Phase(lambda folder: gaussians(folder, count=50), ": control", count=1),
    "pcg for control": Phase(BOXES | ROUGH),
    "pcg for an equation": Phase(EQUATION | ROUGH),
    "paper": Phase(BOXES | {"solver": {"method": "paper", "preconditioner_rank": 2}}),
    "regions": Phase(REGIONS),
    "regions, a source and a face": Phase(EVERYTHING),
    "medium": Phase(MEDIUM),
    "medium, its lift": Phase(MEDIUM | {"face": EVERYTHING["face"]}, "field lift"),
    "medium in 3D": Phase(SOLID),
    "medium with regions": Phase(REGIONS | {"inclusion": [INCLUSIONS[2]]}),
    "integral": Phase(LARGE | {"operator": INTEGRAL}),
    "integral with regions": Phase(REGIONS | {"operator": INTEGRAL}),
    "bounds": Phase(BOXES | BOUNDS, "field misfit"),
    "time": Phase(BOXES | TIME, "field ", count=1),
    "time with regions": Phase(REGIONS | TIME, count=1),
    "time in a medium": Phase(MEDIUM | TIME | {"grid": {"n": [600, 2]}}),
    "time with bounds": Phase(BOXES | BOUNDS | TIME, "field misfit"),
}


def assert_killed(job):
    assert job.returncode not in (0, 1, 2, 3, 75), job.stderr


def assert_resumes(problem, faulty, processes, kept):
    """To the tolerance, from the saved record, and with the steps so far in its history."""
    assert not problem.output.exists()
    history = read_checkpoint(problem.checkpoint)[1].get("history")
    job = run([*faulty(at="never", action="raise"), *problem.solve, "--resume"], processes)
    assert (job.returncode, job.stderr.count("resuming from")) == (0, 1), job.stderr
    assert any(kept in line for line in job.stderr.splitlines() if line.startswith("recalled"))
    problem.assert_solved()
    residuals = history["steps"][:, 1].tolist() if history else []
    steps = load_result(problem.output).history[: len(residuals)]
    assert [step.residual for step in steps] == pytest.approx(residuals, rel=0, abs=0, nan_ok=True)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("name", PHASES)
def test_a_kill_in_each_phase(tmp_path, faulty, name, seed):
    phase, generator = PHASES[name], random.Random(f"{name} {seed}")
    problem, processes = phase.problem(tmp_path), generator.choice([2, 3])
    victim = generator.randrange(processes) if phase.victim is None else phase.victim
    delay = generator.uniform(0, 0.03)
    command = faulty(at=phase.at, count=phase.count, victim=victim, action="kill", amount=delay)
    assert_killed(run([*command, *problem.solve], processes))
    others = generator.choice([count for count in (1, 2, 3) if count != processes])
    assert_resumes(problem, faulty, others, phase.kept or phase.at)


@pytest.mark.parametrize("name", PHASES)
def test_a_signal_in_each_phase(tmp_path, faulty, name):
    phase = PHASES[name]
    problem, victim = phase.problem(tmp_path), 1 if phase.victim is None else phase.victim
    command = faulty(
        at=phase.at, count=phase.count, victim=victim, action="signal", amount=signal.SIGUSR1
    )
    job = run([*command, *problem.solve, "--set", "checkpoint.every_seconds=3600"], 2)
    assert job.returncode == 75, job.stderr
    assert_resumes(problem, faulty, 1, phase.kept or phase.at)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    ("at", "count", "file", "kept"),
    [(": sketch", 3, ".out.h5.ckpt.", ": sketch"), ("result", 1, ".out.h5.partial", "target")],
)
def test_a_kill_during_a_write(tmp_path, faulty, at, count, file, kept, seed):
    generator, problem = random.Random(f"{at} {seed}"), gaussians(tmp_path)
    byte = generator.randrange(1, 20_000)
    command = faulty(at=at, count=count, action="kill in a write", amount=byte)
    assert_killed(run([*command, *problem.solve], 2))
    assert [path.name.startswith(file) for path in tmp_path.glob(".*partial*")] == [True]
    assert_resumes(problem, faulty, generator.choice([1, 3]), kept)
