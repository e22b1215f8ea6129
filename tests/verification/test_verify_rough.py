"""Balls, cylinders and rough formulas are taken from their definitions, not from the result."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from cases import box
from known_errors import case_of, exact_fields, planted, result_of, spoiled, wave
from reference import FullGrid
from time_cases import over_time

from fracmpi.parallel.communicator import Communicator
from fracmpi.parallel.job import Job
from fracmpi.settings.geometry import grid_of
from fracmpi.settings.loading import load_case
from fracmpi.targets import sampled
from fracmpi.verification import chords, original, verify
from fracmpi.verification.term_sums import project_sum


def ball(center, radius, **more):
    return {"kind": "ball", "center": center, "radius": radius, **more}


def cylinder(start, end, radius):
    return {"kind": "cylinder", "start": start, "end": end, "radius": radius}


BODIES = {
    "1D": ([19], ball([0.4], 0.2)),
    "points on the sphere": ([19, 19, 9], ball([0.5, 0.5, 0.5], 0.25)),
    "cut by a wall": ([9, 8, 7, 6], ball([0.1, 0.5, 0.9, 0.5], 0.45)),
    "outside": ([9, 8], ball([2, 2], 0.3)),
    "points on the caps": ([19, 9, 19], cylinder([0.5, 0.8, 0.5], [0.5, 0.2, 0.5], 0.25)),
    "tilted": ([17, 15, 16], cylinder([0.7, 0.2, 0.9], [0.3, 0.6, 0.2], 0.23)),
    "tilted, 2D": ([37, 25], cylinder([0.1, 0.2], [0.8, 0.7], 0.13)),
}


@pytest.mark.parametrize("n, entry", BODIES.values(), ids=BODIES)
def test_chords_hold_the_points_of_the_body(monkeypatch, n, entry):
    monkeypatch.setattr(chords, "_LINES_PER_BLOCK", 40)
    case = case_of(n, target=[entry])
    loaded, values = load_case(case), FullGrid(case).target()
    (terms,) = chords.body_terms(loaded.target[0], grid_of(loaded))
    assert np.array_equal(
        project_sum([(1, terms)], list(map(np.eye, n)), Job(Communicator())), values
    )
    probes = [np.random.default_rng(k).standard_normal((k, 1)) for k in n]
    for mode, sketch in enumerate(terms.block(range(terms.count)).sketch(probes)):
        expected = np.moveaxis(values, mode, 0)
        for probe in reversed(probes[:mode] + probes[mode + 1 :]):
            expected = expected @ probe[:, 0]
        assert sketch[:, 0] == pytest.approx(expected, abs=1e-11)


DISC = case_of([250, 200], tolerance=1e-3, target=[ball([0.45, 0.5], 0.3, weight=2)])
FORMULA = DISC | {
    "target": [{"kind": "formula", "expression": "2*((x - 0.45)**2 + (y - 0.5)**2 < 0.09)"}]
}


@cache
def disc():
    return result_of(DISC, exact_fields(DISC))


def with_rough_target(result):
    return spoiled(result, "target", [wave(250, 200), wave(200, 150)], 0.03)


@pytest.mark.parametrize("name", ["control", "state", "adjoint", "target"])
def test_a_stored_target_need_be_right_only_after_smoothing(name):
    found = verify(spoiled(with_rough_target(disc()), name, [wave(250, 1), wave(200, 1)], 3e-3))
    assert found.errors.pop(name) == pytest.approx(3e-3, rel=0.01)
    assert max(found.errors.values()) < 3e-4 and "after smoothing" in found.notes[1]


def test_a_stored_target_need_be_right_only_where_it_is_observed():
    case = case_of(
        [13, 10], target=[ball([0.4, 0.5], 0.3)], observation_region=[box([0, 0], [0.5, 1])]
    )
    result = result_of(case, exact_fields(case))
    for row, passes in ((2, False), (9, True)):
        wrong = spoiled(result, "target", [np.eye(13)[row], wave(10, 1)], 1e-4)
        assert verify(wrong).passed == passes


def test_a_rough_formula_is_evaluated_and_not_taken_from_the_result(monkeypatch):
    monkeypatch.setattr(sampled, "WHOLE_GRID_POINTS", 0)
    rough = with_rough_target(disc())
    result = replace(rough, case=load_case(FORMULA))
    found = verify(result)
    assert found.confirmed and found.errors["control"] < 1e-10
    monkeypatch.setattr(original, "EVALUATED_POINTS", 4 * 50**2)
    found = verify(result)
    assert found.passed and not found.confirmed and "interpolated" in found.notes[-2]


@pytest.mark.parametrize("tolerance, confirmed", [(0.1, True), (1e-4, False)])
def test_a_ball_with_too_many_lines_fails_no_right_result(monkeypatch, tolerance, confirmed):
    monkeypatch.setattr(chords, "MOST_LINES", 80)
    result = replace(disc(), case=load_case(DISC | {"solver": {"tolerance": tolerance}}))
    found = verify(result)
    assert found.passed and found.confirmed == confirmed
    assert not verify(spoiled(result, "state", [wave(250, 3), wave(200, 1)], 0.5)).passed


@pytest.mark.parametrize("problem", [{}, {"upper": 1}], ids=["free", "bounded"])
def test_balls_in_time(problem):
    target, start = [ball([0.4, 0.5], 0.3, profile="t")], [ball([0.7, 0.5], 0.2)]
    case = case_of([13, 10], target=target, initial=start, time=over_time(6))
    case["problem"] |= problem
    exact = exact_fields(case)
    assert verify(result_of(case, exact)).confirmed
    assert not verify(planted(case, exact, "state", 3e-6)[0]).passed
