"""The strongest modes in space and time: each spatial one, times a few polynomials."""

import numpy as np
from numpy.polynomial.legendre import legvander

from fracmpi.equations.evolution import Evolution
from fracmpi.equations.time_basis import TimeBasis
from fracmpi.operators.modes import Modes
from fracmpi.parallel.communicator import Communicator
from fracmpi.tensors.linalg import orthonormal_basis

_MOST_POLYNOMIALS = 24


def modes_in_time(
    in_space: Modes, evolution: Evolution, beta: float, count: int, least: float
) -> Modes:
    """`Galerkin.strongest_modes` in time, from the steady equation's modes. Not collective."""
    from scipy.sparse import block_diag, coo_array

    derivative = evolution.derivative
    steps, degrees = derivative.steps, np.arange(min(derivative.steps, _MOST_POLYNOMIALS + 1))
    polynomials = orthonormal_basis(legvander(np.linspace(-1, 1, steps), degrees[-1]))
    matrix = TimeBasis.empty(derivative).on(polynomials, Communicator()).matrix

    # Beyond the degree j, S is about as large as it is at the frequency 2 j/end.
    rates = evolution.rates_of(in_space.sizes / beta)
    symbol = (2j * degrees / (steps * derivative.step)) ** derivative.order
    sizes = np.minimum(beta / np.abs(np.add.outer(rates, symbol)), in_space.sizes[:, None])
    ranked = np.sort(sizes, axis=None)[::-1]
    chosen = sizes > max(least, ranked[count] if count < len(ranked) else 0.0)
    chosen[0, 0], chosen[:, _MOST_POLYNOMIALS:] = True, False

    spatial, degree = np.nonzero(chosen)
    blocks = [
        beta * np.linalg.inv(matrix[:size, :size] + rate * np.eye(size))
        for rate, size in zip(rates, chosen.sum(axis=1), strict=True)
        if size
    ]
    indices = (*(index[spatial] for index in in_space.indices), degree)
    vectors = zip([*in_space.vectors, polynomials], indices, strict=True)
    return Modes(
        [own[:, : index.max() + 1] for own, index in vectors],
        indices,
        sizes[chosen],
        max(in_space.rest, float(sizes[~chosen].max(initial=0.0))),
        block_diag([*map(coo_array, blocks)], format="csc"),
    )
