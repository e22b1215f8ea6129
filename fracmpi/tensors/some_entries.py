"""The entries of a Tucker tensor or a projected one, a few at a time. Nothing is collective."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TypeVar, cast

import numpy as np

from fracmpi.arrays import Array
from fracmpi.tensors.projected import Projected, proximal_map
from fracmpi.tensors.tucker import Tucker

Form = Tucker | Projected
SameForm = TypeVar("SameForm", bound=Form)


def parts_of(form: Form) -> dict[str, Tucker]:
    """The Tucker tensors that it is made of, by name. A Tucker tensor's own is empty."""
    if isinstance(form, Tucker):
        return {"": form}
    parts = {"argument": form.argument, "lower": form.lower, "upper": form.upper}
    return {name: part for name, part in parts.items() if part}


def leading_part(form: Form) -> Tucker:
    """The tensor itself, or the argument of its proximal map."""
    return form if isinstance(form, Tucker) else form.argument


def mapped(form: SameForm, change: Callable[[Tucker], Tucker]) -> SameForm:
    """With each part put through `change`, which picks, interpolates or reorders its entries."""
    return cast(SameForm, change(form) if isinstance(form, Tucker) else form.mapped(change))


def with_factors(form: SameForm, changes: Sequence[Callable[[Array], Array]]) -> SameForm:
    """With the factors of its first modes put through these `changes`, one for each mode."""

    def changed(part: Tucker) -> Tucker:
        leading = (change(factor) for change, factor in zip(changes, part.factors, strict=False))
        return Tucker(part.core, (*leading, *part.factors[len(changes) :]))

    return mapped(form, changed)


def evaluated(form: Form, values_of: Callable[[Tucker], Array]) -> Array:
    """Its values at the places where `values_of` evaluates a Tucker tensor, as a new array."""
    if isinstance(form, Tucker):
        return values_of(form)
    lower, upper = (values_of(bound) if bound else None for bound in (form.lower, form.upper))
    return proximal_map(values_of(form.argument), lower, upper, form.threshold)


def on_rows(form: SameForm, rows: Sequence[slice | Array]) -> SameForm:
    """At every combination of some indices of each mode. A slice copies no factor."""

    def picked(part: Tucker) -> Tucker:
        return Tucker(part.core, tuple(f[r] for f, r in zip(part.factors, rows, strict=True)))

    return mapped(form, picked)


def section(form: SameForm, mode: int, row_of: Callable[[Array], Array]) -> SameForm:
    """Without `mode`, which is held where `row_of(factor)` picks or interpolates a row."""

    def held(part: Tucker) -> Tucker:
        core = np.tensordot(part.core, row_of(part.factors[mode]), (mode, 0))
        return Tucker(core, part.factors[:mode] + part.factors[mode + 1 :])

    return mapped(form, held)


def transposed(form: SameForm, order: Sequence[int]) -> SameForm:
    def turned(part: Tucker) -> Tucker:
        core = np.ascontiguousarray(part.core.transpose(order))
        return Tucker(core, tuple(part.factors[mode] for mode in order))

    return mapped(form, turned)


def boxes(shape: Sequence[int], most: int) -> Iterator[tuple[slice, ...]]:
    """An array of this shape in contiguous pieces of at most `most` entries, in row-major order."""
    steps = [max(most // math.prod(shape[mode + 1 :]), 1) for mode in range(len(shape))]
    sides = (
        [slice(start, min(start + step, n)) for start in range(0, n, step)]
        for n, step in zip(shape, steps, strict=True)
    )
    return itertools.product(*sides)


def entries(form: Form, indices: Sequence[Array]) -> Array:
    """At one index array per mode. They broadcast together, and make a subgrid or whole fibres."""
    shape = np.broadcast_shapes(*(index.shape for index in indices))
    if shape == tuple(index.size for index in indices) == _diagonal_lengths(indices):
        return on_rows(form, [index.ravel() for index in indices]).full()
    return evaluated(form, partial(_broadcast_entries, indices))


def _diagonal_lengths(indices: Sequence[Array]) -> tuple[int, ...]:
    """The length of the l-th array along dimension l."""
    return tuple(each.shape[mode] for mode, each in enumerate(indices) if each.ndim > mode)


def _broadcast_entries(indices: Sequence[Array], tensor: Tucker) -> Array:
    """Modes whose indices vary together go first, so that a fibre costs one row of a product."""
    shapes = [index.shape for index in indices]
    modes, values = list(range(len(indices))), tensor.core
    for mode in sorted(modes, key=lambda mode: -shapes.count(shapes[mode])):
        rest = [other for other in modes if other != mode]
        rows = tensor.factors[mode][indices[mode]]
        values = np.einsum(values, [..., *modes], rows, [..., mode], [..., *rest], optimize=True)
        modes = rest
    return values
