"""Inputs with weights, and with media in time, and how their results are judged."""

import math

import numpy as np
import pytest
from cases import (
    box,
    control,
    equation,
    gaussian,
    growing_from_the_start,
    require_grown_bases,
    require_promise,
)
from reference import FullGrid, expand, relative_error
from reference_time import Marching
from rough_cases import ball
from time_cases import MOVING_SPOT, changing_h, formula, over_time, steered

import fracmpi

# The reference diagonalises a medium, so all but the first are thin. Their long axes stay reduced.
LARGE, PLATE, STRIP, BAR = (200, 40), (280, 5), (240, 4), (100, 4, 4)

INCLUSION = box([0.21, 0.16], [0.46, 0.61], conductivity=20)
HOLE = box([0.61, 0.52], [0.81, 0.77])
INTEGRAL = {"fractional": "integral"}
GRADED = {"conductivity": "exp(sin(4*x + 3*x*y))"}
ELEMENTS = {"discretization": "fem"}
HEATER = [box([0.11, 0.16], [0.71, 0.86])]
WINDOW = box([0.31, 0.26], [0.91, 0.86])
# The second lowers the weight of a part of the first, and the third sets a part back to 1.
WEIGHTED = [
    WINDOW | {"weight": 9},
    box([0.51, 0.06], [0.91, 0.46], weight=0.2),
    box([0.31, 0.66], [0.51, 0.86]),
]
START = [gaussian([0.55, 0.6], 0.15, weight=2.0)]
SOURCE = box([0.51, 0.11], [0.91, 0.61], kind="box", weight=3.0)
FACES = [
    {"side": "x-", "kind": "dirichlet", "value": "1 + y"},
    {"side": "x+", "kind": "neumann", "value": -2},
    {"side": "y+", "kind": "robin", "transfer": 4, "value": 0.5},
]
DATA_IN_TIME = {"initial": START, "source": [SOURCE | {"profile": "cos(5*t)"}]}
BOUNDS = {"lower": -0.1, "upper": "0.5 + x", "sparsity": 1e-3}


def weighted(n, problem=(), **rest):
    case = control(n, **{"observation_region": WEIGHTED, "gamma": 3e-2, "tolerance": 1e-4} | rest)
    return case | {"problem": case["problem"] | dict(problem)}


def simulated(n, time, function="rho**alpha", **rest):
    rest = {"alpha": 0.6, "target": changing_h(len(n)), "tolerance": 1e-5} | rest
    return equation(n, function, time=time, **rest)


WEIGHTS = {
    "overlapping boxes": weighted(LARGE, tolerance=1e-7),
    "a control region, a source and faces": weighted(
        LARGE, control_region=HEATER, source=[SOURCE], face=FACES, tolerance=1e-6
    ),
    "the whole domain, and a box in it": weighted(
        LARGE, observation_region=[box([0, 0], [1, 1]), WINDOW | {"weight": 9}]
    ),
    "six decades apart": weighted(
        LARGE,
        gamma=1.0,
        observation_region=[box([0, 0], [1, 1], weight=1e-3), WINDOW | {"weight": 1e3}],
    ),
    "only faint weights": weighted(
        LARGE, gamma=1e-14, observation_region=[WINDOW | {"weight": 1e-12}]
    ),
    "three dimensions": weighted(
        (50, 14, 11),
        observation_region=[
            box([0.1, 0.1, 0.1], [0.7, 0.9, 0.9], weight=0.3),
            box([0.4, 0.3, 0.1], [0.9, 0.9, 0.6], weight=6),
        ],
    ),
    "a ball": weighted(LARGE, target=[ball([0.52, 0.47], 0.3)], tolerance=1e-3),
    "elements": weighted(LARGE, operator=ELEMENTS, control_region=HEATER, tolerance=1e-6),
    "bounds": weighted(LARGE, BOUNDS, tolerance=1e-3),
    "a medium": weighted(PLATE, inclusion=[INCLUSION], hole=[HOLE], tolerance=1e-3),
    "the integral operator, bounds": weighted(STRIP, BOUNDS, operator=INTEGRAL, tolerance=1e-3),
    "time": weighted(PLATE, time=over_time(8, 0.7), target=changing_h(2), **DATA_IN_TIME),
    "the final time, elements": weighted(
        PLATE, time=over_time(8, observe="final"), operator=ELEMENTS, gamma=0.3
    ),
    "time, bounds": weighted(STRIP, BOUNDS, time=over_time(6), tolerance=1e-3),
}

IN_MEDIA = {
    "an inclusion, simulated": simulated(PLATE, over_time(40), inclusion=[INCLUSION], face=FACES),
    "a conductivity, another function": simulated(
        PLATE, over_time(20, 0.4), "1 + rho**alpha", operator=GRADED, **DATA_IN_TIME
    ),
    "an initial value over a hole": simulated(
        PLATE, over_time(30, end=0.1), target=[], initial=START, hole=[HOLE]
    ),
    "the integral operator, simulated": simulated(
        PLATE, over_time(20, 0.7), operator=INTEGRAL, hole=[HOLE], tolerance=1e-7, **DATA_IN_TIME
    ),
    "three dimensions": simulated(
        BAR,
        over_time(16),
        alpha=1.0,
        inclusion=[box([0.2, 0.2, 0], [0.6, 0.55, 0.7], conductivity=10)],
        hole=[box([0.7, 0.55, 0.55], [1, 1, 1])],
        tolerance=1e-3,
    ),
    "a long axis": steered(
        (700,), over_time(30, 0.5), inclusion=[box([0.3], [0.6], conductivity=0.01)]
    ),
    "all data": steered(
        PLATE,
        over_time(12, 0.6),
        {"beta": 2.0},
        inclusion=[INCLUSION],
        hole=[HOLE],
        face=FACES,
        tolerance=1e-4,
        **DATA_IN_TIME,
    ),
    "one step": steered(PLATE, over_time(1, 0.5), hole=[HOLE], initial=START, tolerance=1e-4),
    "the final time": steered(
        PLATE, over_time(12, observe="final"), operator=GRADED, initial=START, tolerance=1e-4
    ),
    "a moving spot, the integral operator": steered(
        PLATE, over_time(12, 0.8), target=[formula(MOVING_SPOT)], operator=INTEGRAL, tolerance=1e-4
    ),
    "insulated": steered(
        PLATE,
        over_time(10, 0.8),
        alpha=0.25,
        operator={"boundary": ["neumann", "periodic"]},
        inclusion=[INCLUSION],
        initial=START,
        tolerance=1e-4,
    ),
    "regions": steered(
        STRIP,
        over_time(6, 0.7),
        inclusion=[INCLUSION],
        control_region=HEATER,
        observation_region=[WINDOW],
        face=FACES,
        tolerance=1e-3,
    ),
    "bounds": steered(STRIP, over_time(5), BOUNDS, hole=[HOLE], initial=START, tolerance=1e-3),
    "weights, bounds, the final time, the integral operator": weighted(
        STRIP,
        BOUNDS,
        time=over_time(5, observe="final"),
        operator=INTEGRAL,
        hole=[HOLE],
        control_region=HEATER,
        gamma=0.1,
        tolerance=1e-3,
        **DATA_IN_TIME,
    ),
}


def keeps_every_promise(case, comm=None):
    """As `keeps_promise`, on bases that grow, and with the zeros and the figures of the result."""
    with growing_from_the_start():
        result = fracmpi.solve(case, comm)
    reference = Marching(case) if "time" in case else FullGrid(case)
    grid, exact = getattr(reference, "grid", reference), reference.solve()
    found = {name: expand(field) for name, field in result.fields.items()}
    require_promise(result, max(relative_error(found[name], exact[name]) for name in exact))
    require_grown_bases(result, case)
    for name, values in found.items():
        assert not values[~grid.kept].any(), f"the {name} is not zero in a hole"
    if "control" in exact:
        assert not found["control"][grid.region("control_region") == 0].any()
        _require_figures(result, reference, grid, exact)
    return result


def _require_figures(result, reference, grid, exact):
    """To within what errors of the tolerance in the fields and the target can change."""
    tolerance = result.case.solver.tolerance
    figures = reference.figures(exact["control"], exact["state"])
    most_counted = 1 if reference is grid else reference.tau * reference.weights.max()
    sizes = np.sqrt([grid.squared_norm(own) for own in (exact["state"], reference.target())])
    slack = tolerance * grid.observation().max() * math.sqrt(most_counted) * sizes.sum()
    assert slack < figures["misfit"] / 20, "the misfit is too small to be tested"
    assert result.misfit == pytest.approx(figures["misfit"], rel=0, abs=slack)
    assert result.control_norm == pytest.approx(figures["control_norm"], rel=tolerance, abs=0)
    slack = slack * (figures["misfit"] + slack) + 3 * tolerance * figures["objective"]
    assert result.objective == pytest.approx(figures["objective"], rel=0, abs=slack)
