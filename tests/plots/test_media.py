"""Inclusions are outlined and holes are blank."""

import io
from dataclasses import replace

import numpy as np
import pytest
from cases import box
from made_up import dense, made_up_result

from fracmpi.plots.overview import draw_result
from fracmpi.results.result import Field
from fracmpi.results.window import Window
from fracmpi.settings.geometry import grid_of
from fracmpi.tensors.tucker import Tucker

# The points are x = -0.75, -0.5, ..., y = 0.625, 0.75, ... and z = 0.4, 0.8, ...
HOLES = [box([0, 0.5, 0], [0.5, 1, 2]), box([1.5, 1.2, 0], [9, 9, 4])]


def draw(result, names=("state",), planes=(), boxes=(), resolution=None):
    window = Window.parse(grid_of(result.case), boxes, planes)
    figure = draw_result(result, window, names, resolution)
    figure.savefig(io.BytesIO(), format="png", dpi=20)
    return figure.axes


def legend(axes):
    return [text.get_text() for each in axes.figure.legends for text in each.texts]


def test_a_slice_is_blank_in_the_holes_that_it_meets():
    result, removed = made_up_result(hole=HOLES), np.zeros((11, 7, 9), dtype=bool)
    removed[3:6, :4, :5] = removed[9:, 5:] = True
    for plane, index, count in ("z=2", 4, 2), ("z=2.4", 5, 1):
        (axes,) = draw(result, planes=[plane])
        shown = axes.images[0].get_array().T
        np.testing.assert_array_equal(shown.mask, removed[..., index])
        np.testing.assert_allclose(shown.data, dense(result.state)[..., index])
        (cover,) = axes.collections
        assert (len(cover.get_paths()), legend(axes)) == (count, ["hole"])
        assert cover.get_paths()[-1].get_extents().extents.tolist() == [1.375, 1.1875, 2, 1.5]
    (axes,) = draw(result, planes=["z=2"], boxes=["x=-0.5:1.5"], resolution=[5, 7])
    np.testing.assert_array_equal(axes.images[0].get_array().T.mask, removed[1:10:2, :, 4])


def test_the_values_in_a_hole_do_not_stretch_the_colours():
    result = made_up_result((11, 7), hole=[box([-1, 0], [0, 2])])
    factors = np.r_[np.zeros(4), np.linspace(20, 23, 7)][:, None], np.ones((7, 1))
    result.fields["state"] = Field(Tucker(np.ones((1, 1)), factors), result.state.points)
    assert draw(result)[0].images[0].colorbar.ax.get_ylim() == (20, 23)


@pytest.mark.parametrize("planes", ["z=1", "z=1,y=0.75"])
def test_a_view_that_was_asked_for_may_lie_wholly_in_a_hole(planes):
    (axes,) = draw(made_up_result(hole=HOLES), planes=[planes], boxes=["x=0:0.5,y=:1"])
    assert legend(axes) == ["hole"]


def test_a_curve_breaks_at_a_hole():
    (axes,) = draw(made_up_result((11,), hole=[box([0], [0.5])]))
    assert np.flatnonzero(np.isnan(axes.lines[0].get_xydata()[:, 1])).tolist() == [3, 4, 5]
    assert [(band.get_x(), band.get_width()) for band in axes.patches] == [(0, 0.5)]


def test_a_profile_shows_holes_and_inclusions():
    sections = {"hole": [box([0, 0], [0.5, 2])], "inclusion": [box([1, 0], [3, 2], conductivity=5)]}
    first, _, _, profile, *_ = draw(made_up_result((11, 7), **sections), names=())
    assert legend(first) == ["inclusion", "hole"]
    assert [(band.get_x(), band.get_width()) for band in profile.patches] == [(1, 1), (0, 0.5)]
    assert [np.isnan(line.get_xydata()[:, 1]).sum() for line in profile.lines] == [3, 3]


@pytest.mark.parametrize(("second", "walls"), [(5, [0, 1.5]), (7, [0, 0.5, 1.5])])
def test_inclusions_are_outlined_where_the_conductivity_jumps(second, walls):
    inclusions = [
        box([0, 0.6], [1, 1], conductivity=5),
        box([0.5, 0.6], [1.5, 1], conductivity=second),
    ]
    (axes,) = draw(made_up_result((11, 7), inclusion=inclusions))
    (outline,) = axes.collections
    assert [a[0] for a, b in outline.get_segments() if a[0] == b[0]] == walls
    assert legend(axes) == ["inclusion"]


def test_boxes_that_change_nothing_are_not_drawn():
    outside, between_points = box([3, 0], [4, 1], conductivity=2), box([0.1, 0], [0.2, 2])
    (axes,) = draw(made_up_result((11, 7), inclusion=[outside], hole=[between_points]))
    assert not axes.collections and not legend(axes)


@pytest.mark.parametrize(("wall", "size"), [((2, 2), 1.0), ((0, 3), 0.0)])
def test_the_default_slice_avoids_a_wall_of_holes(wall, size):
    """Neither a wall thinner than the search's steps nor a zero field may hide it."""
    halves = [box([x, 0, wall[0]], [x + 1.5, 2, wall[1]]) for x in (-1, 0.5)]
    result = made_up_result((5, 4, 8191), hole=halves)
    z = result.state.points[2]
    factors = np.ones((5, 1)), np.ones((4, 1)), 1.0 * ((z < wall[0]) | (z > wall[1]))[:, None]
    field = Field(Tucker(np.full((1, 1, 1), size), factors), result.state.points)
    (axes,) = draw(replace(result, fields={"state": field}))
    assert axes.images[0].get_array().count() == 20


def test_the_title_names_the_integral_operator():
    (axes,) = draw(made_up_result((5, 4), operator={"fractional": "integral"}))
    assert "integral operator" in axes.figure.get_suptitle()
