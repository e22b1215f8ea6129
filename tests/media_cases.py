"""Inputs with inclusions, holes, a conductivity or the integral operator."""

from cases import box, control, equation, gaussian, growing_from_the_start, keeps_promise, product
from region_cases import with_regions

ALPHAS = (0.1, 0.5, 0.9)
N = (29, 19)  # with points at the multiples of 1/30 and 1/20, so that faces fall on them
INTEGRAL = {"fractional": "integral"}
HEAT = [gaussian([0.3, 0.6], 0.1, weight=40), box([0.5, 0.5], [0.8, 0.8], kind="box", weight=-5)]
FACES = [
    {"side": "x-", "kind": "dirichlet", "value": "1 + y"},
    {"side": "x+", "kind": "neumann", "value": -2},
    {"side": "y-", "kind": "robin", "transfer": 10.0, "value": "2 + sin(5*x)"},
]

# The first two touch, the third overlaps both, and the last two reach the boundary.
BOXES = [
    box([0.2, 0.25], [0.4, 0.5]),
    box([0.4, 0.25], [0.55, 0.6]),
    box([0.35, 0.45], [0.5, 0.725]),
    box([0.7, 0.6], [1, 1]),
    box([-0.1, -0.1], [0.25, 0.125]),
]
INCLUSIONS = [b | {"conductivity": c} for b, c in zip(BOXES, [100, 0.01, 7, 0.1, 30], strict=True)]
CORNER = [box([0.5, 0.5], [1, 1])]
LATTICE = [box([x, y], [x + 0.1, y + 0.15]) for x in (0.15, 0.45, 0.75) for y in (0.2, 0.6)]
MIXED = {"inclusion": INCLUSIONS[:2] + INCLUSIONS[4:], "hole": CORNER, "source": HEAT}

OPERATORS = {
    "inclusions": {"inclusion": INCLUSIONS},
    "holes": {"hole": BOXES},
    "a conductivity": {"operator": {"conductivity": "exp(2.3*sin(4*x + 3*x*y))"}},
    "the integral operator": {"operator": INTEGRAL},
}
CASES = {
    f"{name}, alpha {alpha}": control(
        N, alpha, 1e-3, 1e-8 if "integral" in name else 1e-6, **sections
    )
    for name, sections in OPERATORS.items()
    for alpha in ALPHAS
} | {
    "a medium with everything": with_regions(
        (14, 9),
        tolerance=1e-3,
        face=FACES,
        operator={"conductivity": "1 + x*y", "shift": 2},
        **MIXED | {"inclusion": [INCLUSIONS[2]]},
    ),
    "another function, with faces": equation(N, "log(2 + rho)", face=FACES, **MIXED),
    "a power above 1": control(N, 1.7, 1e-6, 1e-4, **MIXED),
    "a wall between two rows of points": equation(
        N, inclusion=[box([0.51, 0], [0.52, 0.8], conductivity=0.01)]
    ),
    "a lattice of holes alone holds the field": control(
        N, tolerance=1e-4, hole=LATTICE, operator={"boundary": ["periodic", "neumann"]}
    ),
    "an inclusion on the closing link": equation(
        [300],
        alpha=0.5,
        operator={"boundary": "periodic", "shift": 1},
        inclusion=[box([0.998], [1], conductivity=0.01)],
    ),
    "a medium in three dimensions": control(
        (13, 9, 7),
        tolerance=1e-4,
        inclusion=[box([0.2, 0.2, 0], [0.6, 0.5, 0.7], conductivity=10)],
        hole=[box([0.5] * 3, [1] * 3)],
    ),
    "an inclusion on a large grid": control(
        (90, 60), tolerance=1e-4, inclusion=[box([0.3, 0.3], [0.6, 0.7], conductivity=10)]
    ),
    "the integral operator with everything": with_regions(
        N, source=HEAT, operator=INTEGRAL | {"coefficients": [1, 4], "conductivity": 2, "shift": 3}
    ),
    "the integral operator with holes": control(N, 0.7, 1e-3, 1e-8, hole=BOXES, operator=INTEGRAL),
    "the integral operator on a long axis": equation(
        [5000], alpha=0.7, tolerance=1e-8, target=[product("1 + x")], operator=INTEGRAL
    ),
    "the integral operator in three dimensions": control((29, 19, 9), operator=INTEGRAL),
}


def solved_on_growing_bases(case, comm=None):
    with growing_from_the_start():
        return keeps_promise(case, comm)
