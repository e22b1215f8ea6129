"""Balls, cylinders and other data that are not of low rank."""

from contextlib import ExitStack
from unittest import mock

import numpy as np
from reference import LETTERS

_AS_IF_LARGE = {
    "sampled.WHOLE_GRID_POINTS": 1,  # a constant on a face has one point, and cannot be sampled
    "rough.projection._CHEAP": (0, 0),
    "rough.projection._FEWEST_NODES": 16,
    "rough.sketch._LINES": 256,
    "rough.sketch._POINTS": 2**15,
    "rough.distance._FIRST_POINTS": 2**12,
    "rough.distance._TILE_POINTS": 2**14,
}


def ball(center, radius, **more):
    return {"kind": "ball", "center": list(center), "radius": radius, **more}


def cylinder(start, end, radius, **more):
    return {"kind": "cylinder", "start": list(start), "end": list(end), "radius": radius, **more}


def as_if_large():
    """A context in which even a small grid is sampled, and is summed by quadrature."""
    stack = ExitStack()
    for name, value in _AS_IF_LARGE.items():
        stack.enter_context(mock.patch(f"fracmpi.targets.{name}", value))
    return stack


def roughen(random, case):
    """Give a random case rough data, and a tolerance at which not all of their rank is needed."""
    d = len(case["grid"]["n"])
    if random.random() < 0.3:
        case["solver"]["max_rank"] = int(random.integers(6, 40))
    for key in ("target", "source"):
        if case.get(key):
            rough = [_rough_entry(random, d) for _ in range(random.choice([1, 1, 2, 3]))]
            case[key] = rough + case[key][: random.integers(2)]
    case["solver"]["tolerance"] = 10 ** random.uniform(-4, -1)
    case["problem"]["gamma"] = max(case["problem"]["gamma"], 10 ** random.uniform(-5, 0))
    return case


def _rough_entry(random, d):
    start, end = random.uniform(0.05, 0.95, (2, d))
    aligned = np.where(np.arange(d) == random.integers(d), end, start)
    radius, letters = float(random.uniform(0.1, 0.45)), LETTERS[:d]
    entries = [
        ball(start.tolist(), radius),
        ball(start.tolist(), radius),
        cylinder(start.tolist(), end.tolist(), radius / 2),
        cylinder(start.tolist(), aligned.tolist(), radius),
        {"kind": "formula", "expression": f"({' + '.join(letters)} < {0.4137 * d}) * (1 + x)"},
        {"kind": "formula", "expression": f"1 + 0.1*sin(1e5*{'*'.join(letters)})"},
    ]
    return entries[random.integers(len(entries))] | {"weight": float(random.normal())}
