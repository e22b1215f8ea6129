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


FUNCTIONS = {
    "a control": lambda x: x**0.5 / (5 + x / 20),
    "a control with a complex pole": lambda x: x**0.9 / (5 + x**1.8 / 20),
    "eight steps in time, whose terms cancel": lambda x: (1 + x / 1000) ** -8,
}


def errors_of_unit_residuals(rational, rho):
    """For each group, the errors at each eigenvalue of a diagonal H, by its combined residuals."""
    columns = []
    for shift, ((weight, *others),) in zip(rational.shifts, rational.outputs, strict=True):
        for residual in (1, 1j)[: 1 + len(others)]:
            x = residual / (rho + shift)
            columns.append(weight * x.real + sum(others) * x.imag)
    ends = np.cumsum([len(group.combinations[0]) for group in rational.groups])[:-1]
    return [
        np.sqrt(rho + group.offset)[:, None] * own @ np.linalg.inv(np.hstack(group.combinations))
        for group, own in zip(rational.groups, np.hsplit(np.transpose(columns), ends), strict=True)
    ]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_worst_residuals_stay_within_the_bound_and_come_near_it(name):
    function = MatrixFunction(lambda x: FUNCTIONS[name](x)[:, None, None], 1)
    spectrum = SimpleNamespace(lowest=10, highest=1e7, of_constants=None)
    rational, rho = Rational.of([function], spectrum, 1e-6), np.geomspace(10, 1e7, 300)
    sizes = np.array([1 / group.gains[0] for group in rational.groups])
    largest = [np.linalg.norm(own, axis=1) for own in errors_of_unit_residuals(rational, rho)]
    errors, total = sizes[:, None] * largest, np.ones(len(rho))
    for _ in range(200):  # each residual turns so as to add most to the total
        residuals = errors * total
        total = (errors * residuals / np.linalg.norm(residuals, axis=1)[:, None]).sum(axis=0)
    (most,) = rational.bound(sizes)
    assert np.linalg.norm(total) <= most <= 1.3 * np.linalg.norm(total)
    if name.startswith("a control"):  # its shifts lie far apart
        assert most < 0.85 * len(sizes)
    else:
        assert len(rational.groups) < len(rational.shifts)
