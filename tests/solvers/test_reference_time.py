"""The marching reference, against one dense matrix for all steps and SciPy's least squares."""

import math

import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
from reference import relative_error
from reference_time import Marching
from time_cases import CASES


def dense_equation(marching):
    """`matrix @ y = load + offset`, for y flattened."""
    grid, n, order = marching.grid, marching.steps, marching.case["time"]["order"]
    units = np.eye(math.prod(grid.shape)).reshape(-1, *grid.shape)
    power = np.array([grid.apply(grid.rho**marching.alpha, unit).ravel() for unit in units]).T
    b = np.diff(np.append(0, np.arange(1, n + 1) ** (1 - order)))
    b /= math.gamma(2 - order) * marching.tau**order
    derivative = scipy.linalg.toeplitz(b, 0 * b) @ np.diff(np.eye(n + 1), axis=0)
    matrix = np.kron(np.eye(len(power)), derivative[:, 1:]) + np.kron(power, np.eye(n))
    start = np.kron(marching.initial().ravel(), derivative[:, 0])
    return matrix, np.repeat(power @ grid.lift().ravel(), n) - start


@pytest.mark.parametrize("name", ["all data", "final", "regions", "final, regions", "bounds"])
def test_it_minimises_the_objective(name):
    case = CASES[name] | {"grid": {"n": [5, 4]}}
    case["time"] = case["time"] | {"steps": 5}
    marching = Marching(case)
    matrix, offset = dense_equation(marching)
    free = np.broadcast_to(marching.controlled > 0, marching.shape).ravel()
    roots = (marching.observed * np.sqrt(marching.weights)).ravel()
    responses = marching.beta * np.linalg.inv(matrix)[:, free]
    uncontrolled = np.linalg.solve(matrix, marching.source().ravel() + offset)
    rows = np.vstack([roots[:, None] * responses, math.sqrt(marching.gamma) * np.eye(free.sum())])
    wanted = np.append(roots * (marching.target().ravel() - uncontrolled), np.zeros(free.sum()))
    bounds = (-np.inf, np.inf)
    if name == "bounds":
        bounds = -0.1, np.repeat(marching.grid.formula("1 + x"), marching.steps)
    best = scipy.optimize.lsq_linear(rows, wanted, bounds, method="bvls", tol=1e-14)

    fields = marching.solve()
    assert best.active_mask.any() == (name == "bounds")
    assert relative_error(fields["control"].ravel()[free], best.x) < 1e-10
    assert relative_error(fields["state"].ravel(), uncontrolled + responses @ best.x) < 1e-10
    objective = marching.figures(fields["control"], fields["state"])["objective"]
    volume = marching.tau * math.prod(axis.h for axis in marching.grid.axes)
    assert objective == pytest.approx(volume * best.cost, rel=1e-10)
