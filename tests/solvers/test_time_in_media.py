"""Time with inclusions, conductivities, holes and the integral operator, against the full grid."""

import numpy as np
import pytest
import reference_time
from cases import box, control, equation, gaussian, keeps_promise, product, require_promise
from combined_cases import (
    HOLE,
    IN_MEDIA,
    INCLUSION,
    INTEGRAL,
    PLATE,
    START,
    STRIP,
    keeps_every_promise,
    simulated,
)
from reference import FullGrid, expand, relative_error
from time_cases import changing_h, over_time, steered
from wall_cases import EVERYWHERE, IN_TIME, ON_RIGHT, ZERO_IN_TIME, has_no_control, walled

import fracmpi

HIDDEN = HOLE | {"kind": "box", "weight": 1e12}


@pytest.mark.parametrize("name", IN_MEDIA)
def test_against_the_full_grid(name):
    keeps_every_promise(IN_MEDIA[name])


def test_a_large_uniform_medium_is_the_separable_operator():
    """This grid is too large to be taken whole, or for the reference to diagonalise a medium."""
    case = steered((70, 30, 20), over_time(10, 0.7), tolerance=1e-3)
    result = fracmpi.solve(case | {"inclusion": [box([0.2] * 3, [0.6] * 3, conductivity=1)]})
    require_promise(result, reference_time.worst_error(result.fields, case))


def test_a_long_simulation_on_a_large_grid_becomes_steady():
    """Each step divides the distance from the steady solution by more than 100."""
    steady = equation((110, 60), alpha=0.6, tolerance=1e-4, inclusion=[INCLUSION], hole=[HOLE])
    result = fracmpi.solve(steady | {"time": over_time(6, end=300.0)})
    assert result.converged, result.message
    last = expand(result.solution)[..., -1]
    assert relative_error(last, FullGrid(steady).solve()["solution"]) <= 1e-4 * np.sqrt(6)


def test_an_insulated_medium_keeps_its_heat():
    insulated = {"operator": {"boundary": "neumann"}, "inclusion": [INCLUSION], "initial": START}
    case = simulated(PLATE, over_time(20, end=5.0), target=[], **insulated)
    heat = expand(keeps_every_promise(case).solution).sum(axis=(0, 1))
    start = FullGrid(case).gaussian(START[0]["center"], START[0]["width"]) * START[0]["weight"]
    assert relative_error(heat, np.full(20, start.sum())) <= 2e-5


@pytest.mark.parametrize("operator", [{}, INTEGRAL], ids=["spectral", "integral"])
def test_data_in_a_hole_have_no_effect(operator):
    case = steered(STRIP, over_time(6), hole=[HOLE], operator=operator, tolerance=1e-4)
    idle = {"target": [*changing_h(2), HIDDEN], "source": [HIDDEN], "initial": [*START, HIDDEN]}
    result = fracmpi.solve(case | idle)
    require_promise(result, reference_time.worst_error(result.fields, case | {"initial": START}))
    in_hole = ~FullGrid(case).kept
    assert not any(expand(field)[in_hole].any() for field in result.fields.values())


def test_an_initial_value_inside_a_hole_gives_zero():
    result = fracmpi.solve(simulated(PLATE, over_time(6), target=[], initial=[HIDDEN], hole=[HOLE]))
    assert result.converged, result.message
    assert not expand(result.solution).any()


def test_an_initial_value_that_barely_leaves_a_hole_keeps_its_digits():
    corner, start = box([0.5, 0.5], [1, 1]), gaussian([0.8, 0.8], 0.06)
    keeps_promise(simulated((29, 19), over_time(6), target=[], initial=[start], hole=[corner]))


@pytest.mark.parametrize("name", ZERO_IN_TIME)
def test_holes_that_leave_the_control_nothing_to_do(name):
    case, cause = ZERO_IN_TIME[name]
    result = has_no_control(case)
    assert not result.control[...].any()
    assert cause in " ".join(result.warnings)


@pytest.mark.parametrize(
    "case",
    [
        pytest.param(walled(operator=INTEGRAL), id="the integral operator"),
        pytest.param(
            walled(ON_RIGHT, initial=[EVERYWHERE], observation_region=[]), id="an initial value"
        ),
    ],
)
def test_holes_that_do_not(case):
    result = keeps_promise(case | IN_TIME | {"solver": {"tolerance": 1e-3}})
    assert result.control_norm > 0
    assert not any("wall" in warning for warning in result.warnings)


def test_a_table_in_time_that_is_too_rough_to_fit_is_made_again():
    case = control((20, 20), 1, 1e-8, 1e-2, [product(0, 0)], source=[gaussian([0.4, 0.4], 0.2)])
    case["inclusion"] = [box([0.4, 0.4], [0.6, 0.6], conductivity=2)]
    keeps_promise(case | {"time": {"end": 1, "steps": 1, "observe": "final"}})
