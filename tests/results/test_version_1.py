"""Release 0.1.0 wrote `result_v1.h5` from `INPUT`. Never remake it: users have such files."""

from pathlib import Path

import pytest
from reference import worst_error

from fracmpi import load_result
from fracmpi.results.summary import read_summary, summarize
from fracmpi.settings.loading import load_case

PATH = Path(__file__).parents[1] / "data" / "result_v1.h5"
INPUT = {
    "grid": {"n": [9, 7, 5], "domain": [[0, 1], [0, 2], [-1, 1]]},
    "problem": {"alpha": 0.5, "beta": 2.0, "gamma": 0.01},
    "target": [
        {"kind": "box", "lower": [0.15, 0.4, -0.5], "upper": [0.55, 1.3, 0.9]},
        {"kind": "gaussian", "center": [0.7, 1.0, 0.0], "width": 0.3, "weight": -0.5},
    ],
}


def test_a_version_1_result_opens_whole():
    result = load_result(PATH)
    assert result.converged
    assert result.case == load_case(INPUT)
    assert list(result.fields) == ["control", "state", "adjoint", "target"]
    assert worst_error(result.fields, INPUT) <= 1e-6
    assert result.state.points[2] == pytest.approx([-2 / 3, -1 / 3, 0, 1 / 3, 2 / 3])
    assert result.objective == pytest.approx(result.misfit**2 / 2 + result.control_norm**2 / 200)
    assert [step.number for step in result.history] == [1]
    assert result.usage.phase_seconds["solve"].mean > 0
    assert summarize(result) == read_summary(PATH)
