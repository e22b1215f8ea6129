"""The weights of observation regions, against the full grid."""

import json

import h5py
import numpy as np
import pytest
from cases import box, control, keeps_promise
from combined_cases import ELEMENTS, HOLE, LARGE, WEIGHTS, WINDOW, keeps_every_promise, weighted
from made_up import made_up_result
from reference import FullGrid, expand, relative_error
from time_cases import over_time

import fracmpi
from fracmpi.plots.overview import draw_result
from fracmpi.results.over_time import norms_over_time
from fracmpi.results.window import Window
from fracmpi.settings.geometry import modes_of


@pytest.mark.parametrize("name", WEIGHTS)
def test_against_the_full_grid(name):
    keeps_every_promise(WEIGHTS[name])


@pytest.mark.parametrize(
    "sections",
    [{}, {"operator": ELEMENTS}, {"hole": [HOLE]}, {"time": over_time(6)}],
    ids=["plain", "elements", "a hole", "time"],
)
def test_a_weight_of_four_everywhere_is_a_quarter_of_gamma(sections):
    n = (40, 18) if "hole" in sections else LARGE
    everywhere = [box([0, 0], [1, 1], weight=4)]
    heavy = keeps_promise(control(n, gamma=4e-2, observation_region=everywhere, **sections))
    plain = keeps_promise(control(n, gamma=1e-2, **sections))
    for name, factor in {"control": 1, "state": 1, "adjoint": 4}.items():
        assert (
            relative_error(expand(heavy.fields[name]), factor * expand(plain.fields[name])) < 2e-6
        )
    assert heavy.misfit == pytest.approx(2 * plain.misfit, rel=1e-5)
    assert heavy.objective == pytest.approx(4 * plain.objective, rel=1e-5)


def test_a_weight_that_a_later_entry_covers_has_no_effect():
    case = weighted(LARGE, observation_region=[WINDOW | {"weight": 1e20}, WINDOW])
    plain = FullGrid(case | {"observation_region": [WINDOW]}).solve()["control"]
    assert relative_error(expand(keeps_promise(case).control), plain) <= 1e-4


@pytest.mark.parametrize("weight", [0, -2.5])
def test_a_weight_must_be_positive(refusal, weight):
    message = refusal(weighted((9, 7), observation_region=[WINDOW, WINDOW | {"weight": weight}]))
    assert "observation_region[1].weight" in message
    assert "positive" in message


def test_a_control_region_has_no_weight(refusal):
    message = refusal(control((9, 7), control_region=[WINDOW | {"weight": 2}]))
    assert "control_region" in message
    assert "weight" in message


@pytest.mark.parametrize(
    ("given", "stored"),
    [({}, {}), ({"weight": 1}, {}), ({"weight": 9}, {"weight": 9})],
    ids=["none", "one", "nine"],
)
def test_a_stored_input_names_only_weights_other_than_one(tmp_path, given, stored):
    """So that releases without weights can read the rest."""
    result = fracmpi.solve(weighted((9, 7), observation_region=[WINDOW | given]))
    result.save(tmp_path / "out.h5")
    with h5py.File(tmp_path / "out.h5") as file:
        assert json.loads(file["input"][()])["observation_region"] == [WINDOW | stored]
    assert fracmpi.load_result(tmp_path / "out.h5").case == result.case


@pytest.mark.parametrize("operator", [{}, ELEMENTS], ids=["differences", "elements"])
def test_norms_over_time_and_their_plot_count_the_weights(operator):
    case = weighted((13, 11), time=over_time(5), operator=operator)
    result, grid = made_up_result((13, 11), **case), FullGrid(case)
    state, target = expand(result.state), expand(result.target)
    norms = norms_over_time(result, np.arange(5))
    figure = draw_result(result, Window.parse(modes_of(result.case)), ())
    (panel,) = (axes for axes in figure.axes if axes.get_title() == "misfit over time")
    curves = {line.get_label(): line.get_ydata() for line in panel.lines}
    for name, values in {"state": state, "target": target, "misfit": state - target}.items():
        exact = np.sqrt([grid.squared_norm(grid.observation() * values[..., k]) for k in range(5)])
        assert norms[name] == pytest.approx(exact, rel=1e-10)
        assert curves[name] == pytest.approx(exact, rel=1e-10)


def test_the_misfits_of_the_steps_add_up_to_that_of_the_result():
    result = keeps_promise(weighted((13, 11), time=over_time(5, end=2.0), tolerance=1e-7))
    misfits = norms_over_time(result, np.arange(5))["misfit"]
    assert result.misfit == pytest.approx(np.sqrt(2 / 5) * np.linalg.norm(misfits), rel=1e-6)
