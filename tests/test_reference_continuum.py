"""The reference for the continuous problem, against closed forms, series and fine grids."""

from types import SimpleNamespace

import numpy as np
import pytest
import scipy.special
from cases import box, gaussian, product
from reference import FullGrid, relative_error
from reference_continuum import Discretised, solve
from reference_elements import gauss_rule
from reference_input import Input
from reference_time import Marching


def equation(dimension, alpha, *target, **sections):
    return {
        "grid": {"domain": [[0, 1]] * dimension},
        "problem": {"kind": "equation", "alpha": alpha},
        "target": list(target),
        **sections,
    }


def control(dimension, alpha, gamma, *target, **sections):
    problem = {"alpha": alpha, "gamma": gamma, "beta": 2}
    return equation(dimension, alpha, *target, **sections) | {"problem": problem}


def face(side, kind, value, **more):
    return {"side": side, "kind": kind, "value": value, **more}


def distance(field, function):
    return field.distance(SimpleNamespace(sample=lambda *points: function(*np.ix_(*points))))


def test_the_centre_of_a_square():
    exact = solve(equation(2, 0.5, product(1, 1)), 1e-8)
    assert exact.doubt <= 1e-8
    assert exact.fields["solution"].sample(0.5, 0.5) == pytest.approx(0.2903465640, abs=2e-10)


def test_a_jump_against_its_sine_series_summed_exactly():
    alpha = 0.1

    def sines(z):
        """`sum_k sin(k pi z) / (k pi)^(1 + 2 alpha)`, by Hurwitz's formula."""
        zeta = np.vectorize(hurwitz_zeta)
        odd = zeta(-2 * alpha, z / 2 % 1) - zeta(-2 * alpha, -z / 2 % 1)
        return odd * 4**alpha / (2 * scipy.special.gamma(1 + 2 * alpha) * np.cos(np.pi * alpha))

    def series(x):
        return 2 * sines(x) - sum(sines(x + c) for c in (-0.3, 0.3))

    exact = solve(equation(1, alpha, box([0], [0.3], kind="box")), 1e-7)
    assert distance(exact.fields["solution"], series) <= exact.doubt <= 1e-7


def hurwitz_zeta(s, a):
    """By the Euler-Maclaurin formula, since SciPy's needs s > 1."""
    tail, k = a + 12, np.arange(2, 12, 2)
    weights = scipy.special.bernoulli(10)[k] / scipy.special.factorial(k)
    corrections = weights * scipy.special.poch(s, k - 1) @ tail ** (1 - s - k)
    return (
        ((a + np.arange(12)) ** -s).sum() + tail ** (1 - s) / (s - 1) + tail**-s / 2 + corrections
    )


@pytest.mark.parametrize(("alpha", "boundary"), [(0.5, "neumann"), (2, "periodic")])
def test_the_control_of_one_mode(alpha, boundary):
    operator = {"boundary": ["dirichlet", boundary], "coefficients": [1, 3], "shift": 2}
    case = control(2, alpha, 1e-2, product("sin(pi*x/2)", "cos(2*pi*y)"), operator=operator)
    exact = solve(case | {"grid": {"domain": [[0, 2], [-1, 1]]}}, 1e-6)
    s = 2 * (12.25 * np.pi**2 + 2) ** -alpha

    def optimum(x, y):
        return s / (1e-2 + s**2) * np.sin(np.pi * x / 2) * np.cos(2 * np.pi * y)

    assert distance(exact.fields["control"], optimum) < 1e-7
    assert exact.objective == pytest.approx(1e-2 / (1e-2 + s**2) / 2, rel=1e-10)


def test_the_lift_of_each_kind_of_face():
    faces = [
        face("x-", "dirichlet", "cos(y)"),
        face("x+", "robin", "1.5*e*cos(y)", transfer=2),
        face("y-", "dirichlet", "exp(x)"),
        face("y+", "neumann", "-exp(x)*sin(1)"),
    ]
    lift = solve(equation(2, 1, face=faces), 1e-8).fields["solution"]
    assert distance(lift, lambda x, y: np.exp(x) * np.cos(y)) < 1e-9


def test_a_coefficient_that_jumps():
    operator = {"coefficients": "where(x < 0.4, 1, 30)"}
    case = equation(1, 1, operator=operator, face=[face("x+", "dirichlet", 0.42)])
    solution = solve(case).fields["solution"]
    assert distance(solution, lambda x: np.minimum(x, 0.4 + (x - 0.4) / 30)) < 1e-12


def on_a_grid(case, n):
    """The full-grid reference's points, fields and objective."""
    case = case | {"grid": case["grid"] | {"n": [n] * len(case["grid"]["domain"])}}
    problem = Marching(case) if "time" in case else FullGrid(case)
    points = [axis.points for axis in getattr(problem, "grid", problem).axes]
    fields = problem.solve()
    objective = problem.figures(fields["control"], fields["state"])["objective"]
    return [*points, problem.times] if "time" in case else points, fields, objective


REGIONS = {
    "control_region": [box([0.1], [0.5])],
    "observation_region": [box([0.3], [1]), box([0.6], [0.8], weight=4)],
}


@pytest.mark.parametrize("regions", [{}, REGIONS])
@pytest.mark.parametrize("time", [None, {"order": 0.6}, {"observe": "final"}])
def test_a_fine_grid_whose_cells_fit_the_boxes(regions, time):
    case = control(1, 0.9, 0.1, box([0.2], [0.7], kind="box"), source=[gaussian([0.4], 0.1)])
    case |= regions | {"operator": {"boundary": "neumann", "coefficients": "1 + x"}}
    case["face"] = [face("x-", "robin", 0.3, transfer=2), face("x+", "neumann", -0.2)]
    if time:
        case |= {"time": {"end": 0.5, "steps": 4, **time}, "initial": [product("cos(3*x)")]}
        case["target"][0]["profile"] = "1 + t"
    exact, (points, fields, objective) = solve(case, 1e-6), on_a_grid(case, 200)
    for name, values in fields.items():
        assert relative_error(values, exact.fields[name].sample(*points)) < 3e-4
    assert objective == pytest.approx(exact.objective, rel=1e-4)


def test_bounds_and_sparsity_on_a_fine_grid():
    case = control(1, 0.9, 0.01, product("sin(7*x)"), operator={"boundary": "neumann", "shift": 9})
    case["problem"] |= {"lower": -1, "upper": "1 + x", "sparsity": 0.01}
    case |= REGIONS
    exact, (points, fields, objective) = solve(case, 1e-5), on_a_grid(case, 200)
    for name, values in fields.items():
        assert relative_error(values, exact.fields[name].sample(*points)) < 1e-3
    assert objective == pytest.approx(exact.objective, rel=1e-4)


def test_resolvents_agree_with_eigenvectors():
    """The conductivity is a formula only in name, and the hole only shortens the domain."""
    case = control(2, 0.6, 1e-2, gaussian([0.4, 0.6], 0.3), time={"end": 1, "steps": 2})
    case["operator"] = {"boundary": ["dirichlet", "periodic"], "conductivity": 3, "shift": 1}
    case["face"] = [face("x-", "robin", "cos(2*pi*y)", transfer=4)]
    medium = case | {"grid": {"domain": [[0, 1.5], [0, 1]]}, "hole": [box([1, 0], [2, 1])]}
    medium["operator"] = case["operator"] | {"conductivity": "3"}
    computed, exact = Discretised(Input(medium), 3.5).solve(), solve(case, 1e-4)
    assert all(f.distance(computed.fields[name]) < 5e-4 for name, f in exact.fields.items())
    assert computed.objective == pytest.approx(exact.objective, rel=1e-4)


def test_a_checkerboard_conducts_like_the_geometric_mean():
    """Dykhne's theorem. A unit drop drives the flux `int c y_x`, which is the same at each x."""
    inclusions = [box([c, c], [c + 0.5, c + 0.5], conductivity=4) for c in (0, 0.5)]
    faces = [face("x-", "dirichlet", 0), face("x+", "dirichlet", 1)]
    case = equation(2, 1, operator={"boundary": "neumann"}, face=faces, inclusion=inclusions)
    y, weights = gauss_rule(np.array([0, 0.5, 1]), [20, 20])
    values = Discretised(Input(case), 5).solve().fields["solution"].sample([0, 0.25], y)
    flux = weights * np.where(y < 0.5, 4, 1) @ (values[1] - values[0]) / 0.25
    assert flux == pytest.approx(2, rel=1e-5)


@pytest.mark.parametrize("alpha", [0.1, 0.9])
def test_the_integral_operator_with_a_constant_source(alpha):
    case = equation(1, alpha, product(1), operator={"fractional": "integral"})
    exact = solve(case | {"hole": [box([0.8], [1])]}, 1e-5)

    def closed_form(x):
        return (x * (0.8 - x)).clip(0) ** alpha / scipy.special.gamma(1 + 2 * alpha)

    assert distance(exact.fields["solution"], closed_form) <= exact.doubt <= 1e-5


def test_the_integral_operator_on_a_long_strip_is_that_on_a_line():
    operator = {"fractional": "integral", "coefficients": [1, 1e-8], "shift": 2}
    case = equation(2, 0.7, product("x", 1), operator=operator, time={"end": 1, "steps": 2})
    line = case | {"grid": {"domain": [[0, 1]]}, "target": [product("x")]}
    strip, points = Discretised(Input(case), 4).solve().fields["solution"], [0.1, 0.5, 0.9]
    expected = solve(line, 1e-5).fields["solution"].sample(points, [0.5, 1])
    assert strip.sample(points, 0.5, [0.5, 1])[:, 0] == pytest.approx(expected, rel=3e-4)


def test_a_disc_against_its_sine_series():
    exact = solve(control(2, 1, 1e-2, {"kind": "ball", "center": [0.4, 0.55], "radius": 0.3}), 1e-4)
    k = np.pi * np.arange(1, 300)
    length, sines = np.hypot(k[:, None], k), np.outer(np.sin(0.4 * k), np.sin(0.55 * k))
    target = 4 * np.pi * 0.3 * scipy.special.j1(0.3 * length) / length * sines
    state = target / (1 + 1e-2 * length**4 / 4)

    def series(x, y):
        return 2 * np.sin(x * k) @ (state * length**2 / 2) @ np.sin(k[:, None] * y)

    assert distance(exact.fields["control"], series) < 2e-5
    assert exact.objective == pytest.approx((np.pi * 0.09 - np.vdot(target, state)) / 2, rel=1e-7)
