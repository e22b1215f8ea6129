"""Finding Ritz vectors that reproduce the responses to some loads, by random sampling."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fracmpi.arrays import EPSILON, Array
from fracmpi.axes.axis import Demands
from fracmpi.axes.grid import GridAxis
from fracmpi.axes.ray import Ray, Shifts
from fracmpi.axes.regions import constants_on
from fracmpi.axes.ritz import RitzBasis
from fracmpi.axes.spans import Span
from fracmpi.axes.stencil import Stencil
from fracmpi.tensors.linalg import column_norms, decay, norm
from fracmpi.tensors.slab import slices_in_cache

_NOISE = 2 * EPSILON  # of samples, relative to their norm
_CUTOFF = 1 / 60  # of the aim, for the spans, since errors add up over the shifts
_ON_PANELS = 1 / 16  # on that, as what is dropped in a tiny panel has much energy
_FOR_EIGENPAIRS = 0.1  # of the aim. Less would take more dense decompositions
_LOAD_WEIGHT = 10.0  # the loads themselves must be held well within the accuracy
_RINGING_RATE = math.log(2 - math.sqrt(3))  # from the roots of the mass stencil 1 + 4 q + q^2


@dataclass(frozen=True, eq=False)
class Loads:
    """The `columns` to respond to, of which interval i has the `rows[i]`.

    `constant` is the function that is constant on each interval, with the norm 1 there.
    """

    columns: Array
    rows: Sequence[slice]
    constant: Array

    @classmethod
    def of(cls, columns: Array, intervals: Sequence[range], axis: GridAxis) -> "Loads":
        rows = [slice(interval.start, interval.stop) for interval in intervals]
        return cls(columns, rows, np.vstack(constants_on([*map(len, intervals)], axis.roots)))

    def random(self, generator: np.random.Generator, count: int) -> Array:
        """Random sums of the columns. Regions cut them up, and add jumps of their own."""
        mixes, width = np.empty((count, len(self.columns))), self.columns.shape[1]
        for rows in self.rows:
            mixes[:, rows] = random_mixes(generator, count, width) @ self.columns[rows].T
            if len(self.rows) > 1:
                mixes[:, rows] += generator.standard_normal((count, 1)) * self.constant[rows].T
        return mixes.T


@dataclass(frozen=True, eq=False)
class Sample:
    """The weighted responses of a stencil, to one column of `loads` for each shift.

    `responses` has a column for the real part of each, and then one for each imaginary part.
    """

    shifts: Shifts
    loads: Array
    responses: Array

    @classmethod
    def of(cls, stencil: Stencil, shifts: Shifts, loads: Array) -> "Sample":
        parts, step = np.empty((2, *loads.T.shape)), slices_in_cache(loads.T.shape)
        for batch in (slice(start, start + step) for start in range(0, len(shifts), step)):
            z = shifts.values[batch]
            scaled = stencil.mass(loads[:, batch]).T * (-z * shifts.importance[batch])[:, None]
            rows = stencil.shifted(shifts.origin + z).solve(scaled)
            parts[0, batch], parts[1, batch] = rows.real, rows.imag
        return cls(shifts, loads, parts.reshape(-1, len(loads)).T)

    def galerkin_error(self, basis: RitzBasis) -> float:
        """The error in a function that comes of what the basis misses of these responses."""
        shifts, z = self.shifts, self.shifts.values
        gains = shifts.importance * z / (z - (basis.eigenvalues[:, None] - shifts.origin))
        reduced = gains * basis.restrict(self.loads)
        missed = basis.prolong(np.hstack([reduced.real, reduced.imag])) - self.responses
        return shifts.integral(np.hypot(*column_norms(missed).reshape(2, -1)))


def random_mixes(generator: np.random.Generator, count: int, width: int) -> Array:
    """Rows in random directions, whose entries have a mean square of exactly 1."""
    rows = generator.standard_normal((count, width))
    return rows / np.linalg.norm(rows, axis=1, keepdims=True) * math.sqrt(width)


def sampled_basis(
    stencil: Stencil, intervals: Sequence[range], loads: Loads, ray: Ray, demands: Demands
) -> tuple[RitzBasis, float]:
    """Ritz vectors that meet `demands` for `loads`, and their error on fresh samples."""
    generator = np.random.default_rng(0)
    aim = accuracy = max(demands.accuracy, stencil.ritz_rounding)
    share = _CUTOFF / math.sqrt(len(intervals) + loads.columns.shape[1] / 4)
    share *= 1.0 if stencil.axis.is_uniform else _ON_PANELS
    held = [_LOAD_WEIGHT * loads.columns[rows] for rows in loads.rows]
    spans = _first_spans(stencil, intervals, loads)
    spans, _ = _extended(spans, loads.rows, loads.columns, share * aim / _LOAD_WEIGHT)
    for rounds in itertools.count():
        demands.stop_if_asked()
        shifts, cutoff = ray.draw(generator), share * aim
        sample = Sample.of(stencil, shifts, loads.random(generator, len(shifts)))
        wider, missed = _extended(spans, loads.rows, sample.responses, cutoff)
        noise = _NOISE * norm(sample.responses)
        if missed <= 4 * max(cutoff, noise):
            pairs = zip(spans, held, strict=True)
            leading = [span.leading(max(cutoff, noise), rounds or 1, load) for span, load in pairs]
            basis = RitzBasis.of(stencil, intervals, leading, _FOR_EIGENPAIRS * aim)
            if (error := sample.galerkin_error(basis)) <= accuracy or cutoff <= noise:
                break
            aim *= accuracy / error / 2
        spans = wider
    return basis, error


def _first_spans(stencil: Stencil, intervals: Sequence[range], loads: Loads) -> list[Span]:
    # A constant holds the null vector of a singular axis, and the jumps that regions cause.
    vectors = loads.constant
    if stencil.finite_elements and len(intervals) > 1:
        # The adjoint of an indicator is M^-1 C M, which rings like this beside every cut.
        # A long axis keeps all its points there.
        steps = [np.arange(len(interval)) for interval in intervals]
        distances = np.vstack([np.column_stack([k, k[::-1]]) for k in steps])
        ringing = (1 - 2 * (distances % 2)) * decay(_RINGING_RATE * distances)
        vectors = np.hstack([vectors, ringing])
    return [Span.holding(vectors[rows]) for rows in loads.rows]


def _extended(
    spans: Sequence[Span], rows: Sequence[slice], samples: Array, cutoff: float
) -> tuple[list[Span], float]:
    """Spans that hold the samples well within `cutoff`, and how far the given ones missed."""
    threshold = max(cutoff / 4, _NOISE * norm(samples))
    pairs = zip(spans, rows, strict=True)
    wider, missed = zip(*(s.extended(samples[part], threshold) for s, part in pairs), strict=True)
    return list(wider), max(missed)
