"""The indicator of a union of boxes, which may touch or overlap."""

import math
from dataclasses import replace

import numpy as np

from fracmpi.axes.grid import Grid
from fracmpi.axes.regions import cells_of, indices_of, intervals_of
from fracmpi.parallel.job import Job
from fracmpi.settings.case import UnionTarget
from fracmpi.tensors.truncation import Accuracy, Truncated, hosvd
from fracmpi.tensors.tucker import Tucker


class Union:
    """A `Summand`. The boxes' faces cut the grid into cells, each wholly in or out.

    So the cells are the core of an exact Tucker tensor, with one factor column per interval.
    """

    def __init__(self, entry: UnionTarget, grid: Grid) -> None:
        boxes = [box for region in entry.boxes if all(box := indices_of(region, grid))]
        self._intervals = intervals_of(boxes, grid)
        self._cells = cells_of(boxes, self._intervals)
        self.expected_rank = min(len(boxes), max(self._cells.shape))

    def exact(self) -> Tucker:
        return self._on_grid(self._on_intervals())

    def compress(self, accuracy: Accuracy, job: Job, name: str) -> Truncated:
        small = hosvd(Truncated(self._on_intervals()), accuracy, job)
        return replace(small, tensor=self._on_grid(small.tensor))

    def _on_intervals(self) -> Tucker:
        """In the coordinates of the intervals' indicators, each scaled to norm 1."""
        roots = np.ix_(*(np.sqrt([*map(len, axis)]) for axis in self._intervals))
        core = math.prod(roots, start=self._cells.astype(float))
        return Tucker(core, tuple(map(np.eye, core.shape)))

    def _on_grid(self, tensor: Tucker) -> Tucker:
        factors = []
        for factor, axis in zip(tensor.factors, self._intervals, strict=True):
            lengths = np.array([*map(len, axis)])
            factors.append(np.repeat(factor / np.sqrt(lengths)[:, None], lengths, axis=0))
        return Tucker(tensor.core, tuple(factors))
