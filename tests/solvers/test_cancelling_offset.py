"""A state's error counts against its own norm, though its two parts may be far larger."""

import numpy as np
import pytest
from cases import box, control, gaussian, growing_from_the_start, keeps_promise
from reference import FullGrid
from reference_time import Marching
from time_cases import over_time

FAINT = {"target": [gaussian([0.5, 0.5], 0.2, weight=0.01)], "alpha": 0.2, "gamma": 1e-3}
WEIGHTS = {"observation_region": [box([0, 0], [1, 1]), box([0.3, 0.2], [0.7, 0.6], weight=2)]}
HEATER = {"control_region": [box([0, 0], [0.9, 1])]}
FACE = {"face": [{"side": "x-", "kind": "dirichlet", "value": "1 + y"}]}
START = {"initial": [gaussian([0.4, 0.5], 0.12)], "time": over_time(4, order=0.5)}

CASES = {
    "a face, weights": FACE | WEIGHTS,
    "an initial value, a control region": START | HEATER,
}


@pytest.mark.parametrize("name", CASES)
def test_the_estimate_holds_when_the_control_cancels_the_offset(name):
    case = control((36, 24), tolerance=1e-4, **FAINT, **CASES[name])
    with growing_from_the_start():
        result = keeps_promise(case)
    offset = (
        Marching(case).state(0 * result.state[...]) if "time" in case else FullGrid(case).lift()
    )
    assert np.linalg.norm(offset) > 10 * np.linalg.norm(result.state[...])
