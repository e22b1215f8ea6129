"""From the differences between solutions to an order and an error.

If the error on a grid of spacing h is `C h^p`, two grids differ by `C (h_coarse^p - h_fine^p)`. Two
such differences give p and C, and a third tells whether the rule holds: Richardson's extrapolation.
The continuous solution counts as a grid of spacing 0, so a difference from it is an error itself.
"""

import math
from collections.abc import Sequence
from itertools import pairwise, starmap
from statistics import linear_regression
from typing import Literal, NamedTuple

import numpy as np

_CLEAR = 4.0  # a difference counts if it is this many times what the solver may have added
_SCHEME_ORDER = 2.0
_AGREEING = 0.25  # two orders agree if they are this close
_LOWEST = 0.1  # a lower order is an accident
_OF_A_JUMP = 0.5  # the order of a field that jumps
_SAFETY = 2.0  # on an extrapolation that follows no rule


class Difference(NamedTuple):
    """The distance between the results at spacings `fine` and `coarse`, where the input's is 1.

    The errors of the two solves may account for `noise` of its `size`.
    """

    fine: float
    coarse: float
    size: float
    noise: float

    @property
    def is_clear(self) -> bool:
        return self.size > _CLEAR * self.noise

    def constant(self, order: float) -> float:
        """The C of an error `C h^order` that would explain this difference."""
        return self.size / (self.coarse**order - self.fine**order)


Differences = Sequence[Difference]
"""A series of differences, from fine to coarse."""


class Trend(NamedTuple):
    """The `error` on the input's grid, and the observed `order`, which is NaN if there is none.

    A "regular" trend follows one order, and an "erratic" one does not. An "unresolved" one is lost
    in the solver's error, and its `error` is a bound. Other grids should err by at most
    `constant * spacing**power`.
    """

    kind: Literal["regular", "erratic", "unresolved"]
    order: float
    error: float
    constant: float
    power: float
    is_measured: bool = False

    def spacing_for(self, accuracy: float) -> float:
        """The spacing at which the error is `accuracy`, in units of the input's."""
        return (accuracy / self.constant) ** (1 / self.power) if self.constant else math.inf


def trend_of(changes: Differences, errors: Differences, are_alike: bool) -> Trend:
    """The trend of the `errors` against any continuous solution, if the input grid's is clear.

    If not, the `changes` from grid to grid are extrapolated, within what that error allows. Unless
    the grids `are_alike` in how the data's jumps fall, an order may show by chance.
    """
    own = next((each for each in errors if each.coarse == 1), None)
    if own and own.is_clear:
        return _measured([each for each in errors if each.is_clear], own.size, are_alike)
    trend = _extrapolated(changes, are_alike)
    if not own:
        return trend
    error = min(max(trend.error, own.size - own.noise), own.size + own.noise)
    return trend._replace(error=error, constant=max(trend.constant, error))


def _measured(errors: Differences, own: float, are_alike: bool) -> Trend:
    if _is_regular(orders := orders_of(errors)):
        return Trend("regular", orders[0], own, own, min(orders[0], _SCHEME_ORDER), True)
    power = _cautious_order(errors, are_alike)
    constant = max(each.constant(power) for each in errors)
    return Trend("erratic", _slope(errors), own, constant, power, True)


def _extrapolated(changes: Differences, are_alike: bool) -> Trend:
    def fit(power: float, sample: Differences, safety: float) -> tuple[float, float, float]:
        """The error, the constant and the `power`, from the largest C that the `sample` implies."""
        left = max(each.constant(power) for each in sample) * min(changes[0].fine, 1.0) ** power
        error = safety * left + sum(each.size for each in changes if each.fine < 1)
        return error, error, power

    used, found = usable(changes), []
    if _is_regular(orders := orders_of(used[:3])):
        # An order that falls with the spacing is taken to fall as much again, in all.
        power = float(np.clip(orders[0] - max(orders[-1] - orders[0], 0), _LOWEST, _SCHEME_ORDER))
        if are_alike:
            return Trend("regular", orders[0], *fit(power, used[:1], 1.0))
        return Trend("erratic", orders[0], *fit(power, used[:3], _SAFETY))
    if used:
        power = _cautious_order(used, are_alike)
        found.append(Trend("erratic", _slope(used), *fit(power, used, _SAFETY)))
    if lost := changes[: len(changes) - len(used)]:
        largest = [each._replace(size=each.size + each.noise) for each in lost]
        found.append(Trend("unresolved", math.nan, *fit(1.0, largest, _SAFETY)))
    return min(found, key=lambda each: each.error)


def usable(changes: Differences) -> Differences:
    """The changes from the finest that is not the solver's error.

    One may show that by its size, or by following the same order as a clear one two grids on.
    """
    for first, each in enumerate(changes):
        rest = changes[first:]
        if each.is_clear or (rest[2:] and rest[2].is_clear and _is_regular(orders_of(rest))):
            return rest
    return []


def _is_regular(orders: Sequence[float]) -> bool:
    """Whether the first order agrees with the next, or with the scheme's if there is no other."""
    first, second, *_ = *orders, _SCHEME_ORDER, math.nan
    return _LOWEST <= first <= _SCHEME_ORDER + _AGREEING and abs(first - second) <= _AGREEING


def _cautious_order(differences: Differences, are_alike: bool) -> float:
    """An order above the first is believed only if the grids are alike, and all show it."""
    shown = min(np.nan_to_num(orders_of(differences)), default=0.0)
    if shown > 1 + _AGREEING and are_alike:
        return float(min(shown, _SCHEME_ORDER))
    return float(np.clip(np.nan_to_num(_slope(differences), nan=1.0), _OF_A_JUMP, 1))


def orders_of(differences: Differences) -> list[float]:
    """The order that each difference implies together with the next."""
    return [*starmap(_order, pairwise(differences))]


def _order(fine: Difference, coarse: Difference) -> float:
    """The p for which both imply one C, or NaN if that is not from 0 to 10."""
    from scipy.optimize import brentq

    def excess(order: float) -> float:
        return fine.constant(order) - coarse.constant(order)

    return brentq(excess, 1e-3, 10) if excess(1e-3) < 0 < excess(10) else math.nan


def _slope(differences: Differences) -> float:
    """The slope of the line that best fits the logarithms of the sizes and the spacings."""
    points = [(each.coarse, each.size) for each in differences if 0 < each.size < math.inf]
    return linear_regression(*np.log(points).T.tolist()).slope if len(points) > 1 else math.nan
