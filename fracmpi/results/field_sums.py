"""Sums of fields in Tucker form, and the rule for which fields may be added."""

import math
import sys
from collections.abc import Sequence
from functools import partial

import numpy as np

from fracmpi.arrays import ROUNDING, Array
from fracmpi.axes.panels import Panels
from fracmpi.errors import InputError
from fracmpi.parallel.job import Job
from fracmpi.results.measure import Measure
from fracmpi.settings.units import format_box, format_shape
from fracmpi.tensors.projected import Projected
from fracmpi.tensors.some_entries import Form, with_factors
from fracmpi.tensors.truncation import Accuracy, add
from fracmpi.tensors.tucker import Tucker

# What orthogonalising leaves of columns that depend on each other, relative to the operands.
_NOISE = 8 * ROUNDING
_REMEDY = "to compare them, evaluate both at the same points with sample"


def rounded_sum(left: Tucker, right: Tucker) -> Tucker:
    """`left + right` with the lowest ranks that keep it within `7e-15 (|left| + |right|)`.

    Only rounding noise is dropped, so a small difference keeps all the digits that it has.
    """
    noise = _NOISE * (left.magnitude() + right.magnitude())
    return add([left, right], Accuracy(absolute=noise), Job(max_rank=sys.maxsize)).tensor


def multiple(form: Form, number: float) -> Form:
    """`number * form`. A projected tensor's map is odd, if its bounds change places."""
    if isinstance(form, Tucker) or number >= 0:
        return form.scaled(number)
    scaled = form.mapped(lambda part: part.scaled(number))
    return Projected(scaled.argument, scaled.upper, scaled.lower, -number * form.threshold)


def refined(form: Form, panels: Sequence[Panels], finer: Sequence[Panels]) -> Form:
    """The same polynomials, on `finer` panels that split their own or some of them."""
    pairs = zip(panels, finer, strict=True)
    return with_factors(form, [partial(own.refined, finer=other) for own, other in pairs])


def constant(value: float, shape: Sequence[int]) -> Tucker:
    return Tucker(np.full([1] * len(shape), value), tuple(np.ones((n, 1)) for n in shape))


def finite(number: float) -> float:
    if not math.isfinite(number):
        raise InputError(f"a field can be combined only with finite numbers, not {number}")
    return float(number)


def common_panels(left: Sequence[Panels], right: Sequence[Panels]) -> list[Panels]:
    """The coarsest panels that hold two fields, of which at least one has no grid."""
    if not (left and right):
        raise InputError(f"one of the fields is on a grid, and the other has none; {_REMEDY}")
    ours, theirs = ([tuple(own.edges[[0, -1]]) for own in side] for side in (left, right))
    if ours != theirs:
        raise InputError(
            f"the fields have different domains, {format_box(ours)} and {format_box(theirs)}; "
            + _REMEDY
        )
    return [*map(Panels.joined, left, right)]


def require_same_points(
    names: Sequence[str], left: Sequence[Array], right: Sequence[Array]
) -> None:
    """Raise `InputError` unless two grids agree to a millionth of their spacing."""
    if (ours := [*map(len, left)]) != (theirs := [*map(len, right)]):
        raise InputError(
            f"the fields are on different grids, of {format_shape(ours)} and "
            f"{format_shape(theirs)} points; {_REMEDY}"
        )
    for name, x, y in zip(names, left, right, strict=True):
        slack = max(1e-6 * np.ptp(x) / len(x), ROUNDING * np.abs(x).max())
        if not np.abs(x - y).max() <= slack:
            raise InputError(
                f"the fields are on different grids: {name} runs from {x[0]:.9g} to {x[-1]:.9g} "
                f"in one, and from {y[0]:.9g} to {y[-1]:.9g} in the other; {_REMEDY}"
            )


def shared_measure(left: Measure | None, right: Measure | None) -> Measure | None:
    """The norm of a sum. It has a mass matrix only if no operand has a different one."""
    if left is None or right is None or left == right:
        return left or right
    return Measure((left.cell_volume + right.cell_volume) / 2, step=left.step, panels=left.panels)
