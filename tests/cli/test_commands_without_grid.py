"""The commands on an input that has no grid."""

import json

import numpy as np
import pytest
from launching import write_toml

import fracmpi
from fracmpi.checkpoints import checkpoint

BOX = {"lower": [0.25], "upper": [0.6]}
CASE = {
    "grid": {"domain": [[0, 1]]},
    "problem": {"alpha": 0.5, "gamma": 1e-2},
    "target": [{"kind": "box"} | BOX],
}


def objective(gamma):
    """By the series of sines."""
    k = np.pi * np.arange(1, 10**5)
    squares = 2 * ((np.cos(0.25 * k) - np.cos(0.6 * k)) / k) ** 2
    return (0.35 - np.sum(squares / (1 + gamma * k**2))) / 2


@pytest.fixture
def output(run_here, tmp_path, capsys):
    write_toml(tmp_path / "in.toml", CASE)

    def text(*words, status=0):
        assert run_here(*words) == status
        return "".join(capsys.readouterr())

    return text


def test_check_gives_the_first_mesh_and_draws_the_boxes_as_stated(output, monkeypatch):
    figures = []
    monkeypatch.setattr("fracmpi.plots.saving.save_figure", lambda f, *_: figures.append(f))
    assert "points at first" in output("check", "in.toml", "--plot")
    target, boxes = figures[0].axes
    x, values = target.lines[0].get_data()
    np.testing.assert_array_equal(values, (x >= 0.25) & (x <= 0.6))
    assert set(boxes.collections[0].get_paths()[0].vertices[:, 0]) == {0.25, 0.6}


def test_a_stopped_run_shows_its_mesh_and_resumes(output, monkeypatch):
    monkeypatch.setattr(checkpoint, "GRACE_SECONDS", 1e9)
    output("solve", "in.toml", "--time-limit", 0, status=75)
    progress = json.loads(output("info", "in.h5.ckpt", "--json"))
    row = f"none; {progress['panels'][0]} panels with {progress['shape'][0]} points"
    assert row in output("info", "in.h5.ckpt")
    assert row in output("solve", "in.toml", "--resume")
    assert fracmpi.load_result("in.h5").objective == pytest.approx(objective(1e-2), rel=1e-6)
    assert json.loads(output("verify", "in.h5", "--json"))["confirmed"]


def test_each_case_of_a_sweep_has_its_own_mesh(output):
    output("sweep", "in.toml", "--vary", "problem.gamma=1,1e-05", "-o", "study")
    results = {g: fracmpi.load_result(f"study/problem.gamma={g}.h5") for g in (1, 1e-5)}
    assert results[1].panels != results[1e-5].panels
    for gamma, result in results.items():
        assert result.objective == pytest.approx(objective(gamma), rel=1e-6)


def test_refine_needs_a_grid_or_steps(refusal):
    assert "this input has no grid.n" in refusal(CASE, "refine")
