"""A region's indicator, as an operator on the reduced space and on the grid."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.regions import disjoint_products
from fracmpi.axes.ritz import RitzBasis
from fracmpi.operators.space import ReducedSpace
from fracmpi.parallel.job import Job
from fracmpi.tensors.linalg import left_singular, multiply_modes, norm, tail_norms, unfold
from fracmpi.tensors.truncation import Accuracy, Truncated, add, truncate
from fracmpi.tensors.tucker import Tucker


@dataclass(frozen=True, eq=False)
class Mask:
    """A sum of Kronecker products, of norm at most `gain`; the identity if there are none.

    It is an orthogonal projection for finite differences, and an oblique one for elements.
    """

    products: Sequence[Sequence[Array]] = ()
    gain: float = 1.0
    oblique: bool = False

    @classmethod
    def of(cls, cells: Array | None, space: ReducedSpace, gain: float) -> "Mask":
        if cells is None:
            return cls()
        bases = [axis.basis for axis in space.axes if isinstance(axis.basis, RitzBasis)]
        products = [
            [basis.indicator(chosen) for basis, chosen in zip(bases, choice, strict=True)]
            for choice in disjoint_products(cells)
        ]
        if gain == 1:
            return cls(products)
        norms = sum(math.prod(float(np.linalg.norm(m, 2)) for m in p) for p in products)
        return cls(products, min(gain, norms), oblique=True)

    def transposed(self) -> "Mask":
        return replace(self, products=[[m.T for m in product] for product in self.products])

    def gram(self) -> "Mask":
        """The transpose times the mask."""
        if not self.oblique:
            return self
        pairs = ((left, right) for left in self.products for right in self.products)
        products = [[a.T @ b for a, b in zip(*pair, strict=True)] for pair in pairs]
        return Mask([p for p in products if min(map(norm, p)) > 1e-6], self.gain**2)

    def terms(self, x: Tucker) -> list[Tucker]:
        return [
            Tucker(x.core, tuple(m @ factor for m, factor in zip(product, x.factors, strict=True)))
            for product in self.products
        ] or [x]

    def times(self, x: Truncated, accuracy: Accuracy, job: Job) -> Truncated:
        """With the errors of `x` carried over. Collective."""
        if not self.products:
            return x
        return self.times_sum([x.tensor], accuracy, job).inheriting(x, self.gain)

    def times_sum(self, tensors: Sequence[Tucker], accuracy: Accuracy, job: Job) -> Truncated:
        terms = [term for tensor in tensors for term in self.terms(tensor)]
        if len(terms) <= 2:
            return add(terms, accuracy, job)
        return truncate(terms, accuracy, job, 3 * max(max(term.ranks) for term in terms) // 2)


def confined(
    field: Tucker, cells: Array, intervals: Sequence[Sequence[range]], allowed: float
) -> Tucker:
    """A field on the grid, rewritten to be exactly zero outside the cells. Not collective.

    Each new factor column lives on one interval, so whole blocks of the core can be zeroed.
    Inside the cells the field changes by at most `allowed`.
    """
    allowed /= math.sqrt(sum(map(len, intervals)))
    factors, owners = [], []
    for mode, (factor, axis) in enumerate(zip(field.factors, intervals, strict=True)):
        vectors, sizes = left_singular(unfold(field.core, mode))
        columns, owner = [], []
        for index in np.flatnonzero(unfold(cells, mode).any(axis=1)).tolist():
            rows = slice(axis[index].start, axis[index].stop)
            span, values = left_singular(factor[rows] @ (vectors * sizes))
            rank = max(int(np.argmax(tail_norms(values) <= allowed)), 1)
            columns.append(np.pad(span[:, :rank], [(rows.start, len(factor) - rows.stop), (0, 0)]))
            owner += [index] * rank
        factors.append(np.hstack(columns))
        owners.append(owner)
    overlaps = [new.T @ old for new, old in zip(factors, field.factors, strict=True)]
    return Tucker(multiply_modes(field.core, overlaps) * cells[np.ix_(*owners)], tuple(factors))
