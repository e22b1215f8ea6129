"""How much a problem smooths its data before they reach any field.

An error e in a datum changes no field by more than one of the norm `|F(A) e|` can, for a function F
that falls. That norm couples the axes, so it is bounded by weights that each need only one.
"""

from dataclasses import dataclass

import numpy as np

from fracmpi.arrays import Array, Function
from fracmpi.axes.majorant import Majorant
from fracmpi.axes.regions import Intervals
from fracmpi.operators.interface import Operator
from fracmpi.targets.rough.smoothing import Smoothing

_WORTH_WHILE = 0.5  # the largest F at the top of the spectrum for which weights beat the plain norm
_MOST_MASKS = 16  # for an axis, each of which costs a product with its weight
_COLUMNS = 64  # that are damped at a time, to save memory


def smoothing_for(
    function: Function, operator: Operator, mask: tuple[Intervals, Array] | None = None
) -> Smoothing | None:
    """The weights for `F = function`, or None if the plain norm is as good. Not collective.

    With a `mask`, F acts on the error times a number for each cell of some intervals.
    """
    masks = _masks(*mask) if mask else None
    is_slight = function(np.array([operator.highest]))[0] > _WORTH_WHILE
    if is_slight or (masks and max(map(len, masks)) > _MOST_MASKS):
        return None
    majorants, power, scale = operator.smoothing_weights(function)
    return [
        _Weight(majorant, power, scale, masks[mode] if masks else None)
        for mode, majorant in enumerate(majorants)
    ]


def _masks(intervals: Intervals, cells: Array) -> list[Array]:
    """For each axis, a row for each way in which the cells multiply a line along it."""
    masks = []
    for mode, own in enumerate(intervals):
        lines = np.moveaxis(cells, mode, -1).reshape(-1, len(own))
        patterns = np.unique(lines[lines.any(axis=1)], axis=0)
        masks.append(np.repeat(patterns, [*map(len, own)], axis=1))
    return masks


@dataclass(frozen=True, eq=False)
class _Weight:
    """`scale * majorant^power`. Any of the `masks` may cut a line, so all of them count."""

    majorant: Majorant
    power: int
    scale: float
    masks: Array | None

    def __call__(self, columns: Array) -> Array:
        if self.masks is None:
            return self._whole(columns)
        return np.asarray(sum(m[:, None] * self._whole(m[:, None] * columns) for m in self.masks))

    def _whole(self, columns: Array) -> Array:
        weighted = np.empty(columns.shape)
        for start in range(0, columns.shape[1], _COLUMNS):
            some = columns[:, start : start + _COLUMNS]
            for _ in range(self.power):
                some = self.majorant(some)
            weighted[:, start : start + _COLUMNS] = self.scale * self.majorant.stencil.mass(some)
        return weighted
