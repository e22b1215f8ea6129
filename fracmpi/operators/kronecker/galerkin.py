"""Galerkin's method for a function of a sum of Kronecker products, through its resolvents."""

import math
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Self

import numpy as np

from fracmpi.adaptive.bases import Bases
from fracmpi.adaptive.budget import Error
from fracmpi.arrays import EPSILON, ROUNDING, Array
from fracmpi.operators.functions import MatrixFunction, SpectralFunction
from fracmpi.operators.interface import Galerkin, Solution
from fracmpi.operators.kronecker.directions import REDUCTION
from fracmpi.operators.kronecker.dual_norm import DualNorm
from fracmpi.operators.kronecker.rational import Rational
from fracmpi.operators.kronecker.resolvents import ExpandedOperator, Resolvents, Solved
from fracmpi.operators.modes import Modes, lowest_modes
from fracmpi.tensors.sliced import Rows, Sliced
from fracmpi.tensors.stacks import kronecker_sum, stack_of

_FIT_SHARE = 0.4  # of a solve's error; stopping PCG gets the rest
_ROUGHEST = 0.01


@dataclass(frozen=True, eq=False)
class Fits:
    """Rational fits of one `function` on an `expanded` operator's spectrum, a digit apart."""

    function: MatrixFunction
    expanded: ExpandedOperator
    made: dict[int, Rational] = field(default_factory=dict)

    def to(self, accuracy: float) -> Rational:
        """A fit within a relative `accuracy`, or else the best one. Collective."""
        digits = math.ceil(-math.log10(min(max(accuracy, EPSILON), _ROUGHEST)))
        if digits not in self.made:
            fit = partial(Rational.of, [self.function], self.expanded.operator, 10.0**-digits)
            self.made[digits] = self.expanded.job.comm.on_root(fit)
        return self.made[digits]


@dataclass(frozen=True, eq=False)
class _Solution(Solution):
    fits: Fits
    solved: Solved


@dataclass(frozen=True, eq=False)
class ResolventGalerkin(Galerkin):
    """S is the matrix function of `fits`, whose size on each eigenvector is about `function`.

    If those matrices are larger than 1 x 1, they act along a last mode of the bases.
    """

    function: SpectralFunction
    fits: Fits
    bases: Bases
    resolvents: Resolvents

    @classmethod
    def of(
        cls, function: SpectralFunction, expanded: ExpandedOperator, bases: Bases
    ) -> "ResolventGalerkin":
        """`S = function(H)`. Collective."""
        as_matrix = MatrixFunction(lambda rho: function.function(rho)[:, None, None], function.gain)
        return cls(function, Fits(as_matrix, expanded), bases, expanded.on(bases))

    @property
    def norm(self) -> float:
        return self.function.gain

    def solve(
        self, load: Sliced, rtol: float, onto: Rows | None = None, start: Solution | None = None
    ) -> Solution:
        comm, local, size = self.bases.comm, self.resolvents.local, load.norm()
        rational = self.fits.to(_FIT_SHARE * rtol)
        earlier = start.solved if isinstance(start, _Solution) and start.fits is self.fits else None
        if earlier and earlier.rational.errors[0] > rational.errors[0]:
            # Other poles lose the start. With the finest fit, that happens only once.
            earlier, rational = (
                None,
                self.fits.to(min(_FIT_SHARE * rtol, self.fits.expanded.accuracy)),
            )
        rational = earlier.rational if earlier else rational
        rows, onto, d = self.bases.all_rows, onto or self.bases.all_rows, len(local)
        slab = load.on((*load.rows[:d], *rows[d:])).slab.astype(float, copy=False)
        stack = stack_of(slab, d)
        into = [own.rotation[kept].T for own, kept in zip(local, load.rows, strict=False)]
        allowed = np.array([(1 - _FIT_SHARE) * max(rtol, EPSILON) * self.norm * (size or 1.0)])
        stack = kronecker_sum(stack, load.shape[0], [into], comm)
        solved = self.resolvents.solve(rational, stack, allowed, earlier)
        back = [own.rotation[kept] for own, kept in zip(local, onto, strict=False)]
        stack = kronecker_sum(solved.fields, len(rows[0]), [back], comm)
        stack = stack.astype(load.slab.dtype, copy=False)
        state = Sliced.of_stack(stack, onto[:d], len(rows) > d, comm).on(onto)
        return _Solution(state, partial(self._error_of, solved, size, rtol), self.fits, solved)

    def extended(self, bases: Bases) -> Self:
        shape = self.resolvents.shape
        resolvents = self.resolvents if bases.shape[: len(shape)] == shape else None
        return replace(self, bases=bases, resolvents=resolvents or self.fits.expanded.on(bases))

    def strongest_modes(self, count: int, least: float, per_axis: int | None) -> Modes:
        """The modes of the equivalent separable operator, shifted to H's least eigenvalue."""
        operator = self.fits.expanded.operator
        pairs, power = [*map(lowest_modes, operator.equivalent.stencils)], operator.equivalent.power
        shift = operator.lowest - sum(values[0] for values, _ in pairs) ** power
        shift = operator.of_constants or max(shift, operator.equivalent.shift)

        def function(rho: Array) -> Array:
            return self.function.function(rho**power + shift)

        return Modes.of_stencils(function, pairs, count, least)

    def operator_error(self, load: Sliced) -> float:
        finest = self.fits.to(10.0 ** (0.5 - max(self.fits.made, default=0)))
        return float(self.fits.expanded.errors(finest)[0]) * load.norm()

    def _error_of(self, solved: Solved, size: float, rtol: float, allowed: float) -> Error:
        if not size:
            return Error()
        expanded = self.fits.expanded
        dual = DualNorm.of(expanded.operator, solved.rational.offsets, expanded.job)
        residuals, directions = self.resolvents.residuals(solved, dual, np.ones(1))
        (missed,), (unfitted,) = solved.rational.bound(residuals), solved.rational.errors
        rounding = ROUNDING * size * solved.rational.magnitude[0]
        error = Error(float(missed), float(rounding), directions, REDUCTION)
        if unfitted > rtol * self.norm:  # no better fit is to be had
            return error.plus(rounding=size * unfitted)
        return error.plus(size * unfitted)
