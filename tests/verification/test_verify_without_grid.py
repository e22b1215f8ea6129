"""Results without a grid: true ones are confirmed, and spoiled ones are measured and fail."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from cases import box
from msgspec.structs import replace as changed
from random_continuum import compare, random_medium

import fracmpi
from fracmpi.settings.loading import load_case
from fracmpi.verification import limits, meshes, reference_solve, solving_again, verify


def continuous(d, tolerance, problem=None, **sections):
    return {
        "grid": {"domain": [[0, 1]] * d},
        "problem": {"alpha": 0.75, "gamma": 1e-2} | (problem or {}),
        "target": [box([0.21] * d, [0.68] * d, kind="box")],
        "solver": {"tolerance": tolerance},
    } | sections


EQUATION = {"kind": "equation"}
ONE = [{"kind": "formula", "expression": "1"}]
FACES = [
    {"side": "x-", "kind": "dirichlet", "value": "sin(3*y)"},
    {"side": "x+", "kind": "robin", "transfer": 4.0, "value": 1.0},
    {"side": "y+", "kind": "neumann", "value": "x"},
]
CASES = {
    "coefficient": continuous(1, 1e-7, operator={"coefficients": ["where(x < 0.4, 1, 3 + x)"]}),
    "faces": continuous(2, 1e-5, EQUATION, face=FACES, target=ONE),
    "3D": continuous(3, 1e-3),
    "regions": continuous(
        1,
        1e-5,
        control_region=[box([0.1], [0.5])],
        observation_region=[box([0.4], [0.9], weight=3)],
    ),
    "time": continuous(1, 1e-5, time={"end": 0.5, "steps": 6, "order": 0.6}, initial=ONE),
    "bounds": continuous(1, 1e-2, {"lower": 0, "upper": "3 + x", "sparsity": 1e-3}),
    "inclusion and hole": continuous(
        2,
        1e-2,
        EQUATION,
        target=ONE,
        inclusion=[box([0, 0], [0.5, 0.5], conductivity=10)],
        hole=[box([0.5, 0.6], [1, 1])],
    ),
    "integral": continuous(1, 1e-4, operator={"fractional": "integral"}),
    "disc": continuous(2, 3e-2, target=[{"kind": "ball", "center": [0.4, 0.5], "radius": 0.3}]),
}


@cache
def solved(name):
    return fracmpi.solve(CASES[name])


def with_tolerance(result, tolerance):
    solver = changed(result.case.solver, tolerance=tolerance)
    return replace(result, case=changed(result.case, solver=solver))


@pytest.mark.parametrize("name", CASES)
def test_a_true_result_is_confirmed(name):
    found = verify(solved(name))
    assert found.confirmed and found.route == "nested solves"
    for field, error in found.errors.items():
        assert error <= solved(name).error_estimate + found.uncertainties[field]


@pytest.mark.parametrize("name", ["faces", "regions", "time", "bounds", "inclusion and hole"])
def test_a_planted_error_is_measured(name):
    result = solved(name)
    key, error = next(iter(result.fields)), 3 * result.case.solver.tolerance
    found = verify(replace(result, fields=result.fields | {key: result.fields[key] * (1 + error)}))
    assert not found.passed and found.errors[key] == pytest.approx(error, rel=1 / 3)


@pytest.mark.parametrize(("name", "tolerance"), [("coefficient", 1e-3), ("integral", 1e-1)])
def test_the_error_of_a_coarse_mesh_is_measured(name, tolerance):
    rough, fine = fracmpi.solve(CASES[name] | {"solver": {"tolerance": tolerance}}), solved(name)
    error = (rough.control - fine.control).norm() / fine.control.norm()
    found = verify(with_tolerance(rough, error / 3))
    assert not found.passed
    slack = found.uncertainties["control"] + fine.error_estimate
    assert found.errors["control"] == pytest.approx(error, abs=slack)


def test_the_figure_is_the_distance_from_a_closed_form():
    """The integral operator's torsion function on an interval, for alpha = 1/2."""
    problem, operator = EQUATION | {"alpha": 0.5}, {"fractional": "integral"}
    result = fracmpi.solve(continuous(1, 1e-3, problem, target=ONE, operator=operator))
    panels = result.panels[0].split(8)
    exact = np.sqrt(panels.points * (1 - panels.points))
    squares = (
        panels.weights @ np.transpose([result.solution.sample(panels.points) - exact, exact]) ** 2
    )
    error = np.sqrt(squares[0] / squares[1])
    found = verify(with_tolerance(result, 2 * error))
    assert found.confirmed
    assert found.errors["solution"] == pytest.approx(error, abs=found.uncertainties["solution"])


def test_a_conductivity_that_jumps_at_the_seam_of_a_ring_is_measured_as_by_the_reference():
    case = random_medium(17)
    assert "periodic" in case["operator"]["boundary"] and "x" in case["operator"]["conductivity"]
    outcome = compare(case)
    found = verify(outcome.result)
    slack = found.uncertainties["solution"] + outcome.doubt
    assert found.confirmed and found.errors["solution"] == pytest.approx(outcome.error, abs=slack)


def test_data_in_memory_are_passed_again_or_stood_in_for():
    def target(x):
        return 1.0 * (x < 0.37)

    result = fracmpi.solve(continuous(1, 1e-3, target=[]), target=target)
    assert verify(result, target=target).confirmed
    assert not verify(result, target=lambda x: target(x - 0.005)).passed
    found = verify(result)
    assert found.confirmed and "given in memory" in found.notes[-1]


def test_conductors_that_touch_at_a_point_are_declined():
    """Each finer mesh would gain so little that the changes would hide an error of many percent."""
    squares = [
        box([0.1, 0.1], [0.5, 0.5], conductivity=1e4),
        box([0.5, 0.5], [1, 1], conductivity=1e4),
    ]
    result = solved("inclusion and hole")
    case = load_case(CASES["inclusion and hole"] | {"inclusion": squares, "hole": []})
    found = verify(replace(result, case=case))
    assert (found.route, found.passed, found.confirmed) == ("none", True, False)


def test_many_modes_in_time_are_left_to_the_optimiser(monkeypatch):
    monkeypatch.setattr(reference_solve, "_MOST_MARCHED", 0)
    monkeypatch.delattr(reference_solve, "_by_functions")
    assert verify(solved("time")).confirmed


@pytest.mark.parametrize(
    ("module", "limit"), [(limits, "_MOST_COST"), (meshes, "MOST_POLYNOMIALS")]
)
def test_what_is_out_of_reach_is_declined_before_any_solve(monkeypatch, module, limit):
    monkeypatch.setattr(module, limit, 1)
    monkeypatch.delattr(solving_again, "solve_on")
    found = verify(solved("regions"))
    assert (found.route, found.passed, found.confirmed) == ("none", True, False)
