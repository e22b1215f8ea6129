"""The tests' dense reference, against solutions that are known without it."""

import pytest
from known_errors import case_of, regions
from reference import FullGrid, _WithRegions, relative_error


@pytest.mark.parametrize(
    ("lower", "upper"),
    [
        ({"kind": "dirichlet", "value": 1}, {"kind": "neumann", "value": 6}),
        ({"kind": "neumann", "value": -6}, {"kind": "robin", "transfer": 4, "value": 6.5}),
        ({"kind": "robin", "transfer": 2, "value": -2}, {"kind": "dirichlet", "value": 5}),
    ],
)
def test_faces_reproduce_a_linear_solution(lower, upper):
    grid = FullGrid(
        {
            "grid": {"n": [7, 4], "domain": [[0, 2], [0, 1]]},
            "problem": {"kind": "equation", "alpha": 0.4},
            "operator": {"coefficients": 3, "boundary": "neumann"},
            "face": [lower | {"side": "x-"}, upper | {"side": "x+"}],
        }
    )
    assert relative_error(grid.solve()["solution"], grid.formula("1 + 2*x")) < 1e-13


@pytest.mark.parametrize("operator", [{}, {"discretization": "fem"}])
def test_both_region_solves_agree_when_ill_conditioned(operator):
    grid = FullGrid(case_of((15, 16), operator, **regions(2)))
    s = grid.rho**-2.0
    problem = _WithRegions(grid, s, 1e-10 * s.max() ** 2)
    direct = problem._by_least_squares(grid.target())
    assert relative_error(problem._by_iteration(grid.target()), direct) < 1e-8
