"""The solver's own choices, beside their alternatives."""

from pathlib import Path
from unittest import mock

import numpy as np
from threadpoolctl import threadpool_limits

import fracmpi
from benchmarks.page import markdown
from benchmarks.speed import inputs
from benchmarks.speed.timings import ratio
from fracmpi.control.coarse import CoarseSolve


def solved(case: inputs.Case, **solver: object) -> fracmpi.Result:
    with threadpool_limits(1):
        result = fracmpi.solve(case | {"solver": case["solver"] | solver})
    if not result.converged:
        raise RuntimeError(result.message)
    return result


def choices(folder: Path, n: int = 1023) -> dict[str, str]:
    """A table of the other preconditioners' iterations, and their time over the default's."""
    case = inputs.letter_h(n)
    default = float(np.median([solved(case).solve_seconds for _ in range(5)]))
    others: dict[str, inputs.Case] = {
        f"`preconditioner_rank = {rank}`": {"preconditioner_rank": rank} for rank in (4, 8, 16)
    }
    others['`method = "paper"`, of rank 8'] = {"method": "paper", "preconditioner_rank": 8}
    results = {name: solved(case, **solver) for name, solver in others.items()}
    rows = ([name, r.iterations, ratio(r.solve_seconds, default)] for name, r in results.items())
    return {"choices": markdown(["setting", "iterations", "times slower than the default"], rows)}


def coarse_solve(folder: Path, n: int = 255) -> dict[str, str]:
    """A table of what the coarse solve saves with regions."""
    rows = []
    for alpha, gamma in (0.5, 1e-4), (1, 1e-6):
        case = inputs.regions(n, alpha=alpha, gamma=gamma)
        default = solved(case).solve_seconds
        with mock.patch.object(CoarseSolve, "__call__", lambda coarse, residual: residual):
            rows.append([alpha, f"{gamma:.0e}", ratio(solved(case).solve_seconds, default)])
    return {"coarse_solve": markdown(["alpha", "gamma", "times slower without it"], rows)}


def iterations(folder: Path, sizes: tuple[int, ...] = (127, 255, 1023, 4095)) -> dict[str, str]:
    """A table of the outer iterations with regions, against n."""
    rows = []
    for alpha, gamma in (0.5, 1e-2), (0.5, 1e-3), (1, 1e-6):
        counts = (solved(inputs.regions(n, alpha=alpha, gamma=gamma)).iterations for n in sizes)
        rows.append([alpha, f"{gamma:.0e}", *counts])
    return {"iterations": markdown(["alpha", "gamma", *(f"n = {n}" for n in sizes)], rows)}
