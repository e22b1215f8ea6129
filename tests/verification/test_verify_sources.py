"""Sources and faces: `verify` accepts the right fields, and not those of a similar problem."""

import numpy as np
import pytest
from known_errors import JUMP, case_of, exact_fields, regions, result_of

import fracmpi
from fracmpi.targets import sampled
from fracmpi.verification import limits, spectra, verify

SOURCE = {"kind": "product", "factors": ["1 + alpha*x", "y > 0.3"], "weight": 4}
HELD = {"side": "x-", "kind": "dirichlet", "value": "1 + y*y"}
HEATED = {"side": "x+", "kind": "neumann", "value": 2}
COOLED = {"side": "y+", "kind": "robin", "transfer": 3.0, "value": "sin(beta*x)"}
MISTAKES = [
    {"source": [SOURCE | {"weight": 0}]},
    {"source": [SOURCE | {"weight": -4}]},
    {"face": [HELD | {"value": 0}, HEATED, COOLED]},
    {"face": [HELD, HEATED | {"value": -2}, COOLED]},
    {"face": [HELD, HEATED, COOLED | {"transfer": 3.01}]},
]
EQUATION = {"kind": "equation", "alpha": 0.7, "beta": 2.0, "function": "1 + rho**alpha"}


@pytest.mark.parametrize("sections", [{}, {"problem": EQUATION, "target": []}, regions(2)])
@pytest.mark.parametrize("size", ["small", "large"])
def test_only_the_right_problem_passes(request, size, sections):
    if size == "large":
        request.getfixturevalue("beyond_the_full_grid")
    check(sections, MISTAKES[::2] if size == "large" else MISTAKES)


def test_sampled_residuals_know_sources_and_faces(beyond_the_full_grid, monkeypatch):
    monkeypatch.setattr(limits, "_MOST_COST", 0)
    check(regions(2))


def test_faces_on_an_axis_whose_eigenpairs_come_one_by_one(beyond_the_full_grid, monkeypatch):
    monkeypatch.setattr(spectra, "DENSE_POINTS", 0)
    check({"operator": {}}, MISTAKES[-1:])


def check(sections, mistakes=MISTAKES):
    operator = {"coefficients": [JUMP, "1 + y"], "shift": 0.5}
    case = case_of([9, 50], operator, source=[SOURCE], face=[HELD, HEATED, COOLED]) | sections
    exact = exact_fields(case)
    found = verify(result_of(case, exact))
    assert max(found.errors.values()) < 1e-7 and len(found.notes) == 1
    for mistake in mistakes:
        wrong = exact_fields(case | mistake) | {"source": exact["source"]}
        assert not verify(result_of(case, wrong)).passed, mistake


@pytest.mark.parametrize("most_points", [2**25, 0], ids=["evaluated", "compressed"])
def test_a_value_that_varies_both_ways_over_a_face(monkeypatch, most_points):
    monkeypatch.setattr(sampled, "WHOLE_GRID_POINTS", most_points)
    face = {"side": "y-", "kind": "robin", "transfer": 2.0, "value": "1/(1 + x + 2*z*z)"}
    case = case_of([19, 8, 17], face=[face])
    found = verify(result_of(case, exact_fields(case)))
    assert max(found.errors.values()) < 1e-9
    assert ("face y-" in found.errors) == (most_points == 0)
    mirrored = case | {"face": [face | {"value": "1/(1 + z + 2*x*x)"}]}
    assert not verify(result_of(case, exact_fields(mirrored))).passed


def test_objects_are_placed_as_they_were_for_the_solve():
    values = np.random.default_rng(0).random((5, 6))
    given = {"source": values, "resample": "linear"}
    result = fracmpi.solve(case_of([12, 9], face=[HELD]), **given)
    assert verify(result, **given).passed
    assert not verify(result, **given | {"resample": "nearest"}).passed
    without = verify(result)
    assert without.passed and "source was given in memory" in without.notes[-1]
