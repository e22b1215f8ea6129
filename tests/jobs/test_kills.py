"""SIGKILL at a seeded moment of a real job, then a resume on another number of processes."""

import os
import random
from functools import partial

import pytest
from batch_cases import REGIONS, ROUGH_PRECONDITIONER, Problem, gaussians
from launching import run

from fracmpi.checkpoints.file import read_checkpoint

SEEDS = range(int(os.environ.get("FRACMPI_KILL_SEEDS", 1)))
PHASES = {
    "sketch": (gaussians, ": sketch"),
    "projection": (gaussians, ": core"),
    "pcg with regions": (partial(Problem, case=REGIONS), "field iterate"),
    "pcg": (partial(Problem, case=ROUGH_PRECONDITIONER), "field iterate"),
}


def kill_and_resume(problem, command, processes, generator):
    """Returns the names in the checkpoint, and the half-written files, that the kill left."""
    killed = run([*command, *problem.solve], processes)
    assert killed.returncode not in (0, 1, 2, 3, 75), killed.stderr
    assert not problem.output.exists()
    names = list(read_checkpoint(problem.checkpoint)[1])
    leftovers = [path.name for path in problem.output.parent.glob(".*partial*")]

    others = generator.choice([count for count in (1, 2, 3) if count != processes])
    resumed = run([command[0], "-m", "fracmpi", *problem.solve, "--resume"], others)
    assert resumed.returncode == 0, resumed.stderr
    assert resumed.stderr.count("resuming from") == 1
    problem.assert_solved()
    return names, leftovers


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("phase", PHASES)
def test_a_kill_in_each_phase(tmp_path, faulty, phase, seed):
    generator = random.Random(f"{phase} {seed}")
    make, name = PHASES[phase]
    processes = generator.choice([2, 3])
    command = faulty(
        at=name,
        count=generator.choice([2, 3]),
        victim=generator.randrange(processes),
        action="kill",
        amount=generator.uniform(0, 0.03),
    )
    saved, _ = kill_and_resume(make(tmp_path), command, processes, generator)
    assert any(name in each for each in saved)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    ("at", "count", "file"), [(": sketch", 3, ".out.h5.ckpt."), ("result", 1, ".out.h5.partial")]
)
def test_a_kill_during_a_write(tmp_path, faulty, at, count, file, seed):
    generator = random.Random(f"{at} {seed}")
    byte = generator.randrange(1, 20_000)
    command = faulty(at=at, count=count, action="kill in a write", amount=byte)
    saved, leftovers = kill_and_resume(gaussians(tmp_path), command, 2, generator)
    assert saved
    assert [name.startswith(file) for name in leftovers] == [True]
