"""A tensor whose entries are cheap at any index, as a function for the sampler."""

from dataclasses import dataclass, replace
from operator import itemgetter

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.grid import Grid
from fracmpi.axes.regions import Box
from fracmpi.targets.data.dimensions import Arrangement
from fracmpi.targets.data.origin import Origin
from fracmpi.targets.sampled import SampledSummand
from fracmpi.tensors.some_entries import Form, entries, section, transposed


@dataclass(frozen=True, eq=False)
class SampledData(SampledSummand):
    warnings: tuple[str, ...] = ()
    origin: Origin | None = None

    @classmethod
    def of(cls, form: Form, grid: Grid, arrangement: Arrangement | None = None) -> "SampledData":
        """Its values on `grid` are the entries of `form`, as any `arrangement` shows them."""
        arrangement = arrangement or Arrangement(tuple(range(len(grid))))
        axes = [axis for axis, mode in enumerate(arrangement.modes) if mode is not None]
        kept = [mode for mode in arrangement.modes if mode is not None]
        held = [mode for mode in range(len(form.shape)) if mode not in kept]
        form = transposed(form, kept + held)
        for mode in held:
            form = section(form, len(kept), itemgetter(arrangement.picked.get(mode, 0)))

        def values(**coordinates: Array) -> Array:
            places = [*coordinates.values()]
            found = entries(form, [np.searchsorted(grid[a].points, places[a]) for a in axes])
            return np.broadcast_to(found, np.broadcast_shapes(*map(np.shape, places))).copy()

        return cls(values, grid)

    def filled_outside(self, box: Box, fill: float) -> "SampledData":
        """With the value `fill` at the points outside a `box` of indices."""

        def values(**coordinates: Array) -> Array:
            found = self.values(**coordinates)
            for axis, side, places in zip(self.grid, box, coordinates.values(), strict=True):
                index = axis.points.searchsorted(places)
                np.copyto(found, fill, where=(index < side.start) | (side.stop <= index))
            return found

        return replace(self, values=values)

    def times(self, profile: Array) -> "SampledData":
        """With `profile[k]` multiplying index k of the last mode."""

        def values(**coordinates: Array) -> Array:
            *_, times = coordinates.values()
            return self.values(**coordinates) * profile[self.grid[-1].points.searchsorted(times)]

        return replace(self, values=values)
