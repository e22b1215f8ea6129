"""Norms in space, step by step."""

from collections.abc import Sequence

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.grid import grid_of
from fracmpi.axes.regions import Regions, disjoint_products
from fracmpi.axes.stencil import Stencil
from fracmpi.results.field import tucker_of
from fracmpi.results.measure import Measure
from fracmpi.results.result import Result
from fracmpi.settings.case import Case
from fracmpi.tensors.linalg import multiply_modes
from fracmpi.tensors.tucker import Tucker

_Rows = Sequence[Array | slice]


def norms_over_time(result: Result, steps: Array) -> dict[str, Array]:
    """The L2 norms of "target", "state" and "misfit" where they are observed, or of "solution".

    The misfit comes from inner products, so it is noise below 1e-7 of the others.
    """
    measure, products = Measure.of(result.case), _observed(result.case)

    def inner(left: str, right: str) -> Array:
        a, b = tucker_of(result.fields[left]), tucker_of(result.fields[right])
        mixing = sum(_in_space(a, b, rows, measure) for rows in products)
        return ((a.factors[-1][steps] @ mixing) * b.factors[-1][steps]).sum(axis=1)

    if result.case.problem.kind == "equation":
        squares = {"solution": inner("solution", "solution")}
    else:
        squares = {name: inner(name, name) for name in ("target", "state")}
        squares["misfit"] = squares["target"] + squares["state"] - 2 * inner("target", "state")
    return {name: np.sqrt(measure.cell_volume * own.clip(0)) for name, own in squares.items()}


def _observed(case: Case) -> list[_Rows]:
    """The observed points, as disjoint products of some rows of each axis."""
    regions = Regions.of(case, grid_of(case))
    if regions.observation is None:
        return [[slice(None)] * len(case.grid.n)]
    lengths = [[*map(len, axis)] for axis in regions.intervals]
    return [[*map(np.repeat, cells, lengths)] for cells in disjoint_products(regions.observation)]


def _in_space(left: Tucker, right: Tucker, rows: _Rows, measure: Measure) -> Array:
    """The inner products, over these rows, of the cores' slices across time."""
    grams = []
    for axis, own in enumerate(rows):
        weighted = right.factors[axis]
        if measure.elements:
            weighted = Stencil.of(measure.elements[axis], np.ones_like, True).mass(weighted)
        grams.append(left.factors[axis][own].T @ weighted[own])
    moved, space = multiply_modes(right.core, [*grams, np.eye(right.ranks[-1])]), range(len(rows))
    return np.tensordot(left.core, moved, (space, space))
