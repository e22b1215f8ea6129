"""Inputs with `[time]` that several test modules share."""

from math import gamma

import numpy as np
from cases import box, control, equation, gaussian, letter_h, product

PROFILES = ["sin(pi*t)", "t", "exp(-3*t)"]
MOVING_SPOT = "exp(-30*((x - 0.5 - 0.25*cos(2*pi*t))**2 + (y - 0.5 - 0.25*sin(2*pi*t))**2))"


def over_time(steps, order=1.0, end=1.0, **more):
    return {"end": end, "steps": steps, "order": order, **more}


def formula(expression, **more):
    return {"kind": "formula", "expression": expression, **more}


def changing_h(dimension=3):
    return [part | {"profile": p} for part, p in zip(letter_h(dimension), PROFILES, strict=True)]


def steered(n, time, problem=(), **rest):
    case = control(n, **{"target": changing_h(len(n))} | rest, time=time)
    return case | {"problem": case["problem"] | dict(problem)}


_START = [gaussian([0.3, 0.6], 0.15, weight=2.0)]
_SOURCE = [box([0.5, 0.1], [0.9, 0.4], kind="box", weight=3.0, profile="cos(5*t)")]
_FACES = [
    {"side": "x-", "kind": "dirichlet", "value": "1 + y"},
    {"side": "y+", "kind": "robin", "transfer": 4, "value": 0.5},
]
_REGIONS = {
    "control_region": [box([0.1, 0.1], [0.45, 0.9]), box([0.7, 0.2], [0.9, 0.6])],
    "observation_region": [box([0.3, 0.25], [0.85, 0.75])],
}
_JUMP = [part | {"profile": "(t > 0.3) - 2*(t >= 0.7)"} for part in letter_h(2)]
_FADING = "exp(-25*t)/(0.1 + x + y + t)"
_BOUNDS = {"lower": -0.1, "upper": "1 + x"}
_ALL_DATA = {"initial": _START, "source": _SOURCE, "face": _FACES}

CASES = {
    "3D": steered((13, 11, 9), over_time(12), tolerance=1e-8),
    "1D, Caputo": steered((90,), over_time(50, 0.3, end=2.5), tolerance=1e-8),
    "one step": steered((15, 12), over_time(1, 0.5, end=0.6), initial=_START, tolerance=1e-8),
    "a jump": steered((15, 12), over_time(40), target=_JUMP, gamma=1e-4, tolerance=1e-8),
    "a moving spot": steered((17, 16), over_time(20, 0.8), target=[formula(MOVING_SPOT)]),
    "all data": steered((15, 12), over_time(16, 0.5), {"beta": 2.0}, **_ALL_DATA),
    "final": steered((15, 12), over_time(16, 0.6, observe="final"), **_ALL_DATA),
    "final, faded": steered((15, 12), over_time(20, observe="final"), target=[formula(_FADING)]),
    "insulated": steered((15, 12), over_time(12, 0.8), operator={"boundary": "neumann"}),
    "simulation": equation((15, 12), "1 + rho**alpha", 0.7, time=over_time(30, 0.4), **_ALL_DATA),
    "decay": equation((15, 12), target=[], time=over_time(30, end=0.1), initial=_START),
    "regions": steered((15, 12), over_time(10, 0.7), **_REGIONS, **_ALL_DATA),
    "final, regions": steered((15, 12), over_time(10, observe="final"), **_REGIONS, initial=_START),
    "one step, regions": steered((15, 12), over_time(1), **_REGIONS),
    "bounds": steered((15, 12), over_time(10, 0.5), _BOUNDS, tolerance=1e-5),
    "bounds, sparsity, final, regions": steered(
        (15, 12),
        over_time(8, observe="final"),
        _BOUNDS | {"sparsity": 3e-3},
        tolerance=1e-5,
        **_REGIONS,
        **_ALL_DATA,
    ),
}


def exact_heat(n, steps):
    """A control problem for the heat equation, and its continuous fields as functions."""
    w, e2 = ("sin(pi*x/2)", "sin(pi*y/2)"), np.exp(2)
    state = "2*e**2/pi**2 - 2*exp(t)/(2 + pi**2)"
    target = product(*w, profile=f"{state} + pi**2*e**2/2 + (1 - pi**2/2)*exp(t)")

    def in_time(t):
        return {
            "state": 2 * e2 / np.pi**2 - 2 * np.exp(t) / (2 + np.pi**2),
            "control": e2 - np.exp(t),
        }

    start = product(*w, weight=in_time(0.0)["state"].item())
    case = control((n, n), 1, 1, 1e-8, [target], time=over_time(steps, end=2.0), initial=[start])
    case["grid"]["domain"] = [[0, 2], [0, 2]]
    return case, lambda x: np.sin(np.pi * x / 2), in_time


def exact_caputo(n, steps, order, alpha=0.5):
    """The same for a Caputo derivative."""

    def g(t):
        return f"2*{t}**{2 - order}/{gamma(3 - order)} + (8*pi**2)**alpha*{t}**2"

    phi = "sin(2*pi*x)", "sin(2*pi*y)"
    target = product(*phi, profile=f"t**2 + {g('(1 - t)')}")
    source = product(*phi, profile=f"{g('t')} - (1 - t)**2")
    case = control((n, n), alpha, 1, 1e-8, [target], time=over_time(steps, order), source=[source])
    return case, lambda x: np.sin(2 * np.pi * x), lambda t: {"state": t**2, "control": (1 - t) ** 2}
