"""Norms in space, step by step."""

import math
from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.regions import rows_of
from fracmpi.axes.stencil import Stencil
from fracmpi.results.field import tucker_of
from fracmpi.results.measure import Measure
from fracmpi.results.result import Result
from fracmpi.settings.geometry import grid_of, regions_of
from fracmpi.tensors.linalg import multiply_modes
from fracmpi.tensors.tucker import Tucker

_Part = tuple[float, Sequence[Array]]
"""The root of a weight, and for each axis a flag at each point that has it."""


def norms_over_time(result: Result, steps: Array) -> dict[str, Array]:
    """The L2 norms of "target", "state" and "misfit" where they are observed, or of "solution".

    The observation regions' weights count in the first three. The misfit comes from inner products,
    so it is noise below 1e-7 of the others.
    """
    measure, parts = Measure.of(result.case, result.panels), _observed(result)

    def inner(left: str, right: str) -> Array:
        a, b = (measure.weighted(tucker_of(result.fields[name]), 0.5) for name in (left, right))
        mixing = sum(_in_space(a, b, *pair, measure) for pair in _coupled(parts, measure))
        return ((a.factors[-1][steps] @ mixing) * b.factors[-1][steps]).sum(axis=1)

    if result.case.problem.kind == "equation":
        squares = {"solution": inner("solution", "solution")}
    else:
        squares = {name: inner(name, name) for name in ("target", "state")}
        squares["misfit"] = squares["target"] + squares["state"] - 2 * inner("target", "state")
    return {name: np.sqrt(measure.cell_volume * own.clip(0)) for name, own in squares.items()}


def _observed(result: Result) -> list[_Part]:
    """The observed points, as disjoint products that each have one weight."""
    regions = regions_of(result.case, grid_of(result.case, result.panels))
    weights = regions.observation if regions.weights is None else regions.weights
    weights = np.ones([*map(len, regions.intervals)]) if weights is None else 1.0 * weights
    return [
        (math.sqrt(regions.largest_weight * level), rows)
        for level in np.unique(weights[weights > 0])
        for rows in rows_of(weights == level, regions.intervals)
    ]


def _coupled(parts: Sequence[_Part], measure: Measure) -> Iterator[tuple[_Part, _Part]]:
    """The pairs of parts that an inner product joins. A mass matrix joins neighbouring ones."""
    return product(parts, parts) if measure.elements else zip(parts, parts, strict=True)


def _in_space(left: Tucker, right: Tucker, here: _Part, there: _Part, measure: Measure) -> Array:
    """The inner products of the cores' slices across time, each cut down to one part."""
    grams = []
    for axis, (rows, others) in enumerate(zip(here[1], there[1], strict=True)):
        weighted = others[:, None] * right.factors[axis]
        if measure.elements:
            weighted = Stencil.of(measure.elements[axis], np.ones_like, True).mass(weighted)
        grams.append(left.factors[axis][rows].T @ weighted[rows])
    moved, space = multiply_modes(right.core, [*grams, np.eye(right.ranks[-1])]), range(len(grams))
    return here[0] * there[0] * np.tensordot(left.core, moved, (space, space))
