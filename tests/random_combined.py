"""Random problems with any features that can be used together, for `random_cases.py`."""

import math

import numpy as np
import scipy.ndimage
from random_media import add_holes, add_medium
from random_parts import FUNCTIONS, is_held, random_box, random_entry, random_faces, random_operator
from random_time import add_bounds, add_time
from reference import FullGrid
from reference_bounds import strongest_response
from reference_time import Marching
from rough_cases import ball

# Each kind of operator, without and with time, and its share of the problems.
KINDS = {
    ("separable", False): 0.14,
    ("medium", False): 0.14,
    ("integral", False): 0.07,
    ("separable", True): 0.15,
    ("medium", True): 0.35,
    ("integral", True): 0.15,
}
# The proportions of the axes. One is long, so that its basis need not become complete.
SHAPES = {1: [1], 2: [2.5, 1], 3: [3.5, 1.3, 1], 4: [2, 1, 1, 1]}


def random_combined(seed):
    """Half have time with a medium or the integral operator. Most regions have weights."""
    random = np.random.default_rng([seed, 22])
    kind, in_time = [*KINDS][random.choice(len(KINDS), p=[*KINDS.values()])]
    d = random.choice([1, 2, 3], p=[0.2, 0.47, 0.33])
    if not in_time and kind != "integral" and random.random() < 0.08:
        d = 4
    is_equation = random.random() < 0.2
    has_regions = not is_equation and random.random() < 0.7
    has_bounds = not is_equation and random.random() < 0.35
    iterates = has_regions or has_bounds

    # The reference sets these limits: it diagonalises a medium, and iterates on all steps.
    points = 1400 if kind != "separable" else 2500 if in_time else 8000
    if has_bounds and kind != "separable":  # the solver's slowest kind
        points = 500
    if in_time and iterates:
        points = 400 if has_bounds or d == 1 else 900
    case = _data(random, _sizes(random, d, points), in_time)
    _add_operator(random, case, kind, in_time and not is_equation, has_bounds)
    if is_equation:
        case["problem"]["kind"] = "equation"
        if kind != "integral":
            case["problem"]["function"] = str(random.choice(FUNCTIONS))
    if in_time:
        most = 24 if iterates else 60
        add_time(random, case, steps=round(most ** (random.random() ** 0.5)) if seed % 16 else 1)
    if has_regions:
        _add_regions(random, case)

    digits = {"separable": 8, "medium": 6, "integral": 7}[kind]
    if has_bounds or (iterates and in_time and kind != "separable"):
        digits = 5
    case["solver"] = {"tolerance": 10 ** -random.uniform(2, digits)}
    if not is_equation:
        is_slow = has_bounds or (has_regions and (in_time or kind != "separable"))
        decades = math.log10(300) if is_slow else 4 if has_regions else 6  # of the condition
        case["problem"]["gamma"] = _gain(case) ** 2 * 10 ** random.uniform(-decades, 0.5)
    if has_bounds:
        add_bounds(random, case)
    return case


def _sizes(random, d, most):
    points = min(most, 700) if d == 1 else most
    shape = np.array(SHAPES[d]) * random.uniform(0.8, 1.25, d)
    sizes = shape * (points * random.uniform(0.3, 1) / shape.prod()) ** (1 / d)
    return random.permutation(np.maximum(sizes, 4).astype(int)).tolist()


def _data(random, n, in_time):
    def entries(counts):
        return [random_entry(random, len(n)) for _ in range(random.choice(counts))]

    case = {
        "grid": {"n": n},
        "problem": {"beta": float(random.choice([1, 1, 0.2, 5])), "gamma": 1.0},
        "target": entries([1, 2, 3]),
        "source": entries([0, 0, 0, 1, 2]),
    }
    if random.random() < 0.1:
        case["target"].append(ball(random.uniform(0.3, 0.7, len(n)).tolist(), 0.3))
    return case | ({"initial": entries([0, 0, 1, 2])} if in_time else {})


def _add_operator(random, case, kind, may_be_insulated, has_bounds):
    d, problem = len(case["grid"]["n"]), case["problem"]
    if kind == "integral":
        problem["alpha"] = float(random.choice([0.1, 0.5, 0.9, random.uniform(0.05, 0.99)]))
        case["operator"] = {"fractional": "integral"}
        if random.random() < 0.3:
            case["operator"]["coefficients"] = (10 ** random.uniform(-1, 1, d)).tolist()
        if random.random() < 0.3:
            case["operator"]["shift"] = 10 ** random.uniform(-1, 2)
        if random.random() < 0.4:
            add_holes(random, case)
        return

    problem["alpha"] = float(random.choice([0.1, 0.25, 0.5, 0.5, 0.75, 1, 1, 1.5, 2]))
    case["operator"] = operator = random_operator(random, d)
    if kind == "medium" or has_bounds:
        operator.pop("discretization", None)
    elif random.random() < 0.2:
        operator["discretization"] = "fem"
    if kind == "medium":
        operator.pop("axis_function", None)
        if random.random() < 0.5:
            operator["coefficients"] = 1
    if may_be_insulated and random.random() < 0.12:
        operator["boundary"] = random.choice(["neumann", "neumann", "periodic"], d).tolist()
    elif not operator.keys() & {"discretization", "axis_function"}:
        case["face"] = random_faces(random, operator["boundary"])
    if kind == "medium":
        add_medium(random, case)
    may_be_insulated = may_be_insulated and not case.get("face") and problem["alpha"] >= 0.25
    if random.random() < (0.15 if is_held(case) or "hole" in case else 1 - 0.6 * may_be_insulated):
        operator["shift"] = 10 ** random.uniform(-1, 1.5)


def _add_regions(random, case):
    """A box that holds no point outside the holes is left out."""
    grid, d = FullGrid(case), len(case["grid"]["n"])
    for key in [["control"], ["observation"], ["control", "observation"]][
        min(random.integers(4), 2)
    ]:
        boxes = [random_box(random, d) for _ in range(random.choice([1, 1, 2, 3]))]
        if key == "observation" and random.random() < 0.25:
            boxes.insert(0, {"lower": [0] * d, "upper": [1] * d})
        case[f"{key}_region"] = [each for each in boxes if (grid.box(each) * grid.kept).any()]
    for entry in case.get("observation_region", []):
        if random.random() < 0.75:
            entry["weight"] = 10 ** random.uniform(-3, 3)
    if _is_walled_off(case):
        case["control_region"] = case["observation_region"] = []


def _is_walled_off(case):
    """Whether no part between the holes has a control, an observation and some data.

    The control is then zero or nearly so, and the reference finds only its rounding errors.
    """
    grid = FullGrid(case)
    parts, count = scipy.ndimage.label(grid.kept)
    if count == 1 or case["operator"].get("fractional") == "integral":
        return False
    reference = Marching(case) if "time" in case else grid
    target, source = (
        np.abs(own).reshape(*grid.shape, -1).max(axis=-1)
        for own in (reference.target(), reference.source())
    )
    controlled, observed = (grid.region(f"{key}_region") > 0 for key in ("control", "observation"))
    driven = observed * target + source > 1e-3 * (target + source).max()
    return not {*parts[controlled]} & {*parts[observed]} & {*parts[driven]}


def _gain(case):
    """How far a control of norm 1 can move the weighted misfit."""
    if "time" in case:
        return Marching(case).gain()
    grid = FullGrid(case)
    return float(grid.observation().max() * strongest_response(grid))
