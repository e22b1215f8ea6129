"""Media and the integral operator, against the full grid and against known solutions."""

import math

import numpy as np
import pytest
from cases import box, control, equation, gaussian, keeps_promise, product
from media_cases import ALPHAS, CASES, CORNER, FACES, INTEGRAL, N, solved_on_growing_bases
from reference import FullGrid, expand, relative_error

import fracmpi


@pytest.mark.parametrize("name", CASES)
def test_against_the_full_grid(name):
    case = CASES[name]
    result, grid = solved_on_growing_bases(case), FullGrid(case)
    tolerance = case["solver"]["tolerance"]
    for field, values in result.fields.items():
        assert not expand(values)[~grid.kept].any(), f"the {field} is not zero in a hole"
    assert relative_error(expand(result.target), grid.target()) <= tolerance
    if "source" in case:
        assert relative_error(expand(result.source), grid.source()) <= tolerance
    if "control" not in result.fields:
        return
    u, y = expand(result.control), expand(result.state)
    assert not u[grid.region("control_region") == 0].any()
    misfit = grid.squared_norm(grid.region("observation_region") * (y - grid.target()))
    cost = case["problem"]["gamma"] * grid.squared_norm(u)
    slack = 2 * tolerance * math.sqrt(grid.squared_norm(y) + grid.squared_norm(grid.target()))
    assert result.misfit == pytest.approx(math.sqrt(misfit), abs=slack)
    assert result.control_norm == pytest.approx(math.sqrt(grid.squared_norm(u)), rel=2 * tolerance)
    assert result.objective == pytest.approx((misfit + cost) / 2, abs=2 * slack * math.sqrt(misfit))


@pytest.mark.parametrize("problem", [control, equation])
def test_a_target_inside_a_hole_gives_zero(problem):
    target = [box([0.6, 0.6], [0.8, 0.9], kind="box")]
    result = fracmpi.solve(problem((90, 60), target=target, hole=CORNER))
    assert result.converged, result.message
    assert not any(expand(field).any() for field in result.fields.values())


def test_a_target_that_barely_leaves_a_hole_keeps_its_digits():
    keeps_promise(control(N, target=[gaussian([0.8, 0.8], 0.04)], hole=CORNER))


def test_a_number_as_the_conductivity_scales_the_coefficients_but_not_a_flux():
    keeps_promise(control(N, tolerance=1e-10, operator={"conductivity": 7}, face=FACES))


def under_a_uniform_load(n, dimension, alpha, **sections):
    """The solution on (-1, 1)^dimension."""
    case = equation([n] * dimension, alpha=alpha, target=[product(*[1] * dimension)], **sections)
    case["grid"]["domain"] = [[-1, 1]] * dimension
    result = fracmpi.solve(case)
    assert result.converged, result.message
    return result.solution


@pytest.mark.parametrize("alpha", ALPHAS)
def test_the_integral_operator_on_an_interval_converges_at_first_order(alpha):
    x = np.array([-0.5, 0, 0.75])
    exact = (1 - x**2) ** alpha / math.gamma(2 * alpha + 1)
    coarse, fine = (
        under_a_uniform_load(n, 1, alpha, tolerance=1e-8, operator=INTEGRAL).at(x) - exact
        for n in (127, 255)
    )
    np.testing.assert_allclose(coarse / fine, 2, atol=0.02)


@pytest.mark.parametrize(("alpha", "centre"), [(0.25, 0.90563), (0.5, 0.69971), (0.75, 0.47763)])
def test_the_integral_operator_on_a_square_has_the_known_limit(alpha, centre):
    """The limits are rounded to five digits. The errors in h and h^2 are extrapolated away."""
    values = [
        under_a_uniform_load(n, 2, alpha, tolerance=1e-7, operator=INTEGRAL).at(0, 0)
        for n in (63, 127, 255)
    ]
    assert np.dot([1, -6, 8], values) / 3 == pytest.approx(centre, abs=1e-5)


def test_the_l_shape_has_the_known_integral():
    """The re-entrant corner adds an error in h^(4/3) to that in h^2."""
    h, corner = 2.0 ** -np.arange(5, 8), [box([0, 0], [1, 1])]
    integrals = [
        step**2 * expand(under_a_uniform_load(round(2 / step) - 1, 2, 1, hole=corner)).sum()
        for step in h
    ]
    limit = np.linalg.solve(h[:, None] ** [0, 4 / 3, 2], integrals)[0]
    assert limit == pytest.approx(0.2140758, abs=1e-6)


def test_a_function_whose_inverse_grows_can_be_fitted_together_with_a_lift():
    case = equation((63,), "1/(1 + rho)", tolerance=1e-2, target=[box([0.45], [0.77], kind="box")])
    case["operator"] = {"boundary": "neumann", "coefficients": [0.022]}
    case["inclusion"] = [
        box([0.56], [0.94], conductivity=310),
        box([0.64], [0.97], conductivity=0.17),
    ]
    keeps_promise(case | {"face": [{"side": "x-", "kind": "robin", "transfer": 0.16, "value": 3}]})
