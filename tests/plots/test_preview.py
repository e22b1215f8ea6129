"""The figure of `fracmpi check --plot`."""

import numpy as np
import pytest
from cases import box, control, gaussian, write_gaussians
from file_targets import train
from launching import write_toml
from PIL import Image

import fracmpi


@pytest.fixture
def panels(run_here, monkeypatch):
    def drawn(case):
        figures = []
        monkeypatch.setattr("fracmpi.plots.saving.save_figure", lambda f, *_: figures.append(f))
        assert run_here("check", write_toml("in.toml", case), "--plot") == 0
        return figures[0].axes

    return drawn


def points_of(axes, names):
    """The coordinates of a panel's pixels, from its title, its labels and its image."""
    fixed = axes.get_title().splitlines()[0].partition(" at ")[2]
    place = {k: float(v) for k, v in (each.split(" = ") for each in fixed.split(", ") if each)}
    (image,) = axes.images
    left, right, bottom, top = image.get_extent()
    rows, columns = image.get_array().shape
    place[axes.get_xlabel()] = np.linspace(left, right, 2 * columns + 1)[1::2]
    place[axes.get_ylabel()] = np.linspace(bottom, top, 2 * rows + 1)[1::2, None]
    return [place[name] for name in names], image.get_array()


@pytest.mark.parametrize("timed", [False, True])
def test_every_kind_of_entry_is_drawn_as_the_solve_sees_it(panels, timed):
    n, generator = (79, 79, 3), np.random.default_rng(0)
    np.save("a.npy", generator.random((4, 5, 6)))
    np.savez("b.npz", *train(shape=n)[0])
    np.savetxt("c.tns", [[1, 2, 3, 4], [79, 40, 1, 2]], "%d")
    target = [
        {"kind": "file", "path": "a.npy", "resample": "cubic", "weight": -2},
        {"kind": "file", "path": "b.npz"},
        {"kind": "file", "path": "c.tns"},
        {"kind": "ball", "center": [0.4, 0.5, 0.5], "radius": 0.33},
        write_gaussians("d.csv", 5),
        gaussian([0.3] * 3, 0.1),
    ]
    case = control(n, target=[each | {"profile": "1 + t"} if timed else each for each in target])
    case |= {"time": {"end": 1, "steps": 4}} if timed else {}
    drawn, solved = panels(case), fracmpi.solve(case | {"problem": {"alpha": 1, "gamma": 1e-12}})
    assert len(drawn) == 3 + timed
    for axes in drawn:
        point, values = points_of(axes, "xyzt"[: 3 + timed])
        assert np.allclose(values, solved.target.at(*point), atol=1e-3)


def test_a_huge_grid_in_four_dimensions_is_drawn_along_every_axis(panels):
    factors = ["x", "y**2", "1 - z", "1 + w"]
    drawn = panels(control((2**16 - 1,) * 4, target=[{"kind": "product", "factors": factors}]))
    assert [axes.get_xlabel() + axes.get_ylabel() for axes in drawn] == ["xy", "yz", "zw"]
    for axes in drawn:
        (x, y, z, w), values = points_of(axes, "xyzw")
        assert np.allclose(values, x * y**2 * (1 - z) * (1 + w), atol=1e-3)


def test_the_close_up_shows_the_worst_box_as_stated_and_as_solved(panels):
    layer = box([0.449], [0.451], conductivity=0.01)
    line, _, close_up = panels(control((9,), target=[gaussian([0.3], 0.1)], inclusion=[layer]))
    x, values = line.lines[0].get_data()
    assert np.allclose(values, np.exp(-50 * (x - 0.3) ** 2))
    spans = {
        marks.get_label(): marks.get_paths()[0].vertices[:2, 0] for marks in close_up.collections
    }
    assert close_up.get_title() == "close-up of inclusion[0]"
    assert spans["as stated"] == pytest.approx([0.449, 0.451])
    assert spans["inclusion as solved"] == pytest.approx([0.4, 0.5])


def test_a_figure_replaces_a_file_only_by_force_and_never_the_data(run_here, tmp_path):
    Image.fromarray(np.eye(3, dtype="u1")).save("data.png")
    (tmp_path / "old.png").write_text("old")
    write_toml("in.toml", control((3, 3), target=[{"kind": "file", "path": "data.png"}]))
    assert run_here("check", "in.toml", "--plot", "-o", "data.png", "--force") == 2
    assert run_here("check", "in.toml", "-o", "old.png") == 2
    assert run_here("check", "in.toml", "-o", "old.png", "--force") == 0
    assert Image.open("data.png").size == (3, 3) < Image.open("old.png").size


def test_two_processes_share_the_reading_and_draw_one_figure(cli, tmp_path):
    values = np.ones((2100, 2100), "f2")  # two slabs
    values[0, 0], values[-1, -1], values[-1, 0] = -3, 5, np.nan
    np.save(tmp_path / "a.npy", values)
    write_toml(
        tmp_path / "in.toml",
        control(values.shape, target=[{"kind": "file", "path": "a.npy", "fill": 0}]),
    )
    done = cli("check", "--plot", "in.toml", processes=2, cwd=tmp_path)
    assert done.stdout.endswith("  values   -3 to 5\n  missing  1 of 4,410,000, filled with 0\n")
    assert done.stderr.count("wrote in.check.png") == 1 and (tmp_path / "in.check.png").exists()
