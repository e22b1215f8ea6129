"""How large a problem may be if it is to be solved again. Nothing is collective."""

import math
from collections.abc import Sequence

from fracmpi.axes.grid import Grid, panels_of
from fracmpi.settings.case import Case
from fracmpi.verification.exact_modes import is_linear_and_separable
from fracmpi.verification.pencil import Pencil
from fracmpi.verification.spectra import DENSE_POINTS, has_whole_spectrum

_FULL_GRID_COST, _MOST_COST = 2**21, 3 * 2**21  # as `_cost` counts them; a few minutes' work
_CHEAP_COST = 2**16  # up to which the figures are sharpened after the verdict is clear
_LONGEST = 1024  # axis for which dense matrices are affordable
_COARSENING = 6.0  # the least ratio of unknowns at which a coarse subspace repays its cost


def is_cheap(case: Case, shape: Sequence[int]) -> bool:
    return _cost(case, shape) <= _CHEAP_COST


def is_cheap_mesh(axes: Grid) -> bool:
    """Whether any panels of these axes are few enough to decompose again, on a finer mesh."""
    return all(panels.size <= _LONGEST / 3 for panels in panels_of(axes))


def is_affordable(case: Case, shape: Sequence[int]) -> bool:
    """Whether to solve in subspaces of these dimensions."""
    return _cost(case, shape) <= _MOST_COST


def may_precondition(case: Case, shape: Sequence[int]) -> bool:
    """Whether a solve on a full grid of this shape is worth looking for a coarse subspace."""
    return not is_cheap(case, shape) and max(shape) <= _LONGEST


def is_coarse_enough(coarse: Sequence[int], fine: Sequence[int]) -> bool:
    return _COARSENING * math.prod(coarse) <= math.prod(fine)


def fits_full_grid(case: Case, pencils: Sequence[Pencil]) -> bool:
    """Whether to solve on the full grid. Exact transforms allow for more than iterations do."""
    shape = [pencil.n for pencil in pencils]
    if not case.is_separable:
        return max(shape) <= _LONGEST and _cost(case, shape) <= _FULL_GRID_COST
    if case.time and case.time.steps > DENSE_POINTS:
        return False
    room = _FULL_GRID_COST * (1 if case.time else 4)
    return all(map(has_whole_spectrum, pencils)) and _cost(case, shape) <= room


def _cost(case: Case, shape: Sequence[int]) -> float:
    """The unknowns, weighted by what each costs: more on long axes, and where iterations nest."""
    if case.is_separable:
        effort = 1 / 16 if is_linear_and_separable(case) else 1 / 4
    elif case.has_regions or case.has_bounds:
        effort = 4 if case.has_medium else 1
    else:  # a few Krylov spaces serve all times
        effort = 1 / min(shape[-1], 6) if case.time else 1
    lengths = sum(min(n, DENSE_POINTS) for n in shape)  # a longer axis has a fast transform
    return math.prod(shape) * max(lengths / 512, 1.0) * effort
