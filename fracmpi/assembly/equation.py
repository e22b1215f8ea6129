"""The state equation that an input describes."""

import numpy as np

from fracmpi.arrays import EPSILON, Array
from fracmpi.assembly.operator import is_insulated, operator_of
from fracmpi.assembly.roughness import Scan
from fracmpi.axes.grid import Grid
from fracmpi.axes.regions import Regions
from fracmpi.equations.derivative import Derivative
from fracmpi.equations.interface import StateEquation
from fracmpi.equations.steady import Steady
from fracmpi.errors import InputError
from fracmpi.operators.functions import SpectralFunction
from fracmpi.operators.interface import Spectrum
from fracmpi.parallel.communicator import Communicator
from fracmpi.settings.case import Case, ProblemSettings, TimeSettings
from fracmpi.settings.formula import Formula

_TINY_SHIFTS = 10.0 ** -np.arange(10, 74)


def equation_of(case: Case, grid: Grid, regions: Regions, comm: Communicator) -> StateEquation:
    """Collective. Refuses an operator, or a function of it, that is not positive and finite."""
    shift = case.operator.shift or (_tiny_shift(case) if is_insulated(case, grid, regions) else 0.0)
    operator = operator_of(case, grid, regions, shift, comm)
    with comm.failing_together():
        rate, inverse = rate_of(case, operator)
    if not case.time:
        return Steady(operator, case.problem.beta, inverse)
    from fracmpi.equations.evolution import Evolution
    from fracmpi.equations.evolving import Evolving

    evolution = Evolution.of(_derivative(case.time), rate, 1 / inverse.gain)
    return Evolving(operator, case.problem.beta, evolution)


def rate_of(case: Case, operator: Spectrum) -> tuple[SpectralFunction, SpectralFunction]:
    """The function of the operator in the state equation, such as `rho^alpha`, and its inverse."""
    lowest, highest = operator.lowest, operator.highest
    alpha = 1.0 if case.operator.fractional == "integral" else case.problem.alpha  # a power already
    if case.problem.kind == "control":
        power = SpectralFunction(lambda rho: rho**alpha, highest**alpha)
        return power, SpectralFunction(lambda rho: rho**-alpha, lowest**-alpha)
    formula = _formula(case, alpha)

    def rate(rho: Array) -> Array:
        return formula(rho=rho)

    scan = Scan.of(formula, "rho", lowest, highest)
    rho, values, features = scan.points, scan.values, (scan.smooth_above, 0.0, scan.narrow)
    if len(bad := np.flatnonzero(~((values > 1e-300) & (values < 1e300)))):
        raise InputError(
            f"problem.function must be positive and finite (from 1e-300 to 1e300) on the spectrum "
            f"[{lowest:.6g}, {highest:.6g}], but is {values[bad[0]]:.6g} at rho = {rho[bad[0]]:.6g}"
        )
    if features[0] and (case.is_continuous or not case.is_separable):
        when = "without a grid" if case.is_continuous else "with a medium or holes"
        raise InputError(
            f"problem.function must be smooth {when}, but is not near rho = {features[0]:.3g}"
        )
    if case.is_continuous and not scan.is_gentle(case.solver.tolerance):
        raise InputError(
            "without a grid, problem.function must not have a narrow peak, dip or step"
        )
    if case.is_continuous and Scan.of_continuum(formula, "rho", lowest, highest).falls():
        raise InputError("without a grid, problem.function must not fall by half as rho grows")
    inverse = SpectralFunction(lambda rho: 1 / rate(rho), 1 / values.min(), *features)
    return SpectralFunction(rate, values.max(), *features), inverse


def suits_panels(case: Case, operator: Spectrum) -> bool:
    """Whether the input's functions of the operator need no more than its least eigenvalues."""
    if case.operator.axis_function:
        return False
    if case.problem.function == ProblemSettings().function:
        return True
    scan = Scan.of(_formula(case, case.problem.alpha), "rho", operator.lowest, operator.highest)
    return not (scan.smooth_above or scan.falls()) and scan.is_gentle(case.solver.tolerance)


def _formula(case: Case, alpha: float) -> Formula:
    parameters = case.problem.parameters | {"alpha": alpha}
    return Formula(case.problem.function, ["rho"], "problem.function", parameters)


def _tiny_shift(case: Case) -> float:
    """An insulated body has the eigenvalue zero, which does no harm in time.

    It gets the largest shift, if there is one, that changes no rate by more than rounding.
    """
    assert case.time
    rate, gain = _formula(case, case.problem.alpha), _derivative(case.time).gain(0.0)
    with np.errstate(all="ignore"):
        change = np.abs(rate(rho=_TINY_SHIFTS) - rate(rho=np.zeros(1)))
    return float(_TINY_SHIFTS[change * gain <= EPSILON].max(initial=0.0))


def _derivative(time: TimeSettings) -> Derivative:
    return Derivative(time.steps, time.end / time.steps, time.order)
