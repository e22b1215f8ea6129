"""Results whose errors are known, because they are planted in exact fields."""

from dataclasses import replace

import numpy as np
from reference import FullGrid
from reference_bounds import bounds_of, has_bounds
from reference_time import Marching

from fracmpi.results.result import Field, Result, Spread, Usage
from fracmpi.settings.loading import load_case
from fracmpi.tensors.projected import Projected
from fracmpi.tensors.tucker import Tucker

JUMP = "where(x < 0.41, 1, 20)"


def case_of(n, operator=None, tolerance=1e-6, **sections):
    d = len(n)
    box = {"kind": "box", "lower": [0.21] * d, "upper": [0.68] * d}
    bump = {"kind": "gaussian", "center": [0.7] * d, "width": 0.15, "weight": -2}
    return {
        "grid": {"n": list(n)},
        "problem": {"alpha": 0.5, "beta": 2.0, "gamma": 1e-2},
        "operator": operator or {},
        "target": [box, bump],
        "solver": {"tolerance": tolerance},
    } | sections


def regions(d):
    """Both unions overlap themselves and each other."""

    def boxes(*ends):
        return [{"lower": [lower] * d, "upper": [upper] * d} for lower, upper in ends]

    return {
        "control_region": boxes((0.05, 0.45), (0.3, 0.7)),
        "observation_region": boxes((0.4, 0.8), (0.6, 1.0)),
    }


def result_of(case, arrays):
    """A result that claims to have converged, with these values.

    With bounds, the control is made from the adjoint, or from the "argument" that replaces it.
    """
    points = tuple(np.zeros(n) for n in arrays["target"].shape)
    tensors = {name: _as_tucker(array) for name, array in arrays.items() if name != "argument"}
    if has_bounds(case):
        tensors["control"] = _as_law(case, arrays.get("argument", arrays["adjoint"]))
    fields = {name: Field(tensor, points) for name, tensor in tensors.items()}
    usage = Usage(1, {}, Spread(0, 0, 0), Spread(0, 0, 0))
    return Result(load_case(case), "converged", "", 0.0, 0, 0.0, 0.0, 0.0, 0.0, fields, (), usage)


def exact_fields(case, target=None):
    grid = Marching(case) if "time" in case else FullGrid(case)
    target = grid.target() if target is None else target
    source = {"source": grid.source()} if case.get("source") else {}
    return grid.solve(target) | {"target": target} | source


def _as_law(case, adjoint):
    grid, (_, beta, gamma) = FullGrid(case), FullGrid(case).parameters.values()

    def inside(values):
        values = values.T * grid.region("control_region").T
        return _as_tucker(np.broadcast_to(values, adjoint.T.shape).T)

    bounds = (inside(b) if np.isfinite(b).all() else None for b in bounds_of(grid))
    threshold = case["problem"].get("sparsity", 0) / gamma
    return Projected(inside(beta / gamma * adjoint), *bounds, threshold)


def _as_tucker(array):
    factors, core = [], array
    for mode, n in enumerate(array.shape):
        vectors = np.linalg.svd(np.moveaxis(array, mode, 0).reshape(n, -1), full_matrices=False)[0]
        factors.append(vectors)
        core = np.tensordot(core, vectors, (0, 0))
    return Tucker(core, tuple(factors))


def planted(case, exact, name, error):
    """A result with noise in one field, and that field's relative error, which is about `error`."""
    noise = np.random.default_rng(0).standard_normal(exact[name].shape)
    key = name
    if has_bounds(case):  # noise in the argument shows only where the control is free
        exact, key = exact | {"argument": exact["adjoint"]}, name.replace("control", "argument")
    values = exact[key]

    def attempt(size):
        result = result_of(case, exact | {key: values + size * noise})
        change = result.fields[name].tensor.full() - exact[name]
        grid = FullGrid(case)
        return result, np.sqrt(grid.squared_norm(change) / grid.squared_norm(exact[name]))

    trial = 1e-6 * np.abs(values).max()
    return attempt(trial * error / attempt(trial)[1])


def spoiled(result, name, profiles, error):
    """With the outer product of `profiles` added to a field, at this relative Euclidean size.

    In a control with bounds, it is added to the argument.
    """
    field = result.fields[name]
    old = getattr(field.tensor, "argument", field.tensor)
    triangles = tuple(np.linalg.qr(factor, mode="r") for factor in old.factors)
    core = np.pad(old.core, (0, 1))
    core[(-1,) * core.ndim] = error * np.linalg.norm(Tucker(old.core, triangles).full())
    pairs = zip(old.factors, profiles, strict=True)
    new = Tucker(core, tuple(np.column_stack([f, p / np.linalg.norm(p)]) for f, p in pairs))
    new = new if old is field.tensor else replace(field.tensor, argument=new)
    return replace(result, fields=result.fields | {name: Field(new, field.points)})


def wave(n, k):
    """The k-th eigenvector of a Dirichlet axis."""
    return np.sin(np.pi * k * np.arange(1, n + 1) / (n + 1))
