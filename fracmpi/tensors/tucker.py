"""The Tucker format: a small core times one factor matrix per axis."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fracmpi.arrays import Array
from fracmpi.parallel.job import Job
from fracmpi.parallel.journal import State
from fracmpi.tensors.linalg import (
    column_norms,
    contract_others,
    left_singular,
    multiply_modes,
    norm,
    unfold,
)
from fracmpi.tensors.terms import Terms, accumulate


@dataclass(frozen=True, eq=False)
class Tucker:
    r"""The Tucker format: a small core G times one matrix per axis. In three dimensions,

    .. math:: T_{ijk} = \sum_{a,b,c} G_{abc} X_{ia} Y_{jb} Z_{kc}.

    With d axes of length n and rank r, it stores `d n r + r^d` numbers. Nothing is collective.

    Attributes:
        core (array): G, with one dimension per axis.
        factors (tuple of arrays): A matrix for each axis. That of axis `l` has `shape[l]` rows and
            `ranks[l]` columns.

    Example:
        >>> import numpy as np
        >>> from fracmpi.methods import Tucker
        >>> tensor = Tucker(np.ones((2, 3)), (np.ones((100, 2)), np.ones((50, 3))))
        >>> tensor.shape, tensor.ranks
        ((100, 50), (2, 3))
    """

    core: Array
    factors: tuple[Array, ...]

    @classmethod
    def zeros(cls, shape: Sequence[int]) -> "Tucker":
        return cls(np.zeros((1,) * len(shape)), tuple(np.eye(n, 1) for n in shape))

    @classmethod
    def from_state(cls, state: State) -> "Tucker":
        return cls(state["core"], tuple(state["factors"]))

    def state(self) -> State:
        return {"core": self.core, "factors": list(self.factors)}

    @property
    def shape(self) -> tuple[int, ...]:
        """The length of each axis."""
        return tuple(len(factor) for factor in self.factors)

    @property
    def ranks(self) -> tuple[int, ...]:
        """The shape of the core."""
        return self.core.shape

    def scaled(self, weight: float) -> "Tucker":
        return Tucker(weight * self.core, self.factors)

    def full(self) -> Array:
        """A NumPy array of every entry, so only for a small tensor.

        Example:
            >>> import numpy as np
            >>> from fracmpi.methods import Tucker
            >>> Tucker(np.array([[2.0]]), (np.ones((1, 1)), np.array([[1.0], [3.0]]))).full()
            array([[2., 6.]])
        """
        return multiply_modes(self.core, self.factors)

    # As `Terms`, it is the sum of its core's slices along the first mode.

    @property
    def count(self) -> int:
        return len(self.core)

    @property
    def chunk(self) -> int:
        return self.count

    def block(self, terms: range) -> "Tucker":
        owned = slice(terms.start, terms.stop)
        return Tucker(self.core[owned], (self.factors[0][:, owned], *self.factors[1:]))

    def sketch(self, probes: Sequence[Array]) -> list[Array]:
        reduced = [probe.T @ factor for probe, factor in zip(probes, self.factors, strict=True)]
        mixes = contract_others(self.core, reduced)
        return [factor @ mix.T for factor, mix in zip(self.factors, mixes, strict=True)]

    def project(self, bases: Sequence[Array]) -> Array:
        overlaps = [basis.T @ factor for basis, factor in zip(bases, self.factors, strict=True)]
        return multiply_modes(self.core, overlaps)

    def magnitude(self) -> float:
        weighted = self.core
        for factor in self.factors:
            weighted = np.moveaxis(weighted, 0, -1) * column_norms(factor)
        return norm(weighted)


def entries_of(tensor: Tucker, indices: Sequence[Array]) -> Array:
    """The tensor's values at every combination of some `indices` along each mode."""
    rows = [factor[index] for factor, index in zip(tensor.factors, indices, strict=True)]
    return multiply_modes(tensor.core, rows)


def mode_weights(tensor: Tucker, mode: int) -> Array:
    """An orthonormal `factors[mode]` times these has the singular values of the unfolding."""
    vectors, sizes = left_singular(unfold(tensor.core, mode))
    return vectors * sizes


def weighted_factor(tensor: Tucker, mode: int) -> Array:
    """Columns that stand for all the fibres along `mode`, if the factors are orthonormal."""
    return tensor.factors[mode] @ mode_weights(tensor, mode)


def inner(left: Terms, right: Tucker, job: Job) -> float:
    """The Euclidean inner product, from Gram matrices of the factors. Collective.

    Its error is a rounding error times `|left| |right|`, so it cannot measure small differences.
    """
    (total,) = accumulate(
        [left],
        lambda block: [np.array(np.vdot(block.project(right.factors), right.core))],
        [(1,)],
        job,
    )
    return float(total[0])


def along_last(matrix: Array, tensor: Tucker) -> Tucker:
    """`matrix` times the fibres along the last mode."""
    return Tucker(tensor.core, (*tensor.factors[:-1], matrix @ tensor.factors[-1]))
