"""A datum that has no effect changes neither the status nor the fields, and `verify` agrees."""

import pytest
import reference
import reference_time
from cases import box, control, equation, gaussian, keeps_promise, require_promise

import fracmpi

N, HOLE = (19, 13), box([0.61, 0.51], [0.96, 0.96])
PATCH = box([0.2, 0.3], [0.5, 0.7], kind="box")
ZERO, HIDDEN = PATCH | {"weight": 0}, HOLE | {"kind": "box", "weight": 1e12}
BALL = {"kind": "ball", "center": [0.8, 0.7], "radius": 0.12, "weight": 1e12}
RIGHT_FACE = {"side": "x+", "kind": "dirichlet"}

# So large a gamma leaves a state that the least error in a source would swamp.
FAINT = control(N, gamma=1e12, target=[PATCH])
FAINT_IN_TIME = FAINT | {"time": {"end": 1, "steps": 6}}
PLAIN = control(N, target=[PATCH])
HOLED = PLAIN | {"hole": [HOLE]}
LEFT_OBSERVED = PLAIN | {"observation_region": [box([0, 0], [0.56, 1])]}

# Each is a problem, and the sections that are then replaced to no effect.
IDLE = {
    "a weight of zero": (FAINT, {"source": [ZERO]}),
    "a negligible weight": (FAINT, {"source": [PATCH | {"weight": 1e-40}]}),
    "a face's formula of zero": (FAINT, {"face": [RIGHT_FACE | {"value": "0*y"}]}),
    "zeros in time": (FAINT_IN_TIME, {"initial": [ZERO], "source": [PATCH | {"profile": "0*t"}]}),
    "a source in a hole": (HOLED, {"source": [HIDDEN]}),
    "a Gaussian in a hole": (HOLED, {"source": [gaussian([0.8, 0.72], 0.02)]}),
    "a target in a hole": (HOLED, {"target": [PATCH, HIDDEN]}),
    "the only source in a hole": (
        equation(N, alpha=0.5, target=[ZERO], hole=[HOLE]),
        {"source": [HIDDEN]},
    ),
    "a face behind a hole": (
        PLAIN | {"hole": [box([0.81, 0], [1, 1])]},
        {"face": [RIGHT_FACE | {"value": 1e12}]},
    ),
    "a ball that is not observed": (LEFT_OBSERVED, {"target": [PATCH, BALL]}),
}


@pytest.mark.parametrize("name", IDLE)
def test_the_result_is_that_of_the_problem_without_it(name):
    case, idle = IDLE[name]
    result = fracmpi.solve(case | idle)
    exact = reference_time if "time" in case else reference
    require_promise(result, exact.worst_error(result.fields, case))
    assert ("source" in result.fields) == ("source" in idle)
    assert fracmpi.verify(result).passed


def test_a_faint_source_is_kept_if_it_shows_in_the_state():
    keeps_promise(control(N, gamma=1e4, target=[PATCH], source=[PATCH | {"weight": 1e-9}]))


@pytest.mark.parametrize("lower", ["-1 - x", "minimum(0, 0.5 - x - y)", "0.1*x"])
def test_with_no_data_only_a_bound_that_excludes_zero_makes_a_control(lower):
    case = control(N, target=[ZERO])
    case["problem"] |= {"lower": lower, "upper": "0.5 + x"}
    result = fracmpi.solve(case)
    assert result.converged and fracmpi.verify(result).passed
    assert result.control[...].any() == (lower == "0.1*x")
