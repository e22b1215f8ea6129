"""Regions on a large grid: errors are measured, to within the stated uncertainty."""

import numpy as np
import pytest
from known_errors import JUMP, case_of, exact_fields, regions, result_of, spoiled, wave
from reference import FullGrid

from fracmpi.verification import second_solve, verify

pytestmark = pytest.mark.usefixtures("beyond_the_full_grid")

HARD = {"alpha": 0.5, "gamma": 1e-5}
CASES = {
    "small gamma": case_of([300, 20], problem=HARD, **regions(2)),
    "elements": case_of(
        [250, 14],
        {"discretization": "fem", "coefficients": [JUMP, 1], "boundary": ["periodic", "dirichlet"]},
        **regions(2),
    ),
    "axis function": case_of(
        [12, 260],
        {"axis_function": "lam**0.6", "boundary": "neumann", "shift": 1.0},
        control_region=regions(2)["control_region"],
    ),
    "3D": case_of([7, 150, 6], observation_region=regions(3)["observation_region"]),
}


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_errors_near_the_tolerance_are_measured(case):
    exact, grid = exact_fields(case), FullGrid(case)
    noise = np.random.default_rng(0).standard_normal(case["grid"]["n"])
    planted = {"control": 1.2e-6, "state": 0.8e-6, "adjoint": 0.0}
    for name, error in planted.items():
        size = np.sqrt(grid.squared_norm(exact[name]) / grid.squared_norm(noise))
        exact[name] = exact[name] + error * size * noise
    found = verify(result_of(case, exact))
    assert found.route == "second solve" and not found.passed
    for name, error in planted.items():
        assert abs(found.errors[name] - error) <= found.uncertainties[name] + 1e-12 < 1e-7


def test_an_error_that_the_residuals_miss_is_found(monkeypatch):
    """A ripple in the control hardly shows in any equation."""
    case = case_of([300, 20], problem=HARD, **regions(2))
    exact = result_of(case, exact_fields(case))
    assert verify(exact).confirmed
    wrong = spoiled(exact, "control", [np.pad(wave(60, 59), (30, 210)), np.eye(20)[4]], 1.2e-6)
    assert verify(wrong).errors["control"] == pytest.approx(1.2e-6, abs=1e-7)
    monkeypatch.setattr(second_solve, "MOST_UNKNOWNS", 0)
    assert verify(wrong).passed


@pytest.mark.parametrize("goal", [1e-1, 1e-3])
def test_the_bound_holds_for_a_rough_second_solve(goal):
    case = CASES["elements"] | {"solver": {"tolerance": goal}}
    found = verify(result_of(case, exact_fields(case)))
    for name, bound in found.uncertainties.items():
        assert 1e-10 < found.errors[name] < bound <= goal / 10


def test_a_second_solve_that_runs_out_of_room_confirms_nothing(monkeypatch):
    monkeypatch.setattr(second_solve, "MOST_UNKNOWNS", 600)
    case = CASES["small gamma"]
    found = verify(result_of(case, exact_fields(case)))
    assert found.passed and not found.confirmed and found.route == "sampled residuals"
    assert "could be bounded only by" in found.notes[0]


@pytest.mark.parametrize("shape", [(9, 8), (70, 8)], ids=["full grid", "second solve"])
def test_a_target_that_is_zero_where_it_is_observed(shape):
    target = [{"kind": "box", "lower": [0.1, 0.1], "upper": [0.3, 0.9]}]
    case = case_of(shape, target=target, **regions(2))
    assert verify(result_of(case, exact_fields(case))).confirmed
