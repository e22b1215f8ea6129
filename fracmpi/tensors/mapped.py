"""A Kronecker product times a sum of terms, applied to the probes and bases instead."""

from collections.abc import Sequence
from dataclasses import dataclass

from fracmpi.arrays import Array
from fracmpi.tensors.terms import Block, Wrapped


@dataclass(frozen=True, eq=False)
class Mapped(Wrapped):
    """`terms` with `matrices[l]`, dense or sparse, applied along each mode l.

    That multiplies the norm of a typical term, and so its rounding error, by `gain`.
    """

    matrices: Sequence[Array]
    gain: float = 1.0

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(matrix.shape[0] for matrix in self.matrices)

    def block(self, terms: range) -> "_MappedBlock":
        return _MappedBlock(self.terms.block(terms), self.matrices, self.gain)


@dataclass(frozen=True, eq=False)
class _MappedBlock:
    block: Block
    matrices: Sequence[Array]
    gain: float

    def sketch(self, probes: Sequence[Array]) -> list[Array]:
        sketches = self.block.sketch(self._pulled_back(probes))
        return [matrix @ sketch for matrix, sketch in zip(self.matrices, sketches, strict=True)]

    def project(self, bases: Sequence[Array]) -> Array:
        return self.block.project(self._pulled_back(bases))

    def magnitude(self) -> float:
        return self.gain * self.block.magnitude()

    def _pulled_back(self, columns: Sequence[Array]) -> list[Array]:
        return [matrix.T @ each for matrix, each in zip(self.matrices, columns, strict=True)]
