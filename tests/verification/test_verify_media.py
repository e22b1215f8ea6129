"""Media and the integral operator: errors are planted in exact fields, and must be measured."""

import json
from functools import cache

import numpy as np
import pytest
from known_errors import JUMP, case_of, exact_fields, regions, result_of, spoiled, wave

from fracmpi.results.writing import write_result
from fracmpi.targets import sampled
from fracmpi.verification import hierarchy, iterative, limits, verify


def box(lower, upper, **keys):
    return {"lower": lower, "upper": upper} | keys


INTEGRAL = {"fractional": "integral"}
EQUATION = {"kind": "equation", "alpha": 0.7}
SOURCE = [{"kind": "gaussian", "center": [0.3, 0.6], "width": 0.1, "weight": 20}]
CORNER = [box([0.5, 0.5], [1, 1])]
STEPS = [box([0.7, 0], [1, 0.3]), box([0.8, 0.3], [1, 0.5]), box([0.2, 0.7], [0.3, 0.8])]
INCLUSIONS = [
    box([0.2, 0.25], [0.4, 0.5], conductivity=10),
    box([0.35, -1], [0.6, 0.4], conductivity=0.2),
    box([0.11, 0], [0.12, 0.8], conductivity=0.1),  # on 29 points, it holds only midpoints
]
FACES = [
    {"side": "x-", "kind": "dirichlet", "value": "1 + y"},
    {"side": "x+", "kind": "neumann", "value": -2},
    {"side": "y-", "kind": "robin", "transfer": 10.0, "value": "2 + sin(5*x)"},
]
SMALL = {
    "inclusions": case_of([29, 19], inclusion=INCLUSIONS),
    "everything": case_of(
        [17, 14],
        {"conductivity": "2 + x*y", "coefficients": [JUMP, 2], "shift": -1.0},
        inclusion=INCLUSIONS[:2],
        hole=CORNER,
        face=FACES,
        source=SOURCE,
    ),
    "regions": case_of([9, 8], hole=STEPS, face=FACES, source=SOURCE, **regions(2)),
    "a function, and no wall": case_of(
        [15, 12],
        {"boundary": ["periodic", "neumann"], "conductivity": "1 + x"},
        problem=EQUATION | {"function": "1 + rho**alpha + log(1 + rho)"},
        inclusion=[box([0.95, 0], [1, 0.5], conductivity=0.1)],
        hole=STEPS,
    ),
    "4D": case_of(
        [5, 4, 1, 6],
        {"boundary": "neumann", "shift": 1.0, "conductivity": "1 + x*w"},
        problem={"alpha": 2, "gamma": 1e-5},
    ),
    "integral 1D": case_of([200], INTEGRAL, 1e-8, problem=EQUATION | {"alpha": 0.1}),
    "integral 2D": case_of(
        [17, 12],
        INTEGRAL | {"coefficients": [1, 4], "conductivity": 2, "shift": 3},
        source=SOURCE,
        **regions(2),
    ),
    "integral with a hole": case_of([17, 12], INTEGRAL, hole=CORNER, source=SOURCE),
    "integral 3D": case_of([6, 5, 4], INTEGRAL, problem=EQUATION),
}
LARGE = {
    "inclusion": case_of([100, 8], tolerance=1e-4, inclusion=INCLUSIONS[:1], face=FACES),
    "hole": case_of([8, 100], tolerance=1e-4, hole=CORNER, problem=EQUATION),
    "formula": case_of([100, 7], {"conductivity": "exp(sin(4*x + 3*x*y))"}, 1e-4),
    "integral": case_of([300], INTEGRAL, 1e-7, **regions(1)),
}


@cache
def exact(name):
    case = (SMALL | LARGE)[name]
    return result_of(case, exact_fields(case))


@pytest.fixture
def no_full_grid(no_full_grid, monkeypatch):
    monkeypatch.setattr(iterative, "DENSE_UNKNOWNS", 200)


@pytest.mark.parametrize(
    ("name", "dense"),
    [(name, True) for name in SMALL] + [(name, False) for name in SMALL if "integral" not in name],
)
def test_exact_fields_are_confirmed_on_the_full_grid(monkeypatch, name, dense):
    if not dense:
        monkeypatch.setattr(iterative, "DENSE_UNKNOWNS", 0)
    found = verify(exact(name))
    assert found.route == "full-grid solve" and found.confirmed
    assert found.errors.pop("target") < 1e-13 and found.errors.pop("source", 0) < 1e-13
    assert all(e < found.uncertainties[f] <= found.tolerance / 9 for f, e in found.errors.items())


@pytest.mark.parametrize("name", LARGE)
def test_nested_solves_confirm_and_measure_smooth_and_rough_errors(no_full_grid, name):
    result = exact(name)
    shape, tolerance = result.case.grid.n, result.case.solver.tolerance
    found = verify(result)
    assert found.route == "nested solves" and found.confirmed
    assert all(found.errors[field] < spread for field, spread in found.uncertainties.items())
    generator = np.random.default_rng(0)
    smooth, rough = [wave(n, 1) for n in shape], [generator.standard_normal(n) for n in shape]
    planted = dict(zip(found.uncertainties, [rough, smooth], strict=False))
    for field, profiles in planted.items():
        result = spoiled(result, field, profiles, 3 * tolerance)
    found = verify(result)
    assert not found.passed
    for field in planted:
        assert found.errors[field] == pytest.approx(3 * tolerance, rel=0.2)


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("inclusions", {"inclusion": INCLUSIONS[:2]}),
        ("inclusions", {"inclusion": [INCLUSIONS[0] | {"conductivity": 10.002}, *INCLUSIONS[1:]]}),
        ("integral 3D", {"operator": {}}),
        ("formula", {"operator": {"conductivity": "1.0005*exp(sin(4*x + 3*x*y))"}}),
        ("hole", {"hole": [box([0.5, 0.51], [1, 1])]}),
        ("integral", {"operator": {}}),
    ],
)
def test_the_solution_of_another_problem_is_refuted(request, name, changes):
    if name in LARGE:
        request.getfixturevalue("no_full_grid")
    case = (SMALL | LARGE)[name]
    fields = exact_fields(case | changes) | {"target": exact_fields(case)["target"]}
    assert not verify(result_of(case, fields)).passed


def test_a_value_in_a_hole_is_an_error():
    corner = [np.eye(n)[-1] for n in (17, 14)]
    for field in ("state", "target"):
        found = verify(spoiled(exact("everything"), field, corner, 3e-6))
        assert found.errors[field] == pytest.approx(3e-6, rel=0.01)


def test_a_formula_that_is_only_sampled_is_zero_in_the_holes(monkeypatch):
    monkeypatch.setattr(sampled.SampledSummand, "exact", lambda self: None)
    case = case_of([9, 8], hole=CORNER, target=[{"kind": "formula", "expression": "1/(1 + x + y)"}])
    found = verify(result_of(case, exact_fields(case)))
    assert found.confirmed and "fresh random points" in found.notes[-1]


def test_a_control_that_nearly_vanishes_is_still_measured(monkeypatch):
    """The source alone nearly reaches the target."""
    monkeypatch.setattr(iterative, "DENSE_UNKNOWNS", 0)
    case = case_of([19, 14], inclusion=INCLUSIONS[:1], source=SOURCE, target=[])
    target = (
        1.001 * exact_fields(case | {"problem": {"kind": "equation", "alpha": 0.5}})["solution"]
    )
    found = verify(result_of(case, exact_fields(case, target)), target=target)
    assert found.confirmed and found.errors["control"] < 1e-7


@pytest.mark.parametrize(
    ("module", "limit", "value"),
    [(limits, "_MOST_COST", 0), (hierarchy, "FINEST", 5e-4), (iterative, "_SWEEPS", 1)],
)
def test_a_solve_that_is_cut_short_confirms_nothing(
    no_full_grid, monkeypatch, module, limit, value
):
    monkeypatch.setattr(module, limit, value)
    found = verify(exact("inclusion"))
    assert found.passed and not found.confirmed


@pytest.mark.parametrize("sections", [{}, regions(2)])
def test_a_number_as_the_conductivity(sections):
    case = case_of([9, 8], {"conductivity": 3}, face=FACES, **sections)
    plain = case | {"operator": {"coefficients": 3}}
    assert verify(result_of(case, exact_fields(plain))).confirmed
    assert not verify(result_of(case, exact_fields(case | {"operator": {}}))).passed


def test_two_processes_find_the_same(cli, tmp_path):
    case = case_of([1030, 3], tolerance=1e-3, inclusion=INCLUSIONS[:1], hole=CORNER, face=FACES)
    result = spoiled(
        result_of(case, exact_fields(case)), "state", [wave(1030, 3), wave(3, 1)], 4e-3
    )
    write_result(result, tmp_path / "r.h5", force=False)
    done = cli("verify", tmp_path / "r.h5", "--json", processes=2)
    assert done.returncode == 3, done.stdout + done.stderr
    report = json.loads(done.stdout)
    assert report["route"] == "nested solves"
    assert report["errors"] == pytest.approx(verify(result).errors, abs=1e-6)
    assert report["errors"]["state"] == pytest.approx(4e-3, rel=0.05)
