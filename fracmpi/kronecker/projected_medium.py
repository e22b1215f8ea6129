"""A medium on bases that are split at the faces of its boxes.

Where the conductivity is constant on cells, the operator is a diagonal plus a few planes at the
cuts, however many boxes there are. A formula adds a Kronecker product for each of its terms.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from fracmpi.arrays import Array
from fracmpi.kronecker.conductivity import Formed, LinkFormula
from fracmpi.kronecker.local import LocalBasis, cuts_of, inner_conductance, on_cores
from fracmpi.kronecker.operator import Likeness, contract_stack, single_precision_error
from fracmpi.parallel.communicator import Communicator
from fracmpi.tensors.linalg import multiply_mode, multiply_stack


@dataclass(frozen=True, eq=False)
class Links:
    """Factors on the stencils' conductances: `inside` each cell, and `across` each axis's cuts.

    Where they are 0, the `formulas` apply.
    """

    inside: Array
    across: Sequence[Array]
    formulas: Sequence[LinkFormula]

    def at_least(self, values: Array) -> Array:
        return np.where(values > 0, values, min((f.least for f in self.formulas), default=0.0))

    @property
    def most(self) -> float:
        given = (float(values.max()) for values in (self.inside, *self.across))
        return max(*given, *(formula.most for formula in self.formulas))


@dataclass(frozen=True, eq=False)
class MediumTerms:
    """An `Expansion`. `smooth[l]` holds the terms of the formula on the links along axis l."""

    likeness: Likeness
    links: Links
    smooth: Sequence[Formed]
    error: float

    def projected(self, bases: Sequence[LocalBasis], comm: Communicator) -> "ProjectedMedium":
        return ProjectedMedium(self.likeness, self.links, self.smooth, bases).with_matrices(comm)


@dataclass(frozen=True, eq=False)
class ProjectedMedium:
    """A `Projection`. Each of `matrices` has an axis, a term and its projected `_factors`."""

    likeness: Likeness
    links: Links
    smooth: Sequence[Formed]
    bases: Sequence[LocalBasis]
    matrices: Sequence[tuple[int, int, list[Array]]] = ()

    def with_matrices(self, comm: Communicator) -> "ProjectedMedium":
        own = []
        for mode, term in self._own_terms(comm):
            pairs = zip(self.bases, self._factors(mode, term), strict=True)
            own.append((mode, term, [basis.vectors.T @ factor for basis, factor in pairs]))
        return replace(self, matrices=[each for part in comm.allgather(own) for each in part])

    def coarsened(self, accuracy: float) -> "ProjectedMedium":
        kept = [own for own in self.matrices if self.smooth[own[0]].needed_below[own[1]] > accuracy]
        return self if len(kept) == len(self.matrices) else replace(self, matrices=kept)

    @property
    def single_precision_error(self) -> float:
        """A flux is the difference of two values, over one step of the grid."""
        return single_precision_error(self.likeness, max(s.axis.n for s in self.likeness.stencils))

    def apply(self, cores: Array, comm: Communicator) -> Array:
        precision = cores.dtype
        diagonal, free = (
            self._in_single if precision == np.float32 else (self._diagonal, self._free)
        )
        image = diagonal * cores
        for mode, (basis, across) in enumerate(zip(self.bases, self._across, strict=True)):
            jumps = basis.modes.jumps.astype(precision)
            fluxes = multiply_mode(cores, jumps, mode + 1)
            fluxes *= across
            image += multiply_mode(fluxes, jumps.T, mode + 1)
        if self.matrices:
            image += comm.sum(self._smooth_part(cores, comm))
        if free is not None:
            image *= free
        return image

    def residual_fibres(
        self, cores: Array, loads: Array, probes: Sequence[Array]
    ) -> Iterator[tuple[int, Array]]:
        # Most factors are the bases themselves, so their products with the grid are made once.
        vectors = [basis.vectors for basis in self.bases]
        seen = [*map(np.matmul, probes, vectors)]
        direct = (loads - self.likeness.shift * cores) * on_cores(self._weights, self._owners)
        mixes = contract_stack(direct, seen)
        for sources, factors in self._terms_on_grid(cores):
            reduced = [seen[m] if f is vectors[m] else probes[m] @ f for m, f in enumerate(factors)]
            for m, found in enumerate(contract_stack(sources, reduced)):
                if factors[m] is vectors[m]:
                    mixes[m] += found
                else:
                    yield m, found @ factors[m].T
        for m, own in enumerate(mixes):
            yield m, own @ vectors[m].T

    def _terms_on_grid(self, cores: Array) -> Iterator[tuple[Array, list[Array]]]:
        """The cores and factors of minus the fluxes' divergence, over the root of the stiffness."""
        for mode in range(len(self.bases)):
            yield self._sources(cores, mode, False, -self._weights), self._factors(mode, None)
            if self.smooth:
                sources = self._sources(cores, mode, True, -self._weights)
                for term in range(self.smooth[mode].terms.count):
                    yield sources, self._factors(mode, term)

    def _smooth_part(self, cores: Array, comm: Communicator) -> Array:
        image, sources = np.zeros_like(cores), {}
        for mode, _, matrices in map(
            self.matrices.__getitem__, comm.slice_of(range(len(self.matrices)))
        ):
            if mode not in sources:
                sources = {mode: self._sources(cores, mode, True, np.ones(self.links.inside.shape))}
            image += multiply_stack(sources[mode], matrices)
        return image

    def _own_terms(self, comm: Communicator) -> list[tuple[int, int]]:
        terms = [(mode, k) for mode, own in enumerate(self.smooth) for k in range(own.terms.count)]
        return [terms[number] for number in comm.slice_of(range(len(terms)))]

    def _sources(self, cores: Array, mode: int, smooth: bool, weights: Array) -> Array:
        """The cores and, along `mode`, the fluxes that enter and leave each interval.

        They are weighted by the constant conductivities, or else kept where the formula applies;
        and by the `weights` of the cells.
        """
        inside, across = self.links.inside, self.links.across[mode]
        if smooth:
            inside, across = inside == 0, across == 0
        cuts, owners, count = self._cuts(mode), self._owners.copy(), inside.shape[mode]
        planes = across.take(cuts, mode) * np.concatenate([weights] * 2, mode)
        cells = np.concatenate([inside * weights, planes], mode).astype(cores.dtype)
        owners[mode] = np.append(owners[mode], count + np.arange(len(cuts)))
        jumps = self.bases[mode].modes.jumps[cuts].astype(cores.dtype)
        sources = np.concatenate([cores, multiply_mode(cores, jumps, mode + 1)], mode + 1)
        sources *= on_cores(cells, owners)
        return sources

    def _factors(self, mode: int, term: int | None) -> list[Array]:
        """What the `_sources` put on the grid, through one term of the formula or through none."""
        factors = [basis.vectors for basis in self.bases]
        stencil, intervals = self.likeness.stencils[mode], self.likeness.intervals[mode]
        vectors, cuts, scale = factors[mode], cuts_of(intervals), np.ones(stencil.axis.n + 1)
        if term is not None:
            columns = [factor[:, term] for factor in self.smooth[mode].terms.factors]
            scale = self.smooth[mode].terms.weights[term] * columns[mode]
            pairs = enumerate(zip(columns, factors, strict=True))
            factors = [f if m == mode else column[:, None] * f for m, (column, f) in pairs]
        fluxes = np.zeros((len(scale), vectors.shape[1]))
        np.subtract(vectors[1:], vectors[:-1], out=fluxes[1:-1])
        fluxes *= (scale * inner_conductance(stencil, intervals))[:, None]
        ends = np.zeros((len(vectors), 2 * len(intervals)))
        weights = (scale * np.sqrt(stencil.conductance))[cuts[self._cuts(mode)]]
        weights[len(intervals) :] *= -1
        ends[np.append(cuts[:-1], cuts[1:] - 1), np.arange(len(weights))] = weights
        factors[mode] = np.hstack([fluxes[:-1] - fluxes[1:], ends])
        return factors

    def _cuts(self, mode: int) -> Array:
        """The cut before each interval, and then the cut after each."""
        before = np.arange(len(self.likeness.intervals[mode]))
        after = np.roll(before, -1) if self.likeness.stencils[mode].periodic else before + 1
        return np.append(before, after)

    @cached_property
    def _owners(self) -> list[Array]:
        return [basis.owners for basis in self.bases]

    @cached_property
    def _across(self) -> list[Array]:
        return [
            on_cores(
                values, [*self._owners[:m], np.arange(values.shape[m]), *self._owners[m + 1 :]]
            )
            for m, values in enumerate(self.links.across)
        ]

    @cached_property
    def _diagonal(self) -> Array:
        energies = reduce(np.add.outer, [basis.modes.energies for basis in self.bases])
        return on_cores(self.links.inside, self._owners) * energies + self.likeness.shift

    @cached_property
    def _free(self) -> Array | None:
        free = self.likeness.stiffness > 0
        return None if free.all() else on_cores(1.0 * free, self._owners)

    @cached_property
    def _in_single(self) -> tuple[Array, Array | None]:
        free = None if self._free is None else self._free.astype(np.float32)
        return self._diagonal.astype(np.float32), free

    @cached_property
    def _weights(self) -> Array:
        return np.where(self.likeness.stiffness > 0, self.likeness.stiffness, np.inf) ** -0.5
