"""A medium that makes no sense ends `solve` and `check` with status 2 and its cause."""

import re

import pytest
from cases import box, control, equation, gaussian, keeps_promise
from media_cases import CORNER, INTEGRAL, N

INSIDE, BETWEEN = box([0.6, 0.6], [0.9, 0.9]), box([0.505, 0.505], [0.51, 0.51])
NOT_POSITIVE = r"operator\.conductivity.* positive"


def conducting(conductivity, n=N):
    return control(n, operator={"conductivity": conductivity})


def spot(*centre, width):
    distance = " + ".join(f"({x} - {c})**2" for x, c in zip("xyz", centre, strict=False))
    return f"1 - 1.5*exp(-({distance})/{width}**2)"


CASES = {
    "a conductivity of zero": (conducting(0), NOT_POSITIVE),
    "a formula that changes sign": (conducting("x - y"), NOT_POSITIVE),
    "a formula that is zero on one link": (
        conducting("hypot(x - 0.5, y - 0.5)", (4, 3)),
        NOT_POSITIVE,
    ),
    "a small spot": (conducting(spot(0.37, 0.61, width=0.004), (255, 255)), NOT_POSITIVE),
    "a small spot on a fine grid": (
        conducting(spot(0.37, 0.61, 0.23, width=0.01), (1023,) * 3),
        NOT_POSITIVE,
    ),
    "a formula that is not finite": (conducting("sqrt(x - y)"), r"operator\.conductivity.* finite"),
    "a formula in a missing axis": (conducting("1 + z"), r"operator\.conductivity.*'z'"),
    "a negative inclusion": (
        control(N, inclusion=[INSIDE | {"conductivity": -1}]),
        r"inclusion\[0\]\.conductivity must be positive",
    ),
    "an inclusion of nothing": (control(N, inclusion=[INSIDE]), r"inclusion\[0\]\.conductivity"),
    "a hole inside out": (control(N, hole=[box([0.5, 0], [0.4, 1])]), r"hole\[0\]\.lower\[0\]"),
    "a hole of another dimension": (control(N, hole=[box([0], [0.5])]), r"hole\[0\].* per axis"),
    "holes that remove everything": (
        control(N, hole=[box([0, 0], [0.51, 1]), box([0.52, 0], [1, 1])]),
        r"hole.* (every|all)",
    ),
    "a control region in a hole": (
        control(N, hole=CORNER, control_region=[INSIDE]),
        r"control_region.* hole",
    ),
    "an observation region in two holes": (
        control(
            N,
            hole=[box([0.5, 0.5], [0.7, 1]), box([0.7, 0.5], [1, 1])],
            observation_region=[INSIDE],
        ),
        r"observation_region.* hole",
    ),
    "a medium that nothing holds": (
        control(N, operator={"conductivity": "1 + x*y", "boundary": "neumann"}),
        r"shift",
    ),
    "a shift below the spectrum": (control(N, hole=CORNER, operator={"shift": -60}), r"shift"),
    "a function that changes sign": (equation(N, "rho - 100", hole=CORNER), r"problem\.function"),
    "a function with a jump": (
        equation(N, "where(rho < 300, 1, 2)", hole=CORNER),
        r"problem\.function.* smooth",
    ),
    "a misspelt operator": (control(N, operator={"fractional": "integrall"}), "'integral'"),
    "an integral of order 1": (control(N, 1, operator=INTEGRAL), r"problem\.alpha must be below 1"),
}


@pytest.mark.parametrize("command", ["solve", "check"])
@pytest.mark.parametrize("name", CASES)
def test_the_message_names_the_cause(refusal, name, command):
    case, cause = CASES[name]
    assert re.search(cause, refusal(case, command))


@pytest.mark.parametrize(
    ("key", "more"), [("hole", {}), ("inclusion", {"conductivity": 2})], ids=["hole", "inclusion"]
)
def test_a_box_between_the_points_and_links_is_only_a_warning(key, more):
    fitting = box([0.61, 0.61], [0.91, 0.91]) if more else INSIDE  # solved at its stated size
    boxes, target = [fitting | more, BETWEEN | more], [gaussian([0.3, 0.3], 0.2)]
    result = keeps_promise(control(N, tolerance=1e-2, target=target, **{key: boxes}))
    (warning,) = result.warnings
    assert warning.startswith(f"{key}[1]") and "without effect" in warning
    assert f"({key}[1] is 0.005 long in x, but is solved as 0)" in warning
