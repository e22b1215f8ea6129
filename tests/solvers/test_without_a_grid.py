"""Inputs without a grid, against solutions that are known in the continuum."""

import math

import numpy as np
import pytest
from cases import box, control
from random_continuum import FAMILIES, compare

import fracmpi
from fracmpi.assembly.capacity import Memory, TooLarge

LINE, SQUARE = {"domain": [[0, 1]]}, {"domain": [[0, 1], [0, 1]]}
FALLING = "{0}**0.1*(1e-3 + 1/(1 + ({0}/1.4e5)**2))"  # within a mesh's eigenvalues, and not beyond


def equation(grid, alpha, tolerance, **more):
    ones = {"kind": "product", "factors": [1] * len(grid["domain"])}
    problem = {"kind": "equation", "alpha": alpha}
    return {
        "grid": grid,
        "problem": problem,
        "source": ones,
        "solver": {"tolerance": tolerance},
    } | more


def distance(field, exact):
    """Relative, in 1D. It is measured on panels that also resolve the ends' singularities."""
    edges = field.measure.panels[0].edges
    near = np.geomspace(1e-13, 0.1, 40)
    edges = np.unique([*edges, *(edges[0] + near), *(edges[-1] - near)])
    nodes, weights = np.polynomial.legendre.leggauss(24)
    x = (edges[:-1, None] + np.outer(np.diff(edges), nodes + 1) / 2).ravel()
    weights = np.outer(np.diff(edges), weights).ravel()
    return math.sqrt(weights @ (field.at(x) - exact(x)) ** 2 / (weights @ exact(x) ** 2))


def test_the_centre_of_the_square():
    result = fracmpi.solve(equation(SQUARE, 0.5, 1e-8))
    assert result.converged
    assert result.solution.at(0.5, 0.5) == pytest.approx(0.2903465640, rel=1e-8)


@pytest.mark.parametrize("dimension", [3, 4])
def test_a_product_of_sines_is_steered_as_its_eigenvalue_says(dimension):
    target = {"kind": "product", "factors": ["sin(pi*x)"] * dimension}
    case = {"grid": {"domain": [[0, 1]] * dimension}, "target": target}
    result = fracmpi.solve(case | {"problem": {"alpha": 0.75, "gamma": 0.01}})
    stiffness = 0.01 * (dimension * math.pi**2) ** 1.5
    assert result.converged
    assert result.objective == pytest.approx(0.5 ** (dimension + 1) / (1 + 1 / stiffness), rel=1e-6)


def test_a_thin_layer_has_its_true_resistance():
    faces = [
        {"side": "x-", "kind": "dirichlet", "value": 1200},
        {"side": "x+", "kind": "dirichlet", "value": 350},
    ]
    more = {"operator": {"conductivity": 340}, "face": faces, "source": []}
    layer = box([0.049995], [0.050005], conductivity=0.05)
    result = fracmpi.solve(equation({"domain": [[0, 0.1]]}, 1, 1e-6, inclusion=layer, **more))
    places = [0, 0.049995, 0.050005, 0.1]
    resistances = np.cumsum([0, *np.diff(places) / [340, 0.05, 340]])
    exact = 1200 - 850 * resistances / resistances[-1]
    assert result.converged
    assert distance(result.solution, lambda x: np.interp(x, places, exact)) <= result.error_estimate
    assert result.solution.at(0.025) == pytest.approx(1073.5, abs=0.01)


def test_a_layer_between_a_flux_and_a_robin_face():
    faces = [
        {"side": "x-", "kind": "neumann", "value": 1},
        {"side": "x+", "kind": "robin", "transfer": 1},
    ]
    layer = box([0.4], [0.5], conductivity=0.01)
    result = fracmpi.solve(equation(LINE, 1, 1e-6, inclusion=layer, face=faces, source=[]))
    assert result.converged and result.solution.at(0.2) == pytest.approx(11.7, rel=1e-6)


def test_a_boundary_layer_that_the_first_mesh_knows_nothing_of():
    """The solution leaves the source within 1e-7 of each face, to take that face's value."""
    faces = [{"side": side, "kind": "dirichlet", "value": 2} for side in ("x-", "x+")]
    case = equation(LINE, 1, 1e-6, face=faces)
    case["problem"]["function"] = "1 + 1e-14*rho"
    result = fracmpi.solve(case)
    error = distance(result.solution, lambda x: 3 - np.exp(-1e7 * x) - np.exp(1e7 * (x - 1)))
    assert result.converged and error <= result.error_estimate


def test_the_torsion_of_an_l_shape():
    """Its integral is known to many digits, from expansions about the corner."""
    grid = {"domain": [[-1, 1], [-1, 1]]}
    result = fracmpi.solve(equation(grid, 1, 1e-5, hole=box([0, -1], [1, 0])))
    assert result.converged
    assert result.solution.integral() == pytest.approx(0.2140758036, rel=1e-5)


@pytest.mark.parametrize("alpha", [0.3, 0.9])
def test_the_integral_operator_on_an_interval(alpha):
    grid, operator = {"domain": [[-1, 1]]}, {"fractional": "integral"}
    result = fracmpi.solve(equation(grid, alpha, 1e-4, operator=operator))
    error = distance(result.solution, lambda x: (1 - x**2) ** alpha / math.gamma(1 + 2 * alpha))
    assert result.converged and error <= result.error_estimate


def test_a_conductivity_formula_is_resolved():
    """With a flux of 1 throughout, the solution is the integral of the resistance."""
    faces = [{"side": "x+", "kind": "neumann", "value": 1}]
    operator = {"conductivity": "1/(1.1 + sin(90*x))"}
    result = fracmpi.solve(equation(LINE, 1, 1e-2, operator=operator, face=faces, source=[]))
    error = distance(result.solution, lambda x: 1.1 * x + (1 - np.cos(90 * x)) / 90)
    assert result.converged and error <= result.error_estimate


def test_a_sparse_control_whose_support_lies_between_two_nodes_is_found():
    """The adjoint without control is x (1 - x)/2, which passes the threshold only near 1/2."""
    problem = {"alpha": 1, "gamma": 1e-2, "sparsity": 0.12499}
    target = {"kind": "product", "factors": [1]}
    case = {"grid": LINE, "problem": problem, "target": target, "solver": {"tolerance": 1e-2}}
    result = fracmpi.solve(case)
    assert result.converged and result.control.at(0.5) == pytest.approx(1e-3, rel=0.03)


def test_a_narrow_flux_makes_a_layer_that_counts():
    face = {"side": "x-", "kind": "neumann", "value": "3000*(abs(y - 0.4) < 1e-3)*sign(y - 0.4)"}
    field = fracmpi.solve(equation(SQUARE, 1, 1e-2, face=[face], source=[])).solution
    waves = np.pi * np.arange(1, 20_000)
    flux = 12_000 * np.cos(0.4 * waves) * (1 - np.cos(1e-3 * waves)) / waves
    near = np.geomspace(1e-5, 0.4, 60)
    x, y = near[::4], np.concatenate([0.4 - near, 0.4 + near])
    depths = np.exp(-np.outer(x, waves)) * -np.expm1(-2 * np.outer(1 - x, waves))
    exact = depths * flux / waves / (1 + np.exp(-2 * waves)) @ np.sin(np.outer(waves, y))
    weights = np.sqrt(np.outer(x, np.abs(y - 0.4)))  # each point's area, on this geometric lattice
    assert np.linalg.norm(weights * (field.sample(x, y) - exact)) < 1e-2 * np.linalg.norm(
        weights * exact
    )


@pytest.mark.parametrize(
    "grid, expression, time, integral",
    [
        (LINE, "1e3*(abs(x - where(0.405 < t < 0.425, 0.7, 0.3)) < 1e-3)", 100, 2.0),
        (
            SQUARE,
            "exp(-3e5*((x - .3)**2 + (y - .4)**2)*((x - .7)**2 + (y - .8)**2))",
            0,
            2 * math.pi / 96e3,
        ),
    ],
    ids=["hopping", "two wells"],
)
def test_no_narrow_part_of_a_formula_is_missed(grid, expression, time, integral):
    case = equation(grid, 1, 1e-2, source={"kind": "formula", "expression": expression})
    case |= {"time": {"end": 1, "steps": time}} if time else {}
    assert fracmpi.solve(case).source.integral() == pytest.approx(integral, rel=2e-3)


def test_the_objective_is_smooth_in_a_heaters_position():
    def objective(place):
        regions = {"control_region": box([place], [place + 0.2]), "solver": {"tolerance": 1e-7}}
        target = {"kind": "box", "lower": [0.5], "upper": [0.9]}
        problem = {"alpha": 0.75, "gamma": 1e-2}
        return fracmpi.solve(
            {"grid": LINE, "problem": problem, "target": target} | regions
        ).objective

    steps = np.diff([objective(0.2 + 1e-4 * k) for k in range(4)])
    assert steps[0] < -1e-6 and abs(np.diff(steps, 2)) < 1e-5 * abs(steps[0])


@pytest.mark.parametrize(
    "family, seed",
    [
        *(("continuous", seed) for seed in (11, 18, 19, 22, 25, 28, 35, 40, 49)),
        *(("continuous_media", seed) for seed in (3, 4, 5)),
        *(("continuous_bounds", seed) for seed in (3, 4)),
        *(("continuous_integral", seed) for seed in (3,)),
    ],
)
def test_random_problems_meet_their_estimates(family, seed):
    assert compare(FAMILIES[family](seed)).verdict == "converged"


def test_a_corner_that_no_mesh_resolves_is_not_converged():
    """Boxes of contrast 1e4 that touch at a corner leave a field like r^0.013."""
    boxes = [box([0, 0], [0.5, 0.5], conductivity=1e4), box([0.5, 0.5], [1, 1], conductivity=1e4)]
    faces = [
        {"side": "x-", "kind": "dirichlet", "value": 1},
        {"side": "y-", "kind": "neumann"},
        {"side": "y+", "kind": "neumann"},
    ]
    result = fracmpi.solve(equation(SQUARE, 1, 1e-3, inclusion=boxes, face=faces, source=[]))
    assert not result.converged and result.error_estimate > 1e-3 and result.message


@pytest.mark.parametrize(
    "change, words",
    [
        ({"grid": {}}, "grid.n is missing.*a pair for each axis"),
        ({"grid": {"domain": [0, 1]}}, "grid.n is missing.*a pair for each axis"),
        ({"grid": {"domain": [[0, 1]] * 5}}, "grid.domain has 5 entries"),
        ({"grid": {"domain": [[1e12, 1e12 + 1]] * 2}}, "distinct floating-point"),
        ({"operator": {"discretization": "fem"}}, "discretization.* no meaning without a grid"),
        ({"solver": {"method": "paper"}}, "solver.method.* no meaning without a grid"),
        ({"solver": {"preconditioner_rank": 4}}, "preconditioner_rank has no meaning"),
        (
            {"observation_region": box([0.5, 0.5], [0.5, 0.7])},
            r"observation_region\[0\].*no volume",
        ),
        ({"control_region": box([1, 0], [2, 1])}, r"control_region\[0\].*no volume"),
        ({"hole": box([0.5, 0], [0.5, 0.7])}, r"hole\[0\].*no volume"),
        ({"inclusion": box([0.5, 0], [0.5, 1], conductivity=2)}, r"inclusion\[0\].*no volume"),
        ({"operator": {"conductivity": "where(y < 0.37, 1, 9)"}}, "jumps at y = 0.37.*inclusion"),
        ({"source": {"kind": "gaussian", "center": [0.5, 0.5], "width": 1e-14}}, "thinner than"),
        (
            {"problem": {"kind": "equation", "function": "1e-8 + (1 - rho/1e20)**2"}},
            "must not fall",
        ),
        ({"problem": {"kind": "equation", "function": FALLING.format("rho")}}, "must not fall"),
        ({"operator": {"axis_function": FALLING.format("lam")}}, "not fall as lam grows"),
        (
            {"problem": {"alpha": 1, "gamma": 1, "upper": 1, "lower": "1.00001 - (x - 0.33)**2"}},
            "lower.*upper",
        ),
        ({"operator": {"axis_function": "lam + 9*(lam > 500)"}}, "smooth without a grid"),
        ({"problem": {"kind": "equation", "function": "1 + (rho > 99)"}}, "smooth without a grid"),
    ],
)
def test_what_has_no_meaning_without_a_grid_is_refused(change, words):
    target = {"kind": "product", "factors": [1, 1]}
    case = {"grid": SQUARE, "problem": {"alpha": 0.5, "gamma": 0.01}, "target": target}
    with pytest.raises(fracmpi.InputError, match=words):
        fracmpi.solve(case | change)


def test_a_finer_mesh_that_does_not_fit_leaves_the_solve_before_it(monkeypatch):
    case = control([5, 5], tolerance=1e-2, inclusion=[box([0.3, 0.3], [0.6, 0.6], conductivity=5)])
    setups = []

    def require(memory, case, points):
        setups.append(points)
        if len(set(setups)) > 1:
            raise TooLarge("no room")

    monkeypatch.setattr(Memory, "require", require)
    result = fracmpi.solve(case | {"grid": {"domain": [[0, 1]] * 2}})
    assert (result.status, result.control.shape) == ("max_rank", setups[0])
    assert "memory" in result.message
