"""Time: errors are planted in fields that were found by marching, and must be measured."""

import numpy as np
import pytest
from cases import box, equation, gaussian
from known_errors import exact_fields, planted, result_of
from time_cases import CASES, over_time, steered

import fracmpi
from fracmpi.verification import verify

START = [gaussian([0.3, 0.6], 0.15)]
ELEMENTS = {"operator": {"discretization": "fem"}}
SMALL = CASES | {
    "elements": CASES["a jump"] | ELEMENTS,
    "elements, final, regions": CASES["final, regions"] | ELEMENTS,
    "insulated": CASES["a jump"] | {"operator": {"boundary": "neumann"}},
    "growth": equation((9, 8), "rho - 30", time=over_time(20, end=0.2), initial=START),
}


def measured_alike(case, exact, accuracy):
    """Each field in turn is spoilt by three times the tolerance."""
    tolerance = case["solver"]["tolerance"]
    for name in exact.keys() - {"target", "source"}:
        wrong, error = planted(case, exact, name, 3 * tolerance)
        found = verify(wrong)
        assert not found.passed
        assert found.errors.pop(name) == pytest.approx(error, rel=accuracy)
        assert max(found.errors.values()) < tolerance / 10
    return found


@pytest.mark.parametrize("case", SMALL.values(), ids=SMALL)
def test_small_grids_are_measured(case):
    exact = exact_fields(case)
    found = verify(result_of(case, exact))
    assert found.confirmed and found.route in ("all modes", "full-grid solve")
    measured_alike(case, exact, 0.03)


@pytest.mark.parametrize("observe", ["always", "final"])
def test_sampled_modes_measure_errors(beyond_the_full_grid, observe):
    case = steered((70, 60), over_time(9, 0.5, observe=observe), initial=START)
    assert measured_alike(case, exact_fields(case), 0.3).route == "sampled modes"


@pytest.mark.parametrize("time", [over_time(60), over_time(50, 0.5, observe="final")])
def test_nested_solves_measure_errors(no_full_grid, time):
    heater = {"control_region": [box([0.1], [0.45])], "initial": [gaussian([0.3], 0.15)]}
    case = steered((60,), time, tolerance=1e-4, **heater)
    assert measured_alike(case, exact_fields(case), 0.05).route == "nested solves"


@pytest.mark.parametrize(
    "change",
    [{"time": over_time(16, 0.6)}, {"time": over_time(16, 0.5, 1.001)}, {"initial": []}],
    ids=["order", "end", "initial"],
)
def test_the_answer_to_another_problem_fails(change):
    case = CASES["all data"]
    assert verify(result_of(case, exact_fields(case | change))).errors["state"] > 1e-5


def test_a_stored_target_that_is_wrong_in_time_fails():
    case = CASES["3D"]
    found = verify(planted(case, exact_fields(case), "target", 3e-8)[0])
    assert found.errors["target"] == pytest.approx(3e-8, rel=0.01)


def test_an_initial_value_in_memory():
    values = np.random.default_rng(0).random((9, 8))
    result = fracmpi.solve(steered((9, 8), over_time(5)), initial=values)
    assert verify(result).confirmed and "given in memory" in verify(result).notes[-1]
    assert verify(result, initial=values).confirmed
    assert not verify(result, initial=values + 1e-4).passed
