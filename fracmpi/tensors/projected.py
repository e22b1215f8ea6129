"""A tensor that obeys bounds exactly: a proximal map, applied entrywise to one of low rank."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fracmpi.arrays import Array
from fracmpi.tensors.tucker import Tucker

# Zero has no relative error. A tolerance then applies to this share of the argument's norm.
ZERO_SCALE = 1e-3


@dataclass(frozen=True, eq=False)
class Projected:
    """`clip(sign(argument) max(|argument| - threshold, 0), lower, upper)`; a bound may be None.

    Its kinks give it a high rank, but each entry needs only the same entry of its three parts.
    Their factors need not be orthonormal. No method is collective.
    """

    argument: Tucker
    lower: Tucker | None = None
    upper: Tucker | None = None
    threshold: float = 0.0

    @property
    def shape(self) -> tuple[int, ...]:
        return self.argument.shape

    def mapped(self, change: Callable[[Tucker], Tucker]) -> "Projected":
        """With the argument and each bound put through `change`."""
        lower, upper = (bound and change(bound) for bound in (self.lower, self.upper))
        return replace(self, argument=change(self.argument), lower=lower, upper=upper)

    def scaled(self, weight: float) -> "Projected":
        """Times a positive number."""
        scaled = self.mapped(lambda part: part.scaled(weight))
        return replace(scaled, threshold=weight * self.threshold)

    def full(self) -> Array:
        """Every entry: only for tensors that are known to be small."""
        lower, upper = (compact(x).full() if x else None for x in (self.lower, self.upper))
        return proximal_map(self.argument.full(), lower, upper, self.threshold)


def proximal_map(
    argument: Array, lower: Array | None, upper: Array | None, threshold: float
) -> Array:
    """The formula of `Projected`, written over `argument`. The bounds broadcast against it."""
    if threshold:
        argument -= np.clip(argument, -threshold, threshold)
    if lower is None and upper is None:
        return argument
    return np.clip(argument, lower, upper, out=argument)


def compact(tensor: Tucker) -> Tucker:
    """With a length of 1 along each mode on which it does not depend."""
    factors = (f[:1] if (f == f[:1]).all() else f for f in tensor.factors)
    return Tucker(tensor.core, tuple(factors))
