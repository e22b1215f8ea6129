import numpy as np
import pytest

from fracmpi.axes.grid import GridAxis
from fracmpi.axes.sines import sine_transform
from fracmpi.axes.stencil import Stencil
from fracmpi.axes.whole import rounding_error, whole_basis


@pytest.mark.skipif(np.finfo(np.longdouble).eps > 1e-18, reason="needs extended precision")
@pytest.mark.parametrize("n", [5, 101, 255])
@pytest.mark.parametrize("power", [0.1, 2])
def test_the_stated_rounding_of_a_constant_coefficient_holds(n, power):
    basis = whole_basis(Stencil.of(GridAxis(n), np.ones_like, False), [range(n)])
    k, pi = np.arange(1, n + 1, dtype=np.longdouble), 4 * np.arctan(np.longdouble(1))
    sines = np.sin(pi * np.outer(k, k) / (n + 1))
    eigenvalues = (2 * (n + 1) * np.sin(pi * k / (2 * n + 2))) ** 2
    exact = 2 * sines * (1 + eigenvalues) ** -power @ sines / (n + 1)
    computed = basis.mixing * (1 + basis.eigenvalues) ** -power @ basis.unmixing
    assert np.linalg.norm((computed - exact).astype(float), 2) <= rounding_error(basis) < 1e-14


@pytest.mark.parametrize("n", [7, 11, 12, 63, 2**16 - 1])
def test_a_halved_sine_transform_is_the_plain_sum(n, monkeypatch):
    monkeypatch.setattr("fracmpi.axes.sines._SHORTEST_TO_HALVE", 3)
    rows = np.random.default_rng(0).normal(size=(3, n))
    j, k = np.arange(1, n + 1), np.unique(np.linspace(1, n, 65).astype(int))
    sines = np.sin(np.pi * (np.outer(j, k) % (2 * n + 2)) / (n + 1))
    exact = np.sqrt(2 / (n + 1)) * rows @ sines
    np.testing.assert_allclose(sine_transform(rows)[:, k - 1], exact, rtol=0, atol=2e-14)
