"""The choice of grids, and the way values move between them."""

from itertools import pairwise

import numpy as np
import pytest
from continuum import refine
from pytest import approx

import fracmpi
from fracmpi.refinement import difference
from fracmpi.refinement.grids import Family
from fracmpi.refinement.transfer import transfers
from fracmpi.settings.geometry import modes_of
from fracmpi.settings.loading import load_case

BUMP = {"kind": "formula", "expression": "sin(pi*x)*sin(pi*y)*(1 + x*y)"}


def case(n, **sections):
    return {"grid": {"n": n}, "problem": {"alpha": 1, "gamma": 1e-3}, "target": [BUMP]} | sections


def sizes(document):
    return [list(level.case.grid.n) for level in Family(load_case(document)).coarser()]


def region(lower, upper):
    return [{"lower": lower, "upper": upper}]


def test_grids_are_halved_where_nothing_jumps():
    assert sizes(case([63, 31])) == [[31, 15], [15, 7], [7, 3]]
    in_time = Family(load_case(case([9, 9], time={"end": 1, "steps": 40})), in_time=True)
    assert [level.case.time.steps for level in in_time.coarser()] == [20, 10, 5]


def test_finer_grids_make_up_for_a_thin_region():
    found = refine(case([63, 63], control_region=region([0.37, 0.2], [0.38, 0.8])))
    sizes = [grid["n"][0] for grid in found["space"]["grids"]]
    assert len(sizes) >= 4 and sizes[0] > 63
    assert all(np.ceil(0.37 * (n + 1)) <= 0.38 * (n + 1) for n in sizes)


@pytest.mark.parametrize(
    "sections",
    [
        {"hole": region([0, 0.35], [1, 0.4])},
        {"inclusion": [region([0, 0.35], [1, 1])[0] | {"conductivity": 2}]},
        {"operator": {"coefficients": [1, "1 + (x > 0.35)"]}},
        {"operator": {"conductivity": "1 + x*(y > 0.35)"}},
        {"target": [{"kind": "product", "factors": ["1", "sign(x - 0.35)"]}]},
        {"target": [{"kind": "formula", "expression": "where(abs(y - 0.5) < 0.15, x, 0)"}]},
    ],
)
def test_a_jump_falls_alike_on_the_first_grids(sections):
    assert [(n + 1) * 35 % 100 for _, n in sizes(case([1023, 1023], **sections))[:3]] == [40] * 3


@pytest.mark.parametrize("seed", range(10))
def test_spacings_about_double(seed):
    random = np.random.default_rng(seed)
    lower, upper = np.sort(random.integers(0, 17, (2, 2)), axis=0) / 16
    box = {"kind": "box", "lower": lower, "upper": upper + random.random() * (seed % 2)}
    document = case((2 ** random.uniform(0, 14, 2)).astype(int), target=[box])
    levels = Family(load_case(document)).coarser()
    assert all(1.3 < b / a < 3 for a, b in pairwise([1, *(each.spacing for each in levels)]))


def test_cubics_with_jumps_at_the_faces_of_a_region_are_moved_exactly():
    def values(x):
        return np.where((x >= 0.25) & (x <= 0.75), x**3, 1 - x**2)

    fine, coarse = (
        load_case(case([n, 5], control_region=region([0.25, 0], [0.75, 1]))) for n in (99, 27)
    )
    old, new = (modes_of(each)[0].points for each in (fine, coarse))
    matrix, _ = transfers(fine, modes_of(fine), modes_of(coarse))
    assert matrix @ values(old) == approx(values(new), abs=1e-12)


def test_a_sampled_distance_between_bounded_controls_is_near_the_true_one(monkeypatch):
    problem = {"alpha": 0.5, "gamma": 1e-2, "lower": 0, "upper": 2}
    target = [region([0.25, 0.25], [0.5, 0.75])[0] | {"kind": "box"}]
    fine, coarse = (
        fracmpi.solve(case([n, n], problem=problem, target=target, solver={"tolerance": 1e-4}))
        for n in (255, 127)
    )
    true = np.linalg.norm(fine.control[1::2, 1::2] - coarse.control[...]) / 128
    assert difference.distances(fine, coarse, {"control": 1})["control"] == approx(true, rel=1e-9)
    monkeypatch.setattr(difference, "_MOST_SAMPLES", 40**2)
    sampled = difference.distances(fine, coarse, {"control": 1})["control"]
    assert sampled == approx(true, rel=0.1) and sampled != approx(true, rel=1e-9)


@pytest.mark.parametrize("time", [None, {"end": 0.1, "steps": 32}])
def test_an_array_on_the_inputs_grid_gives_what_its_formula_does(time, tmp_path):
    document = case([63, 47], time=time)
    x, y, *t = np.ix_(*(axis.points for axis in modes_of(load_case(document))))
    expression = BUMP["expression"] + "*(1 + 10*t)" * bool(time)
    np.save(
        tmp_path / "a.npy", np.sin(np.pi * x) * np.sin(np.pi * y) * (1 + x * y) * (1 + 10 * sum(t))
    )
    half = {"kind": "formula", "expression": expression, "weight": 0.5}
    file = {"kind": "file", "path": tmp_path / "a.npy", "weight": 0.5}
    of_formula, of_file = (refine(document | {"target": [half, e]}) for e in (half, file))
    assert "resample" in of_file["notes"][0] and not any(of_file["space"]["measured"].values())
    assert of_file["error"] == approx(of_formula["error"], rel=0.02)
    assert of_file["objective"] == approx(of_formula["objective"], rel=1e-5)


def test_a_file_with_a_value_for_each_step_is_studied_without_a_grid(tmp_path):
    document = case(None, time={"end": 0.1, "steps": 32}, solver={"tolerance": 1e-5})
    document["grid"] = {"domain": [[0, 1]]}
    np.save(tmp_path / "a.npy", np.outer(np.linspace(0, 1, 5), np.arange(1, 33) / 320))
    file = {"kind": "file", "path": tmp_path / "a.npy", "resample": "linear"}
    formula = {"kind": "formula", "expression": "x*t"}
    of_formula, of_file = (refine(document | {"target": [e]}) for e in (formula, file))
    assert of_file["error"] == approx(of_formula["error"], rel=0.02)
