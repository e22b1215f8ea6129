"""The entries of a canonical tensor whose factors fade along their axes, as in singular bases.

Only a corner needs double precision then, and the rest takes half the time in single.
"""

import math

import numpy as np

from fracmpi.arrays import Array
from fracmpi.tensors.canonical import Canonical
from fracmpi.tensors.linalg import column_norms, norm, tail_norms

_SINGLE_ROUNDING = 3e-7  # of a sum of a few hundred terms
_LARGEST_CORNER = 0.4  # of the entries; beyond it, computing them twice gains nothing


def faded_full(tensor: Canonical, relative: float) -> Array:
    """`tensor.full()` with an error of about `relative * tensor.magnitude()`, which is no bound."""
    lengths = [column_norms(factor) for factor in tensor.factors]
    weights = math.prod(lengths, start=tensor.weights)
    size = norm(weights) or 1.0
    weights = weights / size
    factors = [f / np.where(by, by, 1) for f, by in zip(tensor.factors, lengths, strict=True)]
    tails = [tail_norms(column_norms((factor * weights).T)) for factor in factors]
    faint = relative / (_SINGLE_ROUNDING * math.sqrt(len(factors)))
    corner = tuple(slice(max(int(np.sum(tail > faint)), 1)) for tail in tails)
    if math.prod(side.stop for side in corner) > _LARGEST_CORNER * math.prod(tensor.shape):
        return tensor.full()
    full = Canonical(_single(weights), tuple(map(_single, factors))).full().astype(float)
    strong = tuple(factor[side] for factor, side in zip(factors, corner, strict=True))
    full[corner] = Canonical(weights, strong).full()
    full *= size
    return full


def _single(values: Array) -> Array:
    """Without entries whose products would be subnormal, and so slow."""
    return np.where(np.abs(values) > 1e-15, values, 0.0).astype(np.float32)
