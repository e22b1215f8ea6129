"""The share of each part in the time of three commands, as process 0 sees it."""

import json
import sys
import time
from collections import Counter
from pathlib import Path
from typing import Any

TERMS, PRODUCTS, CORE, TARGET, WRITING, START = (
    "target: making or reading the terms",
    "target: projecting the terms",
    "target: summing the core",
    "target: factorisations, waiting and the rest",
    "writing, and waiting for it",
    "starting and ending Python and MPI",
)
_STEPS = {
    "setup": "setting up",
    "axes": "shrinking the axes",
    "solve": "solving on the shrunken axes",
    "transforms": "forming the factors on the grid",
}
_SETUP, *_LATER = _STEPS.values()
PARTS = [START, _SETUP, TERMS, PRODUCTS, CORE, TARGET, *_LATER, WRITING]


def phases(folder: Path) -> dict[str, str]:
    # Imported here, since they would add to the start of the command that is being watched.
    from benchmarks.page import shares
    from benchmarks.speed import inputs
    from benchmarks.speed.running import run, write_input

    cases = {
        "H": inputs.letter_h(inputs.LONG_AXIS),
        "Gaussians": inputs.gaussians(inputs.GAUSSIANS, folder),
        "file": inputs.canonical_file(inputs.FILED_TERMS, folder),
    }
    columns, output = {}, folder / "result.h5"
    for name, case in cases.items():
        for processes in (1, 2):
            output.unlink(missing_ok=True)
            words = ["-m", "benchmarks.speed.phases", "solve", write_input(case, folder)]
            total, printed = run([sys.executable, *words, "-o", output], processes)
            parts = json.loads(printed.splitlines()[-1])
            columns[f"{name}, {processes}"] = parts | {START: total - sum(parts.values())}
    return {"phases": shares(PARTS, columns)}


def main() -> None:
    """The command line, which then prints the seconds of each part."""
    from fracmpi import cli, runs
    from fracmpi.cli.session import is_first_process
    from fracmpi.targets import gaussians
    from fracmpi.targets.data import factored
    from fracmpi.targets.shapes import Shapes
    from fracmpi.tensors import canonical

    seconds: Counter[str] = Counter()
    running: list[str] = []

    def watch(owner: Any, name: str, part: str) -> None:
        """Add a function's time to a part, but for that of the watched calls within it."""
        function = getattr(owner, name)

        def watched(*operands: Any) -> Any:
            running.append(part)
            start = time.perf_counter()
            result = function(*operands)
            seconds[running.pop()] += (spent := time.perf_counter() - start)
            if running:
                seconds[running[-1]] -= spent
            return result

        setattr(owner, name, watched)

    for terms in gaussians._GaussianTerms, factored._CanonicalTerms, Shapes:
        watch(terms, "block", TERMS)
    for name in "sketch", "in_bases", "magnitude":
        watch(canonical.Canonical, name, PRODUCTS)
    watch(canonical, "_sum_of_outer_products", CORE)
    solve_and_write = runs.solve_and_write

    def reporting(case: Any, job: Any, *rest: Any) -> Any:
        start = time.perf_counter()
        result = solve_and_write(case, job, *rest)
        total, steps = time.perf_counter() - start, dict(job.phase_seconds)
        steps[TARGET] = steps.pop("target") - seconds.total()
        seconds.update({_STEPS.get(step, step): spent for step, spent in steps.items()})
        seconds[WRITING] = total - seconds.total()
        return result

    runs.solve_and_write = reporting
    try:
        cli.main()
    finally:
        if is_first_process():
            print(json.dumps(seconds))


if __name__ == "__main__":
    main()
