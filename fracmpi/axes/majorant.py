"""How much an operator damps what is rough along one axis, whatever it is along the others."""

from dataclasses import dataclass

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.cyclic_reduction import CyclicReduction
from fracmpi.axes.frame import Frame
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

    def on_subpanels(self, subpanels: Frame, coordinates: Array) -> Array:
        """Nearly W times columns that change little over the `subpanels`, in their coordinates.

        Each subpanel is one point, of that much mass. The links between two of them act in series,
        each as far as it lies between their centres, so a coefficient may jump anywhere.
        """
        conductance, starts, lengths = (
            self.stencil.conductance,
            subpanels.edges[:-1],
            subpanels.lengths,
        )
        after = (np.arange(subpanels.edges[-1]) - np.repeat(starts, lengths)) / np.repeat(
            lengths, lengths
        )
        inner = 1 / np.where(after > 0, conductance[:-1], np.inf)
        right, left = (np.add.reduceat(share * inner, starts) for share in (after, 1 - after))
        series = np.append(left, 0) + np.append(0, right)
        if self.stencil.periodic:
            series[[0, -1]] = left[0] + right[-1]
        links = conductance[subpanels.edges] / (1 + conductance[subpanels.edges] * series)
        roots, damped = np.sqrt(lengths), self.constant * coordinates.T
        for weight, pole in zip(self.weights, self.poles, strict=True):
            factors = CyclicReduction.of(links.copy(), pole * lengths, self.stencil.periodic)
            damped += weight * pole * roots * factors.solve(roots * coordinates.T)
        return np.asarray(damped.T)
