"""The state equation of a function of a sum of axis operators, such as `S = beta A^-alpha`."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from fracmpi.arrays import ROUNDING, Array
from fracmpi.operators.functions import Multiplier, SpectralFunction
from fracmpi.operators.space import ReducedSpace
from fracmpi.parallel.job import Job
from fracmpi.states.bases import Bases, SplitBasis
from fracmpi.states.equation import Defect
from fracmpi.states.modes import Modes
from fracmpi.states.ritz import RitzSolve
from fracmpi.states.sketched import random_fibres, sketched_defect
from fracmpi.states.split_axes import RitzAxis
from fracmpi.tensors.linalg import norm, svd
from fracmpi.tensors.sliced import Rows, Sliced
from fracmpi.tensors.tucker import Tucker


@dataclass(frozen=True, eq=False)
class SpectralEquation:
    """A `StateEquation`. Rotated to Ritz vectors, the bases make S diagonal."""

    multiplier: Multiplier
    space: ReducedSpace
    bases: Bases
    job: Job

    @classmethod
    def of(cls, function: SpectralFunction, space: ReducedSpace, job: Job) -> "SpectralEquation":
        """`S = function(A)`, on the smallest bases. Collective."""
        bases = Bases.smallest([*map(RitzAxis, space.split_axes)], job.comm)
        return cls(space.multiplier(function), space, bases, job)

    @property
    def gain(self) -> float:
        return self.multiplier.function.gain

    def solve(self, load: Sliced, onto: Rows) -> Sliced:
        return self.ritz(load, onto)

    def transposed(self) -> "SpectralEquation":
        return self

    def defect(self, load: Sliced, state: Sliced, allowed: float) -> Defect:
        size, rounding = state.norm(), ROUNDING * self.gain * load.norm()
        if size == 0 or self.bases.complete:
            return Defect(rounding=rounding)
        control = self.bases.without_mass(load)
        tensor = Tucker(control.whole(), self.bases.factors(control.rows))
        # Fits come in steps of two digits, so that few are made.
        tolerance = self.job.comm.broadcast(
            100.0 ** math.floor(math.log(max(allowed / size, 1e-14), 100))
        )
        exact = self.multiplier.lazily(tensor, tolerance, self.job, sketch_only=True)
        defect = sketched_defect(exact.terms, state, self.bases, self.job)
        from_fit = exact.error * (size + defect.size)
        if exact.error > tolerance:  # no better one is to be had
            return replace(defect, rounding=rounding + from_fit)
        return replace(defect, size=defect.size + from_fit, rounding=rounding)

    def grown(self, bases: Bases) -> "SpectralEquation":
        return replace(self, bases=bases)

    def strongest_modes(self, count: int, least: float, per_axis: int | None) -> Modes:
        return Modes.of(self.multiplier.function.function, self._spectra, count, least, per_axis)

    def error_on_grid(self, load: Sliced) -> float:
        control = self.bases.without_mass(load)
        fibres, size = random_fibres(control, self.bases, self.job), self.bases.norm(control)
        for own, n in zip(fibres, self.space.grid_shape, strict=True):
            if len(own) == n and size:  # a whole axis errs by rounding: only the norm matters
                own *= size / norm(own)
        return self.space.error_on(fibres, self.multiplier.function, self.job)

    @property
    def _spectra(self) -> list[Array]:
        """Without those of passive modes."""
        return self.space.spectra[: len(self.space.operator.axes)]

    @cached_property
    def ritz(self) -> RitzSolve:
        """Collective."""
        tasks = [*map(partial(partial, _ritz_pairs), self.bases.axes, self._spectra)]
        pairs = self.job.comm.share(tasks, self.bases.shape[: len(tasks)])
        return RitzSolve(self.multiplier.function.function, pairs, self.job.comm)


def _ritz_pairs(basis: SplitBasis, spectrum: Array) -> tuple[Array, Array]:
    """Vectors V with `V' M V = I`, and their eigenvalues.

    Those are squared singular values, which lose half as many digits as an eigensolver's would.
    """
    if basis.complete:
        return basis.coordinates(np.eye(len(spectrum))), spectrum
    whitening = np.linalg.inv(np.linalg.cholesky(basis.mass)).T
    _, roots, rotation = svd(np.sqrt(spectrum)[:, None] * (basis.vectors @ whitening))
    return whitening @ rotation.T, roots**2
