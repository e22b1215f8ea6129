"""The keys of time."""

import json
import re

import pytest
from cases import control, gaussian
from time_cases import CASES, over_time, steered

from fracmpi.errors import InputError
from fracmpi.settings.geometry import modes_of, names_of
from fracmpi.settings.loading import case_from_json, case_to_json, load_case
from fracmpi.sweep.sharing import family_key

STEADY, TIMED = control((7, 6)), steered((7, 6), over_time(10), initial=[gaussian([0, 0], 1)])


@pytest.mark.parametrize(
    ("case", "change", "message"),
    [
        (STEADY, "target.0.profile=t", "target[0].profile cannot be given without a [time]"),
        (
            STEADY,
            "initial={kind='formula',expression='x'}",
            "[[initial]] applies only with a [time]",
        ),
        (STEADY, "time.end=1", "time.steps is missing"),
        (STEADY, "time.steps=1", "time.end is missing"),
        (STEADY, "problem.steps=4", "it belongs in [time]"),
        (TIMED, "time.start=1", "time always starts at 0"),
        (TIMED, "time.steps=0", "time.steps must be 1 or more"),
        (TIMED, "time.steps=2.5", "time.steps must be a whole number"),
        (TIMED, "time.end=0", "time.end must be positive"),
        (TIMED, "time.order=0", "time.order must be above 0 and at most 1"),
        (TIMED, "time.order=1.5", "time.order must be above 0 and at most 1"),
        (TIMED, "time.observe=finally", "did you mean 'final'?"),
        (TIMED, "target.1.profile=x*t", "target[1].profile: unknown name 'x'"),
        (TIMED, "initial.profile=1", "initial[0].profile cannot be given: an initial value is"),
        (
            TIMED,
            "initial={kind='formula',expression='t'}",
            "initial[0].expression cannot depend on t",
        ),
        (TIMED, "face={side='x-',kind='dirichlet',value='t'}", "face[0].value: unknown name 't'"),
        (steered([3] * 4, over_time(2)), "time.end=1", "[time] needs dimension 1, 2 or 3"),
    ],
)
def test_refusals_name_the_key(case, change, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load_case(case, [change])


def test_the_stored_input_has_these_keys_only_if_they_are_used():
    assert not re.search("time|initial|profile", case_to_json(load_case(STEADY)))
    case = load_case(CASES["final"])
    assert case_from_json(case_to_json(case)) == case
    assert json.loads(case_to_json(case))["time"] == CASES["final"]["time"]


def test_round_times_are_exact():
    modes = modes_of(load_case(TIMED))
    assert names_of(modes) == ("x", "y", "t")
    assert modes[-1].points.tolist() == [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0]
    assert modes_of(load_case(TIMED, ["time.end=0.1", "time.steps=3"]))[-1].points[-1] == 0.1


def test_a_sweep_shares_a_target_only_between_cases_with_the_same_steps():
    def key(*changes):
        return family_key(load_case(TIMED, ["target.0.profile=alpha*t", *changes]))

    assert key() == key("time.order=0.5") == key("problem.gamma=1")
    assert len({key(), key("time.end=2"), key("time.steps=5"), key("problem.alpha=1")}) == 4
