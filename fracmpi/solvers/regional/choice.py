"""From an input and a state equation to the optimiser for them."""

from collections.abc import Callable
from functools import partial

from fracmpi.axes.regions import Regions
from fracmpi.operators.functions import SpectralFunction
from fracmpi.operators.operator import Operator, Spectrum
from fracmpi.operators.space import ReducedSpace
from fracmpi.parallel.job import Job
from fracmpi.settings.case import Case
from fracmpi.solvers.posed import Posed, S, Shifted, shifted_in_modes
from fracmpi.solvers.problem import History, Problem
from fracmpi.solvers.regional.control import RegionalControl
from fracmpi.solvers.regional.sensitivity import Sensitivity
from fracmpi.solvers.responses import amplification_of, functions_of, in_own_operator, smoothing_of
from fracmpi.states.equation import StateEquation
from fracmpi.states.spectral import SpectralEquation


def on_reduced_axes(
    case: Case, operator: Operator, regions: Regions, mask_gain: float, max_entries: int
) -> Problem:
    """For a separable operator. Not collective."""

    def shifted(posed: Posed[ReducedSpace], _: History, job: Job) -> Shifted:
        return shifted_in_modes(posed, job)

    return optimiser(case, operator, regions, SpectralEquation.of, shifted, mask_gain, max_entries)


def optimiser(
    case: Case,
    operator: Spectrum,
    regions: Regions,
    equation_on: Callable[[SpectralFunction, S, Job], StateEquation],
    shifted: Callable[[Posed[S], History, Job], Shifted],
    mask_gain: float,
    max_entries: int,
) -> RegionalControl[S]:
    """`equation_on` makes the equation of a function of the operator. Not collective."""
    problem = in_own_operator(case)
    responses, smoothing = functions_of(problem, operator)[1], smoothing_of(problem, operator)
    return RegionalControl(
        case,
        regions,
        partial(equation_on, smoothing),
        shifted,
        [smoothing, *(response.of_target for response in responses.values())],
        Sensitivity.of(smoothing.gain, problem, regions, mask_gain),
        amplification_of(problem, operator, all_observed=regions.observation is None),
        max_entries,
    )
