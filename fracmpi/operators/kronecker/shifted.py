"""PCG for one resolvent, `(H + shift) x = load`, on stacks of cores that are spread out.

With a complex shift a stack holds the real parts and then the imaginary ones, so that all matrix
products are real. The operator is then symmetric but not Hermitian, and the same steps are the
method known as COCG.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import islice

import numpy as np

from fracmpi.arrays import Array
from fracmpi.operators.kronecker.interface import ProjectedTerms
from fracmpi.operators.kronecker.preconditioner import Patch
from fracmpi.parallel.job import Job
from fracmpi.tensors.linalg import norm
from fracmpi.tensors.pcg import Patience, Untruncated, pcg_steps

_MOST_STEPS, _PATIENCE = 5000, 300  # at a high contrast, the residual falls unevenly
_COARSENING = 0.2  # of the residual that may be left, the terms' error: more drops more terms


@dataclass(frozen=True, eq=False)
class Shifted:
    """A residual is judged by the norm of its entries times `weights`. Everything is collective."""

    terms: ProjectedTerms
    patches: Sequence[Patch]
    shift: complex
    weights: Array
    job: Job

    def solve(self, load: Array, guess: Array | None, goal: float) -> Array:
        """To a residual of `goal`, from a `guess` if that is better than zero."""
        x, residual, size = np.zeros(load.shape), load, self._norm(self.weights * load)
        if guess is not None and size > goal:
            left = load - self._apply(guess)
            if (smaller := self._norm(self.weights * left)) < size:
                x, residual, size = guess, left, smaller
        if size <= goal:
            return x
        # Single precision and a few of the terms are much faster, and give the first few digits.
        rough = replace(self, terms=self.terms.coarsened(_COARSENING * goal / size))
        system = Untruncated(rough._apply, self._precondition, self._plus, self._dot)
        precision = np.float32 if self.terms.single_precision_error < goal / size else np.float64
        scale, patience = self._norm(residual), Patience()
        residual = (residual / scale).astype(precision, copy=False)
        weights, change = (self.weights * (scale / size)).astype(precision), np.zeros_like(residual)
        for step in islice(pcg_steps(system, change, residual), _MOST_STEPS):
            change, reached = step[0], self._norm(weights * step[1])
            if reached * size <= goal or patience.runs_out(reached, _PATIENCE):
                break
            self.job.journal.pause()
        return x + np.float64(scale) * change

    def _apply(self, x: Array) -> Array:
        image = self.terms.apply(x)
        if self.shift:
            image += times(self.shift, x, bool(self.shift.imag))
        return image

    def _precondition(self, residual: Array) -> Array:
        pairs = zip(self.patches, self._inverses, strict=True)
        parts = (patch.solve(residual, inverse, self.job.comm) for patch, inverse in pairs)
        return reduce(np.ndarray.__iadd__, parts).astype(residual.dtype, copy=False)

    def _plus(self, a: Array, weight: complex, b: Array) -> Array:
        total = times(weight, b, bool(self.shift.imag))
        total += a
        return total

    def _dot(self, a: Array, b: Array) -> complex:
        shape = (2, a.size // 2) if self.shift.imag else (1, a.size)
        gram = self.job.comm.sum((a.reshape(shape) @ b.reshape(shape).T).astype(float))
        if len(gram) == 1:
            return float(gram[0, 0])
        return complex(gram[0, 0] - gram[1, 1], gram[0, 1] + gram[1, 0])

    def _norm(self, stack: Array) -> float:
        return math.hypot(*self.job.comm.allgather(norm(stack)))

    @cached_property
    def _inverses(self) -> list[Array]:
        return [patch.inverse_spectrum(self.shift, self.job.comm) for patch in self.patches]


def times(number: complex, stack: Array, is_complex: bool) -> Array:
    """A number times a stack. Both are real unless `is_complex`."""
    if not is_complex:
        return float(number.real) * stack
    matrix = np.array([[number.real, -number.imag], [number.imag, number.real]], stack.dtype)
    return (matrix @ stack.reshape(2, stack.size // 2)).reshape(stack.shape)
