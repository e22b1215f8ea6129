"""The status and the fields do not depend on the units in which a problem is stated."""

import pytest
from bound_cases import bounded
from cases import box, control, gaussian, require_promise
from other_units import Units
from reference import FullGrid, relative_error
from reference_time import Marching

import fracmpi

BUMP, HEATER = gaussian([0.5], 0.2), box([0.11], [0.51])
COOLED = [{"side": "x+", "kind": "robin", "value": 2, "transfer": 3}]


def in_time(time=(), **sections):
    time = {"end": 0.1, "steps": 12, **dict(time)}
    return control([29], 1.0, 1e-4, target=[gaussian([0.6], 0.1)], time=time, **sections)


CASES = {
    "an initial value and a region": in_time(initial=[BUMP], control_region=[HEATER]),
    "a source, a face and the last step": in_time(
        {"observe": "final"}, source=[BUMP], face=COOLED, control_region=[HEATER]
    ),
    "a Caputo derivative and bounds": bounded(
        in_time({"order": 0.5}, initial=[BUMP]), lower=0, upper=20
    ),
    "time alone": in_time(initial=[BUMP], source=[BUMP], face=COOLED),
    "a hole": control([29], source=[BUMP], face=COOLED, hole=[box([0.31], [0.39])]),
}
UNITS = {
    "slow and large": Units(time=1e12, length=1e3, state=1e-9),
    "fast and small": Units(time=1e-9, length=1e-6, control=1e9),
}


@pytest.mark.parametrize("units", UNITS)
@pytest.mark.parametrize("name", CASES)
def test_a_problem_converges_in_any_units(name, units):
    case, units = CASES[name], UNITS[units]
    result = fracmpi.solve(units.restated(case))
    fields, exact = units.restored(result, case), (Marching if "time" in case else FullGrid)(case)
    errors = [relative_error(fields[field], values) for field, values in exact.solve().items()]
    require_promise(result, max(errors))
    assert fracmpi.verify(result).passed
