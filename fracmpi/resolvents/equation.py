"""The state equation of a function of a sum of Kronecker products."""

from dataclasses import dataclass, field, replace

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.framed import FramedStencil
from fracmpi.axes.interval_modes import IntervalModes
from fracmpi.axes.stencil import Stencil
from fracmpi.kronecker.operator import KroneckerOperator
from fracmpi.operators.functions import SpectralFunction
from fracmpi.parallel.job import Job
from fracmpi.resolvents.directions import STRIDE
from fracmpi.resolvents.galerkin import Galerkin, Solved, smallest_bases
from fracmpi.resolvents.rational import Rational
from fracmpi.states.bases import Bases
from fracmpi.states.equation import Defect
from fracmpi.states.modes import Modes
from fracmpi.tensors.linalg import norm, orthonormal_basis
from fracmpi.tensors.sliced import Rows, Sliced, own_rows

_MODES_PER_AXIS = 24
_UNSOLVED = 10.0  # what PCG may leave of a defect, over the accuracy to which that is wanted
_AHEAD = STRIDE / 10  # and what it may leave until then, over the last defect


@dataclass(eq=False)
class ResolventEquation:
    """A `StateEquation`. S is a `precise` sum of resolvents, or a `rough` one to precondition.

    The fit and the operator's terms have the relative `accuracy`, and PCG stops at `precision`,
    which tightens as the defects fall.
    """

    function: SpectralFunction
    galerkin: Galerkin
    precise: Rational
    rough: Rational
    accuracy: float
    roughness: float
    precision: float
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
        """`S = function(H)`, on the smallest bases. Collective."""
        roughness = max(roughness, accuracy)
        precise, rough = job.comm.on_root(
            lambda: [Rational.of([function], operator, own) for own in (accuracy / 2, roughness)]
        )
        galerkin = Galerkin.of(operator, smallest_bases(operator, job.comm), accuracy / 2, job)
        return cls(function, galerkin, precise, rough, accuracy, roughness, _AHEAD)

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
        slab = solved.cores[0][np.ix_(*own_rows(onto, load.comm))].astype(load.slab.dtype)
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
        errors, directions = self.galerkin.errors(solved, np.ones(1))
        needed = max(_UNSOLVED * allowed, _AHEAD * errors[0]) / (self.gain * size)
        self.precision = self.bases.comm.broadcast(min(self.precision, float(needed)))
        return Defect(
            float(errors[0]), float(self.galerkin.rounding(solved)[0]), directions, STRIDE
        )

    def grown(self, bases: Bases) -> "ResolventEquation":
        galerkin = Galerkin.of(self.galerkin.operator, bases, self.accuracy / 2, self.galerkin.job)
        return replace(self, galerkin=galerkin, _recent=[])

    def strongest_modes(self, count: int, least: float, per_axis: int | None) -> Modes:
        """Those of the separable likeness, moved up to the operator's own spectrum."""
        operator, likeness = self.galerkin.operator, self.galerkin.operator.likeness
        spectra, vectors = zip(*map(_lowest_modes, likeness.stencils), strict=True)
        shift = max(
            likeness.shift, operator.lowest - sum(own[0] for own in spectra) ** likeness.power
        )

        def function(rho: Array) -> Array:
            return self.function.function(rho**likeness.power + shift)

        modes = Modes.of(function, spectra, count, least, _MODES_PER_AXIS)
        return replace(modes, vectors=[*map(np.matmul, vectors, modes.vectors)])

    def error_on_grid(self, load: Sliced) -> float:
        return float(self.galerkin.model_errors(self.precise)[0]) * load.norm()

    def _solved(self, load: Sliced, rational: Rational, accuracy: float) -> Solved:
        whole = load.on(self.bases.all_rows).whole().astype(float)
        allowed = accuracy * self.gain * (norm(whole) or 1.0)
        return self.galerkin.solve(rational, whole, np.array([allowed]))


def _lowest_modes(stencil: Stencil) -> tuple[Array, Array]:
    """Roughly the first eigenpairs, from cosines that two solves have fitted to the ends."""
    n = stencil.axis.n
    angles = np.outer(np.arange(min(n, 3 * _MODES_PER_AXIS // 2)), np.arange(n) + 0.5) * np.pi / n
    chain = stencil.shifted(-stencil.eigenvalue_range[0])
    span = orthonormal_basis(chain.solve(orthonormal_basis(chain.solve(np.cos(angles)).T).T).T)
    modes = IntervalModes.of(FramedStencil.on_grid(stencil).fluxes, [range(n)], [span])
    values, mixing = modes.eigenpairs()
    return values, modes.spans[0] @ mixing
