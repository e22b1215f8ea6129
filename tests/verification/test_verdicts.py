"""Results that are hard to judge: broken ones, borderline ones, and those whose terms cancel."""

from dataclasses import replace

import numpy as np
import pytest
from cases import box, gaussian
from known_errors import case_of, exact_fields, regions, result_of, spoiled, wave
from rough_cases import ball

import fracmpi
from fracmpi.verification import Verification, chords, limits, verify
from fracmpi.verification.verdict import judged

LUMP = [box([0.3, 0.3], [0.6, 0.6], conductivity=5)]
DISC = [ball([0.4, 0.5], 0.3)]


@pytest.mark.parametrize("factor", [np.nan, 1e300])
@pytest.mark.parametrize(
    "sections",
    [{"problem": {"alpha": 0.5, "gamma": 1e-2, "upper": 1}}, regions(2) | {"inclusion": LUMP}],
    ids=["bounds", "medium"],
)
@pytest.mark.filterwarnings("ignore:overflow")
def test_a_state_that_no_iteration_can_start_from_fails(sections, factor):
    case = case_of([13, 10], **sections)
    result = result_of(case, exact_fields(case))
    state = replace(result.state, tensor=result.state.tensor.scaled(factor))
    assert not verify(replace(result, fields=result.fields | {"state": state})).passed


def test_a_control_whose_threshold_is_not_a_number_fails():
    case = case_of([13, 10], problem={"alpha": 0.5, "gamma": 1e-2, "upper": 1})
    result = fracmpi.solve(case)
    control = replace(result.control, tensor=replace(result.control.tensor, threshold=np.nan))
    assert verify(result).confirmed
    assert not verify(replace(result, fields=result.fields | {"control": control})).passed


@pytest.mark.parametrize(
    ("error", "uncertainty", "is_bound", "passed", "confirmed"),
    [
        (0.9, 0.05, False, True, True),
        (0.98, 0.05, False, True, False),
        (1.02, 0.05, False, True, False),
        (1.06, 0.05, False, False, False),
        (1.5, 0.3, False, True, False),
        (1.5, 0.3, True, False, False),
        (np.nan, 0.3, False, False, False),
    ],
)
def test_a_figure_decides_only_beyond_its_uncertainty(
    error, uncertainty, is_bound, passed, confirmed
):
    found = Verification("any", 1.0, {"state": error}, (), {"state": uncertainty})
    found = judged(found, is_bound=is_bound)
    assert (found.passed, found.confirmed) == (passed, confirmed)


@pytest.mark.parametrize(
    "sections", [{"operator": {"fractional": "integral"}}, {"inclusion": LUMP}], ids=str
)
def test_a_source_that_all_but_reaches_the_target(sections):
    case = case_of([19, 14], tolerance=1e-3, source=[gaussian([0.3, 0.6], 0.1)], target=[])
    case |= sections
    reached = exact_fields(case | {"problem": {"kind": "equation", "alpha": 0.5}})["solution"]
    target = (1 + 1e-5) * reached
    assert verify(result_of(case, exact_fields(case, target)), target=target).confirmed


def test_a_rough_target_where_only_a_hole_holds_the_field():
    hole = [box([0.8, 0.8], [1, 1])]
    case = case_of([30, 25], {"boundary": "neumann"}, 1e-2, hole=hole, target=DISC)
    ripple = [np.pad(wave(15, 14), (0, 15)), wave(25, 24)]
    found = verify(spoiled(result_of(case, exact_fields(case)), "target", ripple, 3e-2))
    assert found.confirmed and "after smoothing" in found.notes[-1]


def test_the_uncertainty_of_interpolated_data_does_not_depend_on_the_units(monkeypatch):
    monkeypatch.setattr(chords, "MOST_LINES", 20)
    uncertainties = []
    for conductivity in "1 + x", "1e-4*(1 + x)":
        case = case_of([60, 50], {"conductivity": conductivity}, 0.1, target=DISC)
        case["problem"] = {"kind": "equation", "alpha": 1.0}
        found = verify(result_of(case, exact_fields(case)))
        assert found.errors["solution"] <= found.uncertainties["solution"]
        uncertainties.append(found.uncertainties["solution"])
    assert uncertainties[1] == pytest.approx(uncertainties[0], rel=0.01)


@pytest.mark.parametrize("unknowns", [limits._MOST_COST, 0], ids=["solve", "residuals"])
def test_interpolated_data_fails_no_right_result_with_regions(
    beyond_the_full_grid, monkeypatch, unknowns
):
    monkeypatch.setattr(chords, "MOST_LINES", 20)
    monkeypatch.setattr(limits, "_MOST_COST", unknowns)
    case = case_of([90, 70], tolerance=1e-4, target=DISC, **regions(2))
    result = result_of(case, exact_fields(case))
    found = verify(result)
    assert found.passed and not found.confirmed
    assert not verify(spoiled(result, "state", [wave(90, 3), wave(70, 1)], 0.9)).passed
