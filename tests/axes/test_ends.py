"""Every pair of conditions at the ends of an axis, against its definition and closed forms."""

import itertools

import numpy as np
import pytest

from fracmpi.axes.axis import Demands
from fracmpi.axes.grid import GridAxis
from fracmpi.axes.krylov import KrylovAxis
from fracmpi.axes.stencil import Stencil, mass_root

PAIRS = list(itertools.product(["dirichlet", "neumann", "robin"], repeat=2))
LONG = 2**20


def axis_with(n, ends, transfer=3.0):
    return GridAxis(n, 0.0, 1.0, ends, tuple(transfer if e == "robin" else None for e in ends))


def layers(x):
    return np.where(x < 0.4, 1 + x, 20.0)


def dense(n, ends, transfer=3.0):
    """The matrix, and the loads of a unit value on each end, from the fluxes."""
    h = 1 / (n + ends.count("dirichlet") / 2)
    x = (np.arange(n) + (1 if ends[0] == "dirichlet" else 0.5)) * h
    differences = np.diff(np.eye(n), axis=0)
    matrix = differences.T @ (layers(x[1:] - h / 2)[:, None] * differences) / h**2
    loads = np.zeros((2, n))
    for end, (kind, a) in enumerate(zip(ends, layers(x[[0, -1]] + [-h / 2, h / 2]), strict=True)):
        flux = {"dirichlet": a / h, "neumann": 1, "robin": 1 / (h / (2 * a) + 1 / transfer)}[kind]
        loads[end, -end] = flux / h
        matrix[-end, -end] += (kind != "neumann") * flux / h
    return matrix, loads


@pytest.mark.parametrize("n", [1, 2, 7, 150])
@pytest.mark.parametrize("ends", PAIRS)
def test_every_pair_of_ends_matches_its_matrix(n, ends):
    matrix, loads = dense(n, ends)
    values, vectors = np.linalg.eigh(matrix)
    operator = KrylovAxis(Stencil.of(axis_with(n, ends), layers, False), [range(n)])
    assert operator.eigenvalue_samples().min() == pytest.approx(values[0], abs=1e-9)
    assert operator.eigenvalue_samples().max() >= values[-1]

    for end, shift in itertools.product((0, 1), (0.5 - values[0], 40.0)):
        exact = np.linalg.solve(matrix + shift * np.eye(n), loads[end])
        assert operator.stencil.boundary_layer(end, shift) == pytest.approx(exact, rel=1e-8)

    factor = np.sign(np.arange(n) - n / 3.5)[:, None] / np.sqrt(n)
    demands = Demands([lambda rho: rho**-0.5], lambda lam: lam + 1, np.zeros(1), 0.0, 1e-8)
    reduced = operator.reduce(factor, np.eye(1), demands)
    computed = reduced.basis.prolong(reduced.spectrum[:, None] ** -0.5 * reduced.coordinates)
    exact = vectors @ ((values[:, None] + 1) ** -0.5 * (vectors.T @ factor))
    assert reduced.error <= 1e-8
    assert np.linalg.norm(computed - exact) <= reduced.error + 1e-9


@pytest.mark.parametrize("transfer", [1e-8, 1e12])
def test_the_least_eigenvalue_of_a_long_axis_keeps_its_digits(transfer):
    # The eigenvector is cos(k (1 - x)), where tan(k) tan(k h/2) (2/h) = transfer.
    h, low, high = 1 / LONG, 0.0, np.pi / 2
    for _ in range(200):
        k = (low + high) / 2
        low, high = (k, high) if np.tan(k) * np.tan(k * h / 2) * 2 / h < transfer else (low, k)
    stencil = Stencil.of(axis_with(LONG, ("robin", "neumann"), transfer), np.ones_like, False)
    exact = (2 / h * np.sin(k * h / 2)) ** 2
    assert stencil.least_eigenvalue == pytest.approx(exact, rel=1e-14, abs=0)
    assert stencil.eigenvalue_range[1] <= 8 / h**2


@pytest.mark.parametrize("shift", [-9.0, 1e-3, 1e7])
def test_the_boundary_layer_of_a_long_axis_keeps_its_digits(shift):
    axis = GridAxis(LONG)
    rate = 2 * np.arcsinh(np.sqrt(shift + 0j) * axis.spacing / 2)
    near = np.arange(1, LONG + 1)
    exact = np.exp(-rate * near) * np.expm1(-2 * rate * near[::-1])
    exact /= np.expm1(-2 * rate * (LONG + 1))
    error = Stencil.of(axis, np.ones_like, False).boundary_layer(0, shift) - exact
    assert np.linalg.norm(error) <= 2e-14 * np.linalg.norm(exact)


@pytest.mark.parametrize("ends", [*PAIRS, ("periodic", "periodic")])
@pytest.mark.parametrize("n", [1, 2, 7])
def test_the_root_of_the_mass_matrix_squares_to_it(ends, n):
    axis, links, unit = axis_with(n, ends), np.arange(n + 1), np.eye(n)
    before, after = mass_root(axis, links)
    root = before[:, None] * unit[(links - 1) % n] + after[:, None] * unit[links % n]
    np.testing.assert_allclose(root.T @ root, Stencil.of(axis, layers, True).mass(unit), atol=1e-15)
