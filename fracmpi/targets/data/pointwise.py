"""A tensor whose entries are cheap at any index, as a function for the sampler."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial, reduce
from operator import itemgetter
from typing import Any

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.grid import Grid, GridAxis, space_of
from fracmpi.axes.regions import Box
from fracmpi.settings.geometry import names_of
from fracmpi.targets.data.origin import Origin
from fracmpi.targets.finding.search import Search
from fracmpi.targets.sampled import SampledSummand, index_beside
from fracmpi.tensors.projected import Projected, proximal_map
from fracmpi.tensors.some_entries import Form, entries, parts_of, section, transposed, with_factors


@dataclass(frozen=True, eq=False)
class SampledData(SampledSummand):
    warnings: tuple[str, ...] = ()
    origin: Origin | None = None

    @classmethod
    def of(cls, form: Form, grid: Grid) -> "SampledData":
        """Its values on `grid` are the entries of `form`."""

        def values(**coordinates: Array) -> Array:
            points = (axis.points for axis in grid)
            return entries(form, [*map(np.searchsorted, points, coordinates.values())])

        return cls(values, grid)

    @classmethod
    def of_control(cls, control: Projected, grid: Grid, origin: Origin) -> "SampledData":
        """A bounded control, projected after the `origin` has brought its parts to the new places.

        In time it is the projected values that are interpolated. On a mesh it is a function of any
        place, whose kinks are searched for as a formula's are.
        """
        *in_space, last = origin.transfers
        if space_of(grid) != grid and last.matrix is not None:
            own_steps = (*grid[:-1], replace(grid[-1], n=last.count))
            unmoved = replace(origin, transfers=[*in_space, replace(last, matrix=None)])
            found = cls.of_control(control, own_steps, unmoved)._along_time(last.matrix, grid[-1])
            return replace(found, origin=origin)
        moved = _Moved.of(control, grid, origin)

        def values(**coordinates: Array) -> Array:
            found = entries(*moved.at(coordinates))
            shape = np.broadcast_shapes(*map(np.shape, coordinates.values()))
            return np.broadcast_to(found, shape).copy()

        def parts(**coordinates: Array) -> list[Array]:
            form, indices = moved.at(coordinates)
            found = {name: entries(part, indices) for name, part in parts_of(form).items()}
            return _switches(threshold=control.threshold, **found)

        search = cache(partial(Search.of_parts, parts, grid, origin.data.label))
        return cls(values, grid, origin=origin, search=None if grid[0].is_uniform else search)

    def filled_outside(self, box: Box, fill: float) -> "SampledData":
        """With the value `fill` at the points outside a `box` of indices."""

        def values(**coordinates: Array) -> Array:
            found = self.values(**coordinates)
            for axis, side, places in zip(self.grid, box, coordinates.values(), strict=True):
                index = index_beside(axis, places)
                np.copyto(found, fill, where=(index < side.start) | (side.stop <= index))
            return found

        return replace(self, values=values)

    def times(self, profile: Array) -> "SampledData":
        """With `profile[k]` multiplying index k of the last mode."""
        from scipy.sparse import diags_array

        return self._along_time(diags_array(profile).tocsr(), self.grid[-1])

    def _along_time(self, matrix: Any, time: GridAxis) -> "SampledData":
        """With a sparse `matrix` taking its values at its own steps to those of another `time`."""
        counts = np.diff(matrix.indptr)
        slots = np.arange(max(counts.max(), 1))
        stored = np.where(slots < counts[:, None], matrix.indptr[:-1, None] + slots, -1)
        weights, steps = np.append(matrix.data, 0)[stored], np.append(matrix.indices, 0)[stored]

        def values(t: Array, **space: Array) -> Array:
            rows, own = time.points.searchsorted(t), self.grid[-1].points
            terms = (weights[rows, k] * self.values(**space, t=own[steps[rows, k]]) for k in slots)
            return reduce(np.add, terms)

        return replace(self, values=values, grid=(*self.grid[:-1], time))


@dataclass(frozen=True, eq=False)
class _Moved:
    """A `control` with one mode for each of the `axes` that it varies along, which have `names`.

    A mode's factors are on the axis's points already, unless it has one of the `matrices_at`.
    """

    control: Projected
    axes: Sequence[GridAxis]
    names: Sequence[str]
    matrices_at: Sequence[Callable[[Array], Any] | None]

    @classmethod
    def of(cls, control: Projected, grid: Grid, origin: Origin) -> "_Moved":
        modes, picked = origin.arrangement.modes, origin.arrangement.picked
        axes = [axis for axis, mode in enumerate(modes) if mode is not None]
        kept = [mode for mode in modes if mode is not None]
        held = [mode for mode in range(len(control.shape)) if mode not in kept]
        control = transposed(control, kept + held)
        for mode in held:
            control = section(control, len(kept), itemgetter(picked.get(mode, 0)))
        transfers = [origin.transfers[axis] for axis in axes]
        matrices = [None if own.matrix_at else own.matrix for own in transfers]
        return cls(
            _multiplied(matrices, control),
            [grid[axis] for axis in axes],
            [names_of(grid)[axis] for axis in axes],
            [own.matrix_at for own in transfers],
        )

    def at(self, coordinates: Mapping[str, Array]) -> tuple[Projected, list[Array]]:
        """The control on points that include these `coordinates`, and their indices there."""
        matrices, indices = [], []
        for axis, name, matrix_at in zip(self.axes, self.names, self.matrices_at, strict=True):
            places = np.asarray(coordinates[name])
            matrices.append(matrix_at and matrix_at(places.ravel()))
            index = np.arange(places.size) if matrix_at else axis.points.searchsorted(places)
            indices.append(np.reshape(index, places.shape))
        return _multiplied(matrices, self.control), indices


def _multiplied(matrices: Sequence[Any], control: Projected) -> Projected:
    """With each mode's factors multiplied by its matrix, where None is the identity."""
    return with_factors(control, [np.asarray if x is None else x.dot for x in matrices])


def _switches(
    argument: Array, threshold: float, lower: Array | None = None, upper: Array | None = None
) -> list[Array]:
    """Functions that change their sign where a projected control kinks, and last that control."""
    shrunk = argument - np.clip(argument, -threshold, threshold)
    found = [argument - threshold, argument + threshold] if threshold else []
    found += [shrunk - bound for bound in (lower, upper) if bound is not None]
    return [*found, proximal_map(np.array(shrunk), lower, upper, 0.0)]
