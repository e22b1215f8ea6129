"""Inputs whose holes cut the domain into parts."""

import numpy as np
import pytest
from bound_cases import bounded
from cases import box, control, require_promise
from reference import FullGrid, expand, relative_error
from reference_time import Marching

import fracmpi

LEFT, RIGHT = box([0, 0], [0.3, 1]), box([0.7, 0], [1, 1])
WALL = box([0.45, 0], [0.55, 1])
IN_WALL, ON_RIGHT = (own | {"kind": "box"} for own in (WALL, box([0.6, 0.2], [0.9, 0.7])))
EVERYWHERE = {"kind": "formula", "expression": "1 + x*y"}
RING = {"boundary": ["periodic", "dirichlet"]}


def walled(target=EVERYWHERE, **sections):
    sections = {"hole": [WALL], "control_region": [LEFT], "observation_region": [RIGHT]} | sections
    return control((19, 13), 0.7, 1e-3, target=[target], **sections)


APART = "off from the observation region"
USELESS = "off from wherever the target is missed"
ZERO = {
    "a wall": (walled(), APART),
    "a source and a face": (
        walled(source=[EVERYWHERE], face=[{"side": "y+", "kind": "dirichlet", "value": 2}]),
        APART,
    ),
    "steps that touch at corners": (
        walled(hole=[box([0.45, 0], [0.45, 0.5]), box([0.5, 0.52], [0.5, 1])]),
        APART,
    ),
    "two walls in a ring": (
        walled(hole=[WALL, box([0, 0], [0.01, 1])], operator=RING),
        APART,
    ),
    "a ball beyond the wall": (
        walled({"kind": "ball", "center": [0.8, 0.5], "radius": 0.15}, observation_region=[]),
        USELESS,
    ),
    "a source beyond the wall": (
        walled(ON_RIGHT | {"weight": 0}, source=[ON_RIGHT], observation_region=[]),
        USELESS,
    ),
    "all data in a hole": (
        walled(IN_WALL, source=[IN_WALL], control_region=[], observation_region=[]),
        "the source is zero outside the holes",
    ),
    "constant bounds": (bounded(walled(), lower=0, upper=2, sparsity=1e-4), APART),
    "bounds that are formulas": (bounded(walled(), lower="-x", upper="maximum(y - x, 0)"), APART),
}
IN_TIME = {"time": {"end": 0.5, "steps": 6, "order": 0.7}}
ZERO_IN_TIME = {
    "a wall": (walled(initial=[EVERYWHERE], source=[EVERYWHERE], **IN_TIME), APART),
    "an initial value beyond the wall": (
        walled(ON_RIGHT | {"weight": 0}, initial=[ON_RIGHT], observation_region=[], **IN_TIME),
        USELESS,
    ),
    "the final time, bounds": (
        bounded(walled(time=IN_TIME["time"] | {"observe": "final"}), lower="-x", upper=2),
        APART,
    ),
}


def has_no_control(case, comm=None):
    """The reference finds rounding errors where the exact field is zero."""
    result, grid = fracmpi.solve(case, comm), (Marching if "time" in case else FullGrid)(case)
    data = [grid.target(), grid.source(), grid.initial() if "time" in case else 0]
    exact, noise = grid.solve(), 1e-11 * max(np.abs(own).max() for own in data)
    exact = {name: own * (np.abs(own).max() > noise) for name, own in exact.items()}
    assert not exact["control"].any()
    require_promise(result, max(relative_error(expand(result.fields[n]), exact[n]) for n in exact))
    assert result.control_norm == 0
    objective = grid.figures(exact["control"], exact["state"])["objective"]
    assert result.objective == pytest.approx(objective, 1e-5)
    return result
