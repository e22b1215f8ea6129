"""Galerkin's method in space and time, built on a projection of the operator in space.

With V the basis for time, it applies `beta (V' D V + rate(A))^-1`. The error has a part from the
bases in space, and a part from V, which `time_error` measures.
"""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Generic, Self, TypeVar

import numpy as np

from fracmpi.adaptive.bases import Bases, Directions
from fracmpi.adaptive.budget import Error
from fracmpi.adaptive.split_axes import PointAxis
from fracmpi.arrays import ROUNDING, Array
from fracmpi.equations.evolution import Evolution
from fracmpi.equations.time_basis import TimeBasis
from fracmpi.equations.time_error import error_in_time
from fracmpi.equations.time_modes import modes_in_time
from fracmpi.equations.triangle import Triangle
from fracmpi.operators.functions import MatrixFunction
from fracmpi.operators.interface import Galerkin, Solution
from fracmpi.operators.kronecker.galerkin import Fits, ResolventGalerkin
from fracmpi.operators.modes import Modes
from fracmpi.operators.separable.galerkin import RitzGalerkin
from fracmpi.parallel.job import Job
from fracmpi.tensors.sliced import Rows, Sliced

G = TypeVar("G", bound=Galerkin)


def in_time(
    steady: Galerkin, evolution: Evolution, beta: float, intervals: Sequence[range], job: Job
) -> Galerkin:
    """S in time, from the projection of `evolution.steady(beta)` in space. Collective."""
    axes = [*(own.axis for own in steady.bases.axes), PointAxis([*map(len, intervals)])]
    assert isinstance(steady, RitzGalerkin | ResolventGalerkin), "time needs one of these two kinds"
    kind: type[_InTime] = _ByRitzVectors if isinstance(steady, RitzGalerkin) else _ByResolvents
    first = kind(steady, steady.bases, evolution, beta, TimeBasis.empty(evolution.derivative), job)
    return first.extended(Bases.smallest(axes, job.comm))


@dataclass(frozen=True, eq=False)
class _InTime(Galerkin, Generic[G]):
    """S in space and time. Its last basis is that of `time`, and its transpose runs backwards."""

    steady: G
    bases: Bases
    evolution: Evolution
    beta: float
    time: TimeBasis
    job: Job

    @property
    def norm(self) -> float:
        return self.steady.norm

    def extended(self, bases: Bases) -> Self:
        time = self.time
        if bases.shape[-1] > len(time.matrix):
            time = time.on(bases.axes[-1].columns, bases.comm)
        return replace(self, steady=self.steady.extended(bases), bases=bases, time=time)

    def transposed(self) -> Self:
        return self._transposed

    def strongest_modes(self, count: int, least: float, per_axis: int | None) -> Modes:
        in_space = self.steady.strongest_modes(count, least, per_axis)
        return modes_in_time(in_space, self.evolution, self.beta, count, least)

    @cached_property
    def _transposed(self) -> Self:
        return replace(self, time=self.time.transposed)

    @abstractmethod
    def _fibres(self, state: Sliced) -> tuple[Array, Array]:
        """This process's fibres in time, and for each a rate that it decays at or above."""

    def _with_time(self, in_space: Error, load: Sliced, state: Sliced, allowed: float) -> Error:
        """The whole error, from its part `in_space`."""
        in_time = error_in_time(*self._fibres(state), self.evolution, self.time, allowed, self.job)
        rounding = ROUNDING * math.sqrt(len(self.time.matrix)) * self.norm * load.norm()

        def directions() -> Directions:
            *none, no_time = (np.empty((len(axis.columns), 0)) for axis in self.bases.axes)
            spatial = in_space.directions()[: len(none)] if in_space.directions else none
            return [*spatial, *(in_time.directions() if in_time.directions else [no_time])]

        return Error(
            in_space.size + in_time.size,
            in_space.rounding + in_time.rounding + rounding,
            directions if in_space.directions or in_time.directions else None,
            max(in_space.reduction, in_time.reduction),
        )


class _ByRitzVectors(_InTime[RitzGalerkin]):
    """Ritz vectors make space diagonal, and Schur vectors make time triangular.

    The steady equation is `(sigma + rate(A)) y = beta u`. A solution y in time also solves that,
    for the load `u - (D - sigma) y / beta`. Its error is

        (D + rate(A))^-1 ((sigma + rate(A)) (the steady error) + (what V misses of D y)).

    The first operator has a norm of at most 2, so the steady equation measures the error in space.
    """

    def solve(
        self, load: Sliced, rtol: float, onto: Rows | None = None, start: Solution | None = None
    ) -> Solution:
        triangle, vectors, onto = self._triangle, self._ritz_vectors, onto or self.bases.all_rows
        in_time = self.norm * triangle.matrix @ triangle.rotation.T
        fibres = load.fibres([*(own.T for own in vectors), in_time])
        triangle.solve(self._weights, fibres.reshape(-1, len(in_time)))
        state = Sliced.of_fibres(fibres, [*vectors, triangle.rotation], onto, self.job.comm)
        return Solution(state, partial(self._error_of, load, state))

    def operator_error(self, load: Sliced) -> float:
        rest = self._steady_load(load, self.solve(load, 0.0).state)
        return self._excess * self.steady.operator_error(rest)

    def _error_of(self, load: Sliced, state: Sliced, allowed: float) -> Error:
        steady = self.steady.error_of(self._steady_load(load, state), state, allowed / self._excess)
        return self._with_time(steady.scaled(self._excess), load, state, allowed)

    def _steady_load(self, load: Sliced, state: Sliced) -> Sliced:
        change = self.time.matrix - self.evolution.sigma * np.eye(len(self.time.matrix))
        stored = self.bases.mass(state.along(len(state.rows) - 1, change))
        return load.on(state.rows).plus(-1 / self.beta, stored)

    def _fibres(self, state: Sliced) -> tuple[Array, Array]:
        into = [*(own.T for own in self._ritz_vectors), np.eye(len(self.time.matrix))]
        fibres = self.bases.mass(state).fibres(into).reshape(-1, len(self.time.matrix))
        return fibres, self.evolution.rates_of(self.evolution.gain * self._weights)

    @property
    def _excess(self) -> float:
        """A bound on the norm of `(D + rate)^-1 (sigma + rate)`."""
        return 1 + self.evolution.sigma * self.evolution.gain

    @property
    def _ritz_vectors(self) -> list[Array]:
        return [vectors for vectors, _ in self.steady.diagonal.pairs]

    @cached_property
    def _weights(self) -> Array:
        return self.steady.diagonal.values.ravel() / self.norm

    @cached_property
    def _triangle(self) -> Triangle:
        evolution = self.evolution
        return Triangle.of(self.time.matrix, evolution.slowest, evolution.gain, self.job.comm)


@dataclass(frozen=True, eq=False)
class _ByResolvents(_InTime[ResolventGalerkin]):
    """The solution in time is a matrix function of the operator, which has rational `fits`.

    The second of those is for the transpose.
    """

    fits: Sequence[Fits] = ()

    def solve(
        self, load: Sliced, rtol: float, onto: Rows | None = None, start: Solution | None = None
    ) -> Solution:
        found = self._in_space.solve(load, rtol / self._excess, onto, start)

        def error(allowed: float) -> Error:
            return self._with_time(
                found.error(allowed).scaled(self._excess), load, found.state, allowed
            )

        return replace(found, error=error)

    def extended(self, bases: Bases) -> Self:
        wider = super().extended(bases)
        if wider.time is self.time:
            return wider
        matrices, expanded = (wider.time.matrix.T, wider.time.matrix), self.steady.fits.expanded
        functions = (MatrixFunction(partial(self._inverses, own), self.norm) for own in matrices)
        return replace(wider, fits=[Fits(function, expanded) for function in functions])

    def operator_error(self, load: Sliced) -> float:
        return self._excess * self._in_space.operator_error(load)

    @cached_property
    def _transposed(self) -> Self:
        return replace(self, time=self.time.transposed, fits=self.fits[::-1])

    @property
    def _in_space(self) -> ResolventGalerkin:
        return replace(self.steady, fits=self.fits[0])

    def _inverses(self, matrix: Array, rho: Array) -> Array:
        shifts = self.evolution.rate(rho)[:, None, None] * np.eye(len(matrix))
        return self.beta * np.linalg.inv(matrix + shifts)

    def _fibres(self, state: Sliced) -> tuple[Array, Array]:
        fibres = state.slab.reshape(-1, len(self.time.matrix))
        return fibres, np.full(len(fibres), self.evolution.slowest)

    @cached_property
    def _excess(self) -> float:
        """An error in space counts itself, and again through what V misses of D times it."""
        missed = self.time.derivative.solve(self.evolution.slowest, self.time.residuals)
        return self.job.comm.broadcast(1 + float(np.linalg.norm(missed, 2)))
