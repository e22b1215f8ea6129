"""The value on a face of the box, carried into the box by a profile along the face's axis."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from fracmpi.arrays import Array
from fracmpi.axes.grid import Grid, GridAxis
from fracmpi.parallel.job import Job
from fracmpi.settings.formula import AXIS_NAMES, Formula
from fracmpi.targets.finding.places import Features
from fracmpi.targets.finding.search import Search, named_axes
from fracmpi.targets.sampled import SampledSummand
from fracmpi.tensors.linalg import norm
from fracmpi.tensors.truncation import Accuracy, Truncated
from fracmpi.tensors.tucker import Tucker


@dataclass(frozen=True, eq=False)
class CarriedValue:
    """A `Summand`: `profile` along the axis `mode`, times `value` over the other axes."""

    value: Formula
    mode: int
    profile: Array
    grid: Grid

    def exact(self) -> None:
        return None

    def features(self) -> Sequence[Features]:
        return Search.of_formula(self.value, named_axes(self.grid)).features

    def compress(self, accuracy: Accuracy, job: Job, name: str) -> Truncated:
        # The formula is sampled only along the axes that it uses, which is often one or none.
        spread = {
            mode: self.profile if mode == self.mode else axis.roots
            for mode, axis in enumerate(self.grid)
            if AXIS_NAMES[mode] not in self.value.names
        }
        grid = tuple(
            GridAxis(1, a.lower, a.upper, a.ends) if m in spread else a
            for m, a in enumerate(self.grid)
        )
        size = math.prod(map(norm, spread.values()))
        name = name if len(self.value.names) > 1 else ""  # a line is not worth a report
        flat = SampledSummand(self.value.finite, grid, self.value).compress(
            Accuracy(accuracy.relative, accuracy.absolute / size), job, name
        )
        factors = tuple(
            spread[mode][:, None] / norm(spread[mode]) * factor if mode in spread else factor
            for mode, factor in enumerate(flat.tensor.factors)
        )
        return replace(flat, tensor=Tucker(flat.tensor.core, factors)).scaled(size)
