"""The orders and errors that `refine` finds, against solutions of the continuous problems."""

import math
from dataclasses import replace

import numpy as np
import pytest
import reference_continuum
from continuum import compare, refine, series_for_boxes, true_errors
from numpy import cos, exp, pi, sin
from pytest import approx

import fracmpi
from fracmpi.parallel.communicator import Communicator
from fracmpi.parallel.job import Observer
from fracmpi.refinement import solving
from fracmpi.refinement.findings import findings_of
from fracmpi.refinement.study import study
from fracmpi.settings.loading import load_case

TIGHT = {"solver": {"tolerance": 1e-9}}


def formula(expression, **keys):
    return {"kind": "formula", "expression": expression} | keys


def product(*factors, **keys):
    return {"kind": "product", "factors": factors} | keys


def one_mode(n, wave=sin, alpha=0.5, gamma=0.01, **operator):
    """The target is an eigenfunction, so each field is a multiple of it."""
    power = (len(n) * 4 * pi**2 + operator.get("shift", 0)) ** alpha
    share = 1 / (1 + gamma * power**2)
    document = TIGHT | {
        "grid": {"n": n},
        "operator": operator,
        "problem": {"alpha": alpha, "gamma": gamma},
        "target": [product(*[f"{wave.__name__}(2*pi*x)"] * len(n))],
    }

    def times(factor):
        return lambda *points: factor * math.prod(wave(2 * pi * x) for x in points)

    exact = {"state": times(share), "control": times(share * power)}
    return (
        document,
        exact | {"adjoint": times(gamma * share * power)},
        (1 - share) / 2 ** (len(n) + 1),
    )


SMOOTH = {
    "nested grids": one_mode([63, 63, 63]),
    "grids that share no point": one_mode([100, 70]),
    "Neumann": one_mode([96, 96], cos, boundary="neumann", shift=1),
    "periodic": one_mode([90], boundary="periodic", shift=1),
    "elements": one_mode([63, 63], discretization="fem"),
    "an axis too short to coarsen": one_mode([63, 15]),
}


@pytest.mark.parametrize("name", SMOOTH)
@pytest.mark.parametrize("measuring", [True, False])
def test_a_smooth_solution_is_of_second_order(name, measuring):
    document, exact, objective = SMOOTH[name]
    found = refine(document, measuring=measuring)
    assert found["space"]["measured"] == dict.fromkeys(exact, measuring)
    assert found["order"] == approx(dict.fromkeys(exact, 2), abs=0.1)
    assert found["error"] == approx(true_errors(document, exact), rel=0.1)
    assert not any(found["erratic"].values())
    missed = abs(found["objective_on_grid"] - objective)
    assert found["objective_error"] == approx(missed, rel=0.1)
    assert abs(found["objective"] - objective) < 0.1 * missed


def test_grids_that_agree_to_the_tolerance_are_passed_over():
    document, exact, _ = one_mode([2**14 - 1])
    found = refine(document | {"solver": {"tolerance": 1e-5}})
    assert found["error"] == approx(true_errors(document, exact), rel=0.1)
    assert found["order"]["state"] == approx(2, abs=0.1)


def torsion(alpha, n):
    """With the integral operator, the solution has a root's singularity at the boundary."""
    document = {
        "grid": {"n": [n], "domain": [-1, 1]},
        "operator": {"fractional": "integral"},
        "problem": {"kind": "equation", "alpha": alpha},
        "target": [product("1")],
    }
    return document, {"solution": lambda x: (1 - x**2) ** alpha / math.gamma(2 * alpha + 1)}


def test_the_integral_operator_is_of_an_order_below_the_first():
    document, exact = torsion(0.25, 127)
    found = refine(document)
    assert found["order"]["solution"] == approx(0.75, abs=0.1)
    assert found["error"] == approx(true_errors(document, exact), rel=0.05)
    assert found["objective"] is None


@pytest.mark.parametrize("problem", [one_mode([63, 31])[:2], torsion(0.75, 63)])
def test_the_suggested_grid_has_the_accuracy_and_little_to_spare(problem):
    document, exact = problem
    for name, needed in refine(document, accuracy=3e-4)["needed"].items():
        finer = document | {"grid": document["grid"] | needed}
        assert true_errors(finer, exact)[name] == approx(3e-4, rel=0.3)


def test_a_bounded_control():
    """After Antil and Otarola, arXiv:1406.7460, in one dimension."""
    mode, power = "sin(2*pi*x)", 2 * pi
    document = {
        "grid": {"n": [31]},
        "solver": {"tolerance": 1e-5},
        "problem": {"alpha": 0.5, "gamma": 1, "lower": 0, "upper": 0.5},
        "target": [formula(mode, weight=1 + power)],
        "source": [formula(f"{power}*{mode} - clip({mode}, 0, 0.5)")],
    }

    def state(x):
        return sin(2 * pi * x)

    found = refine(document)
    true = true_errors(document, {"state": state, "control": lambda x: state(x).clip(0, 0.5)})
    for name, error in true.items():
        assert found["error"][name] == approx(error, rel=0.05)


def by_elements(document, accuracy):
    """The fields on the unit interval, from the independent solver."""
    return reference_continuum.solve(document | {"grid": {"domain": [[0, 1]]}}, accuracy, 0).fields


def test_a_switch_of_the_control_that_halved_grids_all_misplace_alike():
    document = {
        "grid": {"n": [127]},
        "problem": {"alpha": 1, "gamma": 1e-8, "lower": -20, "upper": 20},
        "target": [formula("sin(7*x)")],
        "solver": {"tolerance": 1e-4},
    }
    fine = fracmpi.solve(document | {"grid": {"n": [4095]}})  # which resolves the switches
    true = true_errors(document, {name: fine.fields[name].at for name in ("state", "adjoint")})
    assert true["state"] == approx(4.5e-3, rel=0.05)
    found = refine(document)["error"]
    assert {name: found[name] for name in true} == approx(true, rel=0.05)
    assert true["state"] < refine(document, measuring=False)["error"]["state"] < 0.1


def test_a_thin_layer_that_every_grid_makes_too_thick():
    document = {
        "grid": {"n": [63]},
        "problem": {"kind": "equation", "alpha": 1},
        "source": [formula("x")],
        "inclusion": [{"lower": [0.25], "upper": [0.26], "conductivity": 0.01}],
    }
    true = true_errors(document, {"solution": by_elements(document, 1e-6)["solution"].sample})
    assert refine(document)["error"] == approx(true, rel=0.02)


def test_a_point_on_the_face_of_a_region_has_the_control_inside():
    """Beyond the upper face the control is zero, and that would be an error of order 1/2."""
    document = box(0.25, 0.5, 255) | {"control_region": [{"lower": [0.25], "upper": [0.75]}]}
    control = by_elements(document, 1e-6)["control"]

    def inside(x):
        return control.sample(0.5 + (x - 0.5) * (1 - 1e-9))

    found = refine(document)
    true = true_errors(document, {"control": inside})["control"]
    assert found["error"]["control"] == approx(true, rel=0.02)
    assert found["order"]["control"] == approx(1, abs=0.1)


def test_a_continuous_solution_that_fails_leaves_the_error_to_extrapolation():
    document, exact, _ = one_mode([63, 63])
    case, comm = load_case(document), Communicator()

    def solve(other):
        assert other.grid.n or other.solver.tolerance == 0.01
        result = fracmpi.solve(other)
        return (
            replace(result, error_estimate=0.01, status="stagnation") if result.panels else result
        )

    studied = study(case, 4, solve, comm, measuring=True)
    found = findings_of(studied, 1e-3)
    assert not studied.unconverged and not any(found["space"]["measured"].values())
    assert found["error"] == approx(true_errors(document, exact), rel=0.1)
    assert "extrapolated" in found["notes"][0] and "1.0e-02" in found["notes"][0]


def test_a_continuous_solve_that_takes_too_long_is_given_up(monkeypatch):
    monkeypatch.setattr(solving, "_PATIENCE", 0.0)
    monkeypatch.setattr(solving, "_TIMES_OWN", 0)
    document, exact, _ = one_mode([63, 63])
    case, comm = load_case(document), Communicator()
    studied = study(case, 4, solving.Solver(case, comm, Observer()), comm, measuring=True)
    found = findings_of(studied, 1e-3)
    assert found["error"] == approx(true_errors(document, exact), rel=0.1)
    assert "takes too long" in found["notes"][0]


def heat(n, steps):
    """After the tests of the package sleveque/control."""
    rate, wave = pi**2 / 2, ("sin(pi*x/2)",) * 2
    state = "2*e**2/pi**2 - 2*exp(t)/(2 + pi**2)"
    document = {
        "grid": {"n": [n, n], "domain": [0, 2]},
        "problem": {"alpha": 1, "gamma": 1},
        "time": {"end": 2, "steps": steps},
        "target": [product(*wave, profile=f"{state} + {rate}*e**2 + {1 - rate}*exp(t)")],
        "initial": [product(*wave, weight=2 * exp(2) / pi**2 - 2 / (2 + pi**2))],
    }

    def w(x, y):
        return sin(pi * x / 2) * sin(pi * y / 2)

    return document, {
        "state": lambda x, y, t: (2 * exp(2) / pi**2 - 2 * exp(t) / (2 + pi**2)) * w(x, y),
        "control": lambda x, y, t: (exp(2) - exp(t)) * w(x, y),
    }


def errors_on_the_middle_line(document, exact):
    """Those of the whole fields, if these are one eigenfunction times a function of time."""
    result, errors = fracmpi.solve(document), {}
    for name, function in exact.items():
        field = result.fields[name]
        middle, values = len(field.points[0]) // 2, function(1, 1, field.points[-1])
        errors[name] = np.linalg.norm(field[middle, middle] - values) / np.linalg.norm(values)
    return errors


def test_space_and_time_each_have_their_order_and_error():
    document, exact = heat(63, 512)
    found = refine(document, accuracy=2e-3)
    for name, error in true_errors(document, exact).items():
        assert found["space"]["order"][name] == approx(2, abs=0.1)
        assert found["time"]["order"][name] == approx(1, abs=0.1)
        assert found["time"]["order"][name] < found["order"][name] < found["space"]["order"][name]
        assert (
            error
            < found["error"][name]
            == found["space"]["error"][name] + found["time"]["error"][name]
        )
    # The two errors partly cancel, so each is measured where the other is negligible.
    for label, alone in {"space": heat(63, 2**15), "time": heat(1023, 512)}.items():
        for name, error in errors_on_the_middle_line(*alone).items():
            assert found[label]["error"][name] == approx(error, rel=0.1)
    needed = found["needed"]["control"]
    assert 5e-4 < true_errors(*heat(needed["n"][0], needed["steps"]))["control"] < 2e-3


def test_the_caputo_derivative_of_a_smooth_solution_is_of_order_two_less_its_own():
    document = TIGHT | {
        "grid": {"n": [2047]},
        "problem": {"kind": "equation", "alpha": 0.5},
        "time": {"end": 1, "steps": 256, "order": 0.5},
        "source": [product("sin(pi*x)", profile=f"2*t**1.5/{math.gamma(2.5)} + pi*t**2")],
    }
    found = refine(document)
    true = true_errors(document, {"solution": lambda x, t: t**2 * sin(pi * x)})
    assert found["time"]["order"]["solution"] == approx(1.5, abs=0.1)
    assert found["error"] == approx(true, rel=0.1)


def pulse(end):
    """One eigenfunction, which is heated until the `end`."""
    document = {
        "grid": {"domain": [[0, 1]]},
        "problem": {"kind": "equation", "alpha": 0.5},
        "time": {"end": 1, "steps": 100},
        "source": [product("sin(pi*x)", profile=f"t <= {end}")],
    }
    solution = fracmpi.solve(document).solution
    t = solution.points[-1]
    exact = (exp(-pi * (t - end).clip(0)) - exp(-pi * t)) / pi
    return document, np.linalg.norm(solution.sample(0.5, t) - exact) / np.linalg.norm(exact)


@pytest.mark.parametrize(("end", "most"), [(0.3, 1.1), (0.089, 10), (0.483, 20)])
def test_the_end_of_a_pulse_is_not_overlooked_between_the_steps(end, most):
    """With 100, 50 and 25 steps, the last two pulses would end at the same time."""
    document, error = pulse(end)
    assert 0.9 * error < refine(document)["error"]["solution"] < most * error


def box(lower, upper, n, **operator):
    return TIGHT | {
        "grid": {"n": [n]},
        "operator": operator,
        "problem": {"alpha": 1, "gamma": 1e-3},
        "target": [{"kind": "box", "lower": [lower], "upper": [upper]}],
    }


@pytest.mark.parametrize(
    "document",
    [
        box(0.2, 0.65, 255),
        box(0.25, 0.5, 255),
        # Halving would put this face on the same edge of a cell each time, and hide its error.
        box(0, 0.5 + 0.4 / 256, 256, boundary="neumann", shift=1),
    ],
)
@pytest.mark.parametrize("as_formula", [False, True])
def test_the_error_of_a_face_between_points_is_found(document, as_formula):
    exact, objective = series_for_boxes(document)
    (lower,), (upper,) = document["target"][0]["lower"], document["target"][0]["upper"]
    if as_formula:
        document = document | {"target": [formula(f"{lower} <= x <= {upper}")]}
    found, guessed = refine(document), refine(document, measuring=False)
    for name, error in true_errors(document, exact).items():
        assert found["error"][name] == approx(error, rel=0.05)
        assert 0.8 < guessed["error"][name] / error < (20 if guessed["erratic"][name] else 1.25)
    assert found["objective"] == approx(objective, abs=0.05 * found["objective_error"])
    assert abs(found["objective_on_grid"] - objective) < 1.25 * guessed["objective_error"]


@pytest.mark.parametrize("accuracy", [0.1, 1e-3, 1e-4])
def test_a_suggested_grid_keeps_faces_midway_between_points(accuracy):
    document = box(0.5, 0.56, 400, boundary="neumann", shift=1)
    for name, needed in refine(document, accuracy=accuracy)["needed"].items():
        assert needed["n"][0] % 50 == 0
        suggested = document | {"grid": needed}
        assert true_errors(suggested, series_for_boxes(document)[0]).get(name, 0) < 1.2 * accuracy


INSULATED = {"boundary": "neumann", "shift": 1}


def test_the_jumps_of_an_image_and_of_a_formula_in_two_variables_are_not_overlooked(tmp_path):
    np.save(tmp_path / "image.npy", np.pad(np.ones(51), 25))
    image = {"kind": "file", "path": tmp_path / "image.npy", "resample": "nearest"}
    line = box(0.245, 0.755, 96, **INSULATED)
    square = line | {"grid": {"n": [128, 128]}}
    square["target"] = [{"kind": "box", "lower": [0.253] * 2, "upper": [0.747] * 2}]
    for boxes, entry in [(line, image), (square, formula("max(abs(x-.5), abs(y-.5)) < .247"))]:
        found = refine(document := boxes | {"target": [entry]})
        for name, error in true_errors(document, series_for_boxes(boxes)[0]).items():
            assert found["error"][name] == approx(error, rel=0.05)


def test_a_grid_far_too_coarse_is_compared_with_finer_ones():
    document = box(0.3, 0.6, 3)
    found = refine(document, measuring=False)
    for name, error in true_errors(document, series_for_boxes(document)[0]).items():
        assert found["error"][name] > 0.8 * error


def test_many_faces_give_an_erratic_order_and_a_cautious_error():
    document = box(0, 1, 200)
    faces = np.sort(np.random.default_rng(1).random(12)).reshape(-1, 2, 1)
    document["target"] = [{"kind": "box", "lower": a, "upper": b} for a, b in faces]
    found = refine(document, measuring=False)
    assert all(found["erratic"].values()) and "the error is a cautious" in found["notes"][0]
    for name, error in true_errors(document, series_for_boxes(document)[0]).items():
        assert error < found["error"][name] < 30 * error


@pytest.mark.parametrize("seed", [1, 28])
def test_random_boxes(seed):
    for kind, ratio in compare(seed):
        assert ratio == approx(1, abs=0.06) if kind == "measured" else ratio > 0.8
