"""The problem with regions on a large grid, solved again in a small subspace of each axis.

The solve starts from a zero control, not from the stored one. How the subspaces were found plays
no part in its error bound, which comes from its defects on the operator's exact modes.
"""

import math
from collections.abc import Sequence

from fracmpi.verification.galerkin import Galerkin
from fracmpi.verification.growth import first_spaces
from fracmpi.verification.modes import Modes
from fracmpi.verification.original import Data
from fracmpi.verification.subspace import Subspace

MOST_UNKNOWNS = 3 * 2**24

_STRIDE = 100.0  # by which each round is more accurate than the one before
_LAST_ROUNDS = 3  # the most that are made at the final accuracy
_LEAST_GROWTH = 1.25  # per round, of what has been added to an axis; 1.3 to 1.5 is usual
_COARSE_ACCURACY = 0.1  # a round this accurate can precondition later ones ...
_COARSENING = 5  # ... and does, if it is this many times smaller


def solve_again(modes: Modes, data: Data, sizes: dict[str, float], goal: float) -> Galerkin | None:
    """A solution whose bounds are within `goal`, if that fits; else a rougher one, or None.

    Each round grows the subspaces for the fields of the round before, and solves in them.
    `sizes`, the rough norms of the fields, decide how finely the axes and the data are resolved.
    Collective.
    """
    final = goal / 3
    early = range(math.ceil(-math.log(final, _STRIDE)), 0, -1)
    spaces = first_spaces(modes, data, sizes, final)
    if spaces is None or _unknowns(spaces) > MOST_UNKNOWNS:
        return None
    first, solved, helpers = spaces, Galerkin(modes, data, spaces), list[Galerkin]()
    for to_come in [*early, *[0] * _LAST_ROUNDS]:
        accuracy = final * _STRIDE**to_come
        spaces = solved.grown(accuracy)
        if _foreseen(first, spaces, to_come) > MOST_UNKNOWNS:
            break
        small = [h for h in helpers if _COARSENING * _unknowns(h.spaces) <= _unknowns(spaces)]
        solved = Galerkin(modes, data, spaces, solved, accuracy, small[-1] if small else None)
        if not to_come:
            if modes.job.comm.broadcast(max(solved.bounds.values()) <= goal):
                break
        elif accuracy <= _COARSE_ACCURACY:
            helpers.append(solved)
        if not solved.finished:
            break
    return solved


def _unknowns(spaces: Sequence[Subspace]) -> int:
    return math.prod(space.size for space in spaces)


def _foreseen(first: Sequence[Subspace], spaces: Sequence[Subspace], rounds: int) -> float:
    """The fewest unknowns to be expected after some more rounds."""
    return math.prod(
        min(start.size + (now.size - start.size) * _LEAST_GROWTH**rounds, len(now.whole.places))
        for start, now in zip(first, spaces, strict=True)
    )
