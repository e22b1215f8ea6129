"""The solver's own choices, beside their alternatives."""

from collections.abc import Iterator
from pathlib import Path
from unittest import mock

import numpy as np
from threadpoolctl import threadpool_limits

import fracmpi
from benchmarks.speed import inputs
from benchmarks.speed.running import Row, faster
from fracmpi.solvers.regional.coarse import CoarseSolve


def solved(case: inputs.Case, **solver: object) -> fracmpi.Result:
    with threadpool_limits(1):
        result = fracmpi.solve(case | {"solver": case["solver"] | solver})
    if not result.converged:
        raise RuntimeError(result.message)
    return result


def preconditioner_ranks(folder: Path) -> Iterator[Row]:
    case = inputs.letter_h(1023)
    ours = float(np.median([solved(case).solve_seconds for _ in range(5)]))
    rivals = {
        f"`preconditioner_rank = {rank}`": {"preconditioner_rank": rank} for rank in (4, 8, 16)
    }
    rivals["the paper's algorithm as printed, rank 8"] = {
        "method": "paper",
        "preconditioner_rank": 8,
    }
    for name, solver in rivals.items():
        other = solved(case, **solver)
        yield faster(
            "H, n = 1023", ours, f"{name}, {other.iterations} iterations", other.solve_seconds
        )


def region_preconditioner(folder: Path) -> Iterator[Row]:
    for alpha, gamma in (0.5, 1e-4), (1, 1e-6):
        case = inputs.regions(255, alpha=alpha, gamma=gamma)
        ours = solved(case)
        with mock.patch.object(CoarseSolve, "__call__", lambda coarse, residual: residual):
            plain = solved(case)
        name = f"regions, n = 255, alpha = {alpha}, gamma = {gamma:.0e}"
        yield faster(
            name,
            ours.solve_seconds,
            "without the coarse solve",
            plain.solve_seconds,
        )


def region_iterations() -> str:
    """A table of iterations, and seconds, against n."""
    sizes = 127, 255, 1023, 4095
    lines = ["| alpha | gamma | " + " | ".join(f"n = {n}" for n in sizes) + " |", "|---" * 6 + "|"]
    for alpha, gamma in (0.5, 1e-2), (0.5, 1e-3), (1, 1e-6):
        results = [solved(inputs.regions(n, alpha=alpha, gamma=gamma)) for n in sizes]
        cells = (f"{result.iterations} ({result.solve_seconds:.1f} s)" for result in results)
        lines.append(f"| {alpha} | {gamma:.0e} | {' | '.join(cells)} |")
    return "\n".join(lines)


ALL = [preconditioner_ranks, region_preconditioner]
