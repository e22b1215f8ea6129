"""Figures must not mislead: their scales, their planes and their names."""

import io
from dataclasses import replace

import numpy as np
import pytest
from cases import box
from made_up import dense, made_up_result

from fracmpi.cli import export, plot
from fracmpi.errors import InputError
from fracmpi.plots.animation import draw_frames
from fracmpi.plots.overview import draw_result
from fracmpi.results.result import Field
from fracmpi.results.window import Window
from fracmpi.settings.geometry import modes_of
from fracmpi.tensors.tucker import Tucker

TIME = {"end": 2.0, "steps": 4}
EQUATION = {"kind": "equation", "alpha": 1}


def draw(result, names=(), planes=()):
    """The panels by title."""
    figure = draw_result(result, Window.parse(modes_of(result.case), (), planes), names)
    return {axes.get_title(): axes for axes in figure.axes}


def product(result, *factors):
    """The field with these values along its last axes, which is constant along the others."""
    points = result.target.points
    factors = [*map(np.ones_like, points[: len(points) - len(factors)]), *factors]
    return Field(Tucker(np.ones([1] * len(points)), tuple(np.c_[f] * 1.0 for f in factors)), points)


def place(panels, name, axis):
    """The coordinate in the title of the first panel that starts with `name`."""
    title = next(title for title in panels if title.startswith(f"{name} at"))
    return float(title.split(f"{axis} = ")[1].split(",")[0])


def limits(panels, name):
    return {a.images[0].get_clim() for t, a in panels.items() if a.images and t.startswith(name)}


@pytest.mark.parametrize("sections", [{}, {"time": TIME}])
def test_target_and_state_share_a_scale_that_holds_both(sections):
    result = made_up_result((6, 5), **sections)
    panels, both = draw(result), np.r_[dense(result.target), dense(result.state)]
    (shared,) = limits(panels, "target") | limits(panels, "state")
    assert shared == pytest.approx((both.min(), both.max()))
    assert shared not in limits(panels, "control")


def test_they_share_it_as_curves_and_in_an_animation():
    panels = draw(made_up_result((9,)))
    assert panels["target"].get_ylim() == pytest.approx(panels["state"].get_ylim())
    result = made_up_result((6, 5), time=TIME)
    frames = draw_frames(result, Window.parse(modes_of(result.case)), ["target", "state"], None)
    assert len({axes.images[0].get_clim() for figure in frames for axes in figure.axes}) == 1


def test_an_equations_target_shares_with_its_source_and_not_with_its_solution():
    result = made_up_result((6, 5), problem=EQUATION)
    result.fields["source"] = 2 * result.target
    panels = draw(result)
    assert limits(panels, "target") == limits(panels, "source") != limits(panels, "solution")


def test_a_peak_elsewhere_leaves_the_observed_values_readable_and_is_declared():
    result = made_up_result((5, 7), observation_region=[box([-1, 1], [2, 1.5])])
    result.fields["target"] = product(result, np.ones(7))
    result.fields["state"] = product(result, [500, 2, 1, 0.5, 1, 1, 1.5])
    axes = draw(result)["state"]
    assert axes.images[0].get_clim() == (0, 2.5)
    assert axes.images[0].colorbar.extend == "max"
    assert [text.get_text() for text in axes.texts] == ["to 500"]


@pytest.mark.parametrize("sections", [{}, {"time": TIME}, {"hole": [box([-1, 0, 0], [2, 2, 1.5])]}])
def test_the_plane_meets_an_observed_box_and_the_control_gets_its_own(sections):
    """The boxes' centroid is in neither, and a hole may take the larger one."""
    observed = [box([0, 0.6, 0.3], [1, 1, 1.3]), box([0, 1.2, 3.1], [1, 1.4, 3.3])]
    regions = {"observation_region": observed, "control_region": [box([0, 0, 1.9], [1, 2, 2.1])]}
    result = made_up_result(**regions, **sections)
    panels = draw(result)
    z = place(panels, "target", "z")
    assert z == 3.2 or (0.3 < z < 1.3 and "hole" not in sections)
    assert [place(panels, name, "z") for name in ("state", "control")] == [z, 2]
    assert "cut at different places" in panels["convergence"].figure.get_suptitle()
    if "hole" in sections:
        assert 1.2 <= place(panels, "target and state", "y") <= 1.4


def test_a_region_thinner_than_the_searchs_steps_is_found():
    result = made_up_result(
        (4, 3, 39999), observation_region=[box([-1, 0, 1.0003], [2, 2, 1.0003])]
    )
    (image,) = next(iter(draw(result, ["state"]).values())).images
    np.testing.assert_allclose(image.get_array().T, dense(result.state)[..., 10002])


def test_a_state_that_counts_only_at_the_end_is_shown_there():
    result = made_up_result((9,), time=TIME | {"observe": "final"})
    result.fields["source"] = result.fields["target"] = product(result, [9, 1, 1, 1])
    assert place(draw(result), "target and state", "t") == 2


def test_the_plane_meets_the_target_though_the_other_fields_lie_elsewhere():
    result = made_up_result()
    result.fields["target"] = product(result, np.arange(9) == 7)
    for name in ("source", "control", "state"):
        result.fields[name] = product(result, np.arange(9) == 1)
    panels = draw(result)
    assert [place(panels, name, "z") for name in ("target", "state", "source")] == [3.2, 3.2, 0.8]


def test_a_plane_that_was_asked_for_holds_and_says_that_a_field_is_zero():
    result = made_up_result()
    result.fields["control"] = product(result, np.arange(9) == 1)
    axes = draw(result, planes=["z=2"])["control at z = 2"]
    assert [text.get_text() for text in axes.texts] == ["zero"]


def test_a_state_that_is_faint_on_the_shared_scale_states_its_size():
    result = made_up_result((5, 3))
    result.fields["state"] = product(result, [0.01, -0.03, 0.02])
    assert [text.get_text() for text in draw(result)["state"].texts] == ["largest size 0.03"]


def test_the_error_estimate_is_the_results_everywhere():
    axes = draw(replace(made_up_result(), error_estimate=8e-7))["convergence"]
    curves = {line.get_label(): list(line.get_ydata()) for line in axes.lines}
    assert (curves["error estimate"], curves["iteration error"]) == ([8e-7], [3e-7])
    assert "error estimate 8.0e-07" in axes.figure.get_suptitle()


@pytest.mark.parametrize("steps", [0, 1])
def test_a_short_solve_shows_what_a_lower_rank_would_cost(steps):
    result = made_up_result()
    panels = draw(replace(result, history=result.history[:steps]))
    assert "convergence" not in panels
    curves = {line.get_label(): line for line in panels["effect of a lower rank"].lines}
    full = dense(result.state)
    values = [
        np.linalg.svdvals(np.moveaxis(full, m, 0).reshape(full.shape[m], -1)) for m in range(3)
    ]
    tails = [np.sqrt(sum((own[rank:] ** 2).sum() for own in values)) for rank in (1, 2, 3)]
    expected = np.c_[[1, 2, 3], tails / np.linalg.norm(full)]
    np.testing.assert_allclose(curves["state"].get_xydata(), expected)
    assert curves["tolerance"].get_ydata()[0] == 1e-6


@pytest.mark.parametrize("resolution", [None, [4]])
def test_no_sliver_shows_beside_a_hole_on_a_coarse_grid(resolution):
    result = made_up_result((11, 7), hole=[box([0, 0.75], [0.5, 1])])
    result.fields["state"] = product(result, np.ones(7))
    figure = draw_result(result, Window.parse(modes_of(result.case)), ["state"], resolution)
    figure.savefig(buffer := io.BytesIO(), format="rgba")
    pixels = np.frombuffer(buffer.getvalue(), np.uint8).reshape(-1, int(figure.bbox.width), 4)
    (left, bottom), (right, top) = figure.axes[0].transData.transform([(-0.5, 0.65), (1, 1.3)])
    around = pixels[::-1][int(bottom) : int(top), int(left) : int(right), :3]
    assert 150 < around.min(axis=-1).max() < 200  # grey, and nothing paler


def test_the_initial_value_is_plotted_and_exported(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    initial = made_up_result((6, 5, 4)).state
    result = made_up_result((6, 5, 4), time=TIME, initial=[{"kind": "formula", "expression": "x"}])
    replace(result, initial=initial).save("r.h5")
    result.save("none.h5")

    def run(module, arguments):
        module.command.main(arguments.split(), standalone_mode=False)

    run(export, "r.h5 --field initial -o initial.npy")
    np.testing.assert_allclose(np.load("initial.npy"), dense(initial))
    monkeypatch.setattr("fracmpi.plots.saving.save_figure", lambda figure, *_: drawn.append(figure))
    drawn = []
    run(plot, "r.h5 --field initial --plane z=0.8")
    np.testing.assert_allclose(drawn[0].axes[0].images[0].get_array().T, dense(initial)[..., 0])
    for arguments, cause in (
        ("r.h5 --field initial --field state", "cannot go with other fields"),
        ("r.h5 --field initial -o a.gif", "an animation needs t"),
        ("none.h5 --field initial", "this result has"),
    ):
        with pytest.raises(InputError, match=cause):
            run(plot, arguments)
