"""Seeded random problems, and how each fares against the dense reference.

`python tests/random_cases.py FIRST LAST [FAMILY]` tries a range of seeds from one of `FAMILIES`, by
default of steady problems with separable operators. Do that after changing a solver; `make test`
runs only a few. `random_continuum.py` has the families of problems without a grid.
"""

import sys
import time
from collections import Counter
from contextlib import nullcontext
from itertools import count

import numpy as np
import random_continuum
import reference
import reference_time
from cases import growing_from_the_start, on_panels_from_the_start
from random_bounds import constrain, enlarge, on_rules_from_the_start
from random_combined import random_combined
from random_media import add_holes, add_medium
from random_parts import FUNCTIONS, is_held, random_box, random_entry, random_faces, random_operator
from random_time import add_bounds, add_time
from reference import FullGrid
from reference_media import DENSE_POINTS
from rough_cases import as_if_large, roughen

import fracmpi

LONGEST_AXES = {1: [700], 2: [150, 70], 3: [70, 20, 14], 4: [10, 8, 7, 6]}
# The shortest and longest of each axis. The solver takes the whole of no large grid as its basis.
SMALL_AXES = {1: [(40, 600)], 2: [(20, 50), (5, 24)], 3: [(9, 20), (5, 9), (3, 7)], 4: [(4, 6)] * 4}
LARGE_AXES = {1: [(4200, 6000)], 2: [(85, 150), (50, 70)], 3: [(40, 70), (12, 18), (9, 12)]}


def random_case(seed):
    """Three in four have regions. All have a random operator, data and tolerance."""
    random = np.random.default_rng(seed)
    d = random.choice([1, 2, 3, 4], p=[0.12, 0.45, 0.38, 0.05])
    n = [int(random.integers(max(most // 4, 5), most + 1)) for most in LONGEST_AXES[d]]
    random.shuffle(n)
    case = {
        "grid": {"n": n},
        "problem": {
            "alpha": float(random.choice([0.1, 0.25, 0.5, 0.75, 1, 1.5, 2])),
            "beta": float(random.choice([1, 1, 0.2, 5])),
            "gamma": 10 ** random.uniform(-6, 0),
        },
        "operator": random_operator(random, d),
        "target": [random_entry(random, d) for _ in range(random.integers(1, 4))],
        "solver": {"tolerance": 10 ** random.uniform(-10, -2)},
    }
    if random.random() < 0.35:
        case["source"] = [random_entry(random, d) for _ in range(random.integers(1, 3))]
    if not case["operator"].keys() & {"discretization", "axis_function"}:
        case["face"] = random_faces(random, case["operator"]["boundary"])
    if not is_held(case):
        case["operator"]["shift"] = 10 ** random.uniform(-1, 1.5)

    if random.random() < 0.75:
        keys = [["control"], ["observation"], ["control", "observation"]][
            min(random.integers(4), 2)
        ]
        for key in keys:
            count, small = random.choice([1, 1, 2, 3, 8]), random.random() < 0.25
            sides = np.maximum(1.3 / np.array(n), 0.03) if small else 0.25
            case[f"{key}_region"] = [
                random_box(random, d, sides, 2.8 * sides) for _ in range(count)
            ]
    elif random.random() < 0.4:
        case["problem"] |= {"kind": "equation", "function": str(random.choice(FUNCTIONS))}
    elif random.random() < 0.2:
        case["solver"]["preconditioner_rank"] = int(random.integers(3, 12))
    return case


def random_medium(seed):
    random = np.random.default_rng([seed, 1])
    d = random.choice([1, 2, 3, 4], p=[0.15, 0.5, 0.3, 0.05])
    case = _data(random, d, alphas=[0.1, 0.25, 0.5, 0.5, 0.9, 1, 1, 1.5, 2], digits=6)
    case["operator"] = {
        key: random_operator(random, d)[key] for key in ("boundary", "coefficients")
    }
    if random.random() < 0.5:
        case["operator"]["coefficients"] = 1
    case["face"] = random_faces(random, case["operator"]["boundary"])
    add_medium(random, case)
    if not (is_held(case) or "hole" in case) or random.random() < 0.15:
        case["operator"]["shift"] = 10 ** random.uniform(-1, 1.5)
    if random.random() < 0.3:
        case["problem"] |= {"kind": "equation", "function": str(random.choice(FUNCTIONS))}
    else:
        _add_regions(random, case)
    return case


def random_integral(seed):
    random = np.random.default_rng([seed, 2])
    d = random.choice([1, 2, 3], p=[0.2, 0.45, 0.35])
    case = _data(random, d, alphas=[0.1, 0.5, 0.9, random.uniform(0.01, 0.99)], digits=8)
    case["operator"] = {"fractional": "integral"}
    if random.random() < 0.3:
        case["operator"]["coefficients"] = (10 ** random.uniform(-1, 1, d)).tolist()
    if random.random() < 0.15:
        case["operator"]["conductivity"] = 10 ** random.uniform(-1, 1)
    if random.random() < 0.3 and max(case["grid"]["n"]) < 1000:  # the reference's limit
        case["operator"]["shift"] = 10 ** random.uniform(-1, 3)
    if seed % 3 == 2:
        add_holes(np.random.default_rng([seed, 3]), case)
    if random.random() < 0.3:
        case["problem"]["kind"] = "equation"
    else:
        _add_regions(random, case)
    return case


def random_in_time(seed):
    """Half have regions or bounds. For those the reference iterates, so they are smaller."""
    random = np.random.default_rng([seed, 14])
    d, style = random.choice([1, 2, 3], p=[0.25, 0.45, 0.3]), random.random()
    case = _data(random, d, alphas=[0.1, 0.25, 0.5, 0.75, 1, 1.5, 2], digits=8)
    longest = {1: [300], 2: [50, 24], 3: [20, 10, 8]} if style < 0.5 else LONGEST_AXES
    case["grid"]["n"] = random.permutation([random.integers(5, n + 1) for n in longest[d]]).tolist()
    case["operator"] = random_operator(random, d)
    case["initial"] = [random_entry(random, d) for _ in range(random.choice([0, 0, 1, 2]))]
    if not case["operator"].keys() & {"discretization", "axis_function"}:
        case["face"] = random_faces(random, case["operator"]["boundary"])
    if not is_held(case):
        shift = 10 ** random.uniform(-1, 1.5)
        may_be_insulated = not case.get("face") and case["problem"]["alpha"] > 0.2 and style <= 0.85
        case["operator"]["shift"] = 0 if may_be_insulated and seed % 2 else shift
    if style > 0.85:
        case["problem"] |= {"kind": "equation", "function": str(random.choice(FUNCTIONS))}
    points = np.prod(case["grid"]["n"])
    most = (
        np.clip(6e4 / points, 2, 80) if style < 0.5 else np.clip((2e9 / points) ** (1 / 3), 2, 300)
    )
    add_time(
        random, case, steps=max(round(most ** (random.random() ** 0.5)), 1) if seed % 16 else 1
    )
    bounded = style < 0.2 and "discretization" not in case["operator"]
    if 0.1 < style < 0.5:
        for key in [["control"], ["observation"], ["control", "observation"]][random.integers(3)]:
            case[f"{key}_region"] = [
                random_box(random, d) for _ in range(random.choice([1, 1, 2, 3]))
            ]
    if style < 0.85:
        digits = 2.5 if bounded else 4 if style < 0.5 else 7
        gain = reference_time.Marching(case).gain()
        case["problem"]["gamma"] = gain**2 * 10 ** random.uniform(-digits, 1)
    if bounded:
        add_bounds(random, case)
        case["solver"]["tolerance"] = max(case["solver"]["tolerance"], 1e-6)
    return case


def random_rough(seed):
    """One of the steady families, with rough data. Without regions, its grid may be finer."""
    random = np.random.default_rng([seed, 13])
    case = [random_case, random_case, random_case, random_medium, random_integral][seed % 5](seed)
    if seed % 5 == 0:
        case = {key: value for key, value in case.items() if not key.endswith("_region")}
        d = len(case["grid"]["n"])
        longest = {1: 700, 2: 500, 3: 90, 4: 24}[d]
        case["grid"]["n"] = random.integers(longest // 2, longest, d).tolist()
    return roughen(random, case)


def random_bounded(seed):
    """About one in eight has a medium or the integral operator."""
    random = np.random.default_rng([seed, 7])
    draw = random.choice([random_case, random_medium, random_integral], p=[0.7, 0.2, 0.1])
    case = draw(seed)
    if draw is not random_case and np.prod(case["grid"]["n"]) > 1000:  # the reference's limit
        case = (draw := random_case)(seed)
    large = draw is random_case and random.random() < 0.4
    if large:
        enlarge(random, case)
    case["solver"]["tolerance"] = 10 ** -random.uniform(
        2, 8 if draw is random_case and not large else 5
    )
    constrain(random, case, 4 if draw is random_case and not large else 2)
    return case


def random_long(seed):
    """One of the other families with few points across its longest axis, which is made longer."""
    random = np.random.default_rng([seed, 23])
    draws = [random_case, random_medium, random_in_time, random_integral, random_bounded]
    draw = [*draws, random_combined, random_case][seed % 7]
    for other in count(1000 * seed):
        n = (case := draw(other))["grid"]["n"]
        across = np.prod(n) // max(n) * case.get("time", {}).get("steps", 1)
        if across <= (100 if draw is random_case else 40 if draw is random_in_time else 8):
            break
    n[np.argmax(n)] = int(random.integers(500, 1000))
    if draw is random_case and len(n) == 2 and not any("region" in key for key in case):
        n[np.argmin(n)] = int(random.integers(300, 500))
    return case


def _data(random, d, alphas, digits):
    sizes = LARGE_AXES if d < 4 and random.random() < 0.5 else SMALL_AXES
    return {
        "grid": {
            "n": random.permutation([random.integers(a, b + 1) for a, b in sizes[d]]).tolist()
        },
        "problem": {
            "alpha": float(random.choice(alphas)),
            "beta": float(random.choice([1, 1, 0.2, 5])),
            "gamma": 10 ** random.uniform(-6, 0),
        },
        "target": [random_entry(random, d) for _ in range(random.integers(1, 4))],
        "source": [random_entry(random, d) for _ in range(random.choice([0, 0, 0, 1, 2]))],
        "solver": {"tolerance": 10 ** -min(random.uniform(2, digits + 1), digits)},
    }


def _add_regions(random, case):
    """On a large grid the reference iterates, so there they are rarer and gamma is not small."""
    grid = FullGrid(case)
    large = grid.kept.size > DENSE_POINTS
    too_slow = large and not grid.is_integral and len(grid.shape) != 2
    if random.random() > (0.25 if large else 0.6) or too_slow:
        return
    for key in [["control"], ["observation"], ["control", "observation"]][random.integers(3)]:
        boxes = [random_box(random, len(grid.shape)) for _ in range(random.choice([1, 1, 2, 3]))]
        case[f"{key}_region"] = [each for each in boxes if grid.box(each)[grid.kept].any()]
    if large:
        response = grid.inverse_power(grid.kept * case["problem"]["beta"]).max()
        case["problem"]["gamma"] = float(response**2 * 10 ** random.uniform(-2, 0))


# How each family is drawn, and the error that its reference may have.
FAMILIES = {
    "separable": (random_case, 1e-11),
    "media": (random_medium, 1e-9),
    "time": (random_in_time, 1e-10),
    "integral": (random_integral, 1e-10),
    "bounds": (random_bounded, 1e-10),
    "rough": (random_rough, 1e-9),
    "long": (random_long, 1e-9),
    "combined": (random_combined, 1e-9),
}


def outcome(seed, comm=None, family="separable"):
    """The result, its true error, and whether that breaks what the result states."""
    draw, doubt = FAMILIES[family]
    case = draw(seed)
    growing = growing_from_the_start() if family != "separable" and seed % 4 else nullcontext()
    with (
        growing,
        on_rules_from_the_start(),
        on_panels_from_the_start() if family == "long" else nullcontext(),
        as_if_large() if family == "rough" and seed % 3 == 0 else nullcontext(),
    ):
        result = fracmpi.solve(case, comm)
    error = (reference_time if "time" in case else reference).worst_error(result.fields, case)
    false = result.converged and error > case["solver"]["tolerance"]
    understated = error > result.error_estimate + doubt
    return result, error, false or (understated and result.error_estimate < 1)


if __name__ == "__main__":
    if sys.argv[-1] in random_continuum.FAMILIES:
        sys.exit(random_continuum.report(range(*map(int, sys.argv[1:3])), sys.argv[-1]))
    counts = Counter()
    for seed in range(*map(int, sys.argv[1:3])):
        start = time.process_time()
        try:
            result, error, broken = outcome(seed, None, *sys.argv[3:])
        except fracmpi.InputError as refusal:  # as when a thin hole holds no point
            counts["refused"] += 1
            print(f"{seed} refused: {refusal}", flush=True)
            continue
        tolerance = result.case.solver.tolerance
        verdict = "BROKEN" if broken else result.status
        counts[verdict + " though met" * bool(not result.converged and error <= tolerance)] += 1
        print(
            f"{seed} {verdict}: error {error:.1e}, estimate {result.error_estimate:.1e}, tolerance "
            f"{tolerance:.1e}, {result.iterations} steps, {result.solve_seconds:.2f} s of "
            f"{time.process_time() - start:.2f} s",
            flush=True,
        )
    print(dict(counts))
    sys.exit(any("BROKEN" in verdict for verdict in counts))
