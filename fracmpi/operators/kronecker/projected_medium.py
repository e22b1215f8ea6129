"""A medium on bases that are split at the faces of its boxes.

Where the conductivity is constant on cells, the operator is a diagonal plus a few planes at the
cuts, however many boxes there are. A formula adds a Kronecker product for each of its terms.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby
from operator import itemgetter

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.regions import cuts_of, on_cores
from fracmpi.operators.kronecker.conductivity import FittedTerms, LinkFormula
from fracmpi.operators.kronecker.interface import Equivalent, ResidualFibres
from fracmpi.operators.kronecker.local import (
    LocalBasis,
    own_energies,
    own_owners,
)
from fracmpi.operators.kronecker.probes import SmoothedProbes
from fracmpi.parallel.communicator import Communicator
from fracmpi.tensors.linalg import multiply_mode
from fracmpi.tensors.stacks import kronecker_sum, own_share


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

    equivalent: Equivalent
    links: Links
    smooth: Sequence[FittedTerms]
    error: float

    def projected(self, bases: Sequence[LocalBasis], comm: Communicator) -> "ProjectedMedium":
        return ProjectedMedium(
            self.equivalent, self.links, self.smooth, bases, comm
        ).with_matrices()


@dataclass(frozen=True, eq=False)
class ProjectedMedium:
    """`ProjectedTerms`. Each of `matrices` has an axis, a term and its projected `_factors`."""

    equivalent: Equivalent
    links: Links
    smooth: Sequence[FittedTerms]
    bases: Sequence[LocalBasis]
    comm: Communicator
    matrices: Sequence[tuple[int, int, list[Array]]] = ()

    def with_matrices(self) -> "ProjectedMedium":
        """Collective: the processes share out the terms."""
        terms = [(mode, k) for mode, own in enumerate(self.smooth) for k in range(own.terms.count)]
        own = []
        for mode, term in terms[own_share(len(terms), self.comm)]:
            pairs = zip(self.bases, self._factors(mode, term), strict=True)
            own.append((mode, term, [basis.vectors.T @ factor for basis, factor in pairs]))
        return replace(self, matrices=[each for part in self.comm.allgather(own) for each in part])

    def coarsened(self, accuracy: float) -> "ProjectedMedium":
        kept = [own for own in self.matrices if self.smooth[own[0]].needed_below[own[1]] > accuracy]
        return self if len(kept) == len(self.matrices) else replace(self, matrices=kept)

    @property
    def single_precision_error(self) -> float:
        """A flux is the difference of two values, over one step of the grid."""
        longest = max(axis.resolution for axis in self.equivalent.grid)
        return self.equivalent.single_precision_error(longest)

    def apply(self, cores: Array) -> Array:
        is_single = cores.dtype == np.float32
        diagonal, free = self._in_single if is_single else (self._diagonal, self._free)
        image = diagonal * cores
        for mode, (basis, across) in enumerate(zip(self.bases, self._across, strict=True)):
            jumps = basis.modes.jumps.astype(cores.dtype)
            fluxes = self._along(cores, jumps, mode)
            fluxes *= across
            image += multiply_mode(fluxes, jumps.T[slice(None) if mode else self._mine], mode + 1)
        for mode, terms in groupby(self.matrices, itemgetter(0)):
            sources = self._sources(cores, mode, True, np.ones(self.links.inside.shape))
            height = len(self.bases[0].owners) if mode else len(self._first_order)
            image += kronecker_sum(sources, height, (own for *_, own in terms), self.comm)
        if free is not None:
            image *= free
        return image

    def residual_fibres(self, probes: SmoothedProbes) -> ResidualFibres:
        vectors = [basis.vectors for basis in self.bases]
        constant = [self._factors(mode, None) for mode in range(len(vectors))]

        def seen_of(mode: int, factor: Array) -> Array:
            return probes.gathered(multiply_mode(probes.rows[mode], factor.T, 3))

        # Most factors are the bases themselves, so their products with the grid are made once.
        plain, seen = [*map(seen_of, range(len(vectors)), vectors)], {}

        def fibres(cores: Array, loads: Array, scales: slice) -> list[Array]:
            direct = (loads - self.equivalent.shift * cores) * self._weights_on_cores
            mixes, totals = probes.contracted(direct, plain, scales), [np.zeros(())] * len(vectors)
            for mode, term, sources in self._divergence(cores):
                factors = constant[mode] if term is None else self._factors(mode, term)
                if (mode, term) not in seen:
                    pairs = enumerate(factors)
                    seen[mode, term] = [
                        plain[m] if f is vectors[m] else seen_of(m, f) for m, f in pairs
                    ]
                for m, found in enumerate(probes.contracted(sources, seen[mode, term], scales)):
                    if factors[m] is vectors[m]:
                        mixes[m] += found
                    else:
                        totals[m] = totals[m] + multiply_mode(found, factors[m], 3)
            return [
                multiply_mode(own, v, 3) + rest
                for own, v, rest in zip(mixes, vectors, totals, strict=True)
            ]

        return fibres

    def _divergence(self, cores: Array) -> Iterator[tuple[int, int | None, Array]]:
        """Minus the fluxes' divergence over the root of the stiffness, as cores for `_factors`."""
        for mode in range(len(self.bases)):
            yield mode, None, self._sources(cores, mode, False, -self._weights)
            if self.smooth:
                sources = self._sources(cores, mode, True, -self._weights)
                yield from ((mode, term, sources) for term in range(self.smooth[mode].terms.count))

    def _along(self, cores: Array, matrix: Array, mode: int) -> Array:
        """A matrix of a few rows along a mode. Along the first, every process gets all of them."""
        if mode:
            return multiply_mode(cores, matrix, mode + 1)
        return self.comm.sum(multiply_mode(cores, matrix[:, self._mine], 1))

    def _sources(self, cores: Array, mode: int, smooth: bool, weights: Array) -> Array:
        """The cores, with two more planes along `mode` for each interval: the fluxes at its cuts.

        Along the first mode each process appends its share of those planes to its own rows, so that
        none has to be exchanged. `_first_order` undoes that.

        They are weighted by the constant conductivities, or else kept where the formula applies;
        and by the `weights` of the cells.
        """
        inside, across = self.links.inside, self.links.across[mode]
        if smooth:
            inside, across = inside == 0, across == 0
        cuts, owners = self._cuts(mode), self._owners.copy()
        planes = across.take(cuts, mode) * np.concatenate([weights] * 2, mode)
        cells = np.concatenate([inside * weights, planes], mode).astype(cores.dtype)
        fluxes = self._along(cores, self.bases[mode].modes.jumps[cuts].astype(cores.dtype), mode)
        kept = np.arange(len(cuts))
        if not mode:
            own = self._first_order[own_share(len(self._first_order), self.comm)]
            kept = own[cores.shape[1] :] - len(self.bases[0].owners)
        owners[mode] = np.append(owners[mode], inside.shape[mode] + kept)
        sources = np.concatenate([cores, fluxes.take(kept, mode + 1)], mode + 1)
        sources *= on_cores(cells, owners)
        return sources

    @cached_property
    def _first_order(self) -> Array:
        """The rows of the first axis's `_sources`: each process's own, and then its fluxes."""
        comm, height = self.comm, len(self.bases[0].owners)
        rows, extended = (
            np.array([len(comm.slice_of(range(count), each)) for each in range(comm.size)])
            for count in (height, height + len(self._cuts(0)))
        )
        holders = [np.repeat(np.arange(comm.size), own) for own in (rows, extended - rows)]
        return np.argsort(np.concatenate(holders), kind="stable")

    def _factors(self, mode: int, term: int | None) -> list[Array]:
        """What the `_sources` put on the grid, through one term of the formula or through none."""
        factors = [basis.vectors for basis in self.bases]
        stencil, intervals = self.equivalent.stencils[mode], self.equivalent.intervals[mode]
        vectors, cuts, scale = factors[mode], cuts_of(intervals), np.ones(stencil.axis.n + 1)
        if term is not None:
            columns = [factor[:, term] for factor in self.smooth[mode].terms.factors]
            scale = self.smooth[mode].terms.weights[term] * columns[mode]
            pairs = enumerate(zip(columns, factors, strict=True))
            factors = [f if m == mode else column[:, None] * f for m, (column, f) in pairs]
        inner = self.equivalent.cut[mode].fluxes
        fluxes = inner.times(vectors)
        fluxes *= scale[:, None]
        weights = (scale * np.sqrt(stencil.conductance))[cuts[self._cuts(mode)]]
        weights[len(intervals) :] *= -1
        both = np.hstack([inner.transposed_times(fluxes), stencil.traces(intervals) * weights])
        factors[mode] = both if mode else both[:, self._first_order]
        return factors

    def _cuts(self, mode: int) -> Array:
        """The cut before each interval, and then the cut after each."""
        before = np.arange(len(self.equivalent.intervals[mode]))
        after = np.roll(before, -1) if self.equivalent.stencils[mode].periodic else before + 1
        return np.append(before, after)

    @property
    def _mine(self) -> slice:
        return own_share(len(self.bases[0].owners), self.comm)

    @cached_property
    def _owners(self) -> list[Array]:
        return own_owners(self.bases, self.comm)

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
        energies = own_energies(self.bases, self.comm)
        return on_cores(self.links.inside, self._owners) * energies + self.equivalent.shift

    @cached_property
    def _free(self) -> Array | None:
        free = self.equivalent.free
        return None if free is None else on_cores(1.0 * free, self._owners)

    @cached_property
    def _in_single(self) -> tuple[Array, Array | None]:
        free = None if self._free is None else self._free.astype(np.float32)
        return self._diagonal.astype(np.float32), free

    @cached_property
    def _weights(self) -> Array:
        return np.where(self.equivalent.stiffness > 0, self.equivalent.stiffness, np.inf) ** -0.5

    @cached_property
    def _weights_on_cores(self) -> Array:
        return on_cores(self._weights, self._owners)
