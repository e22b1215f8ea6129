"""From an input with bounds and a separable operator to its solver."""

import math
from dataclasses import replace

from fracmpi.axes.regions import Regions
from fracmpi.operators.damping import dampings_of
from fracmpi.operators.functions import SpectralFunction
from fracmpi.operators.operator import Operator, stencils_of
from fracmpi.operators.space import GridSpace
from fracmpi.parallel.communicator import Communicator
from fracmpi.parallel.job import Job
from fracmpi.settings.case import Case
from fracmpi.settings.geometry import grid_of
from fracmpi.solvers.bounded.control import BoundedControl
from fracmpi.solvers.on_points import Unreduced, without_lift
from fracmpi.solvers.problem import Problem
from fracmpi.solvers.reduction import Posing, Reduction
from fracmpi.solvers.regional.choice import optimiser
from fracmpi.solvers.responses import offsets_of
from fracmpi.states.equation import StateEquation
from fracmpi.states.termwise import TermwiseEquation

_ROUGH_SOLVES = 0.01  # the error of a solve within a Newton step, times the condition number's root


def bounded_solver(
    case: Case, regions: Regions, max_entries: int, comm: Communicator
) -> tuple[Operator, Problem, Posing]:
    """It works on the grid's own points, so the regions need not cut the axes. Collective."""
    grid = grid_of(case)
    operator, stencils = Operator.of(case, grid, Regions.uncut(grid), comm), stencils_of(case, grid)

    def equation_on(smoothing: SpectralFunction, _: GridSpace, job: Job) -> StateEquation:
        equation = TermwiseEquation.of(smoothing, operator, stencils, regions.intervals, job)
        condition = 1 + smoothing.gain**2 / case.problem.gamma
        return replace(equation, roughness=_ROUGH_SOLVES / math.sqrt(condition))

    with comm.failing_together():
        linear = optimiser(case, operator, regions, equation_on, without_lift, 1.0, max_entries)
        dampings = dampings_of(linear.functions[0].function, operator, stencils)
        problem = BoundedControl.of(linear, dampings)
    reduction = Reduction(operator, [], *offsets_of(case, operator, problem.gains))
    return operator, problem, Unreduced(reduction)
