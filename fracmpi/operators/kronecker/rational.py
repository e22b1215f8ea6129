"""Several functions on a spectrum, as sums of resolvents that share their poles.

The weights come from least squares. The error is measured afterwards, so nothing rests on how good
the poles are.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise, starmap
from typing import NamedTuple

import numpy as np

from fracmpi.arrays import Array
from fracmpi.operators.functions import MatrixFunction
from fracmpi.operators.kronecker.interface import KroneckerSum
from fracmpi.operators.kronecker.poles import pole_sets
from fracmpi.operators.kronecker.residual_groups import Group, grouped
from fracmpi.tensors.linalg import left_singular, svd

_SAMPLES, _CHECKS, _USUAL_DECADES = 320, 2048, 16
_BETWEEN_CHECKS = 1.05
_FAINT = 0.01  # of the accuracy: what is dropped of the weights, so that fewer loads are solved for
_FINEST = 3e-14
_REWEIGHTINGS = 6  # which bring least squares close to the least largest error
_CANCELLATION = 30.0  # a term this much larger than the functions would amplify the solves' errors
_NEAR_ROUNDING = 1e-9  # an accuracy at which residuals are partly noise, which does not cancel
_RING, _NEARER = 1 / 6, (0.4, 0.6 + 0.4j)  # of a pole's distance from the spectrum
_LOOK_AHEAD = 2  # further sets of poles that are tried, if the first good one cancels
_FARTHEST = 100.0  # times the spectrum's end. A function that grows has poles at infinity
_RIDGES = 1e-1, 1e-2, 1e-3  # of the accuracy


@dataclass(frozen=True, eq=False)
class Rational:
    """Matrix functions side by side, as a `constant` plus `Re sum_j W_j/(rho + shifts[j])`.

    The shifts ascend in size, and a complex one stands for its conjugate too. Function i has the
    columns `blocks[i]`, and errs by at most `errors[i]` for rho in `[lowest, highest]`.
    `sizes[i, j]` is the norm of its part of `W_j`.

    That is kept as two factors: `inputs[j]` mixes the loads into as few as resolvent j must be
    applied to, and `outputs[j]` mixes the solutions into the functions' columns. With a complex
    shift, both act on real parts that are followed by imaginary parts. `on_constants` holds the
    exact functions at the eigenvalue of the constants, if the operator keeps that apart. The
    shifts' residuals are measured in `groups`.
    """

    shifts: Array
    inputs: Sequence[Array]
    outputs: Sequence[Array]
    constant: Array
    blocks: Sequence[slice]
    sizes: Array
    errors: Array
    lowest: float
    highest: float
    on_constants: Array | None
    groups: Sequence[Group]

    @classmethod
    def of(
        cls, functions: Sequence[MatrixFunction], operator: KroneckerSum, accuracy: float
    ) -> "Rational":
        """The fewest shifts that bring each error below `accuracy` times the function's gain."""
        lowest, highest, accuracy = operator.lowest, operator.highest, max(accuracy, _FINEST)
        rho, fine = (_points(lowest, highest, count) for count in (_SAMPLES, _CHECKS))
        sampled = [f.function(rho) / f.gain for f in functions]
        values = np.dstack(sampled)
        exact = np.dstack([f.function(fine) / f.gain for f in functions])
        widths = [own.shape[2] for own in sampled]
        blocks = [*starmap(slice, pairwise(np.cumsum([0, *widths]).tolist()))]

        def errors_of(fit: _Fit) -> Array:
            missed = np.tensordot(_terms(fit.shifts, fine).T, fit.weights, 1).real - exact
            errors = [np.linalg.norm(missed[..., own], axis=(1, 2)).max() for own in blocks]
            return _BETWEEN_CHECKS * np.array(errors)

        found = _cheapest(_candidates(rho, values, accuracy), errors_of, accuracy)
        shifts, weights, errors = found.shifts, found.weights, errors_of(found)
        gains = np.array([function.gain for function in functions])
        in_units, faint = np.repeat(gains, widths), _FAINT * accuracy / len(shifts)
        factors = [*map(_factors, weights[1:], shifts, faint * _gaps(shifts, lowest, highest))]
        kept = [j for j in np.argsort(np.abs(shifts), kind="stable") if len(factors[j][0])]
        sizes = np.array([np.linalg.norm(weights[1:, :, b], 2, axis=(1, 2))[kept] for b in blocks])
        shifts, outputs = shifts[kept], [in_units[:, None] * factors[j][1] for j in kept]
        largest = sizes.max(axis=0) / _gaps(shifts, lowest, highest)
        largest = largest if accuracy > _NEAR_ROUNDING else np.zeros(len(shifts))
        apart = None if operator.of_constants is None else np.array([operator.of_constants])
        return cls(
            shifts,
            [factors[j][0] for j in kept],
            outputs,
            (weights[0].real * in_units).T,
            blocks,
            gains[:, None] * sizes,
            gains * (errors + _FAINT * accuracy),
            lowest,
            highest,
            None if apart is None else np.hstack([f.function(apart)[0] for f in functions]).T,
            grouped(shifts, outputs, blocks, gains, _near_poles(shifts, lowest, highest), largest),
        )

    def in_bands(self, ratio: float) -> list["Rational"]:
        """Parts that add up to this, whose groups start within about a `ratio` of each other.

        The first has the smallest shifts, and the constant.
        """
        starts = np.cumsum([0, *(len(group.combinations) for group in self.groups)])
        levels = np.log1p(np.abs(self.shifts[starts[:-1]]) / self.lowest) // math.log(ratio)
        edges = [0, *(1 + np.flatnonzero(np.diff(levels))), len(levels)]
        return [self._part(slice(*starts[[a, b]]), self.groups[a:b]) for a, b in pairwise(edges)]

    def _part(self, own: slice, groups: Sequence[Group]) -> "Rational":
        is_first = own.start == 0
        return replace(
            self,
            shifts=self.shifts[own],
            inputs=self.inputs[own],
            outputs=self.outputs[own],
            sizes=self.sizes[:, own],
            groups=groups,
            constant=is_first * self.constant,
            on_constants=None if self.on_constants is None else is_first * self.on_constants,
        )

    @property
    def offsets(self) -> Array:
        """Residual j is measured in the norm of `(H + offsets[j])^-1`."""
        return np.array([group.offset for group in self.groups for _ in group.combinations])

    @cached_property
    def residual_gains(self) -> Array:
        """Entry (i, j) is the most that residual j adds to the bound on error i, per unit size."""
        gains = [own for group in self.groups for own in group.gains_by_shift]
        return np.reshape(gains, (-1, len(self.blocks))).T

    def bound(self, residuals: Array) -> Array:
        """A bound on each function's error, from the size of each group's combined residuals.

        A group does most harm at eigenvalues near its own shifts, so they cannot all do their
        worst at once. Cauchy's inequality, weighted by their parts, says how far.
        """
        total, spread = np.zeros(len(self.blocks)), np.zeros((len(self.blocks), 1))
        for group, size in zip(self.groups, residuals, strict=True):
            part, shape = size * group.gains, group.transfers / (group.gains[:, None] + 1e-300)
            total, spread = total + part, spread + part[:, None] * shape**2
        return np.sqrt(spread.max(axis=1)) * np.sqrt(total)

    @cached_property
    def magnitude(self) -> Array:
        """For each function, the sum of its terms' gains. Rounding errors are relative to that."""
        direct = [own for own in (self.constant, self.on_constants) if own is not None]
        constants = np.array(
            [sum(np.linalg.norm(x[own], 2) for x in direct) for own in self.blocks]
        )
        gaps = _gaps(self.shifts, self.lowest, self.highest)
        return np.asarray(constants + self.sizes @ (1 / gaps))

    @cached_property
    def sensitivity(self) -> Array:
        """The most that each function of H changes by, per relative change in H."""
        rho = _near_poles(self.shifts, self.lowest, self.highest)
        return self.sizes @ (rho / abs(rho + self.shifts[:, None]) ** 2).max(axis=1)


def _near_poles(shifts: Array, lowest: float, highest: float) -> Array:
    """Points across the spectrum, and more where the resolvents of these shifts peak."""
    beside = np.outer(np.linspace(-2, 2, 9), shifts.imag) - shifts.real
    nearest = np.unique(np.append(np.abs(shifts), beside).clip(lowest, highest))
    return np.append(_points(lowest, highest, _SAMPLES), nearest)


def _points(lowest: float, highest: float, count: int) -> Array:
    """At least `count`, and more for a very wide spectrum. They lie closer at both ends."""
    count = round(count * max(math.log10(highest / lowest) / _USUAL_DECADES, 1))
    return lowest * (highest / lowest) ** (np.sin(np.linspace(0, np.pi / 2, count)) ** 2)


class _Fit(NamedTuple):
    """The constant and then the `weights`, each a matrix. `sizes` are the terms' largest norms."""

    shifts: Array
    weights: Array
    sizes: Array

    @property
    def cost(self) -> float:
        """Cancellation by a factor of 100 costs another cycle, as much as twice the shifts."""
        systems = len(self.shifts) + np.count_nonzero(self.shifts.imag)
        return float(systems * (1 + self.sizes.sum()) ** 0.2)


def _cheapest(
    candidates: Iterator[list[_Fit]], errors_of: Callable[[_Fit], Array], accuracy: float
) -> _Fit:
    """The cheapest fit that meets the `accuracy`, or else the most accurate one."""
    ranked: list[tuple[float, float, _Fit]] = []
    patience = _LOOK_AHEAD
    for fits in candidates:
        ranked += [(max(errors_of(fit).max(), accuracy), fit.cost, fit) for fit in fits]
        error, _, best = min(ranked, key=lambda entry: entry[:2])
        patience -= error <= accuracy
        if error <= accuracy and (len(fits) == 1 or patience < 0):
            break
    return best


def _candidates(rho: Array, values: Array, accuracy: float) -> Iterator[list[_Fit]]:
    """A fit with ever more shifts, each followed by tamer ones if its terms cancel.

    The first is the inverse alone.
    """
    lowest, highest = rho[0], rho[-1]
    yield [_least_squares(np.zeros(1, complex), rho, values)]
    vectors, sizes = left_singular(values.reshape(len(rho), -1))
    for poles in pole_sets(rho, (vectors * sizes).T[sizes > _FAINT * accuracy], accuracy):
        fits = [fit := _least_squares(_shifts(poles, lowest, highest), rho, values)]
        if (crowded := fit.sizes > _CANCELLATION).any():
            rings = _with_rings(fit.shifts, crowded, lowest, highest, accuracy)
            nearer = _with_nearer(fit.shifts, crowded, lowest, highest)
            fits.append(_least_squares(rings, rho, values))
            fits += [_least_squares(nearer, rho, values, ridge * accuracy) for ridge in _RIDGES]
        yield fits


def _factors(weight: Array, shift: complex, negligible: float) -> tuple[Array, Array]:
    """A weight's factors in `Rational.inputs` and `outputs`, without what is `negligible`."""
    left, sizes, right = svd(weight if shift.imag else weight.real)
    inputs, outputs = (left * sizes)[:, sizes > negligible].T, right[sizes > negligible].T
    if not shift.imag:
        return inputs, outputs
    return np.vstack([inputs.real, inputs.imag]), np.hstack([outputs.real, -outputs.imag])


def _terms(shifts: Array, rho: Array) -> Array:
    """A row for the constant, and one for each resolvent."""
    return np.vstack([np.ones(len(rho)), 1 / np.add.outer(shifts, rho)])


def _gaps(shifts: Array, lowest: float, highest: float) -> Array:
    """The distance from each pole to the spectrum."""
    return np.abs(np.clip(-shifts.real, lowest, highest) + shifts)


def _shifts(poles: Array, lowest: float, highest: float) -> Array:
    """The poles' shifts, one of each conjugate pair. A real one is positive definite."""
    real = np.abs(poles.imag) < 1e-7 * _gaps(-poles, lowest, highest) + 1e-12 * np.abs(poles)
    below = np.where(poles.real < lowest, poles.real, -poles.real)[real]
    shifts = -np.append(below, poles[~real & (poles.imag < 0)])
    return shifts / np.maximum(np.abs(shifts) / (_FARTHEST * highest), 1)


def _with_nearer(shifts: Array, crowded: Array, lowest: float, highest: float) -> Array:
    """The shifts, and two more between each crowded one and the spectrum, to share its weight.

    Over a short time, a response is nearly a polynomial, which distant poles make by cancelling.
    """
    nearest = np.clip(-shifts[crowded].real, lowest, highest)
    return np.append(shifts, np.outer(_NEARER, shifts[crowded] + nearest) - nearest)


def _with_rings(
    shifts: Array, crowded: Array, lowest: float, highest: float, accuracy: float
) -> Array:
    """The shifts, with rings in place of poles that nearly coincide, as the two of `rho^-2` do."""
    kept, rest = [*shifts[~crowded]], shifts[crowded]
    count = 2 * math.ceil(math.log(accuracy, _RING) / 2 + 0.5)
    while len(rest):
        radius = _RING * _gaps(rest[:1], lowest, highest)[0]
        near = np.abs(rest - rest[0]) < radius
        centre, rest = rest[near].mean(), rest[~near]
        if near.sum() == 1 and not 0 < centre.imag < radius:
            kept.append(centre)
            continue
        centre = centre.real if centre.imag < radius else centre
        ring = centre + radius * np.exp(2j * np.pi * (np.arange(count) + 0.5) / count)
        kept += [*ring[ring.imag > 0]]
    return np.array(kept, complex)


def _least_squares(shifts: Array, rho: Array, values: Array, ridge: float = 0.0) -> _Fit:
    """Fit the `values` at the points `rho`. A term of size 1 counts as an error of `ridge`."""
    scales = np.append(1, _gaps(shifts, rho[0], rho[-1]))
    terms, wanted = _terms(shifts, rho).T * scales, values.reshape(len(rho), -1)
    paired = np.append(False, shifts.imag != 0)
    columns = np.hstack([terms.real, -terms.imag[:, paired]])
    emphasis, fits, penalty = np.ones((len(rho), 1)), [], ridge * np.eye(columns.shape[1])
    for _ in range(_REWEIGHTINGS):
        right = np.pad(emphasis * wanted, [(0, len(penalty)), (0, 0)])
        found = np.linalg.lstsq(np.vstack([emphasis * columns, penalty]), right, rcond=1e-15)[0]
        errors = np.linalg.norm(columns @ found - wanted, axis=1, keepdims=True)
        fits.append((errors.max(), found))
        emphasis *= np.sqrt(errors / (errors.max() or 1) + 1e-3)
        emphasis /= emphasis.max()
    _, found = min(fits, key=lambda fit: fit[0])
    weights = found[: len(paired)].astype(complex)
    weights[paired] += 1j * found[len(paired) :]
    weights = weights.reshape(len(paired), *values.shape[1:])
    sizes = np.linalg.norm(weights[1:], 2, axis=(1, 2))
    return _Fit(shifts, scales[:, None, None] * weights, sizes)
