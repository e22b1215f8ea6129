"""Panels of polynomials, their stencil, and the estimate of what they do not resolve."""

import numpy as np
import pytest

from fracmpi.axes.grid import PanelAxis
from fracmpi.axes.mesh import Mesh, Powers
from fracmpi.axes.panels import Panels
from fracmpi.axes.resolution import unresolved
from fracmpi.axes.rule import Rule
from fracmpi.axes.stencil import Stencil
from fracmpi.axes.whole import whole_basis
from fracmpi.tensors.tucker import Tucker

UNEVEN = Panels(np.array([0, 0.01, 0.3, 0.3001, 0.7, 1]), 9)


def axis_on(panels, *ends, transfers=(None, None)):
    ends = ends or ("dirichlet", "dirichlet")
    return PanelAxis(panels.size, *panels.edges[[0, -1]], ends, transfers, panels=panels)


def graded(power, excess, order=10):
    return Mesh.graded(np.array([0, 0.3, 1]), np.empty(0), order, lambda _, d: excess * d**power)


@pytest.mark.parametrize(
    "ends, frequencies",
    [
        (("dirichlet", "dirichlet"), [1, 2, 3]),
        (("neumann", "dirichlet"), [0.5, 1.5, 2.5]),
        (("neumann", "neumann"), [0, 1, 2]),
        (("periodic", "periodic"), [0, 2, 2]),
    ],
)
def test_the_least_eigenvalues_are_those_of_the_continuum(ends, frequencies):
    stencil = Stencil.of(axis_on(UNEVEN, *ends), np.ones_like, False)
    values = whole_basis(stencil, [range(UNEVEN.size)]).eigenvalues
    assert values[:3] == pytest.approx((np.pi * np.array(frequencies)) ** 2, rel=1e-9)
    assert values[-1] <= stencil.eigenvalue_range[1] < 3 * values[-1]


def test_tiny_panels_cost_the_least_eigenpairs_no_digits():
    axis = axis_on(graded(0.7, 4e9, order=7).panels)
    basis = whole_basis(Stencil.of(axis, np.ones_like, False), [range(axis.n)])
    assert basis.eigenvalues[-1] > 1e26
    assert basis.eigenvalues[:3] == pytest.approx((np.pi * np.arange(1, 4)) ** 2, rel=1e-12)


@pytest.mark.parametrize("ends", [("robin", "neumann"), ("periodic", "periodic")], ids=str)
def test_a_stack_of_shifted_solves_matches_the_dense_matrix(ends):
    axis = axis_on(UNEVEN, *ends, transfers=(2.0 if "robin" in ends else None, None))
    stencil, shifts = Stencil.of(axis, np.exp, False), np.array([-1e-3, -50.0, 3e4 + 2e4j])
    matrix = stencil.fluxes.transposed_times(stencil.fluxes.times(np.eye(axis.n)))
    solutions = np.random.default_rng(0).standard_normal((2, 3, axis.n)) * axis.roots
    loads = solutions @ matrix - shifts[:, None] * solutions
    found = stencil.shifted(shifts)[1:].solve(loads[:, 1:])
    assert np.abs(found - solutions[:, 1:]).max() < 1e-8


def test_a_coefficient_that_jumps_at_an_edge_is_solved_exactly():
    axis = axis_on(UNEVEN)
    stencil = Stencil.of(axis, lambda x: np.where(x <= 0.3, 1.0, 50.0), False)
    resistance = np.minimum(axis.points, 0.3) + np.maximum(axis.points - 0.3, 0) / 50
    expected = 1 - resistance / (0.3 + 0.7 / 50)
    assert stencil.boundary_layer(0, 0.0) / axis.roots == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("power", [0.2, 0.5, 1.5])
def test_the_estimate_is_above_the_error_of_a_singular_function_but_not_far(power):
    mesh = graded(power + 0.5, 1e5)
    axis, finer = (
        axis_on(mesh.panels, "neumann", "neumann"),
        mesh.deepened(1e-3, mesh.breaks).raised(8).panels,
    )
    exact = np.abs(finer.points - 0.3)[:, None] ** power
    values = mesh.panels.projected(exact, finer)
    error = np.sqrt(finer.weights @ (mesh.panels.refined(values, finer) - exact) ** 2).item()
    tensor = Tucker(np.array([axis.spacing**0.5]), (axis.roots[:, None] * values,))
    ends = np.isin(mesh.panels.edges, [0, 1])
    assert error < np.linalg.norm(unresolved(tensor, 0, axis, ends)) < 10 * error


def test_a_layer_between_two_nodes_shows_as_a_jump():
    axis = axis_on(UNEVEN, "neumann", "neumann")
    tensor = Tucker(np.ones(1), ((axis.roots * (axis.points > 0.7))[:, None],))
    errors = unresolved(tensor, 0, axis, np.isin(UNEVEN.edges, [0, 1]))
    assert errors[:3].max() < 1e-12 and errors[3:].min() > 0.1
    assert unresolved(tensor, 0, axis, np.isin(UNEVEN.edges, [0, 0.7, 1])).max() < 1e-12


def test_splitting_goes_by_the_errors_and_keeps_every_edge():
    mesh = graded(1.5, 1e4)
    errors = np.full(mesh.panels.count, 1e-9)
    errors[[0, 4]] = 1e-3
    added = np.setdiff1d(mesh.split(errors, 1e-6, Powers()).panels.edges, mesh.panels.edges)
    assert set(mesh.panels.panel_of(added)) == {0, 4}
    assert added.min() < mesh.panels.lengths[0] / 100  # towards the end, geometrically


def test_a_rule_integrates_a_kink_between_the_points_ever_better():
    axis = axis_on(UNEVEN)
    column = (axis.roots * (axis.points - 0.4321))[:, None]
    errors = []
    for panels in 10, 1000:
        rule = Rule.of(axis.panels, [18, 27], panels)
        integral = axis.spacing * rule.weights @ np.abs(rule.values(column))
        errors.append(abs(integral.item() - (0.4321**2 + 0.5679**2) / 2))
    assert errors[0] < 1e-3 and errors[1] < 1e-7
