"""A bounded or sparse control as data. It is a function of the point, and not a sum of terms."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.grid import Grid
from fracmpi.errors import InputError
from fracmpi.targets.data.dense import dense_data
from fracmpi.targets.data.dimensions import Arrangement, Dimension
from fracmpi.targets.data.form import Data
from fracmpi.targets.data.gaps import Gaps
from fracmpi.targets.data.stored import stored
from fracmpi.targets.sampled import SampledSummand
from fracmpi.tensors.entries import Form, entries, on_rows
from fracmpi.tensors.terms import Terms

_MOST_VISITED = 2**30


def projected_data(label: str, load: Callable[[], Form], dimensions: tuple[Dimension, ...]) -> Data:
    """On its own grid it is sampled. To be resampled it is read slice by slice, as an array is."""
    shape = tuple(dimension.length for dimension in dimensions)
    array = stored(label, shape, float, lambda index: on_rows(load(), index).full())
    dense = dense_data(array.with_dimensions(dimensions))

    def terms(arrangement: Arrangement, gaps: Gaps) -> Terms:
        if math.prod(arrangement.shape(shape)) > _MOST_VISITED:
            raise InputError(
                f"{label} is a bounded or sparse control with too many points to resample; use "
                "what `fracmpi export` makes of it: a .h5 file, or a .nc file with --resolution"
            )
        return dense.terms(arrangement, gaps)

    def summand(arrangement: Arrangement, grid: Grid) -> SampledSummand:
        return sampled_entries(load(), grid, arrangement)

    return replace(dense, terms=terms, pointwise=summand)


def sampled_entries(form: Form, grid: Grid, arrangement: Arrangement) -> SampledSummand:
    """The function whose values on `grid` are the entries, as `arrangement` shows them."""

    def values(**coordinates: Array) -> Array:
        places = [*coordinates.values()]
        shape = np.broadcast_shapes(*(each.shape for each in places))
        ones = [1] * len(shape)
        indices = [np.full(ones, arrangement.picked.get(m, 0)) for m in range(len(form.shape))]
        for mode, axis, own in zip(arrangement.modes, grid, places, strict=True):
            if mode is not None:
                indices[mode] = np.searchsorted(axis.points, own)
        return np.ascontiguousarray(entries(form, indices))

    return SampledSummand(values, grid)
