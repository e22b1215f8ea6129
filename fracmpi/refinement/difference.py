"""How far apart the results on two grids are."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fracmpi.arrays import Array
from fracmpi.refinement.transfer import transfers
from fracmpi.results.field_sums import rounded_sum
from fracmpi.results.measure import Measure
from fracmpi.results.result import Result
from fracmpi.tensors.linalg import multiply_modes
from fracmpi.tensors.some_entries import Form, mapped, on_rows, parts_of
from fracmpi.tensors.tucker import Tucker, weighted_factor

SOLVED_FIELDS = ("control", "state", "adjoint", "solution")
_MOST_SAMPLES = 2**23


def norms(result: Result) -> dict[str, float]:
    """Those of the fields that were solved for."""
    return {
        name: result.control_norm if name == "control" else result.fields[name].norm()
        for name in SOLVED_FIELDS
        if name in result.fields
    }


def distances(fine: Result, coarse: Result) -> dict[str, float]:
    """The L2 norm of each field's difference, at the coarse grid's points. Not collective."""
    matrices, measure = transfers(fine.case, coarse.case), Measure.of(coarse.case)

    def moved(part: Tucker) -> Tucker:
        factors = (matrix @ factor for matrix, factor in zip(matrices, part.factors, strict=True))
        return replace(part, factors=tuple(factors))

    return {
        name: _distance(mapped(fine.fields[name].tensor, moved), own.tensor, measure)
        for name in SOLVED_FIELDS
        if (own := coarse.fields.get(name))
    }


def _distance(left: Form, right: Form, measure: Measure) -> float:
    if isinstance(left, Tucker) and isinstance(right, Tucker):
        return measure.norm(_difference(left, right))
    # A bounded control has no factors, so the squares are summed over a weighted subgrid. Bounds
    # never widen a difference, so the parts of the two laws show where to look.
    theirs = parts_of(right)
    guides = [
        _difference(own, theirs[name]) for name, own in parts_of(left).items() if name in theirs
    ]
    rows, weights = zip(
        *map(_sample, _densities(guides, left.shape), _counts(left.shape)), strict=True
    )
    squares = (on_rows(left, rows).full() - on_rows(right, rows).full()) ** 2
    total = multiply_modes(squares, [each[None] for each in weights]).item()
    return math.sqrt(measure.step * measure.cell_volume * total)


def _difference(left: Tucker, right: Tucker) -> Tucker:
    return rounded_sum(left, right.scaled(-1.0))


def _densities(guides: Sequence[Tucker], shape: Sequence[int]) -> list[Array]:
    """For each mode: half even, and half in proportion to the squares of the guides' slices."""
    densities = []
    for mode, n in enumerate(shape):
        squares = sum(
            ((weighted_factor(each, mode) ** 2).sum(axis=1) for each in guides), np.zeros(n)
        )
        density = squares / (squares.sum() or 1.0) + 1 / n
        densities.append(density / density.sum())
    return densities


def _counts(shape: Sequence[int]) -> list[int]:
    """How many points to take of each mode. What short ones leave goes to the others."""
    counts, left = list(shape), float(_MOST_SAMPLES)
    for done, mode in enumerate(np.argsort(shape)):
        counts[mode] = min(shape[mode], int(left ** (1 / (len(shape) - done))))
        left /= counts[mode]
    return counts


def _sample(density: Array, count: int) -> tuple[Array, Array]:
    """Indices at equal steps of the density's sum, and how many points each stands for."""
    if count == len(density):
        return np.arange(count), np.ones(count)
    picked = np.searchsorted(np.cumsum(density), (np.arange(count) + 0.5) / count)
    rows, times = np.unique(picked, return_counts=True)
    return rows, times / (count * density[rows])
