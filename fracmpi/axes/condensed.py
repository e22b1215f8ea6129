"""Shrinking a reduced axis once more, for solvers that visit every entry of the reduced space.

The new basis spans the leading singular vectors of the demanded functions times the factor. Ritz
values are taken of the logarithm, which the faint high frequencies of a vector cannot pollute.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from fracmpi.arrays import EPSILON, Array
from fracmpi.axes.axis import AxisOperator, Basis, Demands, ReducedAxis
from fracmpi.tensors.linalg import left_singular, row_products, tail_norms

_FIRST_SHARE = 0.4  # of the accuracy, for the first reduction
_SAFETY = 1.5  # on the largest error among the samples of the other axes' eigenvalues
_WORTHWHILE = 0.9  # of the axis's length, the most that it may keep


@dataclass(frozen=True, eq=False)
class Condensing:
    """An `AxisOperator`: `axis`, with a second reduction if the first keeps over `short` points."""

    axis: AxisOperator
    short: int

    @property
    def cost(self) -> float:
        return self.axis.cost

    def eigenvalue_samples(self) -> Array:
        return self.axis.eigenvalue_samples()

    def reduce(self, factor: Array, weights: Array, demands: Demands) -> ReducedAxis:
        share = replace(demands, accuracy=_FIRST_SHARE * demands.accuracy)
        first = self.axis.reduce(factor, weights, share)
        allowed = demands.accuracy - first.error
        if len(first.spectrum) <= self.short or demands.smooth_above or allowed <= 0:
            return first
        return _condensed(first, weights, replace(demands, accuracy=allowed))


@dataclass(frozen=True, eq=False)
class _Within:
    """A `Basis` whose `columns` are given in the coordinates of an `outer` one."""

    outer: Basis
    columns: Array

    def restrict(self, values: Array) -> Array:
        return self.columns.T @ self.outer.restrict(values)

    def prolong(self, coordinates: Array) -> Array:
        return self.outer.prolong(self.columns @ coordinates)


def _condensed(axis: ReducedAxis, weights: Array, demands: Demands) -> ReducedAxis:
    directions, sizes = left_singular(axis.coordinates @ weights)
    loads, logs = directions * sizes, np.log(axis.spectrum)
    vectors, tails = _leading_responses(loads, demands.samples(axis.spectrum), demands.accuracy)
    between = (demands.others[1:] + demands.others[:-1]) / 2
    finer = replace(demands, others=np.append(demands.others, between))
    exact, cutoff = finer.samples(axis.spectrum), demands.accuracy / 8
    while (count := max(int(np.argmax(tails <= cutoff)), 1)) < _WORTHWHILE * len(logs):
        demands.stop_if_asked()
        nodes, rotation = np.linalg.eigh(
            vectors[:, :count].T @ (logs[:, None] * vectors[:, :count])
        )
        columns, spectrum = vectors[:, :count] @ rotation, np.exp(nodes)
        spectrum = np.clip(spectrum, axis.spectrum.min(), axis.spectrum.max())
        error = _SAFETY * _error(loads, columns, exact, finer.samples(spectrum))
        if error <= demands.accuracy:
            basis, coordinates = _Within(axis.basis, columns), columns.T @ axis.coordinates
            return ReducedAxis(basis, spectrum, coordinates, axis.error + error)
        if cutoff < EPSILON * tails[0] or not tails[count]:
            break
        cutoff = min(cutoff, tails[count]) * max(demands.accuracy / error / 2, 1e-2)
    return axis


def _leading_responses(loads: Array, samples: list[Array], accuracy: float) -> tuple[Array, Array]:
    """The left singular vectors of all functions times all loads, and what each count misses."""
    values = np.vstack([each.reshape(-1, len(loads)) for each in samples])
    functions, sizes = left_singular(values.T / math.sqrt(samples[0].shape[1]))
    needed = max(int(np.sum(sizes > 1e-4 * accuracy)), 1)
    vectors, sizes = left_singular(
        row_products([loads, (functions * sizes)[:, :needed]], len(loads))
    )
    return vectors, tail_norms(sizes)


def _error(loads: Array, columns: Array, exact: list[Array], reduced: list[Array]) -> float:
    """The sum over the loads of each one's worst error."""

    def worst(load: Array, wanted: Array, found: Array) -> float:
        missed = found.reshape(-1, columns.shape[1]) @ (columns * (load @ columns)).T
        missed = missed.reshape(wanted.shape) - wanted * load
        return math.sqrt(np.einsum("jsi,jsi->s", missed, missed).max())

    pairs = list(zip(exact, reduced, strict=True))
    return sum(max(worst(load, *pair) for pair in pairs) for load in loads.T)
