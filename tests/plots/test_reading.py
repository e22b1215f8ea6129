"""What a reader needs from a figure: useful colours, and marks and labels that hide nothing."""

import io
from dataclasses import replace

import numpy as np
import pytest
from cases import box
from made_up import dense, made_up_result
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle

from fracmpi.cli.plot import command
from fracmpi.errors import InputError
from fracmpi.plots.l_curve import draw_l_curve
from fracmpi.plots.overview import draw_result
from fracmpi.results.result import Field
from fracmpi.results.window import Window
from fracmpi.settings.geometry import modes_of
from fracmpi.sweep.summary_csv import Outcome
from fracmpi.tensors.tucker import Tucker

TIME = {"end": 2.0, "steps": 2}
STRIP = [box([-1, 1], [2, 1.5])]


@pytest.fixture
def plot(tmp_path, monkeypatch):
    """Runs the command on a result, and gives the panels by title."""
    drawn = []
    monkeypatch.setattr("fracmpi.plots.saving.save_figure", lambda figure, *_: drawn.append(figure))

    def run(result, options=""):
        result.save(path := tmp_path / "r.h5", force=True)
        command.main([str(path), *options.split()], standalone_mode=False)
        return {axes.get_title(): axes for axes in drawn[-1].axes} if drawn else {}

    return run


def test_a_range_holds_for_a_field_and_its_partner_or_for_all_others(plot):
    panels = plot(made_up_result((6, 5)), "--range -3,-1e-1 --range state=-1,2")
    limits = [panels[name].images[0].get_clim() for name in ("target", "state", "control")]
    assert limits == [(-1, 2), (-1, 2), (-3, -0.1)]
    assert panels["control"].images[0].colorbar.extend in ("max", "both")
    assert plot(made_up_result((6,)), "--field state --range 1,2")["state"].get_ylim() == (1, 2)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1", "give two numbers"),
        ("2,1", "LOW must be below"),
        ("0,nan", "finite"),
        ("0,1 --range 0,2", "twice"),
        ("adjoint=0,1", "this figure shows target, control, state"),
    ],
)
def test_a_bad_range_is_refused(plot, text, cause):
    with pytest.raises(InputError, match=cause):
        plot(made_up_result((6,)), f"--range {text}")


def test_the_colours_do_not_fit_the_observed_values_if_much_would_be_one_colour(plot):
    result = made_up_result((5, 7), observation_region=STRIP)
    plume = np.ones((5, 1)), np.c_[[86, 60, 40, 3, 2, 1, 1.0]]
    result.fields["state"] = Field(Tucker(np.ones((1, 1)), plume), result.state.points)
    assert plot(result, "--field state")["state"].images[0].get_clim() == (0, 86)


def test_the_targets_values_elsewhere_do_not_stop_the_fit(plot):
    result = made_up_result((5, 7), observation_region=STRIP)
    for name, values in (("target", [0, 0, 0, 40, 40, 40, 40]), ("state", [9, *range(38, 44)])):
        factors = np.ones((5, 1)), np.c_[values] * 1.0
        result.fields[name] = Field(Tucker(np.ones((1, 1)), factors), result.state.points)
    assert plot(result, "--field target --field state")["state"].images[0].get_clim() == (37, 43)


def test_snapshots_leave_out_a_target_of_zero_and_start_with_the_initial_value(plot):
    initial = made_up_result((6, 5)).state
    result = made_up_result((6, 5), time=TIME, initial=[{"kind": "formula", "expression": "x"}])
    result = replace(result, initial=initial)
    result.fields["target"] = 0 * result.target
    images = {title: axes.images[0] for title, axes in plot(result).items() if axes.images}
    names = [title.split()[0] for title in images]
    assert names == ["control", "control", "initial", "state", "state"]
    np.testing.assert_allclose(images["initial"].get_array().T, dense(initial))
    assert "initial" not in plot(result, "--field state --box t=1.5:")


@pytest.mark.parametrize(("size", "is_shared"), [(1e-3, True), (1e3, False)])
def test_the_initial_value_has_the_states_colours_unless_it_exceeds_them(plot, size, is_shared):
    result = made_up_result((6, 5), time=TIME, initial=[{"kind": "formula", "expression": "x"}])
    panels = plot(replace(result, initial=size * made_up_result((6, 5)).state), "--field state")
    start, later, *_ = (axes.images[0].get_clim() for axes in panels.values() if axes.images)
    assert (start == later) == is_shared


def test_where_two_bounds_touch_each_outline_lies_on_its_own_side():
    law = {"alpha": 0.5, "gamma": 0.01, "lower": -1e-9, "upper": 1e-9}
    result = made_up_result((6, 5), problem=law)
    figure = draw_result(result, Window.parse(modes_of(result.case)), ["control"])
    figure.set_dpi(200)
    figure.savefig(buffer := io.BytesIO(), format="rgba", dpi=200)
    pixels = np.frombuffer(buffer.getvalue(), np.uint8).reshape(-1, int(figure.bbox.width), 4)
    upper, (xs, ys) = dense(result.control) > 0, result.control.points
    jumps = np.diff(upper.astype(int), axis=1)
    straight = np.argwhere(abs(jumps[1:] + jumps[:-1]) == 2)
    assert len(straight) > 3
    for i, j in straight:
        x, y = figure.axes[0].transData.transform((xs[i : i + 2].mean(), ys[j : j + 2].mean()))
        for side, step in ((j, -2.3), (j + 1, 2.3)):
            expected = (0xE6, 0x9F, 0x00) if upper[i, side] else (0x00, 0x30, 0x6B)
            np.testing.assert_allclose(pixels[::-1][int(y + step), int(x), :3], expected, atol=20)


def test_the_legend_shows_the_band_of_a_profile_beside_the_outline(plot):
    (legend,) = plot(made_up_result((5, 7), control_region=[box([0, 0], [1, 2])]))[
        "state"
    ].figure.legends
    assert [text.get_text() for text in legend.texts] == ["control region"]
    assert (len(legend.findobj(Line2D)), len(legend.findobj(Rectangle))) == (1, 1)


def test_the_tolerance_is_drawn_only_beside_the_errors(plot):
    curves = {line.get_label(): line for line in plot(made_up_result((6,)))["convergence"].lines}
    tolerance = curves["tolerance for errors"]
    (start, height), (stop, _) = tolerance.get_xydata()
    assert 1 < start < 2 < stop and height == 1e-6
    assert tolerance.get_color() == curves["iteration error"].get_color()


@pytest.mark.parametrize(("close", "label"), [(2, "1e-9, 1e-8"), (4, "1e-9 to 1e-6")])
def test_points_that_overlap_on_the_l_curve_share_a_label(close, label):
    cases = [(f"1e-{9 - k}", 1 + k / 1000) for k in range(close)] + [("1", 9.0)]
    rows = [({"problem.gamma": g}, Outcome("converged", 1, m, 1 / m)) for g, m in cases]
    for axes in draw_l_curve(rows).axes:
        assert [text.get_text() for text in axes.texts] == [label, "1"]


def test_an_animation_reports_its_frames(plot, tmp_path, monkeypatch):
    counts = []
    monkeypatch.setattr("fracmpi.cli.meter.Meter.count", lambda _, *count: counts.append(count))
    plot(made_up_result((6,), time=TIME), f"--field state -o {tmp_path}/a.gif")
    assert ("drawing", "frames", 1, 2) in counts
