"""Random steps, profiles, initial values and bounds, for `random_cases.py`."""

import numpy as np
from reference import LETTERS, FullGrid
from reference_time import Marching

# In s, the fraction of the whole time. No jump lies at a step's end.
PROFILES = [
    "{s}",
    "sin(pi*{s})",
    "cos(23*{s})",
    "exp(-40*{s})",
    "sqrt({s})",
    "{s} < 0.41371",
    "1 - 3*(0.2713 < {s})*({s} < 0.6119)",
    "abs({s} - 0.5) + alpha",
]


def add_time(random, case, steps):
    """Most entries change in time, and some move."""
    end = float(random.choice([1, 1, 10 ** random.uniform(-3, 2)]))
    order = float(random.choice([1, 1, 0.5, 0.1, 0.95, random.uniform(0.01, 1)]))
    case["time"] = {"end": end, "steps": steps, "order": order}
    if case["problem"].get("kind") != "equation" and random.random() < 0.3:
        case["time"]["observe"] = "final"
    s, letters = f"(t/{end!r})", LETTERS[: len(case["grid"]["n"])]
    for entry in [*case["target"], *case.get("source", [])]:
        if entry["kind"] == "formula" and random.random() < 0.6:
            paths = (f"({x} - 0.5 - 0.3*sin({random.uniform(1, 7):.2f}*{s}))**2" for x in letters)
            entry["expression"] = f"exp(-{random.integers(5, 40)}*({' + '.join(paths)}))"
        elif random.random() < 0.75:
            entry["profile"] = str(random.choice(PROFILES)).format(s=s)


def add_bounds(random, case):
    """They cut off some of the control that there would be without them."""
    control = (Marching if "time" in case else FullGrid)(case).solve()["control"]
    size, problem = float(np.abs(control).max()) or 1.0, case["problem"]
    keys = [["upper"], ["lower"], ["lower", "upper"], ["sparsity"], ["lower", "upper", "sparsity"]]
    for key in keys[random.integers(len(keys))]:
        level = random.uniform(0.05, 0.7) * size
        choices = {
            "lower": [0.0, -level],
            "upper": [level, f"{level}*(0.5 + x)"],
            "sparsity": [problem["gamma"] * level / 2] * 2,
        }
        problem[key] = choices[key][random.integers(2)]
