"""The state equation of a function of a sum of Kronecker products."""

from dataclasses import dataclass, field, replace

import numpy as np

from fracmpi.arrays import Array
from fracmpi.kronecker.operator import KroneckerOperator
from fracmpi.operators.functions import SpectralFunction
from fracmpi.parallel.job import Job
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
    _recent: list[tuple[Sliced, Solved]] = field(default_factory=list)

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
        is_rough = load.slab.dtype == np.float32
        solved = self._solved(
            load, *(self.rough, self.roughness) if is_rough else (self.precise, self.precision)
        )
        core = multiply_modes(solved.cores[0], [own.rotation for own in solved.local])
        slab = core[np.ix_(*own_rows(onto, load.comm))].astype(load.slab.dtype)
        state = Sliced(slab, onto, load.comm)
        # A check solves for a state and for a response, and then asks for both their defects.
        self._recent = [] if is_rough else [*self._recent[-1:], (state, solved)]
        return state

    def transposed(self) -> "ResolventEquation":
        return self

    def defect(self, load: Sliced, state: Sliced, allowed: float) -> Defect:
        if not (size := load.norm()):
            return Defect()
        solved = next(solved for own, solved in self._recent if own is state)
        residuals, errors = self.galerkin.residuals(solved, np.ones(1), self.job.fresh_seed())
        stop_if_given_up(self.job)
        error = float(solved.rational.bound(residuals)[0])
        needed = max(_UNSOLVED * allowed, _AHEAD * error) / (self.gain * size)
        self.precision = self.bases.comm.broadcast(min(self.precision, float(needed)))
        return Defect(
            error, float(solved.rational.rounding[0]) * size, errors.directions(load.comm), STRIDE
        )

    def grown(self, bases: Bases) -> "ResolventEquation":
        return replace(self, galerkin=self.galerkin.model.on(bases), _recent=[])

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

    def _solved(self, load: Sliced, rational: Rational, accuracy: float) -> Solved:
        whole = load.on(self.bases.all_rows).whole().astype(float)
        allowed = accuracy * self.gain * (norm(whole) or 1.0)
        whole = multiply_modes(whole, [own.rotation.T for own in self.galerkin.local])
        solved = self.galerkin.solve(rational, whole, np.array([allowed]))
        stop_if_given_up(self.job)
        return solved
