"""How much an operator damps what is rough along one axis, whatever it is along the others."""

from dataclasses import dataclass

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.stencil import Stencil
from fracmpi.tensors.linalg import falling_envelope
from fracmpi.tensors.slab import slices_in_cache

_POLE_RATIO = 25.0
_FITTING_STEPS = 200


@dataclass(frozen=True, eq=False)
class Majorant:
    """`W = constant + sum_k weights[k] (1 + L/poles[k])^-1`, for the operator L of a `stencil`.

    It lies above some function of the whole operator, and costs only tridiagonal solves.
    """

    stencil: Stencil
    poles: Array
    weights: Array
    constant: float

    @classmethod
    def of(cls, stencil: Stencil, eigenvalues: Array, ceilings: Array) -> "Majorant":
        """A majorant that is at least `ceilings[i]` at `eigenvalues[i]`, and little more.

        Those must cover the spectrum closely. W falls no faster than `1/L` does.
        """
        slowest, fastest = stencil.eigenvalue_range
        knots = np.append(0, np.geomspace(slowest / 4, fastest, 255))
        heights = np.zeros(len(knots))
        np.maximum.at(heights, np.searchsorted(knots[:-1], eigenvalues), ceilings)
        scale = heights.max()
        heights = falling_envelope(heights) / scale
        heights = np.maximum.accumulate(heights * (knots + slowest)) / (knots + slowest)

        poles = slowest * _POLE_RATIO ** np.arange(np.emath.logn(_POLE_RATIO, fastest / slowest))
        terms = 1 / (1 + np.divide.outer(knots, [*poles, np.inf])) / heights[:, None]
        weights, sums, products = 1 / terms.max(axis=0), terms.sum(axis=0), terms.T @ terms
        for _ in range(_FITTING_STEPS):  # towards least squares, and never below zero
            weights *= sums / (products @ weights)
        weights *= scale / (terms @ weights).min()
        return cls(stencil, poles, weights[:-1], weights[-1])

    def __call__(self, columns: Array) -> Array:
        """W times the columns `(n, k)`. Not collective."""
        factors = [self.stencil.shifted(-pole) for pole in self.poles]
        damped = np.multiply(self.constant, columns.T, order="C")
        step = slices_in_cache(damped.shape)
        for start in range(0, len(damped), step):
            rows = np.ascontiguousarray(self.stencil.mass(columns[:, start : start + step]).T)
            for weight, factor in zip(self.weights * self.poles, factors, strict=True):
                damped[start : start + step] += weight * factor.solve(rows)
        return damped.T
