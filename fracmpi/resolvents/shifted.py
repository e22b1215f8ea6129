"""PCG for one resolvent, `(H + shift) x = load`, on whole cores.

A vector is a stack of one core, or of two for the real and imaginary parts, so that all matrix
products are real. With a complex shift the operator is symmetric but not Hermitian, and the same
steps are the method known as COCG.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice

import numpy as np

from fracmpi.arrays import Array
from fracmpi.kronecker.operator import Projection
from fracmpi.parallel.communicator import Communicator
from fracmpi.parallel.journal import Journal
from fracmpi.resolvents.preconditioner import Patch
from fracmpi.tensors.linalg import multiply_mode, norm
from fracmpi.tensors.pcg import Patience, Role, pcg_steps

_MOST_STEPS, _PATIENCE = 5000, 300  # at a high contrast, the residual falls unevenly
_COARSENING = 0.2  # the terms' error, over the share of the residual that may be left


@dataclass(frozen=True, eq=False)
class Shifted:
    """An `Arithmetic`. The processes of `team` share its terms, and all hold every vector.

    A residual is judged by the norm of its entries times `weights`.
    """

    projection: Projection
    patches: Sequence[Patch]
    shift: complex
    weights: Array
    team: Communicator

    def solve(self, load: Array, first: Array | None, goal: float, journal: Journal) -> Array:
        """From a `first` guess to a residual of `goal`, or until the run must stop. Collective."""
        team, residual = self.team, as_stack(load, self.shift)
        x = np.zeros(residual.shape) if first is None else first
        if first is not None:
            residual = residual - self.apply(first)
        size, scale = team.broadcast((norm(self.weights * residual), norm(residual)))
        if size <= goal or team.any(journal.wants_stop()):
            return x

        # Single precision and a few of the terms are much faster, and give the first few digits.
        system = replace(self, projection=self.projection.coarsened(_COARSENING * goal / size))
        single = self.projection.single_precision_error < goal / size
        residual = (residual / scale).astype(np.float32 if single else float, copy=False)
        weights, patience = (self.weights * (scale / size)).astype(residual.dtype), Patience()
        change = np.zeros_like(residual)
        for step in islice(pcg_steps(system, change, residual), _MOST_STEPS):
            change, reached = step[0], norm(weights * step[1])
            done = reached * size <= goal or patience.runs_out(reached, _PATIENCE)
            if team.any(done or journal.wants_stop()):
                break
        return x + np.float64(scale) * change

    def apply(self, direction: Array, length: float = 1.0) -> Array:
        image = self.projection.apply(direction, self.team)
        if self.shift:
            image += times(self.shift, direction)
        return image

    def precondition(self, residual: Array) -> Array:
        parts = (
            patch.solve(residual, own, self.team)
            for patch, own in zip(self.patches, self._inverses, strict=True)
        )
        return self.team.sum(sum(parts, start=next(parts))).astype(residual.dtype, copy=False)

    def plus(self, a: Array, weight: complex, b: Array, role: Role) -> Array:
        total = times(weight, b)
        total += a
        return total

    def dot(self, a: Array, b: Array) -> complex:
        gram = a.reshape(len(a), -1) @ b.reshape(len(b), -1).T
        if len(a) == 1:
            return self.team.broadcast(float(gram[0, 0]))
        return self.team.broadcast(complex(gram[0, 0] - gram[1, 1], gram[0, 1] + gram[1, 0]))

    @cached_property
    def _inverses(self) -> list[Array]:
        return [patch.inverse_spectrum(self.shift, self.team) for patch in self.patches]


def times(number: complex, stack: Array) -> Array:
    if len(stack) == 1:
        return float(number.real) * stack
    matrix = [[number.real, -number.imag], [number.imag, number.real]]
    return multiply_mode(stack, np.array(matrix, stack.dtype), 0)


def as_stack(core: Array, shift: complex) -> Array:
    """A real core, as a vector of the solve with this shift."""
    return np.stack([core, np.zeros_like(core)]) if shift.imag else core[None]
