"""Multipliers of a given Kronecker rank that stay positive, for use as preconditioners.

CG's rate depends on the spread max/min of multiplier / function, so that is what is minimised.
A truncated SVD minimises an absolute error instead, and turns negative where the function is small.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np

from fracmpi.arrays import EPSILON, Array, Function
from fracmpi.tensors.canonical import Canonical
from fracmpi.tensors.linalg import contract_others, decay

_NODES = {2: 72, 3: 26, 4: 12}  # per axis, by dimension
_MOST_POSITIVE_TERMS = 24  # more gain nothing at the resolution of the nodes
_DESCENT_STEPS = 300
_MOMENTUM, _BRAKED_MOMENTUM = 0.97, 0.8


def low_rank_multiplier(function: Function, spectra: Sequence[Array], rank: int) -> Canonical:
    """At most `rank` terms that approximate `function(spectra[0][i] + spectra[1][j] + ...)`.

    The function and the sums must be positive. So is every entry of the result, and its ratio to
    the function is centred on 1. Of a fit with positive factors, which wins at low ranks, and a
    sum of exponentials, this is the one with the smaller spread. The cost is linear in the lengths
    of the spectra. Deterministic and not collective.
    """
    lowest = sum(float(spectrum.min()) for spectrum in spectra)
    rises = [spectrum - spectrum.min() for spectrum in spectra]
    if sum(rise.any() for rise in rises) <= 1:
        factors = [function(lowest + rise)[:, None] for rise in rises]
        widest = int(np.argmax([rise.max() for rise in rises]))
        ones = (f if mode == widest else np.ones_like(f) for mode, f in enumerate(factors))
        return Canonical(np.ones(1), tuple(ones))

    unit = float(function(np.array([lowest]))[0])

    def normalised(rise: Array) -> Array:
        return function(lowest * (1 + rise)) / unit

    rises = [rise / lowest for rise in rises]
    fits = [_positive_terms(normalised, rises, rank), _exponentials(normalised, rises, rank)]
    _, build = min(fits, key=lambda fit: fit[0])
    best = build()
    return Canonical(unit * best.weights, best.factors)


# Below, the argument of a function is the sum of the axes' rises above their lowest eigenvalues,
# in units of the lowest sum. A fit is the log of its spread, and a way to build it.
_Fit = tuple[float, Callable[[], Canonical]]


def _positive_terms(function: Function, rises: Sequence[Array], rank: int) -> _Fit:
    """Fit the logarithms of the factors at a few nodes, and interpolate between those."""
    nodes = [_nodes(rise, _NODES[len(rises)]) for rise in rises]
    values = _tabulate(function, nodes)
    logs = _descend(_crosses(values, min(rank, _MOST_POSITIVE_TERMS)), values)

    def at(points: Sequence[Array], weight: float = 1.0) -> Canonical:
        return _exponentiated(list(map(_interpolate, points, nodes, logs)), weight)

    finer = [_nodes(rise, 2 * len(coarse) - 1) for rise, coarse in zip(rises, nodes, strict=True)]
    misfit = np.log(at(finer).full() / _tabulate(function, finer))
    return np.ptp(misfit), lambda: at(rises, math.exp(-(misfit.max() + misfit.min()) / 2))


def _nodes(rise: Array, count: int) -> Array:
    if len(rise) <= count:
        return np.unique(rise)
    return np.unique(np.expm1(np.linspace(0, math.log1p(rise.max()), count)))


def _tabulate(function: Function, nodes: Sequence[Array]) -> Array:
    sums = reduce(np.add.outer, nodes)
    return function(sums.ravel()).reshape(sums.shape)


def _interpolate(points: Array, nodes: Array, logs: Array) -> Array:
    points, nodes = np.log1p(points), np.log1p(nodes)
    return np.array([np.interp(points, nodes, column) for column in logs.T]).T


def _exponentiated(logs: Sequence[Array], weight: float = 1.0) -> Canonical:
    return Canonical(np.full(logs[0].shape[1], weight), tuple(map(np.exp, logs)))


def _crosses(values: Array, rank: int) -> list[Array]:
    """A first guess: each term is the cross through the entry that the others leave most short."""
    logs, total = np.log(values), np.zeros_like(values)
    terms = []
    for _ in range(rank):
        pivot = np.unravel_index(np.argmin(total / values), values.shape)
        fibres = [np.moveaxis(logs, m, -1)[pivot[:m] + pivot[m + 1 :]] for m in range(values.ndim)]
        term = reduce(np.add.outer, fibres)
        excess = (term - logs).max()
        total += np.exp(term - excess)
        terms.append([fibre - excess / values.ndim for fibre in fibres])
    return [np.column_stack(columns) for columns in zip(*terms, strict=True)]


@np.errstate(all="ignore")  # a step out of range ends the descent, and an earlier one is kept
def _descend(logs: list[Array], values: Array) -> list[Array]:
    """Multiplicative updates with momentum, on a soft range of log(fit / values) that hardens.

    A factor entry grows by how much more it contributes to the lowest ratios than to the highest.
    """
    best, least = logs, math.inf
    moves = [np.zeros_like(log) for log in logs]
    for hardness in np.geomspace(3, 40, _DESCENT_STEPS):
        fit = _exponentiated(logs)
        entries = fit.full()
        misfit = np.log(entries / values)
        spread = float(np.ptp(misfit))
        if spread < least:
            best, least = logs, spread
        if not 1e-12 < spread < math.inf:
            break
        power = hardness / spread
        weights = np.exp(power * (misfit - misfit.max()))
        rows = [factor.T for factor in fit.factors]
        highs, lows = (contract_others(w / w.sum() / entries, rows) for w in (weights, 1 / weights))
        step = 1 / (values.ndim * max(power, 1))
        for move, low, high in zip(moves, lows, highs, strict=True):
            pull = step * ((low - high) / (low + high)).T
            move *= np.where(move * pull < 0, _BRAKED_MOMENTUM, _MOMENTUM)
            move += pull
        logs = [log + move for log, move in zip(logs, moves, strict=True)]
    return best


def _exponentials(function: Function, rises: Sequence[Array], rank: int) -> _Fit:
    """`sum_k w_k exp(-t_k rho)`, with the best of several geometric sequences of rates."""
    top = sum(rise.max() for rise in rises)
    rank = min(rank, 8 + int(4 * math.log1p(top)))  # more are linearly dependent

    def relative_terms(rates: Array, count: int) -> Array:
        points = np.expm1(np.linspace(0, math.log1p(top), count))
        return decay(-np.outer(points, rates)) / function(points)[:, None]

    def fit(rates: Array, rounds: int) -> tuple[float, Array]:
        return _even_out(relative_terms(rates, 40 + 6 * rank), rounds)

    ends = itertools.product((0.1, 0.4, 1.5, 6, 40), (0.03, 0.2, 0.7, 2, 5))
    ladders = [
        np.append(np.zeros(constant), np.geomspace(slow / (1 + top), fast, rank - constant))
        for (slow, fast), constant in itertools.product(ends, (0, 1))
    ]
    rates = min(ladders, key=lambda ladder: fit(ladder, 2)[0])
    weights = fit(rates, 25)[1]
    spread = _log_spread(relative_terms(rates, 400 + 60 * rank), weights)
    return spread, lambda: Canonical(weights, tuple(decay(-np.outer(r, rates)) for r in rises))


def _even_out(terms: Array, rounds: int) -> tuple[float, Array]:
    """Weights with `terms @ weights` near 1 everywhere (Lawson's iteration), after their spread."""
    scales = terms.max(axis=0)
    emphasis, fits = np.ones(len(terms)), []
    for _ in range(rounds):
        emphasis /= emphasis.max()
        root = np.sqrt(emphasis)
        weights = np.linalg.lstsq(terms / scales * root[:, None], root, rcond=1e-12)[0] / scales
        fits.append((_log_spread(terms, weights), weights))
        emphasis *= np.abs(terms @ weights - 1) + EPSILON
    return min(fits, key=lambda fit: fit[0])


def _log_spread(terms: Array, weights: Array) -> float:
    """`log(max/min)` of `terms @ weights`. It is infinite unless that is safely positive."""
    ratios, doubt = terms @ weights, 64 * EPSILON * (terms @ np.abs(weights))
    low, high = (ratios - doubt).min(), (ratios + doubt).max()
    return math.log(high / low) if low > 0.05 * high else math.inf
