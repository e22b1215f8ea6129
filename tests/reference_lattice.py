"""The integral operator on the full grid, for `reference.py`.

Its matrix has the entry `kernel[|i - j|]`, where the kernel holds the Fourier coefficients of
`(shift + sum_l weights[l] (2 sin(theta_l/2))^2)^alpha`, and `weights[l]` is `a_l / h_l^2`.
"""

import math
from functools import lru_cache, reduce

import numpy as np
import scipy.fft
import scipy.linalg
from reference_media import DENSE_POINTS, Eigenpairs
from scipy.sparse.linalg import LinearOperator, cg


def operator_of(kept, weights, shift, alpha):
    """On the points that are `kept`."""
    shape = kept.shape
    if len(shape) == 1 and shift == 0:  # the quadrature's cost grows like the square of n
        kernel = weights[0] ** alpha * closed_form(*shape, alpha)
    else:
        kernel = by_quadrature(shape, weights, shift, alpha)
    if kernel.size > DENSE_POINTS:
        return Convolution(kernel, kept, weights, shift)
    return diagonalised(kernel, kept, alpha)


def closed_form(n, alpha):
    """`(-1)^k binomial(2 alpha, alpha + k)`: the kernel in one dimension, for a weight of 1."""
    k = np.arange(n - 1)
    first = math.gamma(2 * alpha + 1) / math.gamma(alpha + 1) ** 2
    return np.cumprod([first, *((k - alpha) / (k + alpha + 1))])


@lru_cache(maxsize=8)
def by_quadrature(shape, weights, shift, alpha):
    """Gauss rules on panels that resolve the fastest cosine, and shrink towards the cusp at 0."""
    nodes, sizes = np.polynomial.legendre.leggauss(24)
    symbols, transforms = [], []
    for n, weight in zip(shape, weights, strict=True):
        even = np.linspace(0, np.pi, 2 + n // 10)[1:]
        edges = np.r_[0, even[0] * 8.0 ** np.arange(-12 // len(shape), 0), even]
        halves = np.diff(edges)[:, None] / 2
        theta = (edges[:-1, None] + halves * (1 + nodes)).ravel()
        symbols.append(weight * (2 * np.sin(theta / 2)) ** 2)
        transforms.append(_cosines(n, theta) * (halves * sizes).ravel() / np.pi)
    kernel = (shift + reduce(np.add.outer, symbols)) ** alpha
    for transform in transforms:
        kernel = np.tensordot(kernel, transform, (0, 1))
    return kernel


def _cosines(n, theta):
    """`cos(k theta)`. The product with theta's leading digits is exact, and the rest is small."""
    k, leading = np.arange(n)[:, None], theta.astype(np.float32).astype(float)
    large, small = k * leading, k * (theta - leading)
    return np.cos(large) * np.cos(small) - np.sin(large) * np.sin(small)


def diagonalised(kernel, kept, alpha):
    indices = np.nonzero(kept)
    matrix = kernel[tuple(abs(index[:, None] - index) for index in indices)]
    values, vectors = scipy.linalg.eigh(matrix, driver="evd")
    return Eigenpairs(values ** (1 / alpha), vectors)


class Convolution:
    """Products by FFT on a doubled grid. The sine transform's operator preconditions the solves."""

    def __init__(self, kernel, kept, weights, shift):
        self.kept = kept
        self.shape, self.doubled = kernel.shape, [2 * n for n in kernel.shape]
        mirrored = np.ix_(*(np.r_[: n + 1, n - 1 : 0 : -1] for n in self.shape))
        self.symbol = scipy.fft.rfftn(np.pad(kernel, (0, 1))[mirrored]).real
        spectra = [
            weight * (2 * np.sin(np.arange(1, n + 1) * np.pi / (2 * n + 2))) ** 2
            for n, weight in zip(self.shape, weights, strict=True)
        ]
        self.rho = shift + reduce(np.add.outer, spectra)

    def times(self, v):
        modes = self.symbol * scipy.fft.rfftn(self._on_grid(v), self.doubled)
        return scipy.fft.irfftn(modes, self.doubled)[tuple(map(slice, self.shape))][self.kept]

    def _on_grid(self, v):
        values = np.zeros(self.shape)
        values[self.kept] = v
        return values

    def inverse_power(self, alpha, v):
        return self._solve(self.times, self.rho**alpha, v)

    def best_control(self, alpha, beta, gamma, wanted):
        def system(state):
            return state + gamma / beta**2 * self.times(self.times(state))

        model = 1 + gamma / beta**2 * self.rho ** (2 * alpha)
        return self.times(self._solve(system, model, wanted)) / beta

    def _solve(self, system, model, b):
        def precondition(r):
            return scipy.fft.idstn(scipy.fft.dstn(self._on_grid(r), 1) / model, 1)[self.kept]

        a, m = (LinearOperator((b.size,) * 2, f, dtype=float) for f in (system, precondition))
        x, failed = cg(a, b, rtol=1e-14, maxiter=5000, M=m)
        assert not failed, "the reference did not converge"
        return x
