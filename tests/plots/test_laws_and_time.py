import numpy as np
import pytest
from made_up import dense, made_up_result
from matplotlib.contour import ContourSet
from matplotlib.path import Path
from PIL import Image

from fracmpi.cli.plot import command
from fracmpi.errors import InputError
from fracmpi.plots.animation import draw_frames
from fracmpi.plots.overview import draw_result
from fracmpi.plots.sweep import draw_sweep
from fracmpi.results.window import Window
from fracmpi.settings.geometry import modes_of
from fracmpi.sweep.summary_csv import Outcome, publish, read_table, render

LAW = {"alpha": 0.5, "gamma": 0.01, "lower": -1.0, "upper": 2.0, "sparsity": 0.003}
TIME = {"end": 2.0, "steps": 8}
SETS = {"at the upper bound": 2, "at the lower bound": -1, "at zero": 0}


def draw(result, names=(), planes=()):
    """The panels by title."""
    figure = draw_result(result, Window.parse(modes_of(result.case), (), planes), names)
    return {axes.get_title(): axes for axes in figure.axes}


def test_outlines_enclose_the_points_at_each_bound_and_at_zero_inside_the_region():
    region = {"lower": [-0.6, 0.5], "upper": [2, 1.5]}
    result = made_up_result((11, 7), problem=LAW, control_region=[region])
    axes = draw(result, ["control"])["control"]
    outlines = [each for each in axes.collections if isinstance(each, ContourSet)]
    points = np.stack(np.meshgrid(*result.control.points, indexing="ij"), -1).reshape(-1, 2)
    for outline, level in zip(outlines, SETS.values(), strict=True):
        loops = outline.get_paths()[0].to_polygons()
        crossings = sum(Path(loop).contains_points(points) for loop in loops)
        expected = (dense(result.control).ravel() == level) & (points[:, 0] > -0.6)
        np.testing.assert_array_equal(crossings % 2, expected)
    (legend,) = axes.figure.legends
    assert {text.get_text() for text in legend.get_texts()} == {"control region", *SETS}


def test_on_a_line_the_sets_are_bands():
    result = made_up_result((23,), problem=LAW)
    axes = draw(result, ["control"])["control"]
    for label, level in SETS.items():
        width = sum(band.get_width() for band in axes.patches if band.get_label() == label)
        assert width == pytest.approx((dense(result.control) == level).sum() / 8)


def test_a_result_in_time_has_snapshots_on_one_scale_and_the_misfit():
    result = made_up_result((6, 4, 3), time=TIME, problem=LAW)
    panels = draw(result, planes=["z=2"])
    for name in ("target", "control", "state"):
        images = [panels[f"{name} at z = 2, t = {t:g}"].images[0] for t in (0.5, 1, 1.5, 2)]
        shown = np.stack([image.get_array().T for image in images], -1)
        np.testing.assert_allclose(shown, dense(result.fields[name])[:, :, 1, 1::2], atol=1e-12)
        assert len({image.get_clim() for image in images}) == 1
    curves = {line.get_label(): line.get_ydata() for line in panels["misfit over time"].lines}
    squares = ((dense(result.state) - dense(result.target)) ** 2).sum(axis=(0, 1, 2))
    np.testing.assert_allclose(curves["misfit"], np.sqrt(squares * 3 / 35))


def test_one_axis_and_time_make_an_image_whose_boxes_last():
    region = {"lower": [0.0], "upper": [1.0]}
    result = made_up_result((11,), time=TIME, control_region=[region])
    axes = draw(result)["state"]
    np.testing.assert_allclose(axes.images[0].get_array().T, dense(result.state))
    corners = np.vstack(axes.collections[0].get_segments())
    assert (axes.get_ylabel(), *corners.min(axis=0), *corners.max(axis=0)) == ("t", 0, 0, 1, 2)
    (line,) = draw(result, ["state"], ["t=0.5"])["state at t = 0.5"].lines
    np.testing.assert_allclose(line.get_ydata(), dense(result.state)[:, 1])


def test_frames_follow_the_steps_on_one_scale():
    result = made_up_result((6, 4), time=TIME | {"steps": 3})
    values = dense(result.state)
    frames = draw_frames(result, Window.parse(modes_of(result.case)), ["state"], None)
    for step, figure in zip(range(3), frames, strict=True):
        (image,) = figure.axes[0].images
        np.testing.assert_allclose(image.get_array().T, values[..., step])
        assert image.get_clim() == pytest.approx((values.min(), values.max()))


def test_a_gif_has_a_frame_per_step_and_needs_time(tmp_path):
    def plot(result, *options):
        result.save(path := tmp_path / "result.h5", force=True)
        command.main([str(path), "-o", str(tmp_path / "f.gif"), *options], standalone_mode=False)

    result = made_up_result((6,), time=TIME | {"steps": 3}, problem=LAW)
    with pytest.raises(InputError, match=r"gif is for a result with \[time\]"):
        plot(made_up_result())
    with pytest.raises(InputError, match="--plane must leave them free"):
        plot(result, "--plane", "t=1")
    plot(result, "--field", "control")
    with Image.open(tmp_path / "f.gif") as animation:
        assert (animation.n_frames, animation.info["loop"]) == (3, 0)


def test_a_sweep_over_sparsity_lists_shares_and_draws_a_control_of_zero(tmp_path):
    rows = [
        ({"problem.sparsity": "0"}, Outcome("converged", 1, 0.1, 4.0)),
        ({"problem.sparsity": "0.1"}, Outcome("converged", 1, 0.2, 2.0, at_zero=0.25)),
        ({"problem.sparsity": "9"}, Outcome("converged", 1, 0.3, 0.0, at_zero=1.0)),
    ]
    publish(tmp_path, lambda: rows)
    assert read_table(tmp_path) == rows
    assert [line.split()[-1] for line in render(rows).split("\n")] == [
        "at_zero",
        "-",
        "25.0%",
        "100.0%",
    ]
    assert [*draw_sweep(rows).axes[2].lines[0].get_ydata()] == [4, 2, 0]
