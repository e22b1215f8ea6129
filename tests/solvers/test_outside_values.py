"""Values that were not computed here, and rates that theory gives."""

import numpy as np
import pytest
from cases import control, equation, product
from reference import expand, relative_error

import fracmpi


@pytest.mark.parametrize("discretization", ["fd", "fem"])
@pytest.mark.parametrize(
    ("dimension", "alpha", "centre", "last_digit"),
    [
        (2, 1, 0.0736713532, 1e-10),  # Femlisp, src/applications/cdr/model-problem.lisp
        (3, 1, 0.0562128, 1e-7),  # the same
        (2, 0.5, 0.2903465640, 1e-10),  # from the heat kernel, with no grid
    ],
)
def test_torsion_at_the_centre(discretization, dimension, alpha, centre, last_digit):
    def solved(n):
        case = equation(
            (n,) * dimension, alpha=alpha, tolerance=1e-11, target=[product(*"1" * dimension)]
        )
        result = fracmpi.solve(case | {"operator": {"discretization": discretization}})
        assert result.converged
        return result.solution[(n // 2,) * dimension]

    assert (4 * solved(8191) - solved(4095)) / 3 == pytest.approx(centre, abs=last_digit)


@pytest.mark.parametrize("discretization", ["fd", "fem"])
def test_the_control_converges_at_second_order(discretization):
    """To the exact control of dolfin-adjoint's example poisson-mother."""

    def error(n, gamma=1e-3):
        target = [product("sin(pi*x)", "sin(pi*y)", weight=1 / (2 * np.pi**2))]
        operator = {"discretization": discretization}
        found = fracmpi.solve(control((n, n), 1, gamma, 1e-10, target, operator=operator)).control
        wave = np.outer(*(np.sin(np.pi * x) for x in found.points))
        return relative_error(expand(found), wave / (1 + 4 * gamma * np.pi**4))

    errors = np.array([error(n) for n in (31, 63, 127)])
    np.testing.assert_allclose(np.log2(errors[:-1] / errors[1:]), 2, atol=0.01)


@pytest.mark.parametrize("discretization", ["fd", "fem"])
@pytest.mark.parametrize(
    ("boundary", "coefficient", "exact", "image"),
    [
        ("dirichlet", "1+x", "sin(pi*x)", "(1+x)*pi**2*sin(pi*x) - pi*cos(pi*x)"),
        ("neumann", "1+x", "cos(pi*x)", "(1+x)*pi**2*cos(pi*x) + pi*sin(pi*x)"),
        ("periodic", "2+sin(2*pi*x)", "sin(2*pi*x)", "4*pi**2*(2*sin(2*pi*x) - cos(4*pi*x))"),
    ],
)
def test_variable_coefficients_converge_at_second_order(
    discretization, boundary, coefficient, exact, image
):
    def error(cells):
        operator = {
            "boundary": boundary,
            "coefficients": coefficient,
            "shift": 1,
            "discretization": discretization,
        }
        n = cells - (boundary == "dirichlet")
        case = equation(
            [n], tolerance=1e-10, target=[product(f"{image} + {exact}")], operator=operator
        )
        found = fracmpi.solve(case).solution
        return relative_error(expand(found), eval(exact, vars(np) | {"x": found.points[0]}))

    errors = np.array([error(cells) for cells in (128, 256, 512)])
    np.testing.assert_allclose(np.log2(errors[:-1] / errors[1:]), 2, atol=0.05)


def test_a_jump_of_50_on_65535_points():
    """With the jump on a grid point, differences are exact for -(a x')' = 1."""
    operator = {"coefficients": "where(x < 0.5, 1, 50)"}
    result = fracmpi.solve(
        equation([65535], tolerance=1e-8, target=[product("1")], operator=operator)
    )
    x = result.solution.points[0]
    flux = (1 / 8 + 3 / 400) / (1 / 2 + 1 / 100)
    exact = np.where(x < 0.5, flux * x - x**2 / 2, (flux * (x - 1) - (x**2 - 1) / 2) / 50)
    assert result.converged
    assert relative_error(expand(result.solution), exact) <= 1e-8
