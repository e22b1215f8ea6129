"""Random inclusions, holes and conductivities, for `random_cases.py`."""

import itertools

import numpy as np
from cases import box
from reference import LETTERS, FullGrid

CONDUCTIVITIES = [
    "1 + {sum}",
    "exp(2.3*sin(3*({sum})))",
    "1 + 99*exp(-20*({distance}))",
    "1 - 0.99*exp(-10*({distance}))",
    "1/(0.1 + {product})",
    "2 + cos(9*{product})",
]


def add_medium(random, case):
    """One, two or all of a conductivity formula, inclusions and holes."""
    axes = _axes(case)
    formula, inclusions, holes = [(1, 0, 0), (0, 1, 0), (0, 0, 1), (0, 1, 1), (1, 1, 0), (1, 1, 1)][
        random.choice(6, p=[0.15, 0.3, 0.25, 0.15, 0.07, 0.08])
    ]
    if formula:
        letters = LETTERS[: len(axes)]
        case["operator"]["conductivity"] = str(random.choice(CONDUCTIVITIES)).format(
            sum=" + ".join(letters),
            product="*".join(letters),
            distance=" + ".join(f"({x} - {random.random():.2f})**2" for x in letters),
        )
    elif random.random() < 0.2:
        case["operator"]["conductivity"] = 10 ** random.uniform(-1, 1)
    if inclusions:
        contrasts = [0.01, 100, 10, 10 ** random.uniform(-2, 2), 10 ** random.uniform(-2, 2)]
        case["inclusion"] = [
            each | {"conductivity": float(random.choice(contrasts))}
            for each in _boxes(random, axes, on_links=True)
        ]
    if holes:
        add_holes(random, case)


def add_holes(random, case):
    case["hole"] = _boxes(random, _axes(case), on_links=False)
    while FullGrid(case).kept.mean() < 0.1 and len(case["hole"]) > 1:
        case["hole"].pop()


def _axes(case):
    """With a formula, the reference does not diagonalise them."""
    return FullGrid(case | {"operator": case["operator"] | {"conductivity": "1"}}).axes


def _boxes(random, axes, on_links):
    if random.random() < 0.15:
        sides = [_row(random, axis, most=3 if len(axes) < 3 else 2) for axis in axes]
        return [box(*zip(*each, strict=True)) for each in itertools.product(*sides)]
    boxes = []
    for _ in range(random.choice([1, 1, 2, 3, 4])):
        sides = [_side(random, axis) for axis in axes]
        mode, style = random.integers(len(axes)), random.choice(["free", "touching", "thin"])
        axis = axes[mode]
        if style == "touching" and boxes and boxes[-1][mode][1] < axis.points[-1] - axis.h:
            start = boxes[-1][mode][1]
            sides = list(boxes[-1])
            sides[mode] = start, start + random.uniform(1.1 * axis.h, 1.1 * axis.h + 0.3)
        elif style == "thin" and random.random() < 0.5:  # one plane, of points or of midpoints
            middle = random.choice(axis.points[:-1]) + axis.h / 2 * (on_links * random.integers(2))
            sides[mode] = float(middle - axis.h / 9), float(middle + axis.h / 9)
        boxes.append(sides)
    return [box(*zip(*sides, strict=True)) for sides in boxes]


def _side(random, axis):
    """It holds a point, and may reach the boundary, or end exactly on a point or a midpoint."""
    length = max(random.uniform(0.1, 0.6), 2.1 * axis.h)
    lower = random.choice([0, 1 - length, *random.uniform(0, 1 - length, 4)])
    ends = np.array([lower, lower + length])
    if random.random() < 0.25:
        ends = axis.points[0] + np.round((ends - axis.points[0]) / axis.h * 2) * axis.h / 2
    return tuple(ends.tolist())


def _row(random, axis, most):
    count = int(random.integers(1, most + 1))
    half = max(random.uniform(0.1, 0.3) / count, 0.51 * axis.h)
    return [((k + 0.5) / count - half, (k + 0.5) / count + half) for k in range(count)]
