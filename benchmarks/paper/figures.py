"""The paper's figures. Each function measures and draws one."""

import itertools
import time
from functools import cache, reduce
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from threadpoolctl import threadpool_limits

import fracmpi
from benchmarks.paper.equations import BOX, CORES, EQUATIONS, Equation, box_modes, eigenvalues
from fracmpi.arrays import Array
from fracmpi.methods import multigrid_tucker

ALPHAS = (1.0, 0.5, 0.1)
TUCKER_RANK = 16
SHAPES = {  # signed boxes in x and y; in 3D they span BOX in z
    "box": [(1, (0.25, 0.25), (0.75, 0.75))],
    "H": [
        (1, (0.2, 0.2), (0.35, 0.8)),
        (1, (0.65, 0.2), (0.8, 0.8)),
        (1, (0.35, 0.42), (0.65, 0.58)),
    ],
    "frame": [(1, (0.2, 0.2), (0.8, 0.8)), (-1, (0.35, 0.35), (0.65, 0.65))],
}


def singular_values() -> Figure:
    figure, panels = _panels(4, "index k", "singular value k / the first")

    def draw(panel: Any, core: str, alpha: float, n: int, label: str) -> None:
        values = np.linalg.svd(_core(core, alpha, n, 2), compute_uv=False)[:36]
        _curve(panel, values / values[0], label)

    for n in (255, 511, 1023):
        draw(panels[0], "g_1", 1.0, n, f"n = {n}")
    panels[0].set_title("$G_1$, alpha = 1")
    for panel, core in zip(panels[1:], ("g_1", "g_2", "g_3"), strict=True):
        for alpha in ALPHAS:
            draw(panel, core, alpha, 511, f"alpha = {alpha:g}")
        panel.set_title(f"${core.upper()}$, n = 511")
    return figure


def tucker_error() -> Figure:
    figure, panels = _panels(5, "Tucker rank", "relative error")
    for panel, alpha in zip(panels, ALPHAS[1:], strict=False):
        for n in (127, 255, 511):
            _curve(panel, _tucker_errors("g_2", alpha, n), f"n = {n}")
        panel.set_title(f"$G_2$, alpha = {alpha:g}")
    for panel, core in zip(panels[2:], ("g_1", "g_2", "g_3"), strict=True):
        for alpha in ALPHAS:
            _curve(panel, _tucker_errors(core, alpha, 255), f"alpha = {alpha:g}")
        panel.set_title(f"${core.upper()}$, n = 255")
    panels[0].set_ylim(1e-15, 1)
    return figure


@cache
def _tucker_errors(core: str, alpha: float, n: int) -> list[float]:
    """Of one multigrid Tucker approximation, cut to each lower rank."""
    array = _core(core, alpha, n, 3)
    tucker = multigrid_tucker(array, TUCKER_RANK)
    first, second, third = tucker.factors
    slices = (second @ np.tensordot(row, tucker.core, 1) @ third.T for row in first)
    outside = np.linalg.norm([np.linalg.norm(a - b) for a, b in zip(array, slices, strict=True)])
    needed_rank = np.indices(tucker.ranks).max(axis=0) + 1
    cut = (np.linalg.norm(tucker.core[needed_rank > r]) for r in range(1, TUCKER_RANK + 1))
    size = np.linalg.norm(array)
    return [float(np.hypot(outside, error) / size) for error in cut]


def control_error() -> Figure:
    figure, (panel,) = _panels(1, "rank of the solution operator", "relative error of the control")
    n = 255
    target = box_modes(n) @ box_modes(n).T
    for alpha in ALPHAS:
        core = _core("g_3", alpha, n, 2)
        left, values, right = np.linalg.svd(core)
        dropped = (left[:, r:] * values[r:] @ right[r:] for r in range(1, 25))
        errors = np.array([np.linalg.norm(rest * target) for rest in dropped])
        _curve(panel, errors / np.linalg.norm(core * target), f"alpha = {alpha:g}")
    panel.set_title(f"2D, n = {n}")
    return figure


def iteration_time() -> Figure:
    figure, panels = _panels(3, "n", "CPU seconds per iteration")
    settings = [(2, 0.5, 5), (3, 0.5, 4), (3, 0.1, 7)]
    for panel, (dimension, alpha, rank) in zip(panels, settings, strict=True):
        sizes = 2 ** np.arange(6, 15)
        for core in EQUATIONS:
            equations = (Equation(core, alpha, int(n), dimension, all_modes=True) for n in sizes)
            seconds = [_second_step_seconds(equation, rank) for equation in equations]
            panel.loglog(sizes, seconds, ".-", label=f"${core}$")
        panel.loglog(sizes[3:], sizes[3:] / sizes[-1] * 2 * seconds[-1], "k:", label="slope 1")
        panel.set_title(f"{dimension}D, alpha = {alpha:g}, r = {rank}")
        panel.legend()
    return figure


def _second_step_seconds(equation: Equation, rank: int) -> float:
    """The first step is cheaper than the others, because the right-hand side has rank one."""
    with threadpool_limits(1):
        steps = itertools.islice(equation.steps(equation.truncated(rank)[0]), 2)
        first, second = (time.process_time() for _ in steps)
    return second - first


def solutions(dimension: int) -> Figure:
    figure = Figure(figsize=(10, 6.3), layout="constrained")
    for row, (name, boxes) in zip(figure.subplots(3, 4), SHAPES.items(), strict=True):
        results = [_solve(boxes, alpha, dimension) for alpha in ALPHAS]
        fields = [results[0].fields["target"], *(result.fields["control"] for result in results)]
        titles = [f"target: {name}", *(f"control, alpha = {alpha:g}" for alpha in ALPHAS)]
        for panel, field, title in zip(row, fields, titles, strict=True):
            plane = field[:, :] if dimension == 2 else field[:, :, 127]
            image = panel.imshow(plane.T, origin="lower", extent=(0, 1, 0, 1))
            panel.set(title=title, xticks=(0, 1), yticks=(0, 1))
            figure.colorbar(image)
    figure.suptitle("n = 255, 2D" if dimension == 2 else "n = 255, 3D, the plane z = 1/2")
    return figure


def _solve(boxes: list[Any], alpha: float, dimension: int) -> Any:
    target = [
        {
            "kind": "box",
            "weight": weight,
            "lower": [*lower, BOX[0]][:dimension],
            "upper": [*upper, BOX[1]][:dimension],
        }
        for weight, lower, upper in boxes
    ]
    problem = {"alpha": alpha, "beta": 1.0, "gamma": 1.0}
    solver = {"method": "paper", "preconditioner_rank": 12}
    grid = {"n": [255] * dimension}
    result = fracmpi.solve({"grid": grid, "problem": problem, "target": target, "solver": solver})
    if result.status != "converged":
        raise RuntimeError(result.message)
    return result


def _core(core: str, alpha: float, n: int, dimension: int) -> Array:
    """Filled a slice at a time, so that the formula's temporaries stay small."""
    lam = eigenvalues(n)
    others, array = reduce(np.add.outer, [lam] * (dimension - 1)), np.empty((n,) * dimension)
    for i in range(n):
        array[i] = CORES[core](lam[i] + others, alpha)
    return array


def _panels(count: int, xlabel: str, ylabel: str) -> tuple[Figure, Any]:
    figure = Figure(figsize=(2.4 * count + 2, 3.2), layout="constrained")
    panels = figure.subplots(1, count, sharey=True, squeeze=False)[0]
    for panel in panels:
        panel.set_xlabel(xlabel)
        panel.grid(alpha=0.3)
    panels[0].set_ylabel(ylabel)
    return figure, panels


def _curve(panel: Any, values: Any, label: str) -> None:
    panel.semilogy(np.arange(1, len(values) + 1), values, ".-", label=label)
    panel.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 5, 10]))
    panel.legend()
