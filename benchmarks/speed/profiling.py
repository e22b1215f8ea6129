"""Where a solve's time goes on 1 and 2 processes, by how each part of the work is shared."""

import json
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from benchmarks.speed import inputs
from benchmarks.speed.running import run, write_input

SUMS, SLABS, AXES, ALONE, REPEATED = PARTS = (
    "sums, split by terms",
    "products on the core, split by slabs",
    "factorisations, split by axes",
    "one process: fits, small eigenproblems",
    "the rest: the coarse solve, entrywise work, Python",
)


def table(folder: Path) -> Iterator[str]:
    cases = {
        "regions, n = 255, gamma = 1e-5": inputs.regions(255, gamma=1e-5),
    }
    yield "| case | part | 1 process | 2 processes |\n|---|---|---|---|"
    for name, case in cases.items():
        words = [sys.executable, "-m", "benchmarks.speed.profiling", write_input(case, folder)]
        one, two = (json.loads(run(words, processes)[1]) for processes in (1, 2))
        for part in PARTS:
            label = name if part == SUMS else ""
            yield f"| {label} | {part} | {one[part]:.2f} s | {two[part]:.2f} s |"


def main() -> None:
    from fracmpi.cli.session import world
    from fracmpi.tensors import terms

    seconds: Counter[str] = Counter()

    def timed(function: Callable, part: Callable[[Any], str]) -> Callable:
        def call(first: Any, *rest: Any) -> Any:
            start = time.perf_counter()
            result = function(first, *rest)
            seconds[part(first)] += time.perf_counter() - start
            return result

        return call

    terms.accumulate = timed(terms.accumulate, lambda parts: SUMS)
    from fracmpi.tensors.sliced import Sliced

    for name in ("filtered", "times", "along"):
        setattr(Sliced, name, timed(getattr(Sliced, name), lambda core: SLABS))
    from fracmpi.parallel.job import Job
    from fracmpi.runs import solve_case
    from fracmpi.settings.loading import load_case

    with world() as comm:
        comm.share = timed(comm.share, lambda tasks: AXES if len(tasks) > 1 else ALONE)
        total = solve_case(load_case(sys.argv[1]), Job(comm)).solve_seconds
        if comm.process == 0:
            print(
                json.dumps(
                    {**dict.fromkeys(PARTS, 0), **seconds, REPEATED: total - seconds.total()}
                )
            )


if __name__ == "__main__":
    main()
