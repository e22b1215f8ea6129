"""Bounds and sparsities that are refused, and how the others are described."""

import re

import pytest
from bound_cases import bounded, keeps_the_law
from cases import box, control, equation
from launching import write_toml

SMALL, HUGE = control((9, 7)), control((4095, 4095, 4095))
ONE_POINT = "(x == 1001/4096 and y == 77/4096 and z == 3000/4096)"
LEFT = {"control_region": [box([0, 0], [0.45, 1])]}
REFUSED = {
    "crossed numbers": (
        bounded(SMALL, lower=2, upper=1),
        "problem.lower must be at most problem.upper = 1.0, not 2.0",
    ),
    "crossed constants": (bounded(SMALL, lower="pi", upper=3), "problem.lower is 3.14159265 at x"),
    "crossed formulas": (
        bounded(SMALL, lower="x*y", upper=0.75),
        "problem.lower is 0.7875 at x = 0.9, y = 0.875, which is above problem.upper, 0.75",
    ),
    "crossed at one point of many": (
        bounded(HUGE, lower=0, upper=f"1 - 2*{ONE_POINT}"),
        "at x = 0.244385, y = 0.0187988, z = 0.732422, which is above problem.upper, -1",
    ),
    "crossed at the tip of a narrow peak": (
        bounded(HUGE, lower="exp(-1e6*((x - 0.3)**2 + (y - 0.61)**2 + (z - 0.2)**2))", upper=0.95),
        "at x = 0.300049, y = 0.610107, z = 0.199951,",
    ),
    "crossed in the control region": (bounded(SMALL | LEFT, lower="x", upper=0.35), "at x = 0.4,"),
    "crossed in time": (
        bounded(SMALL | {"time": {"end": 1, "steps": 3}}, lower="x", upper=0.85),
        "at x = 0.9,",
    ),
    "crossed in a medium": (
        bounded(SMALL | {"hole": [box([0, 0], [0.3, 0.3])]}, lower="x", upper=0.85),
        "at x = 0.9,",
    ),
    "a negative sparsity": (bounded(SMALL, sparsity=-1), "problem.sparsity must be 0 or more"),
    "a pole": (bounded(SMALL, upper="1/(x - 0.5)**2"), "problem.upper.*not finite.*x = 0.5"),
    "no number": (
        bounded(SMALL, lower="log(0.8 - y)", upper=9),
        "problem.lower.*not finite.*y = 0.875",
    ),
    "a bound in time": (bounded(SMALL, upper="1 + t"), "problem.upper.*'t'"),
    "an equation": (bounded(equation((9, 7)), sparsity=1), "problem.sparsity cannot be combined"),
    "finite elements": (
        bounded(SMALL | {"operator": {"discretization": "fem"}}, upper=0),
        "problem.upper cannot be combined",
    ),
}


@pytest.mark.parametrize("command", ["solve", "check"])
@pytest.mark.parametrize("name", REFUSED)
def test_a_refusal_names_the_key_or_the_point(refusal, name, command):
    case, words = REFUSED[name]
    assert re.search(words, message := refusal(case, command)), message


def test_bounds_may_cross_outside_the_control_region():
    keeps_the_law(bounded(SMALL | LEFT, lower="x", upper=0.41))


def test_check_and_info_show_them(run_here, capsys):
    path = write_toml("in.toml", bounded(SMALL, lower=0, upper="1 + x", sparsity=1e-3))
    assert run_here("solve", path, "-o", "out.h5") == 0
    for words in (["check", path], ["info", "out.h5"]):
        capsys.readouterr()
        assert run_here(*words) == 0
        assert "lower = 0, upper = '1 + x', sparsity = 0.001" in capsys.readouterr().out
