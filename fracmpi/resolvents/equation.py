"""The state equation of a function of a sum of Kronecker products."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from fracmpi.arrays import Array
from fracmpi.kronecker.operator import KroneckerOperator
from fracmpi.operators.functions import SpectralFunction
from fracmpi.parallel.job import Job
from fracmpi.resolvents.dense import Diagonalised, pays_after
from fracmpi.resolvents.directions import STRIDE
from fracmpi.resolvents.galerkin import Galerkin, Model, Solved, smallest_bases, stop_if_given_up
from fracmpi.resolvents.rational import Rational
from fracmpi.states.bases import Bases
from fracmpi.states.equation import Defect
from fracmpi.states.modes import MODES_PER_AXIS, Modes, lowest_modes
from fracmpi.tensors.linalg import multiply_modes, norm
from fracmpi.tensors.sliced import Rows, Sliced, own_rows

_UNSOLVED = 10.0  # what PCG may leave of a defect, over the accuracy to which that is wanted
_AHEAD = STRIDE / 10  # and what it may leave until then, over the last defect
_NEAR = 0.3  # a load's relative distance from one whose solution makes a good start


class _Recent(NamedTuple):
    load: Array
    state: Sliced
    solved: Solved


@dataclass(eq=False)
class ResolventEquation:
    """A `StateEquation`. S is a `precise` sum of resolvents, or a `rough` one to precondition.

    PCG stops at `roughness` or at `precision`, which tightens as the defects fall.
    """

    function: SpectralFunction
    galerkin: Galerkin
    precise: Rational
    rough: Rational
    roughness: float
    precision: float
    job: Job
    _recent: list[_Recent] = field(default_factory=list)
    _solves: int = 0  # on these bases
    _dense: Diagonalised | None = None

    @classmethod
    def of(
        cls,
        function: SpectralFunction,
        operator: KroneckerOperator,
        accuracy: float,
        roughness: float,
        job: Job,
    ) -> "ResolventEquation":
        """`S = function(H)` to the relative `accuracy`, on the smallest bases. Collective."""
        roughness = max(roughness, accuracy)
        precise, rough = job.comm.on_root(
            lambda: [Rational.of([function], operator, own) for own in (accuracy / 2, roughness)]
        )
        galerkin = Model.of(operator, accuracy / 2, job).on(smallest_bases(operator, job.comm))
        return cls(function, galerkin, precise, rough, roughness, _AHEAD, job)

    @property
    def bases(self) -> Bases:
        return self.galerkin.bases

    @property
    def gain(self) -> float:
        return self.function.gain

    def solve(self, load: Sliced, onto: Rows) -> Sliced:
        whole = load.on(self.bases.all_rows).whole().astype(float)
        if is_rough := load.slab.dtype == np.float32:
            solved = self._solved(whole, self.rough, self.roughness, None)
        else:
            solved = self._solved(whole, self.precise, self.precision, self._nearest(whole))
        core = multiply_modes(solved.cores[0], [own.rotation for own in solved.local])
        slab = core[np.ix_(*own_rows(onto, load.comm))].astype(load.slab.dtype)
        state = Sliced(slab, onto, load.comm)
        # A check solves for a state and for a response, and then asks for both their defects.
        if not is_rough:
            self._recent = [*self._recent[-1:], _Recent(whole, state, solved)]
        return state

    def transposed(self) -> "ResolventEquation":
        return self

    def defect(self, load: Sliced, state: Sliced, allowed: float) -> Defect:
        if not (size := load.norm()):
            return Defect()
        solved = next(each.solved for each in self._recent if each.state is state)
        residuals, errors = self.galerkin.residuals(solved, np.ones(1), self.job.fresh_seed())
        stop_if_given_up(self.job)
        error = float(solved.rational.bound(residuals)[0])
        needed = max(_UNSOLVED * allowed, _AHEAD * error) / (self.gain * size)
        self.precision = self.bases.comm.broadcast(min(self.precision, float(needed)))
        return Defect(
            error, float(solved.rational.rounding[0]) * size, errors.directions(load.comm), STRIDE
        )

    def grown(self, bases: Bases) -> "ResolventEquation":
        return replace(self, galerkin=self.galerkin.model.on(bases), _solves=0, _dense=None)

    def strongest_modes(self, count: int, least: float, per_axis: int | None) -> Modes:
        """Those of the separable likeness, moved up to the operator's own spectrum."""
        operator = self.galerkin.model.operator
        likeness = operator.likeness
        spectra, vectors = zip(*map(lowest_modes, likeness.stencils), strict=True)
        shift = max(
            likeness.shift, operator.lowest - sum(own[0] for own in spectra) ** likeness.power
        )

        def function(rho: Array) -> Array:
            return self.function.function(rho**likeness.power + shift)

        modes = Modes.of(function, spectra, count, least, MODES_PER_AXIS)
        return replace(modes, vectors=[*map(np.matmul, vectors, modes.vectors)])

    def error_on_grid(self, load: Sliced) -> float:
        return float(self.galerkin.model.errors(self.precise)[0]) * load.norm()

    def _solved(
        self, load: Array, rational: Rational, accuracy: float, start: Solved | None
    ) -> Solved:
        allowed = np.array([accuracy * self.gain * (norm(load) or 1.0)])
        load = multiply_modes(load, [own.rotation.T for own in self.galerkin.local])
        self._solves += 1
        if not self._dense and self._solves > pays_after(self.galerkin):
            self._dense = Diagonalised.of(self.galerkin)
        if self._dense:
            start = self._dense.solve(rational, load)
            if self._dense.accuracy < accuracy:
                return start
        solved = self.galerkin.solve(rational, load, allowed, start)
        stop_if_given_up(self.job)
        return solved

    def _nearest(self, load: Array) -> Solved | None:
        """A recent solution, perhaps on smaller bases, that is a better start than zero."""
        distances = [_NEAR * norm(load)]
        for each in self._recent:
            growth = [(0, new - old) for new, old in zip(load.shape, each.load.shape, strict=True)]
            distances.append(norm(load - np.pad(each.load, growth)))
        starts = [None, *(each.solved for each in self._recent)]
        return starts[self.bases.comm.broadcast(int(np.argmin(distances)))]
