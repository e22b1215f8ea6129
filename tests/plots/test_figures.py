import io
import sys
from dataclasses import replace

import numpy as np
import pytest
from made_up import dense, made_up_result

from fracmpi.cli.plot import command
from fracmpi.errors import InputError
from fracmpi.parallel.job import Iteration
from fracmpi.plots.overview import draw_result
from fracmpi.results.result import Field
from fracmpi.results.window import Window
from fracmpi.settings.geometry import grid_of
from fracmpi.tensors.tucker import Tucker


def draw(result, names=(), planes=(), boxes=()):
    """The panels by title."""
    figure = draw_result(result, Window.parse(grid_of(result.case), boxes, planes), names)
    return {axes.get_title(): axes for axes in figure.axes}


def render(axes):
    axes.get_figure(root=True).savefig(io.BytesIO(), format="png", dpi=30)


def test_the_default_figure_shows_the_fields_and_the_history():
    result = made_up_result()
    panels = draw(result, planes=["y=0.75"])
    for name in ("target", "control", "state"):
        axes = panels[f"{name} at y = 0.75"]
        (image,) = axes.images
        np.testing.assert_allclose(image.get_array(), dense(result.fields[name])[:, 1].T)
        np.testing.assert_allclose(image.get_extent(), [-0.875, 1.875, 0.2, 3.8])
        assert (axes.get_xlabel(), axes.get_ylabel(), image.origin) == ("x", "z", "lower")
        assert image.colorbar is not None
    curves = {line.get_label(): list(line.get_ydata()) for line in panels["convergence"].lines}
    assert curves["residual (may rise)"] == [1, 1e-3, 1e-7]
    assert [bar.get_height() for bar in panels["Tucker ranks"].patches] == [3] * 3 + [4] * 3 + [
        2
    ] * 3


def test_a_longer_history_shows_how_the_ranks_grew():
    history = tuple(Iteration(k, 0.1**k, 0.1**k, 0.1**k, (k, 2 * k), k) for k in (1, 2, 3))
    axes = draw(replace(made_up_result((5, 4)), history=history))["Tucker ranks of the iterate"]
    assert [list(line.get_ydata()) for line in axes.lines] == [[1, 2, 3], [2, 4, 6]]


def test_a_line_shows_the_values_in_its_box():
    result = made_up_result()
    (axes,) = draw(result, ["adjoint"], ["x=0,y=1"], ["z=1:3"]).values()
    assert axes.get_title() == "adjoint at x = 0, y = 1"
    np.testing.assert_allclose(axes.lines[0].get_xdata(), [1.2, 1.6, 2.0, 2.4, 2.8])
    np.testing.assert_allclose(axes.lines[0].get_ydata(), dense(result.adjoint)[3, 3, 2:7])


@pytest.mark.parametrize("scale", [1.0, 1e-200, 1e200])
def test_the_default_plane_goes_through_the_field(scale):
    result = made_up_result()
    bump = np.zeros((9, 1))
    bump[6:9] = 1
    factors = (np.ones((11, 1)), np.ones((7, 1)), bump)
    field = Field(Tucker(np.full((1, 1, 1), scale), factors), result.state.points)
    assert list(draw(replace(result, fields={"state": field}), ["state"])) == ["state at z = 3.2"]


@pytest.mark.parametrize(
    ("shape", "problem", "images"),
    [
        ((9,), {"alpha": 1, "gamma": 1}, 0),
        ((9, 1), {"kind": "equation", "function": "1 + rho"}, 2),
        ((5, 4, 6, 3), {"alpha": 1, "gamma": 1}, 3),
    ],
)
def test_every_dimension_and_kind_of_problem_is_drawn(shape, problem, images):
    panels = draw(made_up_result(shape, problem=problem))
    render(panels["convergence"])
    assert sum(len(axes.images) for axes in panels.values()) == images


EQUATION = {"problem": {"kind": "equation", "alpha": 1}, "target": []}
BUMP = [{"kind": "formula", "expression": "x"}]


@pytest.mark.parametrize(
    ("shape", "sections", "titles"),
    [
        ((5, 4), {"source": BUMP}, "target, source, control, state, target and state, control"),
        ((5, 4), EQUATION | {"source": BUMP}, "source, solution, convergence"),
        ((5, 4), EQUATION | {"source": BUMP, "target": BUMP}, "target, source, solution, solution"),
        ((5, 4), EQUATION, "solution, solution, convergence"),
        ((5,), EQUATION, "solution, convergence"),
    ],
)
def test_a_source_gets_a_panel_and_an_absent_target_none(shape, sections, titles):
    result = made_up_result(shape, **sections)
    if result.case.source:
        result.fields["source"] = 2 * result.target
    if not result.case.target:
        result.fields["target"] = 0 * result.target
    drawn = ", ".join(title.partition(" at ")[0] for title in draw(result))
    assert drawn.startswith(titles)


@pytest.mark.parametrize("offset", [300, -300])
def test_a_field_far_from_zero_is_not_one_flat_colour(offset):
    result = made_up_result((5, 4))
    result.fields["state"] += offset
    (image,) = draw(result, ["state"])["state"].images
    red, green, blue, _ = image.to_rgba(image.get_array()).T
    assert np.ptp(green) > 0.6 and (np.sign(red - blue) == np.sign(offset)).all()


def test_an_image_lies_right_between_different_ends():
    result = made_up_result((7, 4), face=[{"side": "x-", "kind": "neumann"}])
    axes = draw(result, ["state"])["state"]
    np.testing.assert_allclose(axes.images[0].get_extent()[:2], [-1, 1.8])
    assert axes.get_xlim() == (-1, 2)


@pytest.mark.parametrize("steps", [0, 1, 2])
def test_a_zero_result_is_drawn(steps):
    history = (Iteration(1, 0.0, np.nan, 0.0, (1, 1, 1), 0.0),) * steps
    result = made_up_result((5, 4, 3))
    zero = Field(Tucker.zeros((5, 4, 3)), result.state.points)
    panels = draw(replace(result, fields=dict.fromkeys(result.fields, zero), history=history))
    render(panels["Tucker ranks"])
    remarks = [text.get_text() for axes in panels.values() for text in axes.texts]
    assert remarks.count("zero") == 2  # a target of zeros is left out
    assert ("no field needs a rank above 1" in remarks) == (steps < 2)


def test_a_huge_grid_is_thinned():
    (axes,) = draw(made_up_result((2**20, 2**17, 2**10)), ["state"]).values()
    assert all(512 <= n <= 1023 for n in axes.images[0].get_array().shape)


def test_a_result_that_did_not_converge_says_so():
    (axes,) = draw(replace(made_up_result(), status="max_rank"), ["state"]).values()
    assert "NOT CONVERGED (max_rank)" in axes.get_figure(root=True).get_suptitle()


REGIONS = {
    "control_region": [
        {"lower": [0, 0.6, 0], "upper": [1, 1.0, 2]},
        {"lower": [0.5, 0.8, 0], "upper": [1.5, 1.2, 2]},
    ],
    "observation_region": [{"lower": [-1, 0.5, 3], "upper": [0, 1.5, 4]}],
}


def test_the_outline_is_that_of_the_union_of_the_boxes_in_the_plane():
    (axes,) = draw(made_up_result(**REGIONS), ["control"], ["z=1"]).values()
    (outline,) = axes.collections
    corners = [(0, 0.6), (1, 0.6), (1, 0.8), (1.5, 0.8), (1.5, 1.2), (0.5, 1.2), (0.5, 1), (0, 1)]
    sides = {frozenset(side) for side in zip(corners, [*corners[1:], corners[0]], strict=True)}
    assert [text.get_text() for text in axes.figure.legends[0].texts] == ["control region"]
    assert {frozenset(map(tuple, segment)) for segment in outline.get_segments()} == sides


def test_regions_are_bands_on_a_line():
    (axes,) = draw(made_up_result(**REGIONS), ["control"], ["y=0.875,z=1"]).values()
    assert [(band.get_x(), band.get_width()) for band in axes.patches] == [(0, 1.5)]


@pytest.fixture
def plot(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    made_up_result().save("r.h5")
    return lambda arguments: command.main(arguments.split(), standalone_mode=False)


def test_the_command_writes_by_extension_and_overwrites_only_by_force(plot, tmp_path):
    (tmp_path / "r.png").write_text("mine")
    with pytest.raises(InputError, match="--force"):
        plot("r.h5")
    assert (tmp_path / "r.png").read_text() == "mine"
    plot("r.h5 --field state --force")
    assert (tmp_path / "r.png").read_bytes().startswith(b"\x89PNG")
    plot("r.h5 --field state -o state.pdf")
    assert (tmp_path / "state.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("r.h5 -o f.docx", "extension is one of"),
        ("r.h5 --field heat", "this result has"),
        ("r.h5 --plane w=1", "start with x= or y= or z="),
        ("absent.h5", "No such file"),
        (".", "cannot read summary.csv"),
        (". --field state", "need one result file"),
    ],
)
def test_refusals(plot, arguments, cause):
    with pytest.raises(InputError, match=cause):
        plot(arguments)


def test_without_matplotlib_the_message_says_what_to_install(plot, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(InputError, match="pip install matplotlib"):
        plot("r.h5")
