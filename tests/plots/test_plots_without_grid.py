"""Figures of a result without a grid, whose polynomials are sampled on pixels."""

import numpy as np
import pytest
from made_up import polynomial_result

import fracmpi
from fracmpi.exports.selection import axes_of
from fracmpi.plots.overview import draw_result
from fracmpi.plots.planes import cut_down
from fracmpi.results.over_time import norms_over_time
from fracmpi.results.window import Window


def test_a_zoom_has_all_the_pixels_and_shows_the_boxes_as_stated():
    slit = {"lower": [0.52, 0.0], "upper": [0.520001, 1.0]}
    region = {"lower": [0.5, 0.5], "upper": [2.0, 1.5]}
    problem = {"alpha": 0.5, "gamma": 0.01, "upper": 0.05}
    result = polynomial_result(hole=[slit], control_region=[region], problem=problem)
    window = Window.parse(axes_of(result, ()), ["x=0.45:0.55"])
    axes = draw_result(result, window, ["control"], [99, 9]).axes[0]

    x, y = np.linspace(0.451, 0.549, 99), np.linspace(0.6, 1.4, 9)
    shown = axes.images[0].get_array()
    assert np.ma.allclose(shown, np.outer(y**2, x - 0.5).clip(0, 0.05), atol=1e-12)
    assert axes.images[0].get_extent() == pytest.approx([0.4505, 0.5495, 0.55, 1.45])
    marks = {mark.get_label(): mark.get_paths() for mark in axes.collections}
    assert set(marks["hole"][0].vertices[:, 0]) == {0.52, 0.520001}
    assert {x for path in marks["control region"] for x in path.vertices[:, 0]} == {0.5, 2.0}
    assert "at the upper bound" in marks


def test_the_norms_over_time_are_integrals_over_the_observed_box():
    region = {"lower": [0.5, 0.6], "upper": [2.0, 1.5], "weight": 4.0}
    result = polynomial_result(time={"end": 2.0, "steps": 2}, observation_region=[region])
    exact = 2 * np.sqrt(1.5**3 / 3 * (1.5**5 - 0.6**5) / 5) * np.array([1, 2])
    np.testing.assert_allclose(norms_over_time(result, np.arange(2))["state"], exact)


def test_a_cut_passes_through_a_layer_that_is_thinner_than_a_pixel():
    target = [{"kind": "box", "lower": [0.3, 0.3], "upper": [0.6, 0.3001]}]
    case = {"grid": {"domain": [[0, 1]] * 2}, "problem": {"alpha": 0.5, "gamma": 1e-2}}
    result = fracmpi.solve(case | {"target": target, "solver": {"tolerance": 1e-2}})
    cuts = cut_down(1, Window.parse(axes_of(result, ())), result.fields, result.case)
    assert 0.3 < cuts["target"].first(1) < 0.3001
