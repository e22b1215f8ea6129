"""The derivative in time and its solves, against the definition."""

import math

import numpy as np
import pytest
from reference import relative_error

from fracmpi.equations.derivative import SOLVE_ROUNDING, Derivative
from fracmpi.equations.triangle import Triangle
from fracmpi.parallel.communicator import Communicator


def matrix_of(steps, step, order):
    m = np.arange(1, steps, dtype=np.longdouble)
    b = np.append(1, (m + 1) ** (1 - order) - m ** (1 - order)).astype(float)
    lags = np.subtract.outer(np.arange(steps), np.arange(steps))
    differences = np.eye(steps) - np.eye(steps, k=-1)
    return (b[lags] * (lags >= 0)) @ differences / (math.gamma(2 - order) * step**order)


@pytest.mark.parametrize("order", [1, 0.5, 0.05])
@pytest.mark.parametrize("steps", [1, 2, 61])
def test_products_and_solves_in_both_directions(steps, order):
    forwards, matrix = Derivative(steps, 0.03, order), matrix_of(steps, 0.03, order)
    rows, shifts = np.random.default_rng(0).standard_normal((3, steps)), np.array([0, 2, 1e7])
    for derivative, dense in (forwards, matrix), (forwards.transposed, matrix.T):
        assert relative_error(derivative.times(rows), rows @ dense.T) < 1e-14
        for shift, row, solved in zip(shifts, rows, derivative.solve(shifts, rows), strict=True):
            inverse = np.linalg.inv(dense + shift * np.eye(steps))
            assert relative_error(solved, inverse @ row) < 2 * SOLVE_ROUNDING
            assert np.linalg.norm(inverse, 2) <= (1 + 1e-12) * derivative.gain(shift)


@pytest.mark.parametrize("order", [1, 0.5])
def test_many_steps_lose_no_digits(order):
    """The scheme is exact for a straight line, whose derivative is a power of t."""
    derivative, t = Derivative(65536, 2.0**-16, order), np.arange(1, 65537)[None] / 65536
    slope = t ** (1 - order) / math.gamma(2 - order)
    assert relative_error(derivative.times(t), slope) < 1e-14
    for shift in 0, 5, 1e6:
        assert relative_error(derivative.solve(shift, slope + shift * t), t) < SOLVE_ROUNDING


@pytest.mark.parametrize("size", [12, 7], ids=["one eigenvector", "complex eigenvalues"])
def test_a_triangle_solves_for_every_rate(size):
    random = np.random.default_rng(1)
    basis = np.linalg.qr(random.standard_normal((12, size)))[0]
    matrix, slowest, gain = basis.T @ matrix_of(12, 0.1, 1) @ basis, 0.5, 0.9
    rates, loads = slowest + np.array([0, 1, 30, 1e9]), random.standard_normal((4, size))
    for dense in matrix, matrix.T:
        triangle = Triangle.of(dense, slowest, gain, Communicator())
        rows = gain * loads @ triangle.rotation @ triangle.matrix.T
        triangle.solve(1 / (1 + gain * (rates - slowest)), rows)
        for rate, load, row in zip(rates, loads, rows @ triangle.rotation.T, strict=True):
            assert relative_error(row, np.linalg.solve(dense + rate * np.eye(size), load)) < 1e-13
