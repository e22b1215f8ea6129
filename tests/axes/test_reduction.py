"""Axes without a fast transform: the error that a reduction states, and what it keeps."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from axis_cases import (
    ExactAxis,
    Fractions,
    demands_for,
    random_axis,
    random_factor,
    random_function,
    true_error,
)

from fracmpi.axes.krylov import error_on
from fracmpi.axes.ray import Ray

FALLING = Fractions([100.0], [100.0])


def box(axis):
    column = 1.0 * (np.abs(axis.x - 0.45) < 0.25)
    return column[:, None] / np.linalg.norm(column)


def checked_reduction(axis, factor, accuracy, function=FALLING, shift=1.0):
    demands = demands_for(function, shift, accuracy)
    reduced = axis.operator.reduce(factor, np.eye(factor.shape[1]), demands)
    error = true_error(axis, reduced, function, shift, reduced.coordinates, factor)
    assert error <= reduced.error <= accuracy
    return reduced


@pytest.mark.parametrize(("seed", "n"), list(enumerate([40, 255, 700, 2500, 4096, 6001, 40, 255])))
def test_stated_errors_are_true_on_random_axes(seed, n):
    random = np.random.default_rng(seed)
    axis, shift = random_axis(random, n), 10 ** random.uniform(-1, 3)
    function = random_function(random, axis.operator.stencil.least_eigenvalue + shift)
    accuracy = 10 ** random.uniform(-11, -3)
    basis = checked_reduction(axis, random_factor(random, axis), accuracy, function, shift).basis

    other = random.standard_normal((len(basis.eigenvalues), 2))
    demands = demands_for(function, shift, 0.0)
    computed = basis.prolong(function(basis.eigenvalues + shift)[:, None] * other)
    exact = function.of(axis, shift, basis.prolong(other))
    assert np.linalg.norm(computed - exact) <= error_on(basis, other, demands)


def test_a_shift_that_nearly_cancels_the_least_eigenvalue():
    axis = ExactAxis(5000, lambda x: 1 + x)
    least = axis.operator.stencil.least_eigenvalue
    checked_reduction(axis, box(axis), 1e-8, Fractions([least / 1000], [0.0]), -0.999 * least)


def test_the_stated_error_holds_for_rough_loads():
    axis, random = ExactAxis(2047, lambda x: 1 + x), np.random.default_rng(0)
    knots = np.linspace(0, 1, 64)
    factor = np.column_stack([np.interp(axis.x, knots, random.normal(size=64)) for _ in range(12)])
    factor += 1e-3 * random.normal(size=factor.shape)
    checked_reduction(axis, factor / np.linalg.norm(factor), 1e-6)


def test_a_constant_function_asks_for_nothing_but_the_loads():
    axis = ExactAxis(3000, lambda x: 1 + x)
    assert len(checked_reduction(axis, box(axis), 1e-10, Fractions([], [], 1.0)).spectrum) == 2


@pytest.mark.parametrize("coefficient", [np.ones_like, np.exp])
@pytest.mark.parametrize(("n", "spacing"), [(255, 36), (600, 5)])
def test_an_axis_that_would_keep_most_points_is_diagonalised_whole(n, spacing, coefficient):
    axis = ExactAxis(n, coefficient, cuts=range(0, n, spacing))
    reduced = checked_reduction(axis, box(axis), 1e-9)
    assert reduced.basis.widths == [len(interval) for interval in axis.intervals]
    assert reduced.error < 1e-12


def test_with_elements_the_adjoint_of_an_indicator_keeps_to_the_span():
    axis = ExactAxis(6000, np.exp, fem=True, cuts=[1000, 1003, 4096])
    basis = checked_reduction(axis, box(axis), 1e-4).basis
    vectors = basis.prolong(np.eye(len(basis.eigenvalues)))
    inside = (np.arange(axis.n) >= 1003) & (np.arange(axis.n) < 4096)
    weighted = inside[:, None] * (axis.mass @ (inside[:, None] * vectors))
    held = axis.mass @ (vectors @ (vectors.T @ weighted))
    assert np.abs(held - weighted).max() < 1e-13

    split = basis.prolong(basis.unmixing)
    assert np.allclose(split.T @ split, np.eye(split.shape[1]), atol=1e-13)
    owners = np.repeat(np.arange(4), basis.widths)
    assert np.abs(split[~inside][:, owners == 2]).max() < 1e-13


def test_a_reduction_gives_way():
    def stop():
        raise KeyboardInterrupt

    for axis in ExactAxis(500, np.exp), ExactAxis(5000, np.exp):
        demands = replace(demands_for(FALLING, 1.0, 1e-6), stop_if_asked=stop)
        with pytest.raises(KeyboardInterrupt):
            axis.operator.reduce(box(axis), np.eye(1), demands)


@pytest.mark.parametrize("contrast", [1e4, 1e12, 1e22])
def test_the_stated_rounding_of_a_whole_axis_is_true_at_any_contrast(contrast):
    axis = ExactAxis(40, lambda x: np.where(abs(x - 0.5) < 0.2, contrast, 1 + x))
    reduced = axis.operator.reduce(box(axis), np.eye(1), demands_for(FALLING, 0.0, 1e-9))
    computed = reduced.basis.prolong(reduced.coordinates / reduced.spectrum[:, None])[:, 0]
    # A's inverse, in exact arithmetic: the fluxes sum the load, and the values sum the fluxes.
    load, flux = (np.array([Fraction(v) for v in a]) for a in (box(axis)[:, 0], axis.flux))
    passed = np.append(0, np.cumsum(load))
    exact = np.cumsum((sum(passed / flux) / sum(1 / flux) - passed) / flux)[:-1].astype(float)
    assert np.linalg.norm(computed - exact) <= reduced.error / reduced.spectrum[0]


@pytest.mark.parametrize("angle", [0.66, 0.8, 1.05, 1.6, 2.4, 3.1])
def test_the_ray_stops_short_of_a_pole(angle):
    stencil = ExactAxis(300, np.exp).operator.stencil
    for distance in np.geomspace(1e2, 1e5, 9):
        peak = Fractions([distance * np.sin(angle)], [-distance * np.exp(1j * angle)])
        ray = Ray.of(stencil, demands_for(peak, 0.0, 1e-6))
        assert ray is None or angle / 2 < ray.angle < angle
        assert ray is not None or angle < 0.7
