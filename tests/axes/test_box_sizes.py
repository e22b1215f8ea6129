"""The size that a warning gives a box is the one that explains the solution exactly."""

import re

import numpy as np
import pytest
from cases import box, control
from launching import write_toml

import fracmpi
from fracmpi.cli.check import command as check
from fracmpi.cli.refine import command as refine

SIZES = {"dirichlet": 9, "neumann": 10, "periodic": 10}  # for a spacing of 0.1
ONE = [{"kind": "formula", "expression": "1"}]


def equation(n, operator=None, **sections):
    problem = {"kind": "equation", "alpha": 1}
    return {"grid": {"n": n}, "problem": problem, "operator": operator or {}, **sections}


def lengths(result):
    """The stated length and the solved ones, from the only warning."""
    (warning,) = result.warnings
    return [float(x) for x in re.findall(r"(?:\] is|as) (\d[\d.e-]*\d|\d)", warning)]


@pytest.mark.parametrize(
    ("end", "n", "layers", "stated"),
    [
        ("dirichlet", 9, [(0.449, 0.451, 0.01)], 0.002),
        ("dirichlet", 9, [(0.35, 0.55, 0.01)], 0.2),
        ("dirichlet", 9, [(0.45, 0.45, 0.01)], 0),
        ("dirichlet", 9, [(0.46, 0.48, 0.01)], 0.02),
        ("dirichlet", 9, [(0.7, 1, 1), (-1, 0.06, 0.01)], 0.06),
        ("dirichlet", 9, [(0.25, 0.4, 0.01), (0.4, 0.55, 0.01)], 0.3),
        ("dirichlet", 9, [(0.1, 0.9, 0.01), (0.16, 0.9, 1)], 0.06),
        ("robin", 10, [(0, 0.001, 0.01)], 0.001),
        ("robin", 10, [(0.4, 0.5, 0.01)], 0.1),
    ],
)
def test_layers_in_series_resist_as_their_solved_thickness_says(end, n, layers, stated):
    transfer = {"transfer": 1e12} if end == "robin" else {}
    faces = [{"side": s, "kind": end, "value": v, **transfer} for s, v in (("x-", 1), ("x+", 0))]
    inclusions = [box([lower], [upper], conductivity=c) for lower, upper, c in layers]
    result = fracmpi.solve(equation([n], face=faces, inclusion=inclusions))
    flux = result.solution[n - 1] / (1 - result.solution.points[0][-1])
    assert lengths(result)[:2] == pytest.approx([stated, (1 / flux - 1) / 99], abs=1e-5)


def test_a_layer_at_an_insulated_end_keeps_the_half_spacing_that_no_link_covers():
    faces = [{"side": "x-", "kind": "neumann", "value": 1}, {"side": "x+", "kind": "robin"}]
    faces[1]["transfer"] = 1e12
    result = fracmpi.solve(
        equation([10], face=faces, inclusion=[box([0], [0.4], conductivity=0.5)])
    )
    stated, solved = lengths(result)
    assert stated == 0.4
    assert result.solution[0] == pytest.approx((solved - 0.05) / 0.5 + 1 - solved, rel=1e-5)


@pytest.mark.parametrize(
    ("across", "lower", "upper"),
    [("neumann", 0.35, 0.55), ("neumann", 0.04, 0.06), ("periodic", 0, 0.2), ("periodic", 0.67, 1)],
)
def test_layers_in_parallel_conduct_as_their_solved_thickness_says(across, lower, upper):
    operator = {"boundary": [across, "dirichlet"], "coefficients": [1e4, 1]}
    layer = box([lower, 0], [upper, 1], conductivity=3)
    result = fracmpi.solve(equation([10, 9], operator, source=ONE, inclusion=[layer]))
    mean_conductivity = 1 / 8 / result.solution[:, 4].mean()
    assert lengths(result)[-1] == pytest.approx((mean_conductivity - 1) / 2, rel=1e-3)


@pytest.mark.parametrize(
    ("boundary", "holes", "stated", "free"),
    [
        ("dirichlet", [(0.65, 1)], 0.35, 1),
        ("dirichlet", [(0, 0.15), (0.15, 0.35)], 0.35, 1),
        ("neumann", [(0, 0.4)], 0.4, 2),  # which is half of a stretch between two walls
        ("periodic", [(0.35, 0.65)], 0.3, 1),
        ("periodic", [(0.49, 0.51)], 0.02, 1),
        ("periodic", [(0.5, 1)], 0.5, 1),
        ("periodic", [(0.75, 1), (0, 0.1)], 0.35, 1),
    ],
)
def test_a_hole_leaves_the_parabola_that_its_solved_length_says(boundary, holes, stated, free):
    holes = [box([lower], [upper]) for lower, upper in holes]
    result = fracmpi.solve(
        equation([SIZES[boundary]], {"boundary": boundary}, source=ONE, hole=holes)
    )
    given, solved = lengths(result)
    beside_wall = min(value for value in result.solution[...] if value)
    assert given == stated
    assert beside_wall == pytest.approx(0.1 * (free * (1 - solved) - 0.1) / 2, rel=1e-5)


@pytest.mark.parametrize(
    ("boundary", "lower", "upper"),
    [("dirichlet", 0.4, 0.6), ("dirichlet", 0.5, 0.5), ("neumann", 0, 0.16), ("periodic", 0, 0.2)],
)
def test_a_region_and_a_source_weigh_as_their_solved_length_says(boundary, lower, upper):
    case = equation([SIZES[boundary]], {"boundary": boundary, "shift": 1})
    sourced = fracmpi.solve(case | {"source": [box([lower], [upper], kind="box")]})
    assert lengths(sourced) == pytest.approx([upper - lower, 0.1 * sourced.source[...].sum()])
    case |= {"problem": {"alpha": 1, "gamma": 1e12}, "target": ONE}
    observed = fracmpi.solve(case | {"observation_region": [box([lower], [upper])]})
    assert lengths(observed) == pytest.approx([upper - lower, observed.misfit**2])
    assert ("weight vanishes" in observed.warnings[0]) == (lower == upper)


def warned(n=9, **sections):
    return fracmpi.solve(control((n, n), tolerance=0.1, target=ONE, **sections)).warnings


def square(lower, upper, **keys):
    return box([lower] * 2, [upper] * 2, **keys)


@pytest.mark.parametrize(
    "sections",
    [
        {"control_region": [square(0.35, 0.55)], "observation_region": [square(-5, 5)]},
        {"control_region": [square(0, 0.45)]},
        {"hole": [square(0.4, 0.6), box([0.2, 0], [0.2, 0.5])]},
        {"hole": [box([0.2, 0.2], [0.35, 0.5]), box([0.35, 0.2], [0.5, 0.5])]},
        {"inclusion": [square(0.425, 0.525, conductivity=5)]},
        {"inclusion": [square(0.4, 0.6, conductivity=5)], "n": 99},
        {"source": [square(0.4, 0.6, kind="box", weight=0)]},
        {"source": [{"kind": "union", "boxes": [square(0.15, 0.85), square(0.5, 0.51)]}]},
    ],
)
def test_boxes_that_the_grid_represents_get_no_warning(sections):
    assert warned(**sections) == ()


def test_a_point_is_no_hole_in_a_plane():
    (warning,) = warned(hole=[square(0.5, 0.5)])
    assert "hole[0] is 0 long along two or more axes" in warning


def test_a_part_of_a_union_that_the_grid_misses_is_named():
    (warning,) = warned(source=[{"kind": "union", "boxes": [square(0, 0.45), square(0.71, 0.73)]}])
    assert "source[0].boxes[1] is 0.02 long in x, but is solved as 0." in warning


def test_hundreds_of_boxes_get_one_short_warning_that_starts_with_the_worst():
    corners = np.random.default_rng(0).integers(1, 90, (300, 2)) / 100
    boxes = [box(c.tolist(), (c + 0.05).tolist(), kind="box") for c in corners]
    (warning,) = warned(99, source=[*boxes, square(0.5, 0.51, kind="box")])
    assert warning.startswith("source[300] is 0.01 long in x, but is solved as 0.02; ")
    assert "more are also off" in warning and len(warning) < 250


def test_check_and_refine_give_the_warning_of_the_solve(tmp_path, capsys):
    """The only grids that `refine` may try are those that keep the point."""
    case = control((19,), target=ONE, observation_region=[box([0.35], [0.35])])
    case["control_region"] = [box([0.125], [0.325])]
    (warning,) = fracmpi.solve(case).warnings
    for command in check, refine:
        command.main([str(write_toml(tmp_path / "in.toml", case))], standalone_mode=False)
        assert f"warning: {warning}" in capsys.readouterr().err.splitlines()


@pytest.mark.parametrize(
    ("left", "right", "stated"), [((0, 0.41), (0.43, 1), 0.02), ((0, 0.44), (0.46, 1), 0.02)]
)
def test_a_gap_between_inclusions_resists_as_its_solved_length_says(left, right, stated):
    faces = [{"side": "x-", "kind": "dirichlet", "value": 1}]
    boxes = [box([a], [b], conductivity=1) for a, b in (left, right)]
    result = fracmpi.solve(equation([9], {"conductivity": 0.01}, face=faces, inclusion=boxes))
    (warning,) = (own for own in result.warnings if own.startswith("the gap beside"))
    solved = (0.1 / result.solution[8] - 1) / 99
    assert f"is {stated} long in x, but is solved as {round(solved, 4) + 0:g}." in warning


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({"hole": [box([0.4, 0], [0.6, 0.51]), box([0.4, 0.59], [0.6, 1])]}, "0.08 long in y"),
        ({"inclusion": [box([0.02, 0], [1, 1], conductivity=100)]}, "0.02 long in x"),
    ],
    ids=["an aperture", "a skin at a wall"],
)
def test_a_gap_that_the_grid_closes_is_named(sections, words):
    (warning,) = (own for own in warned(**sections) if own.startswith("the gap beside"))
    assert f"{words}, but is solved as 0. " in warning


def test_a_hole_between_two_inclusions_is_no_gap():
    halves = [box([a, 0], [b, 1], conductivity=5) for a, b in [(0, 0.4), (0.41, 1)]]
    assert any("gap" in own for own in warned(inclusion=halves))
    assert not any("gap" in own for own in warned(inclusion=halves, hole=[square(0.4, 0.6)]))
