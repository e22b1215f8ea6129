"""Fields that are sums of one term from each band, where each term is on its band's bases."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from fracmpi.adaptive.bases import Bases, SplitBasis
from fracmpi.adaptive.ranks import as_tensor, groups_of, truncate_core
from fracmpi.adaptive.split_axes import PointAxis
from fracmpi.arrays import Array
from fracmpi.operators.kronecker.resolvents import Solved
from fracmpi.tensors.linalg import norm
from fracmpi.tensors.sliced import Sliced
from fracmpi.tensors.stacks import kronecker_sum
from fracmpi.tensors.truncation import Truncated

_MERGING_SHARE = 0.1  # of a truncation's error
_NORM_ACCURACY = 1e-4  # what is dropped is orthogonal, so it changes a norm far less


@dataclass(frozen=True, eq=False)
class BandSum:
    """The sum of the `terms`' fields. Bases for it start from `smallest`. All is collective."""

    terms: Sequence[Solved]
    smallest: Bases

    def least_norm(self, number: int) -> float:
        """A close lower bound on one field's norm: that of its part on the first band's bases."""
        (first, *others), comm = self.terms, self.smallest.comm
        block = first.rational.blocks[number]
        total = first.fields[block].copy()
        for term in others:
            pairs, height = zip(first.local, term.local, strict=True), len(term.local[0].owners)
            changes = [new.vectors.T @ old.vectors for new, old in pairs]
            total += kronecker_sum(term.fields[block], height, [changes], comm)
        return math.hypot(*comm.allgather(norm(total)))

    def norm(self, number: int) -> float:
        """The norm of one field."""
        return self._merged(number, _NORM_ACCURACY * self.least_norm(number))[0].norm()

    def truncated(self, number: int, allowed: float, free: Array | None, most: int) -> Truncated:
        """One field to within `allowed`, at ranks up to `most`, and zero in cells not `free`.

        It has a last mode for its outputs.
        """
        core, bases, error = self._merged(number, _MERGING_SHARE * allowed)
        groups = None if free is None else groups_of(free[..., None])
        small, _ = truncate_core(core, bases, allowed - error, groups, most)
        return replace(small, error=small.error + error)

    def _merged(self, number: int, allowed: float) -> tuple[Sliced, Bases, float]:
        """One field as a core on common bases, and the error in that, which is about `allowed`."""
        comm, share = self.smallest.comm, allowed / (2 * len(self.terms))
        tensors, dropped = [], 0.0
        for term in self.terms:
            pairs = zip(self.smallest.axes, term.local, strict=True)
            own = Bases([SplitBasis(a.axis, b.vectors, b.owners) for a, b in pairs], comm)
            stack = term.fields[term.rational.blocks[number]]
            tensor, error = as_tensor(Sliced.of_stack(stack, own.all_rows, True, comm), own, share)
            tensors.append(tensor)
            dropped += error
        outputs = SplitBasis.whole(PointAxis([tensors[0].shape[-1]]))
        bases, missed = Bases([*self.smallest.axes, outputs], comm).holding(tensors, share)
        total = Sliced.zeros(bases.all_rows, comm)
        for tensor in tensors:
            total = total.plus(1, bases.core_of(tensor, bases.all_rows))
        return total, bases, dropped + missed
