"""How far apart the results on two grids are, or on a grid and on none."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from operator import matmul, mul

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.grid import Grid
from fracmpi.refinement.transfer import transfers
from fracmpi.results.field_sums import rounded_sum
from fracmpi.results.measure import Measure
from fracmpi.results.result import Result
from fracmpi.settings.geometry import modes_of
from fracmpi.tensors.linalg import multiply_modes
from fracmpi.tensors.some_entries import Form, on_rows, parts_of, with_factors
from fracmpi.tensors.tucker import Tucker, weighted_factor

SOLVED_FIELDS = ("control", "state", "adjoint", "solution")
_MOST_SAMPLES = 2**23
_INWARDS = 2e-6  # of a spacing: more than the rounding error that a closed box forgives


def norms(result: Result) -> dict[str, float]:
    """The norms of the fields that were solved for."""
    return {
        name: result.control_norm if name == "control" else result.fields[name].norm()
        for name in SOLVED_FIELDS
        if name in result.fields
    }


def distances(fine: Result, coarse: Result, sizes: Mapping[str, float]) -> dict[str, float]:
    """The L2 norms of some fields' differences at the coarse points, over their `sizes`.

    No difference is small beside a size of zero. Not collective.
    """
    given, wanted = (modes_of(each.case, each.panels) for each in (fine, coarse))
    moves = [partial(matmul, matrix) for matrix in transfers(fine.case, given, wanted)]
    measure, found = Measure.of(coarse.case, coarse.panels), {}
    for name, size in sizes.items():
        left, right = fine.fields[name].tensor, coarse.fields[name].tensor
        if name == "control" and fine.panels and not coarse.panels:
            left, right = _controls_on(wanted, fine, coarse)
        else:
            left = with_factors(left, moves)
        distance = _distance(left, right, measure)
        found[name] = distance / size if size else distance and math.inf
    return found


def _controls_on(grid: Grid, continuous: Result, discrete: Result) -> list[Form]:
    """Both results' controls at the points of the second's `grid`. They have the same steps.

    A control jumps at a region's face, and the grid's point there has the value inside. Where one
    region ends and another begins, that may be on either side, so both controls count as zero.
    """
    moves, masks = [], []
    for mode, (panels, axis) in enumerate(zip(continuous.panels, grid, strict=False)):
        lower, upper = np.zeros((2, axis.n))
        for box in discrete.case.control_region:
            lower[axis.within(box.lower[mode], box.lower[mode])] = 1
            upper[axis.within(box.upper[mode], box.upper[mode])] = 1
        places = axis.points + _INWARDS * axis.spacing * (lower - upper)
        moves.append(partial(panels.evaluated, places=places))
        masks.append(partial(mul, (1 - lower * upper)[:, None]))
    controls = with_factors(continuous.control.tensor, moves), discrete.control.tensor
    return [with_factors(control, masks) for control in controls]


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
    rules = [each[None] for each in weights]
    for mode, panels in enumerate(measure.panels):
        rules[mode] = rules[mode] * panels.weights[rows[mode]]
    total = multiply_modes(squares, rules).item()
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
