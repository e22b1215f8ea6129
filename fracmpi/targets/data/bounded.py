"""A bounded or sparse control as data. It is a function of the point, and not a sum of terms."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache

from fracmpi.errors import InputError
from fracmpi.targets.data.dense import dense_data
from fracmpi.targets.data.dimensions import Arrangement, Dimension
from fracmpi.targets.data.form import Data
from fracmpi.targets.data.gaps import Gaps
from fracmpi.targets.data.stored import Stored, stored
from fracmpi.tensors.projected import Projected
from fracmpi.tensors.some_entries import on_rows
from fracmpi.tensors.terms import Terms
from fracmpi.tensors.tucker import Tucker

_MOST_EVALUATED = 2**30


def projected_data(
    label: str, load: Callable[[], Projected], dimensions: Sequence[Dimension]
) -> Data:
    """On its own grid it is sampled. To be resampled it is read slice by slice, as an array is."""
    shape = tuple(dimension.length for dimension in dimensions)
    array = stored(label, shape, float, lambda index: on_rows(load(), index).full())
    dense = dense_data(array.with_dimensions(dimensions))

    def terms(arrangement: Arrangement, gaps: Gaps) -> Terms:
        if math.prod(arrangement.shape(shape)) > _MOST_EVALUATED:
            raise InputError(
                f"{label} is a bounded or sparse control with too many points to resample; use "
                "what `fracmpi export` makes of it: a .h5 file, or a .nc file with --resolution"
            )
        load()
        return dense.terms(arrangement, gaps)

    return replace(dense, terms=terms, bounded=load)


def stored_law(label: str, parts: Mapping[str, Sequence[Stored]], threshold: Stored) -> Data:
    """`parts` has the core and then the factors of "argument", and of any "lower" and "upper"."""
    dimensions = [factor.dimensions[0] for factor in parts["argument"][1:]]

    def read(core: Stored, *factors: Stored) -> Tucker:
        if not len(core.shape) == len(factors) == len(dimensions):
            raise InputError(f"{core.label} does not have a factor for each of its modes")
        sizes = zip(factors, dimensions, core.shape, strict=True)
        fitted = (own.fitted((n.length, rank), "its core needs") for own, n, rank in sizes)
        return Tucker(core.read(), tuple(factor.read() for factor in fitted))

    @cache
    def load() -> Projected:
        tensors = {name: read(*arrays) for name, arrays in parts.items()}
        return Projected(**tensors, threshold=threshold.read().item())

    arrays = [array for part in parts.values() for array in part]
    return replace(projected_data(label, load, dimensions), parts=[*arrays, threshold])
