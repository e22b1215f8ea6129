"""The heat kernels' products, and the bound on a sum of resolvents' errors."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.linalg import toeplitz
from scipy.special import ive

from fracmpi.operators.functions import MatrixFunction
from fracmpi.operators.kronecker.cooling import Cooling
from fracmpi.operators.kronecker.rational import Rational


def cooling_matrix(n, time):
    column = -ive(np.arange(n), 2 * time)
    # The diagonal, `1 - ive(0)`, loses its digits at an early time. The kernel sums to 1.
    column[0] = 2 * ive(np.arange(1, 60), 2 * time).sum() if time < 1 else 1 + column[0]
    return toeplitz(column)


@pytest.mark.parametrize("n", [1, 37, 400])
def test_every_heat_kernel_keeps_its_digits(n):
    times, random = np.geomspace(1e-9, 1e8, 35), np.random.default_rng(n)
    cooling, matrices = Cooling.of(n, times), np.array([cooling_matrix(n, t) for t in times])
    left, right = (cooling.transformed(random.standard_normal((k, n))) for k in (2, 3))
    sizes = np.minimum(times, 1)[:, None, None]
    products = left.rows @ matrices @ right.rows.T / sizes
    np.testing.assert_allclose(cooling.between(left, right) / sizes, products, atol=1e-12)
    some = cooling.between(left, right, slice(1, None, 3)) / sizes[1::3]
    np.testing.assert_allclose(some, products[1::3], atol=1e-12)
    mixes = random.standard_normal((len(times), 4, 3)) / sizes
    total = (mixes @ right.rows @ matrices).sum(axis=0)
    np.testing.assert_allclose(cooling.mixed(mixes, right), total, atol=1e-12)


@pytest.mark.parametrize("alpha", [0.5, 0.9])
def test_the_worst_residuals_stay_within_the_bound_and_come_near_it(alpha):
    function = MatrixFunction(lambda x: (x**alpha / (1 + x ** (2 * alpha) / 100))[:, None, None], 5)
    rational = Rational.of(
        [function], SimpleNamespace(lowest=10, highest=1e7, of_constants=None), 1e-6
    )
    sizes, rho = 1 / rational.residual_gains[0], np.geomspace(10, 1e7, 300)
    # Row j is the error from a residual of its size, at each eigenvalue of a diagonal operator.
    errors = np.sqrt(rho + rational.offsets[:, None]) / abs(rho + rational.shifts[:, None])
    errors *= (np.array([*map(np.linalg.norm, rational.outputs)]) * sizes)[:, None]
    total = np.ones(len(rho))
    for _ in range(200):  # each residual turns so as to add most to the total
        residuals = errors * total
        total = (errors * residuals / np.linalg.norm(residuals, axis=1)[:, None]).sum(axis=0)
    assert np.linalg.norm(total) <= rational.bound(sizes)[0] <= 1.3 * np.linalg.norm(total)
    assert rational.bound(sizes)[0] < 0.85 * len(sizes)
