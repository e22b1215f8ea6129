"""Running commands with one thread per process, and timing them."""

import json
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from benchmarks.speed.inputs import Case

FRACMPI = [Path(sys.executable).with_name("fracmpi")]
ONE_THREAD = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
REPEATS = 3
_SHORT = 10  # seconds; a longer command runs once
_LONGEST_CHECK = 360  # seconds


def run(words: Sequence[object], processes: int = 1) -> tuple[float, str]:
    """The seconds that a command took, and what it printed."""
    launcher = ["mpiexec", "-n", processes] if processes > 1 else []
    start = time.perf_counter()
    done = subprocess.run(
        [*map(str, [*launcher, *words])], env=ONE_THREAD, capture_output=True, text=True
    )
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


def verify(result: Path) -> None:
    """Raises unless the result is shown to be within its tolerance."""
    if remark := doubt(result):
        raise RuntimeError(f"{result}{remark}")


def doubt(result: Path) -> str:
    """Words for a row whose result is neither confirmed nor refuted. Raises if it is refuted."""
    words = ["timeout", _LONGEST_CHECK, "mpiexec", "-n", 2, *FRACMPI, "verify", result, "--json"]
    try:
        found = json.loads(run(words)[1])
    except RuntimeError as error:
        if "exited with 124" not in str(error):
            raise
        return " (not verified: that takes too long)"
    return "" if found["confirmed"] else " (`verify` neither refutes nor confirms it)"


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


def solve(case: Case, folder: Path, processes: int = 1) -> Solved:
    output = folder / "result.h5"
    output.unlink(missing_ok=True)
    words = [*FRACMPI, "solve", write_input(case, folder), "-o", output, "--json"]
    seconds, printed = run(words, processes)
    return Solved(seconds, json.loads(printed), output)


def medians(*tasks: Callable[[], Any], repeats: int = REPEATS) -> list[Any]:
    """The median run of each task. They take turns, so that noise meets them all alike."""
    rounds = [[task() for task in tasks] for _ in range(repeats)]

    def seconds(outcome: Any) -> float:
        return outcome.command_seconds if isinstance(outcome, Solved) else outcome

    return [
        next(run for run in runs if seconds(run) == statistics.median_low(map(seconds, runs)))
        for runs in zip(*rounds, strict=True)
    ]


def typical(case: Case, folder: Path, *process_counts: int) -> list[Solved]:
    """The median run on each number of processes. They take turns, so noise meets them alike."""
    rounds = [[solve(case, folder, count) for count in process_counts]]
    while len(rounds) < REPEATS and rounds[0][0].command_seconds < _SHORT:
        rounds.append([solve(case, folder, count) for count in process_counts])
    by_time = (
        sorted(runs, key=lambda run: run.command_seconds) for runs in zip(*rounds, strict=True)
    )
    return [runs[len(runs) // 2] for runs in by_time]


def timed(task: Callable[[], object]) -> float:
    start = time.perf_counter()
    task()
    return time.perf_counter() - start


@dataclass(frozen=True)
class Row:
    """One comparison. `met` is None where nothing was aimed for."""

    case: str
    ours: str
    compared_with: str
    ratio: str
    target: str = ""
    met: bool | None = None

    HEADER = "| case | fracmpi | compared with | ratio | target |\n|---|---|---|---|---|"

    def __str__(self) -> str:
        verdict = {None: "", True: ": met", False: ": **missed**"}[self.met]
        cells = self.case, self.ours, self.compared_with, self.ratio, self.target + verdict
        return f"| {' | '.join(cells)} |"


def faster(case: str, ours: float, rival: str, theirs: float, least: float = 0) -> Row:
    ratio = theirs / ours
    said = (
        f"{ratio:,.{0 if ratio > 20 else 2}f} times faster"
        if ratio >= 1
        else f"{1 / ratio:.2f} times slower"
    )
    aim = (f"at least {least:g}", ratio >= least) if least else ()
    return Row(case, f"{ours:.3g} s", f"{rival}, {theirs:.3g} s", said, *aim)


def within(case: str, ours: float, rival: str, theirs: float, most: float, unit: str = "s") -> Row:
    sides = f"{ours:.3g} {unit}", f"{rival}, {theirs:.3g} {unit}"
    return Row(
        case, *sides, f"{ours / theirs:.2f} times", f"at most {most:g}", ours <= most * theirs
    )
