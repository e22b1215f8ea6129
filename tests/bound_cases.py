"""Inputs with bounds and sparsity. Without them, the H's control runs from about -1 to 4.4."""

import numpy as np
import reference
from cases import box, control, letter_h, require_promise
from media_cases import CORNER, FACES, HEAT, INCLUSIONS, INTEGRAL
from pytest import approx
from region_cases import with_regions

import fracmpi

N = (23, 19)


def bounded(case, **keys):
    return case | {"problem": case["problem"] | keys}


def small(n=N, **rest):
    return control(n, tolerance=1e-8, **rest)


def keeps_the_law(case, comm=None):
    """`keeps_promise`, with bounds and zeros that are exact, and figures that are right."""
    result, grid, problem = fracmpi.solve(case, comm), reference.FullGrid(case), case["problem"]
    u, exact, inside = result.control[...], grid.solve(), grid.region("control_region") > 0
    errors = (reference.relative_error(reference.expand(result.fields[k]), exact[k]) for k in exact)
    require_promise(result, max(errors))
    assert not u[~inside].any()
    for key, sign in (("lower", -1), ("upper", 1)):
        if key in problem:
            bound = grid.formula(problem[key])
            slack = 1e-12 * np.abs(bound).max() if isinstance(problem[key], str) else 0
            assert (sign * (u - bound))[inside].max() <= slack

    # No error within the tolerance could carry these points over the threshold.
    tolerance = case["solver"]["tolerance"]
    pull = problem.get("beta", 1) * np.abs(exact["adjoint"])
    idle = pull + tolerance * np.linalg.norm(pull) < problem.get("sparsity", 0)
    assert not u[idle & (exact["control"] == 0)].any()

    def size(field):
        return np.sqrt(grid.squared_norm(field))

    misfit = grid.region("observation_region") * (exact["state"] - grid.target())
    scale = size(exact["state"]) + size(grid.target())
    assert result.control_norm == approx(size(exact["control"]), rel=tolerance, abs=0)
    assert result.misfit == approx(size(misfit), rel=0, abs=tolerance * scale)
    objective = grid.objective(exact["control"], grid.target())
    assert result.objective == approx(objective, rel=3 * tolerance, abs=0)
    return result


ALL_THREE = {"lower": -0.03, "upper": 2.1, "sparsity": 1e-3}
DATA = {"source": HEAT, "face": FACES}
CASES = {
    "both bounds": bounded(small(), lower=0, upper=2),
    "a small gamma": bounded(small(alpha=1, gamma=1e-6), lower=-30, upper=200),
    "only a lower bound": bounded(small(), lower=0.3),
    "only an upper bound": bounded(small(), upper=0.7),
    "a huge bound": bounded(small(), lower=0, upper=1e30),
    "only sparsity": bounded(small(), sparsity=1e-2, beta=2),
    "sparsity, and a bound that forbids zero": bounded(small(), lower=0.1, sparsity=1e-2),
    "formulas": bounded(small(), lower="sin(7*x) - 1", upper="where(x < 0.5, 1 + x*y, 3)"),
    "room only away from the peak": bounded(
        control(N, tolerance=1e-3), lower=0, upper="where(abs(x - 0.13) < 0.03, 0.01, 0)"
    ),
    "a source and faces": bounded(small(**DATA), lower=-20, upper=-3),
    "regions": bounded(with_regions(N, tolerance=1e-8), **ALL_THREE),
    "regions, and a bound that forbids zero": bounded(
        with_regions(N, tolerance=1e-8, source=HEAT), lower=0.3, upper="1 + y"
    ),
    "one dimension": bounded(small([90]), **ALL_THREE),
    "three dimensions": bounded(small((13, 11, 9)), **ALL_THREE),
    "four dimensions": bounded(small((7, 6, 5, 4)), **ALL_THREE),
    "a medium": bounded(small((13, 11), inclusion=INCLUSIONS[2:]), **ALL_THREE),
    "a hole, and a bound that forbids zero": bounded(
        small((13, 11), hole=CORNER), lower=0.3, upper=2
    ),
    "the integral operator": bounded(small((13, 11), operator=INTEGRAL), **ALL_THREE),
}

_COLD = [entry | {"weight": -1} for entry in letter_h(2)]
# Each with the one value that its control has.
CONSTANT = {
    "always at the upper bound": (bounded(small(), lower=-3, upper=-0.7), -0.7),
    "far above its argument": (bounded(small((90, 80), alpha=1, gamma=100), lower=0.3), 0.3),
    "equal bounds": (bounded(small(), lower=0.1, upper=0.1), 0.1),
    "a zero target": (
        bounded(small(target=[box([0, 0], [1, 1], kind="box", weight=0)]), lower=0.3),
        0.3,
    ),
    "a large sparsity": (bounded(small(), sparsity=0.5), 0),
    "a large sparsity and a source": (bounded(small(**DATA), sparsity=5), 0),
    "a target that needs cooling": (bounded(small(target=_COLD), lower=0), 0),
}
NEVER_ACTIVE = bounded(small(), lower=-50, upper=50)
MIDDLING = bounded(control((110, 80), tolerance=1e-3), **ALL_THREE)
LARGE = {
    "two dimensions": bounded(control((290, 230), tolerance=1e-3), **ALL_THREE),
    "three dimensions": bounded(with_regions((260, 19, 14), tolerance=1e-3), lower=0, upper=2),
}
