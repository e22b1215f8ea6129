"""The preconditioner for problems with regions: a rough Galerkin solve on the dense core."""

from dataclasses import dataclass
from itertools import islice
from typing import Protocol

import numpy as np

from fracmpi.parallel.job import Job
from fracmpi.states.equation import StateEquation
from fracmpi.tensors.pcg import Arithmetic, Role, pcg_steps
from fracmpi.tensors.sliced import Sliced

_MARGIN = 0.9
_MOST_STEPS = 400  # work that a stop would lose
_REDUCTION = {np.float32: 1e-4, np.float64: 1e-8}  # of the residual, at most
_SINGLE_PRECISION_CONDITION = 1e6
_SINGLE_PRECISION_GAMMA = 1e15


class Hessian(Arithmetic[Sliced], Protocol):
    """`gamma`, plus at most the square of the `equation`'s S."""

    @property
    def gamma(self) -> float: ...

    @property
    def equation(self) -> StateEquation: ...


@dataclass(eq=False)
class GalerkinPreconditioned:
    """An `Arithmetic`: that of `hessian`, preconditioned by its own PCG.

    Its steps aim for the residual `goal`. Only their first digits matter, so they run in single
    precision, twice as fast, unless the condition number forbids it.
    """

    hessian: Hessian
    goal: float
    job: Job
    _solved: tuple[Sliced, Sliced] | None = None

    def apply(self, direction: Sliced, length: float) -> Sliced:
        # The first direction is the preconditioner's answer, whose image it already knows.
        if self._solved and direction is self._solved[0]:
            return self._solved[1]
        return self.hessian.apply(direction, length)

    def precondition(self, residual: Sliced) -> Sliced:
        precision, size = self._precision, residual.norm()
        reduction = max(_MARGIN * self.goal / size, _REDUCTION[precision])
        load = residual.scaled(1 / size, precision)
        solution, left = load.scaled(0.0), load
        for x, r in islice(pcg_steps(self.hessian, solution, load), _MOST_STEPS):
            self.job.journal.pause()
            solution, left = x, r
            if self.job.comm.broadcast(r.dot(r) <= reduction**2):
                break
        self._solved = (
            solution.scaled(size, np.float64),
            load.plus(-1, left).scaled(size, np.float64),
        )
        return self._solved[0]

    def plus(self, a: Sliced, weight: float, b: Sliced, role: Role) -> Sliced:
        return a.plus(weight, b)

    def dot(self, a: Sliced, b: Sliced) -> float:
        return a.dot(b)

    @property
    def _precision(self) -> type[np.float32] | type[np.float64]:
        gamma, gain = self.hessian.gamma, self.hessian.equation.gain
        in_range = 1 / _SINGLE_PRECISION_GAMMA < gamma < _SINGLE_PRECISION_GAMMA
        single = in_range and gain**2 < _SINGLE_PRECISION_CONDITION * gamma
        return np.float32 if single else np.float64
