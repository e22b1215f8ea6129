"""The functions of the operator that a problem applies to its data."""

import math
from functools import partial

import numpy as np
from msgspec.structs import replace

from fracmpi.arrays import Array
from fracmpi.errors import InputError
from fracmpi.operators.functions import ONE, SpectralFunction
from fracmpi.operators.operator import Spectrum
from fracmpi.operators.roughness import Scan
from fracmpi.settings.case import Case, ProblemSettings
from fracmpi.settings.formula import Formula
from fracmpi.solvers.diagonal import Response
from fracmpi.solvers.problem import Amplification

_RANGE = 1e100  # of what may be squared


def in_own_operator(case: Case) -> ProblemSettings:
    """The problem in terms of the operator that is built. The integral one is the power already."""
    return (
        replace(case.problem, alpha=1.0) if case.operator.fractional == "integral" else case.problem
    )


def functions_of(
    problem: ProblemSettings, operator: Spectrum
) -> tuple[SpectralFunction, dict[str, Response]]:
    """The left-hand side of the equation for the first field, and every field's response.

    Refuses a function that is not positive and finite on the spectrum.
    """
    functions = _control_functions if problem.kind == "control" else _equation_functions
    return functions(problem, operator)


def smoothing_of(problem: ProblemSettings, operator: Spectrum) -> SpectralFunction:
    """`S = beta A^-alpha`."""
    return SpectralFunction(
        lambda rho: problem.beta * rho**-problem.alpha,
        problem.beta * operator.lowest**-problem.alpha,
    )


def offsets_of(
    case: Case, operator: Spectrum, gains: dict[str, float]
) -> tuple[SpectralFunction | None, float]:
    """The response to a source, unless that is part of the target; and the reach of the lift."""
    if case.problem.kind == "equation":
        return None, 1 / gains["solution"]
    return inverse_power(case, operator), 1.0


def inverse_power(case: Case, operator: Spectrum) -> SpectralFunction:
    """`A^-alpha`."""
    alpha = in_own_operator(case).alpha
    return SpectralFunction(lambda rho: rho**-alpha, operator.lowest**-alpha)


def amplification_of(
    smoothing: SpectralFunction, gamma: float, operator: Spectrum, all_observed: bool
) -> Amplification:
    """Checkpoints name a compressed target by its accuracy, so this guess must stay as it is."""
    weakest = smoothing.function(np.array([operator.highest])).item() if all_observed else 0.0
    condition = (gamma + smoothing.gain**2) / (gamma + weakest**2)
    return Amplification(16 * math.sqrt(condition), 16 * condition)


def _control_functions(
    problem: ProblemSettings, operator: Spectrum
) -> tuple[SpectralFunction, dict[str, Response]]:
    alpha, beta, gamma = problem.alpha, problem.beta, problem.gamma
    with np.errstate(all="ignore"):
        smoothing = beta * np.array([operator.lowest, operator.highest]) ** -alpha
    if not all(1 / _RANGE < size < _RANGE for size in (*smoothing, gamma**0.5, *gamma / smoothing)):
        raise InputError(
            "problem.beta and problem.gamma are too extreme for double precision on this grid: "
            f"beta A^-alpha runs from {smoothing[1]:.3g} to {smoothing[0]:.3g}; rescale the problem"
        )

    def forward(rho: Array) -> Array:
        power = rho**alpha
        return beta / power + gamma / beta * power

    def state(rho: Array) -> Array:
        return 1 / (1 + gamma / beta**2 * rho ** (2 * alpha))

    on_spectrum = partial(
        SpectralFunction.between, lowest=operator.lowest, highest=operator.highest
    )
    control = on_spectrum(lambda rho: 1 / forward(rho))
    return on_spectrum(forward), {
        "control": Response(control, control, -1.0),
        "state": Response(on_spectrum(state), untracked(problem, operator)),
    }


def untracked(problem: ProblemSettings, operator: Spectrum) -> SpectralFunction:
    """The share of the target that the state does not follow, when there are no regions."""
    weight, power = problem.beta**2 / problem.gamma, -2 * problem.alpha
    return SpectralFunction.between(
        lambda rho: 1 / (1 + weight * rho**power), operator.lowest, operator.highest
    )


def _equation_functions(
    problem: ProblemSettings, operator: Spectrum
) -> tuple[SpectralFunction, dict[str, Response]]:
    formula = Formula(problem.function, ["rho"], "problem.function", problem.parameters)

    def forward(rho: Array) -> Array:
        return formula(rho=rho)

    scan = Scan.of(formula, "rho", operator.lowest, operator.highest)
    rho, values = scan.points, scan.values
    if len(bad := np.flatnonzero(~((values > 1e-300) & (values < 1e300)))):
        raise InputError(
            f"problem.function must be positive and finite (from 1e-300 to 1e300) on the spectrum "
            f"[{operator.lowest:.6g}, {operator.highest:.6g}], but is {values[bad[0]]:.6g} at "
            f"rho = {rho[bad[0]]:.6g}"
        )
    alike = partial(SpectralFunction, smooth_above=scan.smooth_above, narrow=scan.narrow)
    solution = alike(lambda rho: 1 / forward(rho), 1 / values.min())
    return alike(forward, values.max()), {"solution": Response(solution, ONE)}
