"""From the residuals of some resolvents to bounds on the errors of the functions that they make.

The error is `sum_j W_j (H + s_j)^-1 r_j`. Where large terms cancel, so do their residuals, which
are therefore measured together. For a group of shifts, stack the r_j as r and write their part as
`G(H) (H + offset)^-1/2 r`. For any invertible matrix B, its norm is at most

    max |G(rho) B^-1|  times  |(H + offset)^-1/2 B r|,

and B is chosen so that `B'B` is the mean of `G'G` over the spectrum. Nothing is collective.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise, starmap

import numpy as np

from fracmpi.arrays import Array
from fracmpi.tensors.linalg import column_norms, triangular_factor

_OFFSET = 0.02  # of a shift. A smaller one sharpens the bound, but its norm needs more scales
_RIDGE = 1e-3  # of each column of B, to keep it invertible. Cancellation beyond that is not used
_BETWEEN_SAMPLES = 1.1
_CANCELLING = 2.0  # a term this much larger than its function is cancelled by its neighbours
_RATIO = 30.0  # of a group's distances from the spectrum. No one B suits a wider range
_MOST_ENTRIES = 8000  # of G, beyond which finding B costs more than it saves
_MOST_LOSS = 10.0  # by which a group may overstate residuals that do not cancel


@dataclass(frozen=True, eq=False)
class Group:
    """Neighbouring shifts, whose stacked residuals are measured after B has combined them.

    `combinations[j]` has the columns of B that belong to the group's shift j, and `transfers[i]`
    is function i's `|G B^-1|` at eigenvalues across the spectrum.
    """

    offset: float
    combinations: Sequence[Array]
    transfers: Array

    @classmethod
    def alone(cls, shift: complex, weights: Array, blocks: Sequence[slice], rho: Array) -> "Group":
        """The group of one shift, with B = I. Its `weights` are its `Rational.outputs`."""
        offset, norms = _OFFSET * abs(shift), [np.linalg.norm(weights[b], 2) for b in blocks]
        transfers = np.outer(norms, np.sqrt(rho + offset) / abs(rho + shift))
        return cls(offset, [np.eye(weights.shape[1])], transfers)

    @classmethod
    def of(
        cls,
        shifts: Array,
        outputs: Sequence[Array],
        blocks: Sequence[slice],
        gains: Array,
        rho: Array,
    ) -> "Group":
        """The group of several shifts. See `Rational` for their `outputs` and the `blocks`."""
        offset, terms = _OFFSET * float(np.abs(shifts).min()), []
        for shift, weights in zip(shifts, outputs, strict=True):
            factors = (np.sqrt(rho + offset) / (rho + shift))[:, None, None]
            if shift.imag:  # the parts of a stack are real and then imaginary
                real, imaginary = np.hsplit(weights, 2)
                turned = factors * (real - 1j * imaginary)
                terms += [turned.real, -turned.imag]
            else:
                terms.append(factors.real * weights)
        whole = np.dstack(terms)
        by_function = [whole[:, block] for block in blocks]
        # Were each scaled by its own terms, those that cancel would amplify the others' residuals.
        scaled = [*map(np.divide, by_function, gains)]
        mean = triangular_factor(np.hstack(scaled).reshape(-1, whole.shape[2]))
        matrix = triangular_factor(np.vstack([mean, np.diag(_RIDGE * column_norms(mean))]))
        inverse, ends = np.linalg.inv(matrix), np.cumsum([own.shape[1] for own in outputs])
        transfers = [np.linalg.norm(own @ inverse, 2, axis=(1, 2)) for own in by_function]
        return cls(offset, np.hsplit(matrix, ends[:-1]), _BETWEEN_SAMPLES * np.array(transfers))

    @property
    def gains(self) -> Array:
        """For each function, the most that combined residuals of size 1 add to its error."""
        return np.asarray(self.transfers.max(axis=1))

    @property
    def gains_by_shift(self) -> list[Array]:
        """For each shift, the `gains` of its residual alone."""
        return [np.linalg.norm(own, 2) * self.gains for own in self.combinations]


def grouped(
    shifts: Array,
    outputs: Sequence[Array],
    blocks: Sequence[slice],
    gains: Array,
    rho: Array,
    relative_sizes: Array,
) -> list[Group]:
    """A group for each run of ascending shifts whose terms cancel, and one for each other shift.

    A term's relative size is its largest over that of its function, which is one of the `gains`.
    `rho` samples the spectrum.
    """
    gaps, starts = np.abs(rho + shifts[:, None]).min(axis=1), [0] if len(shifts) else []
    for j in range(1, len(shifts)):
        cancels = relative_sizes[j - 1 : j + 1].max() > _CANCELLING
        joins_previous = cancels and gaps[j] < _RATIO * gaps[starts[-1]]
        if not joins_previous:
            starts.append(j)
    groups = []
    for run in starmap(slice, pairwise([*starts, len(shifts)])):
        apart = [
            Group.alone(*own, blocks, rho) for own in zip(shifts[run], outputs[run], strict=True)
        ]
        if len(apart) > 1 and sum(own.size for own in outputs[run]) <= _MOST_ENTRIES:
            together = Group.of(shifts[run], outputs[run], blocks, gains, rho)
            alone = sum(group.gains for group in apart) / gains
            if np.max(sum(together.gains_by_shift) / gains) <= _MOST_LOSS * alone.max():
                groups.append(together)
                continue
        groups += apart
    return groups
