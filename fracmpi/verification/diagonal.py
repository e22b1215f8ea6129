"""Without regions, each mode of the operator is a problem of its own, solved by a formula."""

from collections.abc import Callable, Iterator

import numpy as np

from fracmpi.arrays import Array
from fracmpi.settings.case import ProblemSettings
from fracmpi.settings.formula import Formula
from fracmpi.verification.modes import Modes
from fracmpi.verification.original import Data
from fracmpi.verification.sums import Sum


def exact_fields(modes: Modes, data: Data) -> Iterator[tuple[str, Array]]:
    """The coefficients of each field. Collective."""
    problem, rho, target = modes.case.problem, modes.rho, modes.coefficients(data.target)
    if problem.kind == "equation":
        solution = (target + modes.coefficients(data.source)) / spatial_operator(problem, rho)
        yield "solution", solution + modes.coefficients(data.load) / rho
        return
    s, gamma = problem.beta * rho**-problem.alpha, problem.gamma
    uncontrolled = uncontrolled_state(problem, rho, data, modes.coefficients)
    with np.errstate(over="ignore"):
        control = (target - uncontrolled) / (s + gamma / s)
        # This is `uncontrolled + s control`, without the cancellation between the two.
        state = target / (1 + gamma / s / s) + uncontrolled / (1 + s / gamma * s)
    yield "control", control
    yield "state", state
    yield "adjoint", gamma / problem.beta * control


def symbols(problem: ProblemSettings, datum: str, rho: Array) -> Array:
    """Without regions, what multiplies the "target", "source" or "load": a row for each field."""
    with np.errstate(all="ignore"):
        if problem.kind == "equation":
            g = Formula(problem.function, ["rho"], "problem.function", problem.parameters)
            return 1 / (rho if datum == "load" else g(rho=rho))[None]
        s, gamma = problem.beta * rho**-problem.alpha, problem.gamma
        control, state = 1 / (s + gamma / s), 1 / (1 + gamma / s / s)
        if datum != "target":
            uncontrolled = 1 / rho if datum == "load" else s / problem.beta
            control, state = -uncontrolled * control, uncontrolled / (1 + s / gamma * s)
        return np.array([control, state, gamma / problem.beta * control])


def spatial_operator(problem: ProblemSettings, rho: Array) -> Array:
    """`A^alpha`, or an equation's own function, at the eigenvalues `rho`."""
    if problem.kind == "control":
        return rho**problem.alpha
    return Formula(problem.function, ["rho"], "problem.function", problem.parameters).finite(
        rho=rho
    )


def uncontrolled_state(
    problem: ProblemSettings, rho: Array, data: Data, coefficients: Callable[[Sum], Array]
) -> Array:
    """The coefficients of `lift + A^-alpha source`, at the eigenvalues `rho`. Collective."""
    state = np.zeros(rho.shape)
    for parts, power in ((data.source, problem.alpha), (data.load, 1.0)):
        if parts:
            state += coefficients(parts) * rho**-power
    return state
