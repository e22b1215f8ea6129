"""The control problem in its bounded form, whose condition number does not grow with n:

    K u = (gamma I + C S O S C) u = C S O target,    S = beta A^-alpha,

where C and O are the indicators of the control and observation regions.
"""

import math
from collections.abc import Sequence

from fracmpi.arrays import Array
from fracmpi.operators.functions import SpectralFunction
from fracmpi.operators.operator import Operator
from fracmpi.operators.regions import Regions
from fracmpi.operators.space import ReducedSpace
from fracmpi.parallel.job import Job
from fracmpi.settings.case import Case
from fracmpi.solvers.coarse import CoarseSolve
from fracmpi.solvers.iteration import Check, iterate, with_solver_error
from fracmpi.solvers.masks import Mask
from fracmpi.solvers.pcg import LinearMap
from fracmpi.solvers.preconditioning import low_rank_preconditioner
from fracmpi.solvers.problem import Gain, History, Outcome
from fracmpi.tensors.truncation import Accuracy, Truncated


class BoundedControl:
    """Solved by PCG; `least` and `greatest` bound the eigenvalues of K."""

    def __init__(self, case: Case, operator: Operator, regions: Regions, mask_gain: float) -> None:
        self.case, self.regions, self.mask_gain = case, regions, mask_gain
        self.smoothing = SpectralFunction(self._smoothing, self._smoothing(operator.lowest))
        self.functions: Sequence[SpectralFunction] = [self.smoothing]

        gamma, strongest = case.problem.gamma, self.smoothing.gain
        everywhere = regions.observation is None
        self.least = gamma + (self._smoothing(operator.highest) ** 2 if everywhere else 0)
        self.greatest = gamma + strongest**2
        # |O S K^-1|, from the singular values s/(gamma + s^2) of O S C.
        observed = min(0.5 / math.sqrt(gamma), mask_gain * strongest / self.least)
        state = observed if everywhere else strongest / self.least
        self.residual_gains = {"control": 1 / self.least, "state": state}
        self.gains = {
            "control": Gain(mask_gain * observed, 2 * strongest / self.least),
            "state": Gain(
                1.0 if everywhere else mask_gain * strongest * observed,
                2 * strongest * (state + observed),
            ),
        }
        if case.has_regions:
            adjoint = mask_gain * strongest / case.problem.beta
            self.residual_gains["adjoint"] = adjoint * observed
            self.gains["adjoint"] = Gain(
                mask_gain * adjoint, 2 * adjoint * (1 + strongest * observed)
            )
        condition = self.greatest / self.least
        self.amplification = Gain(16 * math.sqrt(condition), 16 * condition)

    def solve(self, space: ReducedSpace, tolerance: float, history: History, job: Job) -> Outcome:
        return iterate(_System(self, space, job), self.case.solver, space, tolerance, history, job)

    def _smoothing(self, rho: Array) -> Array:
        return self.case.problem.beta * rho**-self.case.problem.alpha


class _System:
    def __init__(self, problem: BoundedControl, space: ReducedSpace, job: Job) -> None:
        self.problem, self.job, self.target = problem, job, space.target
        self.least, self.greatest = problem.least, problem.greatest
        self.gamma, self.strongest = problem.case.problem.gamma, problem.smoothing.gain
        self.load = self.strongest * space.target.norm
        self.smoothing = space.multiplier(problem.smoothing)
        self.control = Mask.of(problem.regions.control, space, problem.mask_gain)
        self.observation = Mask.of(problem.regions.observation, space, problem.mask_gain)
        self.weighting = self.observation.gram()
        self.precondition = self._preconditioner(space)

    def apply(self, x: Truncated, accuracy: Accuracy) -> Truncated:
        share = accuracy.absolute / 3
        u, y = self._control_and_state(x, share)
        response = self._smoothed(self._weighted([y], share), share)
        return self._on_control(response, self.gamma, u, share)

    def check(self, x: Truncated, allowed: float) -> Check:
        share = allowed / 5
        u, y = self._control_and_state(x, share)
        difference = [self.target, y.scaled(-1)]
        response = self._smoothed(self._weighted(difference, share), share)
        residual = self._on_control(response, -self.gamma, u, share)
        fields = {
            "control": u,
            "state": y,
            "adjoint": response.scaled(1 / self.problem.case.problem.beta),
        }
        gains = self.problem.residual_gains
        return Check(
            residual,
            {name: with_solver_error(fields[name], residual, gain) for name, gain in gains.items()},
            max(gain / max(fields[name].norm, 1e-300) for name, gain in gains.items()),
        )

    def _control_and_state(self, x: Truncated, share: float) -> tuple[Truncated, Truncated]:
        """Every step is as accurate as makes its effect on the residual at most `share`."""
        given = Truncated(x.tensor, capped=x.capped)
        u = self.control.times(given, Accuracy(absolute=share / self.greatest), self.job)
        return u, self._smoothed(u, share / self.strongest)

    def _smoothed(self, x: Truncated, allowed: float) -> Truncated:
        return self.smoothing.times(x, Accuracy(absolute=allowed), self.job)

    def _weighted(self, parts: Sequence[Truncated], share: float) -> Truncated:
        return self._masked(self.weighting, parts, share / self.strongest)

    def _on_control(self, a: Truncated, weight: float, b: Truncated, share: float) -> Truncated:
        return self._masked(self.control.transposed(), [a, b.scaled(weight)], share)

    def _masked(self, mask: Mask, parts: Sequence[Truncated], allowed: float) -> Truncated:
        total = mask.times_sum(
            [part.tensor for part in parts], Accuracy(absolute=allowed), self.job
        )
        for part in parts:
            total = total.inheriting(part, mask.gain)
        return total

    def _preconditioner(self, space: ReducedSpace) -> LinearMap:
        smoothing, rank = (
            self.problem.smoothing.function,
            self.problem.case.solver.preconditioner_rank,
        )
        if rank and not self.problem.case.has_regions:
            return low_rank_preconditioner(
                lambda rho: 1 / (self.gamma + smoothing(rho) ** 2), rank, space, self.job
            )
        masks = self.control.gram(), self.weighting
        coarse = self.job.comm.on_root(
            lambda: CoarseSolve.of(smoothing, self.gamma, masks, space.spectra, rank)
        )

        def precondition(r: Truncated, accuracy: Accuracy) -> Truncated:
            parts = [r.tensor, coarse.correction(r.tensor).scaled(-1)]
            return self.control.times_sum(parts, accuracy, self.job).scaled(1 / coarse.level)

        return precondition
