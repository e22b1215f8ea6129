"""Bounds and sparsity: errors are planted in exact fields, and must be measured."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from cases import box
from known_errors import JUMP, case_of, exact_fields, planted, regions, result_of, spoiled, wave

import fracmpi
from fracmpi.verification import (
    bounded_control,
    dual_newton,
    iterative,
    limits,
    solving_again,
    spectra,
    verify,
)


def bounded(n, problem, **rest):
    case = case_of(n, **rest)
    return case | {"problem": case["problem"] | problem}


BOTH = {"lower": -1, "upper": 2}
DRIVEN = {
    "source": [{"kind": "gaussian", "center": [0.3, 0.6], "width": 0.1, "weight": 20}],
    "face": [{"side": "y-", "kind": "robin", "transfer": 10.0, "value": "sin(5*x)"}],
}
SMALL = {
    "3D": bounded([9, 8, 7], BOTH),
    "never active": bounded([30], {"lower": -1e3}),
    "formulas and sparsity": bounded(
        [13, 10],
        {"lower": "-1 - y", "upper": "where(x < 0.5, 1, 3)", "sparsity": 5e-3},
        operator={"coefficients": [JUMP, 1]},
        **DRIVEN,
    ),
    "regions": bounded([13, 10], {"lower": 0.1, "upper": 9, "gamma": 1e-4}, **regions(2)),
    "medium": bounded(
        [11, 10],
        {"lower": 0.1, "upper": 2},
        inclusion=[box([0.3, 0.3], [0.6, 0.7], conductivity=10)],
        hole=[box([0.8, 0.8], [1, 1])],
        **DRIVEN,
    ),
    "layers": bounded(
        [5, 9, 4],
        BOTH,
        operator={"boundary": ["neumann", "dirichlet", "periodic"], "coefficients": [JUMP, 1, 2]},
        inclusion=[box([-1, 0.25, -1], [2, 0.55, 2], conductivity=0.1)],
        hole=[box([-1, 0.85, -1], [2, 1, 2])],
        face=DRIVEN["face"],
    ),
    "integral": bounded(
        [11, 10],
        BOTH,
        operator={"fractional": "integral"},
        hole=[box([0.8, 0], [1, 0.3])],
        observation_region=[box([0.2, 0], [1, 1])],
    ),
}


def assert_measured(case):
    """The exact fields are confirmed, and an error in any one of them is measured."""
    exact = exact_fields(case)
    found = verify(result_of(case, exact))
    assert found.route == "full-grid solve" and found.confirmed
    assert max(found.errors.values()) < 1e-7
    for name in ("control", "state", "adjoint"):
        wrong, error = planted(case, exact, name, 3e-6)
        found = verify(wrong)
        assert not found.passed
        assert found.errors.pop(name) == pytest.approx(error, abs=1e-7)
        assert max(found.errors.values()) < 1e-7


@pytest.mark.parametrize("case", SMALL.values(), ids=SMALL)
def test_small_grids_are_measured(case):
    assert_measured(case)


@pytest.mark.parametrize("boundary", ["dirichlet", "neumann", "periodic"])
def test_transforms_that_are_not_written_out(monkeypatch, boundary):
    monkeypatch.setattr(spectra, "_SHORT", 0)
    target = [{"kind": "formula", "expression": "sin(7*x + 3*y**2)"}]
    operator = {"boundary": [boundary, "dirichlet"], "shift": 1.0}
    face = [{"side": "y+", "kind": "neumann", "value": 1.0}]
    assert_measured(bounded([30, 3], BOTH, operator=operator, face=face, target=target))


def test_a_medium_with_alpha_one_needs_only_linear_systems(monkeypatch):
    monkeypatch.setattr(iterative, "DENSE_UNKNOWNS", 0)
    monkeypatch.delattr(iterative, "_KrylovSpace")
    lump = box([0.3, 0.3], [0.6, 0.7], conductivity=10)
    assert_measured(bounded([7, 6], {"alpha": 1, "upper": 0.5}, inclusion=[lump]))


def test_a_long_axis_is_solved_in_full():
    result = fracmpi.solve(bounded([5000], BOTH, tolerance=1e-3))
    found = verify(result)
    assert found.route == "full-grid solve" and found.confirmed
    found = verify(spoiled(result, "state", [wave(5000, 4321)], 1e-2))
    assert not found.passed and found.errors["state"] == pytest.approx(1e-2, rel=0.02)


def test_the_start_does_not_decide_the_answer():
    case = bounded([9, 8], {"lower": -5, "upper": 8, "gamma": 1e-4})
    exact = exact_fields(case)
    found = verify(result_of(case, exact | {"state": 0 * exact["state"]}))
    assert found.errors.pop("state") == pytest.approx(1) and max(found.errors.values()) < 1e-7


def test_a_control_that_is_zero_everywhere():
    case = bounded([13, 10], {"sparsity": 10}, **DRIVEN)
    exact = exact_fields(case)
    assert not exact["control"].any()
    assert verify(result_of(case, exact | {"argument": 0 * exact["adjoint"]})).confirmed
    assert not verify(result_of(case, exact | {"argument": 1e4 * exact["adjoint"]})).passed
    assert not verify(planted(case, exact, "adjoint", 3e-6)[0]).passed


def test_the_stored_bounds_are_compared_with_the_input():
    case = bounded([13, 10], {"lower": -1e3, "upper": "2 + x", "sparsity": 5e-3})
    result = result_of(case, exact_fields(case))
    right = result.control.tensor

    def errors(**changes):
        control = replace(result.control, tensor=replace(right, **changes))
        return verify(replace(result, fields=result.fields | {"control": control})).errors

    assert errors(lower=right.lower.scaled(1 + 3e-6))["lower"] == pytest.approx(3e-6)
    assert errors(lower=None)["lower"] == np.inf
    assert errors(threshold=right.threshold * (1 + 2e-5))["control"] > 1e-6


def test_the_answer_without_bounds_fails():
    case = SMALL["3D"]
    found = verify(result_of(case, exact_fields(case_of([9, 8, 7]))))
    assert min(found.errors[name] for name in ("control", "state", "adjoint")) > 1e-2


def test_an_iteration_that_is_cut_short_confirms_nothing(monkeypatch):
    monkeypatch.setattr(dual_newton, "_STEPS", 1)
    case = SMALL["3D"]
    found = verify(planted(case, exact_fields(case), "state", 1e-2)[0])
    assert found.passed and not found.confirmed and "state" not in found.errors


LONG = bounded(
    [260, 8], BOTH | {"sparsity": 2e-3}, tolerance=1e-3, control_region=[box([0.1, 0], [0.8, 0.8])]
)


@cache
def long_fields():
    return exact_fields(LONG)


@pytest.mark.parametrize("error", [0.0, 3e-3])
def test_nested_solves_measure_errors(no_full_grid, error):
    result, errors = result_of(LONG, long_fields()), {}
    for name in ("control", "state", "adjoint"):
        wrong, errors[name] = planted(LONG, long_fields(), name, error)
        result = replace(result, fields=result.fields | {name: wrong.fields[name]})
    found = verify(result)
    assert found.route == "nested solves" and found.confirmed == found.passed == (not error)
    for name, spread in found.uncertainties.items():
        assert abs(found.errors[name] - errors[name]) <= spread < 2e-4


@pytest.mark.parametrize("room", [60, 150])
def test_nested_solves_that_run_out_of_room_confirm_nothing(no_full_grid, monkeypatch, room):
    monkeypatch.setattr(limits, "_MOST_COST", room)
    if room == 60:  # too little for the three solves that any figure needs, so none is started
        monkeypatch.delattr(solving_again, "solve_on")
    found = verify(result_of(LONG, long_fields()))
    assert found.passed and not found.confirmed


def test_an_error_in_one_plane_of_the_control_is_found_on_a_subgrid(monkeypatch):
    exact = result_of(LONG, long_fields())
    wrong = spoiled(exact, "control", [np.eye(260)[33], wave(8, 1)], 1e-3)
    expected = verify(wrong).errors["control"]
    monkeypatch.setattr(bounded_control, "COMPARED_POINTS", 2000)
    assert 1e-3 < expected == pytest.approx(verify(wrong).errors["control"], rel=0.5)
