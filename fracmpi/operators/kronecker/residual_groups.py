"""From the residuals of some resolvents to bounds on the errors of the functions that they make.

The error is `sum_j W_j (H + s_j)^-1 r_j`. Where large terms cancel, so do their residuals, which
are therefore measured together. For a group of shifts, stack the r_j as r and write their part as
`G(H) (H + offset)^-1/2 r`. For any invertible matrix B, its norm is at most

    max |G(rho) B^-1|  times  |(H + offset)^-1/2 B r|,

and B is chosen so that `B'B` is the mean of `G'G` over the spectrum. Nothing is collective.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fracmpi.arrays import Array
from fracmpi.tensors.linalg import column_norms, triangular_factor

_OFFSET = 0.02  # of a shift. A smaller one sharpens the bound, but its norm needs more scales
_RIDGE = (
    1e-3  # of each column of B, which keeps it invertible. Cancellation beyond this goes unrewarded
)


@dataclass(frozen=True, eq=False)
class Group:
    """Neighbouring shifts, whose stacked residuals are measured after `mixing`, which is B.

    `transfers[i]` is function i's `|G B^-1|` at eigenvalues across the spectrum. B multiplies
    the residual of the group's shift j by at most `norms[j]`.
    """

    offset: float
    mixing: Array
    norms: Array
    transfers: Array

    @classmethod
    def of(
        cls, shifts: Array, outputs: Sequence[Array], blocks: Sequence[slice], rho: Array
    ) -> "Group":
        """The group of these shifts. See `Rational` for their `outputs` and the `blocks`."""
        offset, terms = _OFFSET * float(np.abs(shifts).min()), []
        for shift, weights in zip(shifts, outputs, strict=True):
            factors = (np.sqrt(rho + offset) / (rho + shift))[:, None, None]
            if shift.imag:  # the parts of a stack are real and then imaginary
                turned = factors * (weights @ np.kron([[1], [-1j]], np.eye(weights.shape[1] // 2)))
                terms += [turned.real, -turned.imag]
            else:
                terms.append(factors.real * weights)
        by_function = [np.dstack(terms)[:, block] for block in blocks]
        scaled = [own / (np.abs(own).max() or 1.0) for own in by_function]
        mean = triangular_factor(np.vstack([*np.hstack(scaled)]))
        mixing = triangular_factor(np.vstack([mean, np.diag(_RIDGE * column_norms(mean))]))
        inverse = np.linalg.inv(mixing)
        transfers = [np.linalg.norm(own @ inverse, 2, axis=(1, 2)) for own in by_function]
        columns = np.hsplit(mixing, np.cumsum([weights.shape[1] for weights in outputs])[:-1])
        norms = [np.linalg.norm(own, 2) for own in columns]
        return cls(offset, mixing, np.array(norms), np.array(transfers))

    @property
    def count(self) -> int:
        return len(self.norms)

    @property
    def gains(self) -> Array:
        """For each function, the most that mixed residuals of size 1 add to its error."""
        return np.asarray(self.transfers.max(axis=1))


def bound(groups: Sequence[Group], residuals: Array) -> Array:
    """A bound on each function's error, from the size of each group's mixed residuals.

    A group does most harm at eigenvalues near its own shifts, so they cannot all do their worst at
    once. Cauchy's inequality, weighted by their parts, says how far.
    """
    total, spread = np.zeros(1), np.zeros((1, 1))
    for group, size in zip(groups, residuals, strict=True):
        part, shape = size * group.gains, group.transfers / (group.gains[:, None] + 1e-300)
        total, spread = total + part, spread + part[:, None] * shape**2
    return np.sqrt(spread.max(axis=1)) * np.sqrt(total)
