"""Regions on a large grid: errors are measured, to within the stated uncertainty."""

import numpy as np
import pytest
from known_errors import JUMP, case_of, exact_fields, regions, result_of, spoiled, wave
from random_cases import random_case
from reference import FullGrid

from fracmpi.verification import limits, newton_step, verify

pytestmark = pytest.mark.usefixtures("beyond_the_full_grid")

CASES = {
    "small gamma": case_of([200, 12], problem={"alpha": 0.5, "gamma": 1e-5}, **regions(2)),
    "elements": case_of(
        [160, 9],
        {"discretization": "fem", "coefficients": [JUMP, 1], "boundary": ["periodic", "dirichlet"]},
        **regions(2),
    ),
    "axis function": case_of(
        [8, 160],
        {"axis_function": "lam**0.6", "boundary": "neumann", "shift": 1.0},
        control_region=regions(2)["control_region"],
    ),
    "well conditioned": case_of([200, 12], **regions(2)),
    "1D": case_of([300], problem={"alpha": 0.25, "gamma": 1e-3}, **regions(1)),
    "3D": case_of([5, 100, 4], observation_region=regions(3)["observation_region"]),
}


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_errors_near_the_tolerance_are_measured(monkeypatch, case):
    monkeypatch.setattr(limits, "_COARSENING", 1.5)  # use two levels, as large cases do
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
    case = CASES["small gamma"]
    exact = result_of(case, exact_fields(case))
    assert verify(exact).confirmed
    wrong = spoiled(exact, "control", [np.pad(wave(40, 39), (20, 140)), np.eye(12)[3]], 1.2e-6)
    assert verify(wrong).errors["control"] == pytest.approx(1.2e-6, abs=1e-7)
    monkeypatch.setattr(limits, "_MOST_COST", 0)
    assert verify(wrong).passed


@pytest.mark.parametrize("seed", [297, 479, 522])
def test_the_polynomials_are_as_accurate_as_the_bound_needs(seed):
    """In these problems the bound is thousands of times the residuals."""
    case = random_case(seed)
    found = verify(result_of(case, exact_fields(case)))
    assert found.route == "second solve" and found.confirmed


@pytest.mark.parametrize("name", ["control", "state"])
def test_a_field_that_misguides_the_subspaces_still_fails(name):
    case = CASES["well conditioned"]
    exact = exact_fields(case)
    found = verify(result_of(case, exact | {name: 0 * exact[name]}))
    assert found.route == "second solve" and not found.passed
    assert abs(found.errors[name] - 1) <= found.uncertainties[name] < 0.01


@pytest.mark.parametrize("name", ["small gamma", "elements"])
def test_the_uncertainty_holds_at_a_loose_tolerance(name):
    case = CASES[name] | {"solver": {"tolerance": 1e-2}}
    found = verify(result_of(case, exact_fields(case)))
    for field in ("control", "state", "adjoint"):
        assert 1e-10 < found.errors[field] < found.uncertainties[field] <= 1e-3


def test_a_second_solve_that_runs_out_of_room_confirms_nothing(monkeypatch):
    monkeypatch.setattr(limits, "_MOST_COST", 85)
    case = CASES["small gamma"]
    found = verify(result_of(case, exact_fields(case)))
    assert found.passed and not found.confirmed and found.route == "sampled residuals"
    assert "they are uncertain by" in found.notes[0]


@pytest.mark.parametrize("shape", [(9, 8), (70, 8)], ids=["full grid", "nested"])
def test_a_target_that_is_zero_where_it_is_observed(shape):
    target = [{"kind": "box", "lower": [0.1, 0.1], "upper": [0.3, 0.9]}]
    case = case_of(shape, target=target, **regions(2))
    assert verify(result_of(case, exact_fields(case))).confirmed


@pytest.mark.parametrize("section", ["control_region", "observation_region"])
def test_either_region_alone_is_well_preconditioned(monkeypatch, section):
    """The condition number is 5e6, so plain conjugate gradients would need thousands of steps."""
    monkeypatch.setattr(newton_step, "_PRODUCTS", (300, 300))
    case = case_of(
        [40, 30], problem={"alpha": 0.5, "gamma": 1e-8}, **{section: regions(2)[section]}
    )
    assert verify(result_of(case, exact_fields(case))).confirmed
