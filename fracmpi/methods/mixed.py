"""The mixed format: a Tucker tensor whose core is canonical."""

from collections.abc import Sequence
from dataclasses import dataclass

from fracmpi.arrays import Array
from fracmpi.tensors.canonical import Canonical
from fracmpi.tensors.linalg import multiply_modes


@dataclass(frozen=True, eq=False)
class Mixed:
    """`core x_0 factors[0] x_1 factors[1] ...`, with orthonormal `factors[l]` of `(n_l, r_l)`.

    Its R terms share their bases, so it stores `d r (n + R)` numbers instead of `d n R`.
    """

    core: Canonical
    factors: tuple[Array, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(factor) for factor in self.factors)

    def full(self) -> Array:
        """Every entry: only for tensors that are known to be small."""
        return multiply_modes(self.core.full(), self.factors)

    def canonical(self) -> Canonical:
        """The same terms, each with vectors of its own."""
        pairs = zip(self.factors, self.core.factors, strict=True)
        return Canonical(self.core.weights, tuple(basis @ small for basis, small in pairs))

    @property
    def count(self) -> int:
        return self.core.count

    @property
    def chunk(self) -> int:
        return self.core.chunk

    def block(self, terms: range) -> "Mixed":
        return Mixed(self.core.block(terms), self.factors)

    def sketch(self, probes: Sequence[Array]) -> list[Array]:
        small = self.core.sketch(self._against(probes))
        return [basis @ sketch for basis, sketch in zip(self.factors, small, strict=True)]

    def project(self, bases: Sequence[Array]) -> Array:
        return self.core.project(self._against(bases))

    def magnitude(self) -> float:
        return self.core.magnitude()

    def _against(self, matrices: Sequence[Array]) -> list[Array]:
        return [basis.T @ matrix for basis, matrix in zip(self.factors, matrices, strict=True)]
