"""Fields that are sums of one term from each band, where each term is on its band's bases."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fracmpi.adaptive.bases import Bases
from fracmpi.arrays import Array
from fracmpi.operators.kronecker.resolvents import Solved
from fracmpi.tensors.linalg import leading_directions, norm
from fracmpi.tensors.sliced import Sliced
from fracmpi.tensors.stacks import kronecker_sum

_NORM_ACCURACY = 1e-4  # what the bases miss is orthogonal to them, so it changes a norm far less


@dataclass(frozen=True, eq=False)
class BandSum:
    """The sums of the `terms`' fields, each known by its number. Every method is collective.

    Common bases for a field grow from the `smallest`.
    """

    terms: Sequence[Solved]
    smallest: Bases

    def least_norm(self, number: int) -> float:
        """A close lower bound on a field's norm: that of its part on the first band's bases."""
        first, *others = self.terms
        vectors = [basis.vectors for basis in first.local]
        total = sum((self._on(vectors, term, number) for term in others), first.field(number))
        return math.hypot(*self.smallest.comm.allgather(norm(total)))

    def norm(self, number: int) -> float:
        stack, _, _ = self.merged(number, _NORM_ACCURACY * self.least_norm(number))
        return math.hypot(*self.smallest.comm.allgather(norm(stack)))

    def merged(self, number: int, allowed: float) -> tuple[Array, Bases, float]:
        """A field as a stack on common bases, and what those miss, which is about `allowed`."""
        bases, missed, root = self.smallest, 0.0, math.sqrt(len(self.smallest.axes))
        share = bases.comm.broadcast(allowed / (root * len(self.terms)))
        for term in self.terms:
            rows = tuple(np.arange(len(basis.owners)) for basis in term.local)
            core, fibres = Sliced.of_stack(term.field(number), rows, True, bases.comm), []
            for mode, basis in enumerate(term.local):
                vectors, sizes = leading_directions(core.unfolding(mode), share / 10, bases.comm)
                fibres.append(basis.vectors @ (vectors * sizes))
            bases = bases.extended(fibres, share)
            missed += root * bases.missing(fibres)
        common = [axis.vectors for axis in bases.axes]
        first, *others = (self._on(common, term, number) for term in self.terms)
        return sum(others, first), bases, missed

    def _on(self, vectors: Sequence[Array], term: Solved, number: int) -> Array:
        """One term of a field, projected on some orthonormal `vectors` for each axis."""
        changes = [new.T @ old.vectors for new, old in zip(vectors, term.local, strict=True)]
        height = len(term.local[0].owners)
        return kronecker_sum(term.field(number), height, [changes], self.smallest.comm)
