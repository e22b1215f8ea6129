"""The control problem in its bounded form, whose condition number does not grow with n:

    K u = (gamma I + C S O S C) u = C S O target,    S = beta A^-alpha,

where C and O are the indicators of the control and observation regions.
"""

import math
from collections.abc import Sequence

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.regions import Regions
from fracmpi.operators.functions import SpectralFunction
from fracmpi.operators.operator import Operator
from fracmpi.operators.space import ReducedSpace
from fracmpi.parallel.job import Job
from fracmpi.settings.case import Case
from fracmpi.solvers.coarse import CoarseSolve
from fracmpi.solvers.diagonal import DiagonalProblem
from fracmpi.solvers.iteration import Check, iterate, with_solver_error
from fracmpi.solvers.masks import Mask
from fracmpi.solvers.pcg import LinearMap
from fracmpi.solvers.preconditioning import low_rank_preconditioner
from fracmpi.solvers.problem import Amplification, History, Outcome, errors_from_axes
from fracmpi.tensors.mapped import Mapped
from fracmpi.tensors.terms import Terms
from fracmpi.tensors.truncation import Accuracy, Truncated, truncate
from fracmpi.tensors.tucker import Tucker


class BoundedControl:
    """Solved by PCG. `diagonal` is the same problem without regions.

    `least` and `greatest` bound the eigenvalues of K, and `mask_gain` the norms of C and O.
    """

    def __init__(
        self,
        case: Case,
        operator: Operator,
        regions: Regions,
        diagonal: DiagonalProblem,
        mask_gain: float,
    ) -> None:
        self.case, self.regions, self.mask_gain = case, regions, mask_gain
        strongest, weakest = self._smoothing(np.array([operator.lowest, operator.highest])).tolist()
        self.smoothing = SpectralFunction(self._smoothing, strongest)
        self.functions: Sequence[SpectralFunction] = [self.smoothing, *diagonal.functions]

        gamma, everywhere = case.problem.gamma, regions.observation is None
        self.least = gamma + (weakest**2 if everywhere else 0)
        self.greatest = gamma + strongest**2
        # |O S K^-1|, from the singular values s/(gamma + s^2) of O S C.
        self.observed = min(0.5 / math.sqrt(gamma), mask_gain * strongest / self.least)
        state = self.observed if everywhere else strongest / self.least
        self.residual_gains = {"control": 1 / self.least, "state": state}
        self.gains = diagonal.gains
        if regions.restrict:
            adjoint = mask_gain * strongest / case.problem.beta
            self.residual_gains["adjoint"] = adjoint * self.observed
            self.gains = {
                "control": mask_gain * self.observed,
                "state": min(mask_gain * strongest * self.observed, 1 if everywhere else math.inf),
                "adjoint": mask_gain * adjoint,
            }
        condition = self.greatest / self.least
        self.amplification = Amplification(16 * math.sqrt(condition), 16 * condition)

    def solve(
        self, space: ReducedSpace, target: Truncated, tolerance: float, history: History, job: Job
    ) -> Outcome:
        system = _System(self, space, target, job)
        fields, obstacle = iterate(system, self.case.solver, space, tolerance, history, job)
        errors = errors_from_axes(self.gains, space)
        if self.regions.restrict:
            # The axes were chosen for the target. Here S also acts on the control and the misfit.
            misfit = system.weighted_misfit(fields["state"], Accuracy(tolerance))
            in_state = space.error_on(fields["control"].tensor, self.smoothing, job)
            in_response = space.error_on(misfit.tensor, self.smoothing, job)
            own = {
                "control": 0.0,
                "state": in_state,
                "adjoint": in_response / self.case.problem.beta,
            }
            for name, gain in self.gains.items():
                errors[name] += (
                    gain * in_state + self.residual_gains[name] * in_response + own[name]
                )
        return Outcome(fields, errors, obstacle)

    def _smoothing(self, rho: Array) -> Array:
        return self.case.problem.beta * rho**-self.case.problem.alpha


class _System:
    def __init__(
        self, problem: BoundedControl, space: ReducedSpace, target: Truncated, job: Job
    ) -> None:
        self.problem, self.job, self.target = problem, job, target
        self.least, self.greatest = problem.least, problem.greatest
        self.gamma, self.strongest = problem.case.problem.gamma, problem.smoothing.gain
        self.load = self.strongest * target.norm
        self.smoothing = space.multiplier(problem.smoothing)
        self.control = Mask.of(problem.regions.control, space, problem.mask_gain)
        self.weighting = Mask.of(problem.regions.observation, space, problem.mask_gain).gram()
        self.precondition = self._preconditioner(space)

    def apply(self, x: Truncated, accuracy: Accuracy) -> Truncated:
        return self._gradient(x, [], accuracy.absolute)

    def residual(self, x: Truncated, allowed: float) -> Truncated:
        return self._gradient(x, [self.target.tensor.scaled(-1)], allowed).scaled(-1)

    def _gradient(self, x: Truncated, offset: Sequence[Tucker], allowed: float) -> Truncated:
        """`C (gamma u + S O (S u + sum(offset)))` for `u = C x`."""
        share = allowed / 2
        terms = self.control.terms(x.tensor)
        u = Truncated(terms[0]) if len(terms) == 1 else self._control_of(x, share)
        y = self._smoothed_within(self.weighting, u, offset, share / self.strongest)
        rest = [u.tensor.scaled(self.gamma)]
        return self._smoothed_within(self.control.transposed(), y, rest, share)

    def _smoothed_within(
        self, mask: Mask, x: Truncated, rest: Sequence[Tucker], allowed: float
    ) -> Truncated:
        """`mask (S x + sum(rest))`. Only checks keep account of errors, so this does not."""
        accuracy = Accuracy(absolute=allowed)
        if len(mask.products) > 1:
            smoothed = self.smoothing.times(x, accuracy, self.job)
            return mask.times_sum([smoothed.tensor, *rest], accuracy, self.job)
        # One truncation serves, and what the mask removes never adds to the rank.
        product = self.smoothing.lazily(
            x.tensor, allowed / 4 / (self.strongest * x.norm or 1), self.job
        )
        parts: list[Terms] = [product.terms, *rest]
        if mask.products:
            parts = [Mapped(part, mask.products[0]) for part in parts]
        return truncate(parts, accuracy, self.job, product.rank)

    def check(self, x: Truncated, allowed: float) -> Check:
        # Where gamma is large, the fields need more accuracy than the residual does.
        allowed /= self.control.gain * self.weighting.gain
        share = allowed / 5 * min(1, self.strongest * self.problem.observed)
        inner = Accuracy(absolute=share / self.strongest)
        u = self._control_of(x, allowed / 5)
        y = self.smoothing.times(u, inner, self.job)
        response = self.smoothing.times(
            self.weighted_misfit(y, inner), Accuracy(absolute=share), self.job
        )
        gradient = [response, u.scaled(-self.gamma)]
        residual = self._masked(self.control.transposed(), gradient, Accuracy(absolute=allowed / 5))
        adjoint = response.scaled(1 / self.problem.case.problem.beta)
        fields, gains = {"control": u, "state": y, "adjoint": adjoint}, self.problem.residual_gains
        return Check(
            residual,
            {name: with_solver_error(fields[name], residual, gain) for name, gain in gains.items()},
            max(gain / max(fields[name].norm, 1e-300) for name, gain in gains.items()),
        )

    def weighted_misfit(self, state: Truncated, accuracy: Accuracy) -> Truncated:
        return self._masked(self.weighting, [self.target, state.scaled(-1)], accuracy)

    def _control_of(self, x: Truncated, share: float) -> Truncated:
        given = Truncated(x.tensor, capped=x.capped)
        return self.control.times(given, Accuracy(absolute=share / self.greatest), self.job)

    def _masked(self, mask: Mask, parts: Sequence[Truncated], accuracy: Accuracy) -> Truncated:
        total = mask.times_sum([part.tensor for part in parts], accuracy, self.job)
        for part in parts:
            total = total.inheriting(part, mask.gain)
        return total

    def _preconditioner(self, space: ReducedSpace) -> LinearMap:
        smoothing, rank = (
            self.problem.smoothing.function,
            self.problem.case.solver.preconditioner_rank,
        )
        if rank and not self.problem.regions.restrict:
            return low_rank_preconditioner(
                lambda rho: 1 / (self.gamma + smoothing(rho) ** 2), rank, space, self.job
            )
        masks = self.control.gram(), self.weighting
        coarse = self.job.comm.on_root(
            lambda: CoarseSolve.of(smoothing, self.least, masks, space.spectra, rank)
        )

        def precondition(r: Truncated, accuracy: Accuracy) -> Truncated:
            parts = [
                r.tensor,
                coarse.correction(self.control.transposed().terms(r.tensor)).scaled(-1),
            ]
            return self.control.times_sum(parts, accuracy, self.job).scaled(1 / coarse.level)

        return precondition
