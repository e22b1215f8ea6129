"""Results whose errors are known, because they are planted in exact fields."""

from dataclasses import replace

import numpy as np
from reference import FullGrid

from fracmpi.results.result import Field, Result, Spread, Usage
from fracmpi.settings.loading import load_case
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
    """A result that claims to have converged, with these values."""
    points = tuple(np.zeros(n) for n in case["grid"]["n"])
    fields = {name: Field(_as_tucker(array), points) for name, array in arrays.items()}
    usage = Usage(1, {}, Spread(0, 0, 0), Spread(0, 0, 0))
    return Result(load_case(case), "converged", "", 0.0, 0, 0.0, 0.0, 0.0, 0.0, fields, (), usage)


def exact_fields(case, target=None):
    grid = FullGrid(case)
    target = grid.target() if target is None else target
    source = {"source": grid.source()} if case.get("source") else {}
    return grid.solve(target) | {"target": target} | source


def _as_tucker(array):
    factors, core = [], array
    for mode, n in enumerate(array.shape):
        vectors = np.linalg.svd(np.moveaxis(array, mode, 0).reshape(n, -1), full_matrices=False)[0]
        factors.append(vectors)
        core = np.tensordot(core, vectors, (0, 0))
    return Tucker(core, tuple(factors))


def spoiled(result, name, profiles, error):
    """With the outer product of `profiles` added to a field, at this relative Euclidean size."""
    field = result.fields[name]
    triangles = tuple(np.linalg.qr(factor, mode="r") for factor in field.factors)
    size = np.linalg.norm(Tucker(field.core, triangles).full())
    core = np.pad(field.core, (0, 1))
    core[(-1,) * core.ndim] = error * size
    pairs = zip(field.factors, profiles, strict=True)
    factors = tuple(np.column_stack([f, p / np.linalg.norm(p)]) for f, p in pairs)
    return replace(
        result, fields=result.fields | {name: Field(Tucker(core, factors), field.points)}
    )


def wave(n, k):
    """The k-th eigenvector of a Dirichlet axis."""
    return np.sin(np.pi * k * np.arange(1, n + 1) / (n + 1))
