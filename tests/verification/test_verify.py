"""Errors are planted in exact fields, and `verify` must measure them."""

from functools import cache

import numpy as np
import pytest
from known_errors import JUMP, case_of, exact_fields, regions, result_of, spoiled, wave
from reference import FullGrid

import fracmpi
from fracmpi.tensors.canonical import Canonical
from fracmpi.verification import limits, verify

EQUATION = {"kind": "equation", "alpha": 0.7, "function": "1 + rho**alpha + log(1 + rho)"}
MIXED = ["periodic", "neumann", "dirichlet"]
SMALL = {
    "1D": case_of([40]),
    "2D fem": case_of([13, 10], {"discretization": "fem", "coefficients": [JUMP, 2]}),
    "3D boundaries": case_of([9, 8, 7], {"boundary": MIXED, "coefficients": ["2 + x", JUMP, 1]}),
    "3D singular axes": case_of(
        [9, 8, 7], {"boundary": MIXED, "axis_function": "lam**0.3", "discretization": "fem"}
    ),
    "4D shift": case_of([5, 6, 7, 4], {"boundary": ["neumann"] * 4, "shift": 0.5}),
    "equation": case_of([13, 10], {"coefficients": [1, JUMP]}, problem=EQUATION),
    "regions": case_of([9, 8, 7], {"boundary": MIXED}, **regions(3)),
    "regions fem": case_of(
        [17, 14], {"discretization": "fem", "coefficients": [JUMP, 1]}, **regions(2)
    ),
    "small gamma": case_of([17, 14], problem={"alpha": 1, "gamma": 1e-8}, **regions(2)),
    "control region": case_of([30], control_region=regions(1)["control_region"]),
}


@pytest.mark.parametrize("case", SMALL.values(), ids=SMALL)
def test_small_grids_are_measured_exactly(case):
    exact, grid = exact_fields(case), FullGrid(case)
    clean = verify(result_of(case, exact))
    assert clean.passed and max(clean.errors.values()) < 1e-8
    assert set(clean.errors) == set(exact)
    noise = np.random.default_rng(0).standard_normal(case["grid"]["n"])
    for name, values in exact.items():
        error = 1.5e-6 * noise * np.sqrt(grid.squared_norm(values) / grid.squared_norm(noise))
        found = verify(result_of(case, exact | {name: values + error}))
        assert not found.passed
        assert found.errors.pop(name) == pytest.approx(1.5e-6, rel=0.01)
        assert max(found.errors.values()) < 1e-8


@pytest.mark.parametrize("sections", [{}, regions(2)])
@pytest.mark.parametrize("scale", [0.0, 1e-200, 1e200])
def test_scale_does_not_matter(sections, scale):
    case = case_of([9, 8], **sections)
    exact = {name: scale * values for name, values in exact_fields(case).items()}
    case["target"] = [
        entry | {"weight": scale * entry.get("weight", 1)} for entry in case["target"]
    ]
    assert verify(result_of(case, exact)).passed
    assert not verify(
        result_of(case, exact | {"state": exact["state"] + (scale or 1) * 1e-5})
    ).passed


@cache
def large():
    """Its own error is a thousandth of those that are planted."""
    return fracmpi.solve(case_of([3000, 2000, 1001], tolerance=1e-8))


def spike(n, k):
    return np.eye(1, n, k)[0]


def noise(n, k):
    return np.random.default_rng(k).standard_normal(n)


def test_a_large_result_passes():
    found = verify(large())
    assert found.route == "sampled modes" and found.passed


@pytest.mark.parametrize(
    "name, profile, numbers, accuracy",
    [
        ("control", wave, (1, 2, 1), 0.01),
        ("control", wave, (2345, 1, 3), 0.01),
        ("control", wave, (211, 1777, 1001), 0.01),
        ("state", wave, (3, 613, 78), 0.01),
        ("state", noise, (1, 2, 3), 0.6),
        ("adjoint", spike, (1234, 999, 17), 0.6),
    ],
)
def test_errors_at_any_frequency_show_on_a_large_grid(name, profile, numbers, accuracy):
    profiles = list(map(profile, large().case.grid.n, numbers))
    found = verify(spoiled(large(), name, profiles, 1e-5))
    assert found.errors[name] == pytest.approx(1e-5, rel=accuracy)


def test_a_mode_of_the_target_that_the_result_lacks_is_found():
    ripple = [wave(n, k)[:, None] for n, k in zip(large().case.grid.n, (777, 2, 1), strict=True)]
    lacking = Canonical(np.array([1e-4]), tuple(ripple))
    found = verify(large(), target=lacking)
    assert found.errors["control"] > 1e-7 and found.errors["target"] > 1e-5


@cache
def layered():
    return fracmpi.solve(case_of([5000, 30], {"coefficients": [JUMP, 1]}, tolerance=1e-8))


def test_a_long_axis_with_a_variable_coefficient_passes():
    found = verify(layered())
    assert found.route == "sampled modes" and found.passed


@pytest.mark.parametrize("profile, number", [(wave, 2), (wave, 1500), (wave, 5000), (noise, 0)])
def test_errors_show_on_a_long_axis_with_a_variable_coefficient(profile, number):
    found = verify(spoiled(layered(), "state", [profile(5000, number), wave(30, 1)], 1e-5))
    assert 3e-6 < found.errors["state"] < 2e-5


@pytest.fixture
def too_many_unknowns(beyond_the_full_grid, monkeypatch):
    monkeypatch.setattr(limits, "_MOST_COST", 0)


@pytest.mark.parametrize("discretization", ["fd", "fem"])
def test_sampled_residuals_bracket_the_error(too_many_unknowns, discretization):
    operator = {"discretization": discretization, "boundary": ["periodic", "dirichlet"]}
    case = case_of([90, 70], operator, **regions(2))
    exact = result_of(case, exact_fields(case))
    found = verify(exact)
    assert found.route == "sampled residuals" and max(found.errors.values()) < 1e-12
    assert found.passed and not found.confirmed
    inside = [np.pad(wave(20, 9), (10, n - 30)) for n in (90, 70)]
    outside = [np.pad(wave(10, 1), (n - 10, 0)) for n in (90, 70)]
    for name, profiles, equation in [
        ("control", inside, "optimality condition"),
        ("control", outside, "control region"),
        ("state", inside, "state equation"),
        ("adjoint", outside, "adjoint equation"),
    ]:
        found = verify(spoiled(exact, name, profiles, 1e-4))
        assert 2e-6 < found.errors[equation] < 1.2e-4  # a lower bound, but for sampling noise
        upper_bound = float(found.notes[0].split("error by about ")[1].split(",")[0])
        assert name != "control" or upper_bound > 0.8e-4  # itself an estimate from samples


def test_sampled_residuals_reject_the_solution_of_another_problem(too_many_unknowns):
    case = case_of([90, 70], **regions(2))
    other = case | {"observation_region": case["observation_region"][:1]}
    assert verify(result_of(case, exact_fields(other))).errors["adjoint equation"] > 1e-3


@pytest.mark.parametrize("shape", [(20_000,), (9, 8, 7), (9000, 12)])
def test_a_data_file_is_read_again(tmp_path, shape):
    path = tmp_path / "target.npy"
    values = np.random.default_rng(0).standard_normal(shape)
    np.save(path, values)
    result = fracmpi.solve(
        case_of(shape, target=[{"kind": "file", "path": str(path), "weight": 3}])
    )
    assert verify(result).passed
    np.save(path, 1.001 * values)
    changed = verify(result)
    assert changed.errors["control"] == pytest.approx(1e-3, rel=0.3)
    assert "has changed" in changed.notes[-1]
    path.unlink()
    gone = verify(result)
    assert gone.passed and "no longer exists" in gone.notes[-1] and "target" not in gone.errors


def test_a_target_in_memory():
    values = np.random.default_rng(0).standard_normal((9, 8))
    result = fracmpi.solve(case_of([9, 8], target=[]), target=values)
    assert "given in memory" in verify(result).notes[-1]
    assert verify(result).passed and verify(result, target=values).passed
    assert not verify(result, target=values + 1e-4).passed


def test_a_formula_on_a_large_grid_is_compared_at_fresh_points():
    case = case_of([7000, 6000])
    case["target"].append({"kind": "formula", "expression": "1/(1 + x + y*y)", "weight": 2})
    result = fracmpi.solve(case)
    found = verify(result)
    assert found.passed and "fresh random points" in found.notes[-1]
    close = verify(spoiled(result, "target", [wave(7000, 900), wave(6000, 1)], 8e-7))
    assert close.errors["target"] == pytest.approx(8e-7, rel=0.2)
