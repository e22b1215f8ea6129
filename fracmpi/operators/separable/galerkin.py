"""A function of a separable operator on small bases, in either of the ways in `projection`.

A solution's error is measured by comparing its random fibres with those of the exact product, in a
reduced space.
"""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from fracmpi.adaptive.bases import Bases, SplitBasis
from fracmpi.adaptive.budget import Error
from fracmpi.arrays import EPSILON, ROUNDING, Array
from fracmpi.axes.interval_modes import refined
from fracmpi.operators.functions import SpectralFunction
from fracmpi.operators.interface import Galerkin, Solution
from fracmpi.operators.modes import Modes
from fracmpi.operators.separable.load_ranks import (
    is_worth_truncating,
    squared_majorants,
    truncated_load,
)
from fracmpi.operators.separable.multiplier import Multiplier
from fracmpi.operators.separable.projection import SINGLE_ACCURACY, Diagonal, ProjectedFunction
from fracmpi.operators.separable.space import ReducedSpace
from fracmpi.parallel.job import Job
from fracmpi.tensors.estimator import Probes, estimated_norm
from fracmpi.tensors.linalg import norm, svd
from fracmpi.tensors.sliced import Rows, Sliced

_MANY_SCALES = 1e4  # points of a grid. On fewer, a small gamma is faster with Ritz vectors
_WIDE_SPECTRUM = 1e13  # beyond which even singular values lose too many digits
_FRESH_SHARE = 0.75  # of a product's error. The rest is left for adding the image of a change
_ROUGHEST_CHANGE = 1e-2  # a rougher fit would save nothing


@dataclass(frozen=True, eq=False)
class _Fresh(Solution):
    """The image of a whole `load` by `projected`, to within `_FRESH_SHARE` of `rtol`."""

    projected: ProjectedFunction
    load: Sliced
    rtol: float

    def updated(
        self, by: ProjectedFunction, load: Sliced, rtol: float, onto: Rows
    ) -> Sliced | None:
        """This state plus the image of the change in the load, if that costs less. Collective."""
        same = map(np.array_equal, (*load.rows, *onto), (*self.load.rows, *self.state.rows))
        if by is not self.projected or not all(same):
            return None
        change = load.plus(-1, self.load)
        size = change.norm() or EPSILON * load.norm() or 1.0
        left = rtol * load.norm() - _FRESH_SHARE * self.rtol * self.load.norm()
        rough = load.comm.broadcast(min(left / size, _ROUGHEST_CHANGE))
        if rough <= rtol:
            return None
        unit = change.scaled(1 / size, np.float32 if rough > SINGLE_ACCURACY else float)
        return self.state.plus(1, by(unit, rough, onto).scaled(size, load.slab.dtype))


@dataclass(frozen=True, eq=False)
class RitzGalerkin(Galerkin):
    """`S = function(A)`. The bases may have a last mode along which A does nothing."""

    function: SpectralFunction
    bases: Bases
    job: Job

    @property
    def norm(self) -> float:
        return self.function.gain

    @cached_property
    def diagonal(self) -> Diagonal:
        """S in the Ritz vectors of the bases. Collective."""
        return Diagonal(self.function.function, self._ritz_pairs(), self.job.comm)

    def solve(
        self, load: Sliced, rtol: float, onto: Rows | None = None, start: Solution | None = None
    ) -> Solution:
        onto, projected = onto or self.bases.all_rows, self._projected
        if not (projected and is_worth_truncating(load.shape)):
            state = projected(load, rtol, onto) if projected else self.diagonal(load, onto)
        elif isinstance(start, _Fresh) and (updated := start.updated(projected, load, rtol, onto)):
            state = updated
        else:
            state = projected(load, _FRESH_SHARE * rtol, onto)
            return _Fresh(state, partial(self.error_of, load, state), projected, load, rtol)
        return Solution(state, partial(self.error_of, load, state))

    def extended(self, bases: Bases) -> Self:
        return replace(self, bases=bases)

    @abstractmethod
    def error_of(self, load: Sliced, state: Sliced, allowed: float) -> Error:
        """The distance of any `state` from S times `load`, to within `allowed`. Collective."""

    @abstractmethod
    def _ritz_pairs(self) -> list[tuple[Array, Array]]:
        """For each axis, the Ritz vectors in its basis, and their values. Collective."""

    @property
    @abstractmethod
    def _projected(self) -> ProjectedFunction | None:
        """The projection of S, unless the `diagonal` serves."""

    def _difference(self, exact: Sequence[Array], state: Sliced, probes: Probes) -> Error:
        """A state's error, from its fibres and the `exact` product's for the same probes."""
        found = self.bases.random_fibres(state, probes)
        missed = [probes.scale * a - b for a, b in zip(exact, found, strict=False)]
        return Error(estimated_norm(missed), directions=lambda: missed)


@dataclass(frozen=True, eq=False)
class ReducedGalerkin(RitzGalerkin):
    """S on bases in a reduced `space`, which was built for all the loads that will come.

    `exact` is S in the whole of that space.
    """

    space: ReducedSpace
    exact: Multiplier

    def error_of(self, load: Sliced, state: Sliced, allowed: float) -> Error:
        bases, job = self.bases, self.job
        size, rounding = state.norm(), ROUNDING * self.norm * load.norm()
        if size == 0 or bases.complete:
            return Error(rounding=rounding)
        # Fits come in steps of a digit, so that few are made.
        steps = job.comm.broadcast(math.floor(math.log10(max(allowed / size, 1e-14))))
        field, probes = bases.without_mass(load), bases.probes(job.fresh_seed())
        factors, tolerance = bases.factors(field.rows), 10.0**steps
        dropped, is_steady = 0.0, len(factors) == len(self.space.axes)
        if (
            is_steady
            and is_worth_truncating(field.shape)
            and job.comm.broadcast(allowed > rounding)
        ):
            squares = job.comm.on_root(partial(squared_majorants, self.function, self._in_modes))
            scale = field.norm()
            small = truncated_load(field, squares, allowed / (self.norm * scale))
            field, dropped = small.core.scaled(scale), self.norm * scale * small.error
            factors = tuple(map(np.matmul, factors, small.factors))
        exact, unfitted = self.exact.sketch(field, factors, probes.vectors, tolerance, job)
        error = self._difference(exact, state, probes).plus(dropped, rounding)
        from_fit = unfitted * (size + error.size)
        return error.plus(rounding=from_fit) if unfitted > tolerance else error.plus(from_fit)

    def strongest_modes(self, count: int, least: float, per_axis: int | None) -> Modes:
        return Modes.of(self.function.function, self.space.spectra, count, least, per_axis)

    def operator_error(self, load: Sliced) -> float:
        field = self.bases.without_mass(load)
        fibres = self.bases.random_fibres(field, self.bases.probes(self.job.fresh_seed()))
        size = self.bases.norm(field)
        for along, n in zip(fibres, self.space.grid_shape, strict=False):
            if len(along) == n and size:  # a whole axis errs by rounding: only the norm matters
                along *= size / norm(along)
        return self.space.error_on(fibres, self.function, self.job)

    @cached_property
    def _projected(self) -> ProjectedFunction | None:
        """A fine axis has so many scales that Ritz vectors would need far larger bases."""
        finest = max(basis.stencil.axis.resolution for basis in self.space.split_axes)
        if self.bases.complete or self.bases.elements or finest < _MANY_SCALES:
            return None
        pairs = self._in_modes
        return ProjectedFunction(self.function, lambda _: pairs, self.job.comm)

    @property
    def _in_modes(self) -> list[tuple[Array, Array]]:
        axes = zip(self.bases.axes, self.space.spectra, strict=False)
        return [(axis.vectors.T, spectrum) for axis, spectrum in axes]

    def _ritz_pairs(self) -> list[tuple[Array, Array]]:
        axes = zip(self.bases.axes, self.space.spectra, strict=False)
        tasks = [partial(_ritz_pairs, basis, spectrum) for basis, spectrum in axes]
        return self.job.comm.share(tasks, self.bases.shape[: len(tasks)])


def _ritz_pairs(basis: SplitBasis, spectrum: Array) -> tuple[Array, Array]:
    """Vectors V with `V' M V = I`, and their eigenvalues.

    Those are squared singular values, which lose half as many digits as an eigensolver's would.
    """
    if basis.complete:
        return basis.coordinates(np.eye(len(spectrum))), spectrum
    whitening = np.linalg.inv(np.linalg.cholesky(basis.mass)).T
    fluxes = np.sqrt(spectrum)[:, None] * (basis.vectors @ whitening)
    _, roots, rotation = svd(fluxes)
    values, vectors = roots**2, rotation.T
    if spectrum.max() > _WIDE_SPECTRUM * spectrum.min(where=spectrum > 0, initial=np.inf):
        values, vectors = refined(values[::-1].copy(), vectors[:, ::-1].copy(), fluxes.__matmul__)
    return whitening @ vectors, np.maximum(values, 0)
