"""The integral fractional Laplacian without a grid, for `reference_continuum.py`.

Its bilinear form is that of the power of the Laplacian on all of space, for functions that are
extended by zero. Elements that grow geometrically reach so far out that their end has no effect.
"""

import math

import numpy as np
import scipy.linalg
from reference_continuum_media import Medium
from reference_continuum_separable import Separable
from reference_elements import Elements, along, graded_mesh
from reference_input import Input


def _extended(axis, digits, decay):
    """The axis within a far longer one, and the slice of its nodes there.

    What lies at a distance r changes the form by `r^-decay`.
    """
    length = axis.widths.sum()
    reach = length * min(8 * 10 ** (digits / decay), 1e6)  # beyond that, rounding costs more

    def digits_at(point, distance):
        share = min(distance / length, (distance / length / 4) ** -decay)
        return 0 if point else max(digits + math.log10(share), 0.1)

    (left, before), (right, after) = (
        graded_mesh([0, reach], digits_at, lambda *_: math.inf, width / 2)
        for width in axis.widths[[0, -1]]
    )
    edges = np.concatenate([axis.edges[0] - left[:0:-1], axis.edges, axis.edges[-1] + right[1:]])
    start, degrees = (before + 1).sum(), np.concatenate([before[::-1], axis.degrees, after])
    return Elements(edges, degrees), slice(start, start + len(axis.nodes))


class _Form:
    """`(u, v) -> sum(powers (analyses u) (analyses v))`, for values at the nodes."""

    def __init__(self, given, axes, accuracy):
        self.given, self.accuracy, decay = given, accuracy, len(axes) + 2 * given.alpha
        longer, inner = zip(
            *(_extended(a, -math.log10(accuracy), decay) for a in axes), strict=True
        )
        space = Separable(Input(given.case | {"hole": []}), longer)
        self.powers = space.rho[..., None] ** given.alpha
        self.analyses = [m.analysis[:, own] for m, own in zip(space.modes, inner, strict=True)]
        self.vectors = [m.vectors[own] for m, own in zip(space.modes, inner, strict=True)]


class OnALine(_Form):
    """The Galerkin matrix is diagonalised, by the SVD of the inverse of its triangular factor."""

    def __init__(self, given, axes, accuracy):
        super().__init__(given, axes, accuracy)
        medium, self.roots = Medium(given, axes, accuracy), np.sqrt(axes[0].weights)[:, None]
        basis = medium.values[0][:, medium.free].toarray()
        triangle = np.linalg.qr(np.sqrt(self.powers) * (self.analyses[0] @ basis), mode="r")
        inverse = scipy.linalg.solve_triangular(triangle, (self.roots * basis).T, trans="T").T
        self.left, singular, _ = scipy.linalg.svd(inverse, full_matrices=False)
        self.rho = singular ** (-2 / given.alpha)

    def function(self, kernel):
        """The map `v -> kernel(A) v`, where `A^alpha` is the integral operator."""
        matrices = kernel(self.rho)

        def apply(v):
            v = np.einsum("kij,kj->ki", matrices, self.left.T @ (self.roots * v))
            return self.left @ v / self.roots

        return apply

    def lift(self):
        return 0


class InAPlane(_Form):
    """Only solves, by conjugate gradients with the spectral operator as the preconditioner."""

    def __init__(self, given, axes, accuracy):
        super().__init__(given, axes, accuracy)
        self.volumes = np.outer(axes[0].weights, axes[1].weights)[..., None]
        spectral = Medium(given, axes, 0.03) if given.has_medium else Separable(given, axes)

        def inverse(rho):
            return 1 / (given.memory[0] + rho[..., None, None] ** given.alpha)

        options = {"growth": -given.alpha} if given.has_medium else {}
        self.precondition = spectral.function(inverse, **options)

    def response(self, load):
        """The state that a load causes, from zero."""
        y = np.zeros(load.shape)
        for k, row in enumerate(self.given.derivative):
            y[..., [k]] = self._step(load[..., [k]] - y @ row[:, None])
        return y

    def _step(self, residual):
        def dot(v, w):
            return np.vdot(self.volumes * v, w)

        y, direction, square = 0 * residual, 0, 1
        for _ in range(500):
            change = self.precondition(residual)
            if dot(change, change) <= self.accuracy**2 * dot(y, y):
                return y
            previous, square = square, dot(residual, change)
            direction = change + square / previous * direction
            image = along(self.vectors, self.powers * along(self.analyses, direction))
            image += self.given.memory[0] * direction
            step = square / dot(direction, image)
            y, residual = y + step * direction, residual - step * image
        raise AssertionError("the reference did not converge")

    def lift(self):
        return 0
