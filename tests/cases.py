"""Inputs that several test modules share."""

from contextlib import contextmanager
from unittest import mock

import numpy as np
import reference
import reference_time

import fracmpi


def box(lower, upper, **more):
    return {"lower": list(lower), "upper": list(upper), **more}


def letter_h(dimension=3):
    sides = [
        ([0.2, 0.2, 0.3, 0.1], [0.35, 0.8, 0.7, 0.6]),
        ([0.35, 0.42, 0.3, 0.1], [0.65, 0.58, 0.7, 0.6]),
        ([0.65, 0.2, 0.3, 0.1], [0.8, 0.8, 0.7, 0.6]),
    ]
    return [box(lower[:dimension], upper[:dimension], kind="box") for lower, upper in sides]


def product(*factors, **more):
    return {"kind": "product", "factors": list(factors), **more}


def gaussian(center, width, **more):
    return {"kind": "gaussian", "center": list(center), "width": width, **more}


def control(n, alpha=0.5, gamma=1e-2, tolerance=1e-6, target=None, solver=(), **sections):
    return {
        "grid": {"n": list(n)},
        "problem": {"alpha": alpha, "gamma": gamma},
        "target": letter_h(len(n)) if target is None else target,
        "solver": {"tolerance": tolerance, **dict(solver)},
        **sections,
    }


def equation(n, function="rho**alpha", alpha=1.0, **rest):
    return control(n, **rest) | {
        "problem": {"kind": "equation", "function": function, "alpha": alpha}
    }


def write_gaussians(path, count, dimension=3, widths=(0.05, 0.1)):
    random = np.random.default_rng(count)
    centres = random.uniform(0.1, 0.9, (count, dimension))
    rows = np.column_stack([centres, random.uniform(*widths, count), random.normal(size=count)])
    header = ",".join([*"xyzw"[:dimension], "width", "weight"])
    np.savetxt(path, rows, delimiter=",", header=header, comments="")
    return {"kind": "gaussians", "path": str(path)}


def growing_from_the_start():
    """A context in which even a small grid gets bases that must grow, and is not taken whole."""
    return mock.patch("fracmpi.adaptive.bases._SMALL_CORE", 0)


@contextmanager
def on_panels_from_the_start():
    """A context in which an axis of a few hundred points is long, if panels save it any."""
    shares = dict.fromkeys(["_WORTH_PANELS", "_BESIDE_TRANSFORMS", "_BESIDE_CONVOLUTIONS"], 0.95)
    with (
        mock.patch("fracmpi.assembly.setup._LONG_AXIS", 1),
        mock.patch.multiple(
            "fracmpi.assembly.on_panels",
            _FOR_KINKS=0,
            _SLOW_TRANSFORM=0,
            _FEWEST_POINTS=200,
            **shares,
        ),
    ):
        yield


def keeps_promise(case, comm=None, target=None):
    """Solve, and require convergence to within both the tolerance and the stated estimate."""
    result = fracmpi.solve(case, comm, target=target)
    exact = reference_time if "time" in case else reference
    require_promise(result, exact.worst_error(result.fields, case, target))
    return result


def require_promise(result, error):
    assert result.status == "converged", result.message
    assert error <= result.case.solver.tolerance
    assert error <= result.error_estimate + 1e-12  # the reference has rounding errors too


def require_grown_bases(result, case):
    """Bases start with a function for each interval between the faces of boxes."""
    grid, ranks = reference.FullGrid(case), result.history[-1].ranks[: len(case["grid"]["n"])]
    keys = ("control_region", "observation_region", "hole", "inclusion")
    masks = [grid.box(entry) for key in keys for entry in case.get(key, [])]
    starts = [
        1 + len({cut for mask in masks for cut in np.nonzero(np.diff(mask, axis=mode))[mode]})
        for mode in range(len(ranks))
    ]
    assert np.greater(ranks, starts).any(), f"the bases did not grow: {ranks}"
    assert np.less(ranks, grid.shape).any(), f"the bases are the whole grid: {ranks}"
