"""From the canonical format to the Tucker format and back. Errors are in the Frobenius norm."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from fracmpi.arrays import Array
from fracmpi.errors import InputError
from fracmpi.methods.arguments import number_between, valid_terms, valid_tucker
from fracmpi.methods.mixed import Mixed
from fracmpi.parallel.job import Job
from fracmpi.parallel.mpi import as_communicator
from fracmpi.tensors.canonical import Canonical
from fracmpi.tensors.linalg import multiply_modes, svd, tail_norms
from fracmpi.tensors.sketching import truncate
from fracmpi.tensors.terms import Block
from fracmpi.tensors.truncation import Accuracy
from fracmpi.tensors.tucker import Tucker


def canonical_to_tucker(terms: Canonical | Mixed, tolerance: float, comm: Any = None) -> Tucker:
    r"""Compress a long sum of terms to the Tucker format, without forming its entries.

    The method is a randomised form of the reduced higher-order singular value decomposition
    (RHOSVD). For the sum T it gives, in the Frobenius norm and up to the rounding of that sum,

    .. math:: \lVert \text{result} - T \rVert \le \text{tolerance} \, \lVert T \rVert.

    Part of this bound is a cautious random estimate with a fixed seed. R terms on d axes of length
    n cost `O(R r (d n + r^(d-1)))` operations, for a result of rank r.

    The call is collective over `comm`, and T is then the sum of what all the processes pass.
    Each passes its own terms, possibly none, and they are never gathered.

    Args:
        terms: A `Canonical` or `Mixed` tensor, of the same shape on every process.
        tolerance: The relative error allowed, from 0 to 1.
        comm: An mpi4py communicator, or None for this process alone.

    Returns:
        A `Tucker` tensor whose factors have orthonormal columns, the same on every process.

    Raises:
        InputError: On every process, if an argument is wrong on any.

    Example:
        >>> import numpy as np
        >>> from fracmpi.methods import Canonical, canonical_to_tucker
        >>> decays = np.exp(-np.outer(np.linspace(0, 1, 40), np.linspace(1, 2, 500)))
        >>> terms = Canonical(np.ones(500), (decays, decays, decays))
        >>> tucker = canonical_to_tucker(terms, 1e-6)
        >>> tucker.ranks
        (3, 3, 3)
        >>> exact = terms.full()
        >>> print(np.linalg.norm(tucker.full() - exact) <= 1e-6 * np.linalg.norm(exact))
        True
    """
    group = as_communicator(comm)
    with group.failing_together():
        accuracy = Accuracy(number_between("tolerance", tolerance, 0, 1))
        mine = valid_terms(terms)
    settings = group.allgather((mine.shape, accuracy.relative))
    if len(set(settings)) > 1:
        raise InputError(f"the processes differ in shape or tolerance: {sorted(set(settings))}")
    rounds = max(group.allgather(math.ceil(mine.count / mine.chunk)))
    everyone = _Pooled(mine, group.size, rounds)
    return truncate([everyone], accuracy, Job(group, max_rank=max(mine.shape))).tensor


def tucker_to_mixed(tensor: Tucker, tolerance: float = 0.0) -> Mixed:
    r"""Write a Tucker tensor as a sum of orthogonal terms that share its factors' columns.

    The core is split by singular value decompositions of its slices, and the smallest terms are
    dropped. Not collective. In the Frobenius norm, and up to rounding,

    .. math:: \lVert \text{result} - T \rVert \le \text{tolerance} \, \lVert T \rVert.

    Args:
        tensor: A `Tucker` tensor.
        tolerance: The relative error allowed, from 0 to 1. With 0 the result is exact to rounding.

    Returns:
        A `Mixed` tensor with its largest term first. It has at most `prod(ranks) / max(ranks)`
        terms, which is r in two dimensions and r^2 in three.

    Raises:
        InputError: If an argument is wrong.

    Example:
        >>> import numpy as np
        >>> from fracmpi.methods import Tucker, tucker_to_mixed
        >>> tensor = Tucker(np.diag([1.0, 1e-2, 1e-4]), (np.eye(100, 3), np.eye(50, 3)))
        >>> tucker_to_mixed(tensor).count, tucker_to_mixed(tensor, 1e-3).count
        (3, 2)
    """
    tolerance = number_between("tolerance", tolerance, 0, 1)
    tensor = valid_tucker(tensor)
    bases, triangles = zip(*map(np.linalg.qr, tensor.factors), strict=True)
    terms = _orthogonal_terms(multiply_modes(tensor.core, triangles))
    order = np.argsort(-np.abs(terms.weights), kind="stable")
    tails = tail_norms(terms.weights[order])
    kept = order[: max(int(np.argmax(tails <= tolerance * tails[0])), 1)]
    return Mixed(Canonical(terms.weights[kept], tuple(f[:, kept] for f in terms.factors)), bases)


def tucker_to_canonical(tensor: Tucker, tolerance: float = 0.0) -> Canonical:
    """Write a Tucker tensor as a sum of orthogonal terms, each with long vectors of its own.

    The terms and the error bound are those of `tucker_to_mixed`. Not collective.

    Args:
        tensor: A `Tucker` tensor.
        tolerance: The relative error allowed, from 0 to 1. With 0 the result is exact to rounding.

    Returns:
        A `Canonical` tensor with its largest term first.

    Raises:
        InputError: If an argument is wrong.

    Example:
        >>> import numpy as np
        >>> from fracmpi.methods import Tucker, tucker_to_canonical
        >>> tensor = Tucker(np.diag([1.0, 1e-2, 1e-4]), (np.eye(100, 3), np.eye(50, 3)))
        >>> terms = tucker_to_canonical(tensor, 1e-3)
        >>> terms.weights, terms.factors[0].shape
        (array([1.  , 0.01]), (100, 2))
    """
    return tucker_to_mixed(tensor, tolerance).canonical()


def _orthogonal_terms(core: Array) -> Canonical:
    """The SVD of every slice that spans the two longest modes."""
    if core.ndim == 1:
        return Canonical(np.ones(1), (core[:, None],))
    modes = np.argsort(core.shape, kind="stable")
    slices = core.transpose(modes)
    *outer, rows, _ = slices.shape
    lefts, values, rights = zip(*(svd(slices[i]) for i in np.ndindex(*outer)), strict=True)
    positions = np.indices((*outer, rows)).reshape(core.ndim - 1, -1)[:-1]
    factors = [np.eye(size)[:, position] for size, position in zip(outer, positions, strict=True)]
    factors += [np.hstack(lefts), np.vstack(rights).T]
    return Canonical(np.hstack(values), tuple(factors[place] for place in np.argsort(modes)))


@dataclass(frozen=True, eq=False)
class _Pooled:
    """Terms that their owners already hold: in each round, a process gives its next chunk."""

    mine: Canonical | Mixed
    processes: int
    rounds: int

    @property
    def shape(self) -> tuple[int, ...]:
        return self.mine.shape

    @property
    def count(self) -> int:
        return self.processes * self.rounds

    @property
    def chunk(self) -> int:
        return 1

    def block(self, terms: range) -> Block:
        start = terms.start // self.processes * self.mine.chunk
        return self.mine.block(range(start, start + self.mine.chunk))
