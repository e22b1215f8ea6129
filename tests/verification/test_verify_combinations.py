"""Weights, and time in media: errors are planted in exact fields, and must be measured."""

from functools import cache

import pytest
from cases import box, gaussian
from known_errors import case_of, exact_fields, planted, regions, result_of
from time_cases import over_time

from fracmpi.verification import iterative, limits, solving_again, verify

LUMP, CORNER = box([0.3, 0.3], [0.6, 0.7], conductivity=10), box([0.8, 0.7], [1, 1])
INTEGRAL, EQUATION = {"fractional": "integral"}, {"kind": "equation", "alpha": 0.7}
BOUNDED = {"alpha": 0.5, "gamma": 1e-2, "lower": -1, "upper": 2}
DRIVEN = {
    "initial": [gaussian([0.7, 0.6], 0.2)],
    "source": [gaussian([0.3, 0.6], 0.1) | {"profile": "20*sin(9*t)"}],
}
FACE = [{"side": "y-", "kind": "robin", "transfer": 10.0, "value": "sin(5*x)"}]
WEIGHTED = {
    "control_region": regions(2)["control_region"],
    "observation_region": [
        box([0, 0], [1, 1], weight=0.05),
        box([0.4, 0.4], [0.8, 0.8], weight=30),
        box([0.6, 0.2], [0.9, 0.6]),
    ],
}


def in_time(n, operator=None, tolerance=1e-6, time=None, **sections):
    return case_of(n, operator, tolerance, time=time or over_time(6, 0.6), **DRIVEN, **sections)


SMALL = {
    "weights": case_of([13, 10], **WEIGHTED),
    "weights, elements": case_of([13, 10], {"discretization": "fem"}, **WEIGHTED),
    "weights, final": in_time([9, 8], time=over_time(5, observe="final"), **WEIGHTED),
    "simulation": in_time([9, 8], problem=EQUATION, inclusion=[LUMP], hole=[CORNER], face=FACE),
    "control": in_time([9, 8], {"conductivity": "2 + x*y"}, hole=[CORNER], face=FACE),
    "final": in_time([9, 8], time=over_time(5, observe="final"), inclusion=[LUMP]),
    "insulated": in_time([9, 8], {"boundary": "neumann"}, inclusion=[LUMP]),
    "everything": in_time(
        [7, 6], time=over_time(3), problem=BOUNDED, inclusion=[LUMP], hole=[CORNER], **WEIGHTED
    ),
    "integral simulation": in_time([9, 8], INTEGRAL, problem=EQUATION, hole=[CORNER]),
    "integral regions": in_time([7, 6], INTEGRAL, time=over_time(3), **WEIGHTED),
}
LARGE = {
    "weights": case_of([120, 9], tolerance=1e-5, **WEIGHTED),
    "simulation": in_time([90, 6], None, 1e-4, over_time(60), problem=EQUATION, inclusion=[LUMP]),
    "integral control": in_time([90, 6], INTEGRAL, 1e-4, over_time(40, 0.5), hole=[CORNER]),
    "regions": in_time([70, 6], None, 1e-3, over_time(12), inclusion=[LUMP], **WEIGHTED),
}


@cache
def exact(name, large=False):
    return exact_fields((LARGE if large else SMALL)[name])


def assert_measured(case, fields, route, accuracy):
    """The exact fields are confirmed, and three times the tolerance in the state is measured."""
    found = verify(result_of(case, fields))
    assert found.route == route and found.confirmed
    assert all(found.errors[name] <= spread + 1e-12 for name, spread in found.uncertainties.items())
    name = "state" if "state" in fields else "solution"
    wrong, error = planted(case, fields, name, 3 * found.tolerance)
    found = verify(wrong)
    assert not found.passed and found.errors[name] == pytest.approx(error, rel=accuracy)


@pytest.mark.parametrize(
    ("name", "dense"),
    [(name, True) for name in SMALL] + [(name, False) for name in SMALL if "weights" not in name],
)
def test_small_grids_are_measured(monkeypatch, name, dense):
    if not dense:
        monkeypatch.setattr(iterative, "DENSE_UNKNOWNS", 0)
    assert_measured(SMALL[name], exact(name), "full-grid solve", 0.03)


@pytest.mark.parametrize("name", LARGE)
def test_large_grids_are_measured(no_full_grid, beyond_the_full_grid, name):
    route = "second solve" if name == "weights" else "nested solves"
    assert_measured(LARGE[name], exact(name, large=True), route, 0.1)


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("weights", {"observation_region": WEIGHTED["observation_region"][::-1]}),
        ("simulation", {"inclusion": [LUMP | {"conductivity": 10.01}]}),
        ("control", {"initial": []}),
        ("integral simulation", {"operator": {}}),
    ],
)
def test_the_answer_to_another_problem_fails(name, change):
    assert not verify(result_of(SMALL[name], exact_fields(SMALL[name] | change))).passed


@pytest.mark.parametrize("discretization", ["fd", "fem"])
def test_sampled_residuals_know_the_weights(beyond_the_full_grid, monkeypatch, discretization):
    monkeypatch.setattr(limits, "_MOST_COST", 0)
    case = case_of([70, 9], {"discretization": discretization}, **WEIGHTED)
    found = verify(result_of(case, exact_fields(case)))
    assert found.route == "sampled residuals" and max(found.errors.values()) < 1e-10
    other = case | {"observation_region": WEIGHTED["observation_region"][:2]}
    assert not verify(result_of(case, exact_fields(other))).passed


def test_without_a_route_it_says_so_before_any_solve(no_full_grid, monkeypatch):
    monkeypatch.setattr(limits, "_MOST_COST", 1000)
    monkeypatch.delattr(solving_again, "solve_on")
    found = verify(result_of(LARGE["regions"], exact("regions", large=True)))
    assert found.route == "none" and found.passed and not found.confirmed
    assert "smaller grid" in found.notes[0] and "state" not in found.errors
