"""Running commands with one thread per process, and timing them."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks.speed.inputs import Case
from benchmarks.speed.timings import Timing

FRACMPI = [Path(sys.executable).with_name("fracmpi")]
ONE_THREAD = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
SHORT = 10  # seconds; a longer command runs once
_LONGEST_CHECK = 360  # seconds
_TIMED_OUT = 124  # the exit status of `timeout`


def run(words: Sequence[object], processes: int = 1, limit: float = 0) -> tuple[float, str]:
    """The seconds that a command took, and what it printed. Past any `limit`, `TimeoutError`."""
    launcher = ["timeout", limit] if limit else []
    launcher += ["mpiexec", "-n", processes] if processes > 1 else []
    start = time.perf_counter()
    done = subprocess.run(
        [*map(str, [*launcher, *words])], env=ONE_THREAD, capture_output=True, text=True
    )
    if limit and done.returncode == _TIMED_OUT:
        raise TimeoutError(f"{words} took more than {limit} s")
    if done.returncode:
        raise RuntimeError(f"{words} exited with {done.returncode}:\n{done.stdout}{done.stderr}")
    return time.perf_counter() - start, done.stdout


def write_input(case: Case, folder: Path) -> Path:
    lines = []
    for name, content in case.items():
        for table in content if isinstance(content, list) else [content]:
            lines.append(f"[[{name}]]" if isinstance(content, list) else f"[{name}]")
            lines += [f"{key} = {_as_toml(value)}" for key, value in table.items()]
    path = folder / "input.toml"
    path.write_text("\n".join(lines))
    return path


def _as_toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_as_toml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_as_toml, value)) + "]"
    return json.dumps(value)


def doubt(result: Path) -> str | None:
    """None if `fracmpi verify` confirms a result, and else why not. Raises if it is refuted."""
    try:
        found = json.loads(run([*FRACMPI, "verify", result, "--json"], 2, _LONGEST_CHECK)[1])
    except TimeoutError:
        return "not verified: that takes too long"
    return None if found["confirmed"] else "`verify` neither refutes nor confirms it"


@dataclass(frozen=True)
class Solved:
    command_seconds: float
    summary: dict[str, Any]
    file: Path

    @property
    def solve_seconds(self) -> float:
        return self.summary["solve_seconds"]

    @property
    def peak_bytes(self) -> float:
        return self.summary["peak_memory_bytes"]["maximum"]


def solve(
    case: Case, folder: Path, processes: int = 1, command: Sequence[object] = FRACMPI
) -> Solved:
    output = folder / "result.h5"
    output.unlink(missing_ok=True)
    words = [*command, "solve", write_input(case, folder), "-o", output, "--json"]
    seconds, printed = run(words, processes)
    return Solved(seconds, json.loads(printed), output)


def medians(*tasks: Callable[[], Any], repeats: int = 3) -> list[Any]:
    """The median run of each task. They take turns, so that noise meets them all alike."""

    def seconds(outcome: Any) -> float:
        return outcome.command_seconds if isinstance(outcome, Solved) else outcome

    rounds = [[task() for task in tasks]]
    if seconds(rounds[0][0]) < SHORT:
        rounds += [[task() for task in tasks] for _ in range(repeats - 1)]
    return [sorted(runs, key=seconds)[len(runs) // 2] for runs in zip(*rounds, strict=True)]


def typical(case: Case, folder: Path, *process_counts: int, repeats: int = 3) -> list[Solved]:
    """The median run on each number of processes."""
    solves = (partial(solve, case, folder, count) for count in process_counts)
    return medians(*solves, repeats=repeats)


def timing(name: str, solved: Solved, on_two: Solved | None = None) -> Timing:
    own = Timing(name, solved.command_seconds, solved.solve_seconds, solved.peak_bytes / 1e9)
    if on_two is None:
        return own
    return replace(own, command_on_two=on_two.command_seconds, solve_on_two=on_two.solve_seconds)


def verified(name: str, solved: Solved, on_two: Solved | None = None) -> Timing:
    """The timing of runs whose last result has been through `fracmpi verify`."""
    return replace(timing(name, solved, on_two), doubt=doubt(solved.file))


def timed(task: Callable[[], object]) -> float:
    start = time.perf_counter()
    task()
    return time.perf_counter() - start
