"""Results of format version 2, made from `INPUTS`. Never remake them: users have such files."""

from pathlib import Path

import numpy as np
import pytest
import reference
import reference_time
from file_targets import loaded

from fracmpi import load_result
from fracmpi.results.summary import read_summary, summarize
from fracmpi.settings.loading import load_case

STEADY = {
    "grid": {"n": [9, 7], "domain": [[0, 1], [0, 2]]},
    "problem": {"alpha": 0.5, "beta": 2.0, "gamma": 0.01},
    "target": [
        {"kind": "box", "lower": [0.15, 0.4], "upper": [0.55, 1.3]},
        {"kind": "gaussian", "center": [0.7, 1.0], "width": 0.3, "weight": -0.5},
    ],
}
LAW = {
    "problem": STEADY["problem"] | {"lower": "-x", "upper": 2.0, "sparsity": 0.01},
    "control_region": [{"lower": [0.15, 0.0], "upper": [1.0, 1.6]}],
}
TIME = {
    "time": {"end": 0.5, "steps": 4, "order": 0.7},
    "initial": [{"kind": "formula", "expression": "x * y"}],
}
INPUTS = {"bounds": STEADY | LAW, "time": STEADY | TIME, "bounds_in_time": STEADY | LAW | TIME}


def path_of(name):
    return Path(__file__).parents[1] / "data" / f"result_v2_{name}.h5"


@pytest.mark.parametrize("name", INPUTS)
def test_a_version_2_result_opens_whole(name):
    case, path = INPUTS[name], path_of(name)
    result = load_result(path)
    assert result.converged
    assert result.case == load_case(case)
    exact = reference_time if "time" in case else reference
    assert exact.worst_error(result.fields, case) <= 1e-6
    assert result.control.norm() == pytest.approx(result.control_norm)
    assert summarize(result) == read_summary(path)
    assert read_summary(path)["format_version"] == 2
    values = result.control[...]
    np.testing.assert_allclose(loaded(path, values.shape, "control"), values, atol=1e-12)
    if "time" in case:
        np.testing.assert_allclose(result.initial[...], np.outer(*result.initial.points))
