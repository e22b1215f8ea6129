"""Shrinking an axis whose eigenbasis is known.

The spectrum is cut into panels. On each, the demanded functions are close to polynomials in
`log lam`, so a block Krylov space of `log lam` reproduces them: Gauss quadrature, for matrices.
"""

import math
from dataclasses import dataclass

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.axis import MAX_DEGREE, PANEL_RATIO, Demands
from fracmpi.tensors.linalg import left_singular, orthonormal_basis, triangular_factor

_FEW_MODES = 16  # a panel this short is not worth shrinking
_ROWS_PER_PRODUCT = 8192


@dataclass(frozen=True, eq=False)
class Panel:
    """Stands for the eigenvectors `modes` by the columns of `span @ rotation`, or keeps them."""

    modes: slice
    spectrum: Array
    span: Array | None = None
    rotation: Array | None = None

    def restrict(self, coefficients: Array) -> Array:
        block = coefficients[self.modes]
        if self.span is None or self.rotation is None:
            return block
        return self.rotation.T @ (self.span.T @ block)

    def prolong(self, coordinates: Array, into: Array) -> None:
        if self.span is None or self.rotation is None:
            into[:, self.modes] = coordinates.T
        else:
            np.matmul((self.rotation @ coordinates).T, self.span.T, out=into[:, self.modes])


def reduce_by_panels(
    spectrum: Array, coefficients: Array, weights: Array, demands: Demands
) -> tuple[list[Panel], float]:
    """Panels that meet `demands` for `coefficients @ weights`, and a bound on their error.

    `spectrum` is positive, warped and ascending.
    """
    edges = _edges(spectrum, demands.smooth_above)
    allowed = demands.accuracy / math.sqrt(len(edges))
    panels, errors = [Panel(slice(0, edges[0]), spectrum[: edges[0]])], []
    for modes in map(slice, edges, edges[1:]):
        block = coefficients[modes]
        panel, error = _shrink(modes, spectrum[modes], block, weights, demands, allowed)
        panels.append(panel)
        errors.append(error)
    return panels, math.hypot(*errors)


def _edges(spectrum: Array, smooth_above: float) -> list[int]:
    """Where the panels end. The first holds the modes that must be kept."""
    edges = [max(min(_FEW_MODES, len(spectrum)), int(np.searchsorted(spectrum, smooth_above)))]
    while edges[-1] < len(spectrum):
        edges.append(int(np.searchsorted(spectrum, PANEL_RATIO * spectrum[edges[-1]])))
    return edges


def _shrink(
    modes: slice, spectrum: Array, block: Array, weights: Array, demands: Demands, allowed: float
) -> tuple[Panel, float]:
    kept = Panel(modes, spectrum), 0.0
    if len(spectrum) <= _FEW_MODES:
        return kept
    lowest, highest = spectrum[0], max(spectrum[-1], (1 + 1e-9) * spectrum[0])

    # Galerkin projection errs by at most twice the best polynomial. Small directions of the
    # block need lower degrees than large ones, and the smallest need none.
    directions, sizes = left_singular((triangular_factor(block) @ weights).T)
    errors = 2 * np.outer(sizes, demands.polynomial_errors(lowest, highest, warped=True))
    errors[:, 0] = np.maximum(errors[:, 0], sizes)  # the misfit needs the target itself
    degrees = np.sum(errors > allowed / len(sizes), axis=1)
    if degrees.max() > MAX_DEGREE or degrees.sum() > 0.8 * len(spectrum):
        return kept
    error = float(errors[np.arange(len(sizes)), degrees].sum())
    if not degrees.any():
        return Panel(modes, np.empty(0), np.empty((len(spectrum), 0)), np.empty((0, 0))), error

    x = 2 * np.log(spectrum / lowest) / math.log(highest / lowest) - 1
    needed = degrees > 0
    starts = (weights @ directions[:, needed] / sizes[needed]).T @ block.T
    span = orthonormal_basis(_chebyshev_multiples(x, starts, degrees[needed]).T)
    nodes, rotation = np.linalg.eigh(_projected(x, span))
    ritz_values = lowest * (highest / lowest) ** ((nodes + 1) / 2)
    return Panel(modes, np.clip(ritz_values, lowest, spectrum[-1]), span, rotation), error


def _chebyshev_multiples(x: Array, starts: Array, degrees: Array) -> Array:
    """The rows `T_j(x) * starts[a]` for j below `degrees[a]`."""
    multiples = np.empty((degrees.sum(), len(x)))
    for start, rows in zip(starts, np.split(multiples, np.cumsum(degrees)[:-1]), strict=True):
        rows[0] = start
        for j in range(1, len(rows)):
            np.multiply(x, rows[j - 1], out=rows[j])
            if j > 1:
                rows[j] *= 2
                rows[j] -= rows[j - 2]
    return multiples


def _projected(diagonal: Array, span: Array) -> Array:
    """`span.T @ diag(diagonal) @ span`, without a copy of `span`."""
    pieces = (slice(i, i + _ROWS_PER_PRODUCT) for i in range(0, len(span), _ROWS_PER_PRODUCT))
    return np.sum([span[rows].T @ (diagonal[rows, None] * span[rows]) for rows in pieces], axis=0)
