"""The random estimator of the norm of a tensor that is too large to form.

A probe is a standard normal vector along each axis but one. Contracting a tensor with it leaves a
random fibre along that axis, whose mean squared norm is the tensor's. A few such fibres therefore
measure the tensor, and also show the directions in which it lies.

The estimate is their root mean square times a safety factor. Whatever the tensor is, that falls
short of its norm in at most one draw of a thousand.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, reduce

import numpy as np

from fracmpi.arrays import Array
from fracmpi.tensors.linalg import norm

CHANCE = 1e-3  # that an estimate falls short
_USUAL_COUNTS = 1, 24, 32, 64  # by the number of modes. More probes need a smaller safety factor


@cache
def fibre_scale(count: int, modes: int) -> float:
    """The factor on `count` random fibres that makes their Frobenius norm a safe estimate.

    For a tensor with these many `modes` and of norm 1, a fibre's squared norm X has the largest
    `E exp(-s X)` if the rank is one, by Jensen's inequality. X is then a product of `modes - 1`
    squared normal numbers, and Chernoff's inequality bounds the chance that its mean is small.
    """
    if modes == 1:
        return 1 / math.sqrt(count)
    step, least = 0.1, -16.0
    logs = np.arange(least, 2.5, step)  # of the magnitude of a normal number
    density = np.exp(logs - np.exp(2 * logs) / 2)
    chances = reduce(np.convolve, [density / density.sum()] * (modes - 1))
    squares = np.exp(2 * ((modes - 1) * least + step * np.arange(len(chances))))
    rates = np.geomspace(0.1, 1e5, 100)
    means = (math.log(CHANCE) / count - np.log(np.exp(-np.outer(rates, squares)) @ chances)) / rates
    return 1 / math.sqrt(count * means.max())


@dataclass(frozen=True, eq=False)
class Probes:
    """Column k of each of the `vectors`, one matrix for each axis, belongs to probe k."""

    vectors: list[Array]

    @classmethod
    def draw(cls, shape: Sequence[int], seed: int | Sequence[int], count: int = 0) -> "Probes":
        """For tensors of this shape. Without a `count`, as many as give a factor below 3."""
        generator, count = np.random.default_rng(seed), count or _USUAL_COUNTS[len(shape) - 1]
        return cls([generator.standard_normal((n, count)) for n in shape])

    @property
    def scale(self) -> float:
        """The factor that makes the fibres along any one axis safely as large as their tensor."""
        return fibre_scale(self.vectors[0].shape[1], len(self.vectors))


def estimated_norm(fibres: Sequence[Array]) -> float:
    """A tensor's norm, from its scaled fibres along several axes, each of which measures it all."""
    return math.hypot(*map(norm, fibres)) / math.sqrt(len(fibres))
