"""Panels on a uniform grid, against the same sums and products on all its points."""

import numpy as np
import pytest
from axis_cases import ExactAxis, Fractions, demands_for, random_axis, random_factor

from fracmpi.axes.grading import Grading
from fracmpi.axes.grid import LongAxis
from fracmpi.axes.grid_panels import GridPanels
from fracmpi.axes.krylov import KrylovAxis
from fracmpi.axes.rule import Rule

N = 1500
EDGES = np.array([0, 1, 2, 70, 75, 400, 1100, 1101, 1420, 1499, N])


def functions(panels):
    """The orthonormal functions on the grid whose coefficients are the coordinates."""
    return panels.prolong(np.diag(1 / panels.roots))


def holding(axis, columns, allowed, order=14):
    grading = Grading(axis.intervals, order, 6, 28 * axis.fem)
    columns = np.hstack([columns, axis.operator.stencil.variation / axis.n**0.5])
    return grading.holding(columns, allowed, axis.n)


@pytest.mark.parametrize("order", [4, 9, 20])
def test_the_functions_are_orthonormal_polynomials(order):
    panels = GridPanels.near(EDGES, order)
    basis, x = functions(panels), np.linspace(-1, 1, N)[:, None]
    assert panels.size < N / 5
    assert np.abs(basis.T @ basis - np.eye(panels.size)).max() < 5e-14
    assert np.abs(basis @ (basis.T @ x ** (order - 1)) - x ** (order - 1)).max() < 1e-13
    noise = np.random.default_rng(0).standard_normal((N, 2))
    assert np.abs(panels.roots[:, None] * panels.restrict(noise) - basis.T @ noise).max() < 1e-12
    assert (panels.restrict(np.full((N, 1), 0.1)) == 0.1).all()


@pytest.mark.parametrize("parts", [1, 3, 40, 1000])
def test_a_rule_meets_panels_as_it_would_by_way_of_the_grid(parts):
    panels, random = GridPanels.near(EDGES, 9), np.random.default_rng(0)
    rule = Rule(panels, GridPanels.near(np.array([0, 40, 333, 1300, N]), 4).edges).split(parts)
    products = functions(rule.cubics).T @ functions(panels)
    columns, cubics = (random.standard_normal((own.size, 3)) for own in (panels, rule))
    held = rule.weights[:, None] ** 0.5 * rule.values(columns)
    np.testing.assert_allclose(held, products @ columns, atol=1e-12)
    np.testing.assert_allclose(rule.prolong(cubics), products.T @ cubics, atol=1e-12)
    missed = functions(panels) @ columns - functions(rule.cubics) @ held
    squares = np.add.reduceat(np.square(missed).sum(axis=1), rule.edges[:-1])
    np.testing.assert_allclose(rule.surplus(columns), squares**0.5, atol=1e-12)


@pytest.mark.parametrize(("ends", "fem"), [("periodic", True), ("neumann", True), ("robin", False)])
def test_a_long_axis_has_the_projection_of_the_stencil(ends, fem):
    axis = ExactAxis(N, lambda x: 2 + x, (ends, ends), fem=fem)
    panels = GridPanels.near(EDGES, 9)
    stencil, basis = axis.operator.stencil.on(LongAxis.on(panels, (ends, ends))), functions(panels)
    stiffness, mass = (basis.T @ (own @ basis) for own in (axis.stiffness, axis.mass))
    fluxes = stencil.fluxes.times(unit := np.eye(panels.size))
    assert np.abs(fluxes.T @ fluxes - stiffness).max() < 1e-13 * stiffness.max()
    assert np.abs(stencil.mass(unit) - mass).max() < 1e-13
    solved = stencil.shifted(-50.0).solve(unit)
    assert np.abs(solved @ (stiffness + 50 * mass) - unit).max() < 1e-9


@pytest.mark.parametrize("seed", [0, 1, 2, 4])
def test_graded_panels_hold_the_responses_to_what_they_hold(seed):
    random = np.random.default_rng(seed)
    axis = random_axis(random, 9000)
    loads = random_factor(random, axis)
    panels = holding(axis, loads, 1e-9)
    stencil = axis.operator.stencil.on(LongAxis.on(panels, axis.operator.stencil.axis.ends))
    roots = panels.roots[:, None]
    for shift in 1e1, 1e4, 1e7:
        weighted = stencil.mass(roots * panels.restrict(loads))
        found = panels.prolong(stencil.shifted(-shift).solve(weighted.T).T / roots)
        assert np.linalg.norm(shift * found - Fractions([shift], [0]).of(axis, shift, loads)) < 1e-7


@pytest.mark.parametrize("links", [slice(8192, None), slice(8193, None), slice(5000, 5001)])
def test_a_jump_or_a_single_poor_link_costs_few_points(links):
    def coefficient(x):
        values = np.ones(len(x))
        values[links] = 0.99
        return values

    axis = ExactAxis(2**16, coefficient)
    panels = holding(axis, np.ones((axis.n, 1)) / 2**8, 1e-10)
    assert {links.start - 1, links.start, links.start + 1} <= set(panels.edges)
    assert panels.size < 600


def test_a_long_axis_reaches_an_accuracy_far_below_its_condition_number():
    ends, function = ("robin", "neumann"), Fractions([100.0], [100.0])
    axis = ExactAxis(2**16, lambda x: np.where(x < 0.4, 1, 1e3), ends, 1e-8)
    load = (np.abs(axis.x - 0.45) < 0.25)[:, None] / 2**7.5
    panels = holding(axis, load, 1e-13, order=19)
    long = KrylovAxis(axis.operator.stencil.on(LongAxis.on(panels, ends)), [range(panels.size)])
    roots, demands = panels.roots[:, None], demands_for(function, 1.0, 1e-12)
    reduced = long.reduce(roots * panels.restrict(load), np.eye(1), demands)
    found = reduced.basis.prolong(function(reduced.spectrum)[:, None] * reduced.coordinates)
    error = np.linalg.norm(panels.prolong(found / roots) - function.of(axis, 1.0, load))
    assert error <= min(reduced.error, 1e-12)
    assert reduced.error < 2e-12  # its own rounding errors make about 1e-12, by the processor


def test_noise_gets_no_panels():
    noise = np.random.default_rng(0).standard_normal((5000, 1))
    assert Grading([range(5000)], 9, 6, 0).holding(noise, 1e-3, 2000) is None
