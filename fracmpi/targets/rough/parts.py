"""The summands of a rough datum that are known at points, and what is asked of them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from fracmpi.arrays import Array
from fracmpi.targets.rough.cells import Cells
from fracmpi.targets.rough.layers import between_nodes
from fracmpi.targets.rough.smoothing import Smoothing
from fracmpi.targets.sampling.fibre_basis import Basis
from fracmpi.targets.sampling.subgrids import Sampler, slabs
from fracmpi.tensors.linalg import contract_others, multiply_modes
from fracmpi.tensors.terms import Block, Terms, Wrapped
from fracmpi.tensors.tucker import Tucker

Projector = Callable[[slice], Array]
"""`Block.project`, for some slices of a subgrid along its first axis."""


class Pointwise(Protocol):
    """A tensor that may be too large to evaluate in full. No method is collective.

    A subgrid is the product of one array of `indices` per axis.
    """

    @property
    def densities(self) -> Sequence[Array]:
        """For each axis, where to look. Each sums to 1, and is zero only where the tensor is."""

    @property
    def free_axes(self) -> int:
        """How many of the last axes a projector takes whole, at no cost."""

    @property
    def sample(self) -> Sampler: ...

    def fibres(self, mode: int, indices: Sequence[Array], mixes: Sequence[Array]) -> Array:
        """`Block.sketch` for one mode, on a subgrid that has all of that axis."""

    def projector(self, indices: Sequence[Array], matrices: Sequence[Array]) -> Projector:
        """The `matrices` have a row for each of the `indices`, which leave out the free axes."""

    def unresolved(self, indices: Sequence[Array], weights: Smoothing) -> float:
        """The smoothed norm of whatever is known to be too thin for the subgrid to show."""


class Parts(NamedTuple):
    """A datum as a weighted sum of tensors of two kinds, on a grid or on a mesh's `cells`."""

    terms: Sequence[tuple[float, Terms]]
    pointwise: Sequence[tuple[float, Pointwise]]
    cells: Sequence[Cells] = ()

    def roots(self, mode: int) -> Array | None:
        """What the values along one axis are multiplied by, if by anything."""
        return self.cells[mode].axis.roots if self.cells else None

    @property
    def scaled_terms(self) -> list[Terms]:
        return [_Scaled(terms, weight) for weight, terms in self.terms]

    def densities(self) -> list[Array]:
        """For each axis, where to look for all of them. Not collective."""
        each = [part.densities for _, part in self.pointwise]
        each += [densities_of(terms) for _, terms in self.terms]
        return [np.mean(axis, axis=0) for axis in zip(*each, strict=True)]


@dataclass(frozen=True, eq=False)
class _Scaled(Wrapped):
    """`Terms` times a weight."""

    weight: float

    def block(self, terms: range) -> "_ScaledBlock":
        return _ScaledBlock(self.weight, self.terms.block(terms))


@dataclass(frozen=True, eq=False)
class _ScaledBlock:
    weight: float
    block: Block

    def sketch(self, probes: Sequence[Array]) -> list[Array]:
        return [self.weight * sketch for sketch in self.block.sketch(probes)]

    def project(self, bases: Sequence[Array]) -> Array:
        return self.weight * self.block.project(bases)

    def magnitude(self) -> float:
        return abs(self.weight) * self.block.magnitude()


def densities_of(terms: Terms) -> list[Array]:
    """Even ones, except for a Tucker tensor, whose orthonormal factors show where it varies."""
    if isinstance(terms, Tucker):
        return [Basis.of(factor).density for factor in terms.factors]
    return [np.full(n, 1 / n) for n in terms.shape]


@dataclass(frozen=True, eq=False)
class Function:
    """The `Pointwise` tensor of any function."""

    sample: Sampler
    densities: Sequence[Array]
    free_axes = 0

    def fibres(self, mode: int, indices: Sequence[Array], mixes: Sequence[Array]) -> Array:
        fibres = np.zeros((len(indices[mode]), mixes[mode].shape[1]))
        for piece in slabs([*map(len, indices)], 0):
            values = self.sample(
                np.ix_(*(own[cut] for own, cut in zip(indices, piece, strict=True)))
            )
            rows = [mix[cut].T for mix, cut in zip(mixes, piece, strict=True)]
            fibres[piece[mode]] += contract_others(values, rows)[mode].T
        return fibres

    def projector(self, indices: Sequence[Array], matrices: Sequence[Array]) -> Projector:
        first, *others = (matrix.T for matrix in matrices)

        def project(rows: slice) -> Array:
            values = self.sample(np.ix_(indices[0][rows], *indices[1:]))
            return multiply_modes(values, [first[:, rows], *others])

        return project

    def unresolved(self, indices: Sequence[Array], weights: Smoothing) -> float:
        shape = [*map(len, self.densities)]
        return sum(
            between_nodes(self.sample, shape, mode, nodes, weights[mode])
            for mode, nodes in enumerate(indices)
            if len(nodes) < shape[mode]
        )
