"""Without regions, every field is the target times a function of the eigenvalue."""

from collections.abc import Iterator

import numpy as np

from fracmpi.arrays import Array
from fracmpi.settings.case import ProblemSettings
from fracmpi.settings.formula import Formula


def exact_fields(
    problem: ProblemSettings, rho: Array, target: Array
) -> Iterator[tuple[str, Array]]:
    """The coefficients of each field, from the target's at the eigenvalues `rho`."""
    alpha, beta, gamma = problem.alpha, problem.beta, problem.gamma
    if problem.kind == "equation":
        g = Formula(problem.function, ("rho", "alpha", "beta", "gamma"), "problem.function")
        yield "solution", target / g.finite(rho=rho, alpha=alpha, beta=beta, gamma=gamma)
        return
    smoothing = beta * rho**-alpha
    with np.errstate(over="ignore"):
        control = target / (smoothing + gamma / smoothing)
    yield "control", control
    yield "state", smoothing * control
    yield "adjoint", gamma / beta * control
