"""Choosing the panels of one axis: graded towards its singular places, and split where they err.

A solution is analytic but for places where the data jump or kink, and the axis's ends. Polynomials
converge at a fixed rate on a panel whose length is in proportion to its distance from those, so the
number of panels grows only as the logarithm of the accuracy. Nothing is collective.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fracmpi.arrays import EPSILON, Array
from fracmpi.axes.panels import Panels
from fracmpi.tensors.linalg import norm

_SHORTEST = 2**10 * EPSILON  # of the coordinates. A shorter panel's nodes would run together
_RATIOS = 0.05, 0.5  # the least and the most, of the distances at which a graded panel ends
_DEEPER = 0.15  # that ratio for the layers which refinement adds
_MARGIN = 1.2  # on the number of parts, since too few would cost another solve
_MOST_LAYERS, _MOST_PARTS = 5, 8  # that one refinement makes of a panel


class Powers(NamedTuple):
    """A panel's error falls as its length to these powers, or else to its polynomials' order."""

    at_breaks: float = 1.0
    between: float = math.inf


@dataclass(frozen=True, eq=False)
class Mesh:
    """Some `panels` that are graded towards the `breaks`, which include both ends.

    Data may jump only at the breaks and at the `knots`, all of which are edges.
    """

    panels: Panels
    breaks: Array
    knots: Array

    @classmethod
    def graded(
        cls, breaks: Array, knots: Array, order: int, excess: Callable[[float, float], float]
    ) -> "Mesh":
        """A mesh from the first of the `breaks` to the last. It ignores any places beyond those.

        `excess(x, d)` is the size of the solution's singular part within the distance d of the
        break x, over the error that is allowed there.
        """
        breaks = breaks_among(breaks[[0, -1]], breaks)
        shortest = shortest_on(breaks)
        edges = [breaks]
        for start, stop in pairwise(breaks):
            half = (stop - start) / 2
            after, before = (
                _layers(half, order, partial(excess, x), shortest) for x in (start, stop)
            )
            edges += [start + after, stop - before[1:]]
        fixed = merged(breaks, knots, shortest)
        # A layer that ends just beside a knot would leave a sliver.
        graded = np.concatenate(edges)
        kept = _distances(graded, fixed) > _DEEPER * _distances(graded, breaks)
        return cls(Panels(merged(fixed, graded[kept], shortest), order), breaks, fixed)

    @property
    def may_jump(self) -> Array:
        """For each edge, whether data may jump there."""
        return np.isin(self.panels.edges, self.knots)

    def beside(self, places: Array) -> Array:
        """For each panel, whether it ends at one of the `places`, which are breaks."""
        is_there = self._is_at(places)
        return np.asarray(is_there[:-1] | is_there[1:])

    def can_shrink(self, factor: float) -> bool:
        """Whether every panel could become `factor` times as long.

        A panel that joins two breaks is exempt, since it is too short to have been graded.
        """
        is_break = np.isin(self.panels.edges, self.breaks)
        lengths = self.panels.lengths[~(is_break[:-1] & is_break[1:])]
        return bool(factor * lengths.min() >= shortest_on(self.breaks))

    def split(self, errors: Array, allowed: float, powers: Powers) -> "Mesh":
        """A mesh on which `errors`, one per panel, should fall to `allowed` in norm."""
        level = ceiling_for(errors, allowed)
        chosen = np.flatnonzero(errors > level).tolist()
        return self._with([self._cuts(panel, errors[panel] / level, powers) for panel in chosen])

    def deepened(self, factor: float, places: Array) -> "Mesh":
        """With the panels `beside` some places `factor` times as long."""
        edges, at = self.panels.edges, np.flatnonzero(self._is_at(places))
        shares = np.geomspace(1, factor, math.ceil(math.log(factor, _RATIOS[0])) + 1)[1:]
        sides = (at[at < len(edges) - 1], 1), (at[at > 0], -1)
        return self._with(
            [edges[a] + np.outer(shares, edges[a + step] - edges[a]) for a, step in sides]
        )

    def divided(self, parts: Array | int) -> "Mesh":
        """Each panel cut into its number of equal `parts`."""
        return self._with([self.panels.split(parts).edges])

    def raised(self, degrees: int) -> "Mesh":
        return replace(self, panels=replace(self.panels, order=self.panels.order + degrees))

    def _is_at(self, places: Array) -> Array:
        """For each edge, whether it stands for one of the `places`, which may have been merged."""
        distances = np.abs(np.subtract.outer(self.breaks, places)).min(axis=1, initial=np.inf)
        return np.isin(self.panels.edges, self.breaks[distances <= shortest_on(self.breaks)])

    def _cuts(self, panel: int, excess: float, powers: Powers) -> Array:
        """New edges that should divide the error of one panel by `excess`."""
        ends = self.panels.edges[panel : panel + 2]
        distances = _distances(ends, self.breaks)
        (near, far), (closest, farthest) = ends[np.argsort(distances)], np.sort(distances)
        if closest == 0 < farthest:
            depth = np.clip(excess ** (-1 / powers.at_breaks), _DEEPER**_MOST_LAYERS, _RATIOS[1])
            shares = np.geomspace(depth, _RATIOS[1], round(math.log(2 * depth, _DEEPER)) + 1)
            return np.asarray(near + (far - near) * shares)
        parts = parts_for(np.array(excess), min(self.panels.order, powers.between))
        shares = np.linspace(0, 1, int(parts) + 1)[1:-1]
        if farthest > 1.5 * closest:  # evenly in the logarithm of the distance
            shares = ((farthest / closest) ** shares - 1) / (farthest / closest - 1)
        return np.asarray(near + (far - near) * shares)

    def _with(self, cuts: list[Array]) -> "Mesh":
        edges, more = self.panels.edges, np.concatenate([[], *map(np.ravel, cuts)])
        return replace(
            self, panels=replace(self.panels, edges=merged(edges, more, shortest_on(edges)))
        )


def breaks_among(ends: Array, places: Array) -> Array:
    """The two `ends`, and those `places` between them that are far enough apart for a panel."""
    return merged(ends, places, shortest_on(ends))


def parts_for(excess: Array, power: float) -> Array:
    """Into how many parts to cut panels whose errors are `excess` times too large.

    An error falls as that `power` of a panel's length.
    """
    parts = np.minimum(np.ceil(_MARGIN * excess ** (1 / power)), _MOST_PARTS)
    return np.where(excess > 1, parts, 1).astype(int)


def shortest_on(ends: Array) -> float:
    """The length of the shortest panel that an axis between these places can have."""
    return _SHORTEST * float(np.abs(ends).max())


def _layers(half: float, order: int, excess: Callable[[float], float], shortest: float) -> Array:
    """The falling distances from a break at which its panels end, up to `half` an interval.

    A panel from `ratio * d` to d gains the factor `(1 + sqrt(ratio))/(1 - sqrt(ratio))` with each
    degree, from a start of about `1/order^2`. The one at the break resolves what lies beyond its
    first node.
    """
    distances = [half]
    while excess(distances[-1] / order**2) > 1 and distances[-1] > shortest:
        gain = max(excess(distances[-1]) / order**2, 1) ** (1 / (order - 1))
        distances.append(distances[-1] * float(np.clip(((gain - 1) / (gain + 1)) ** 2, *_RATIOS)))
    if len(distances) == 1:
        return np.array(distances)
    # Needless depth costs a medium's bases dearly, so the layers shrink to end where they may.
    ends = np.geomspace(distances[-2], distances[-1], 9)[1:]
    last = next((end for end in ends if excess(end / order**2) <= 1), distances[-1])
    return half * (np.array(distances) / half) ** math.log(last / half, distances[-1] / half)


def ceiling_for(errors: Array, allowed: float) -> float:
    """The ceiling under which the errors have the norm `allowed`."""
    if norm(errors) <= allowed:
        return math.inf
    squares = np.sort(errors / allowed) ** 2
    room = (1 - (np.cumsum(squares) - squares)) / np.arange(len(squares), 0, -1)
    return allowed * math.sqrt(room[np.argmax(room <= squares)])


def _distances(places: Array, others: Array) -> Array:
    """From each place to the nearest of the rising `others`."""
    after = np.clip(np.searchsorted(others, places), 1, len(others) - 1)
    return np.minimum(np.abs(places - others[after - 1]), np.abs(others[after] - places))


def merged(fixed: Array, more: Array, gap: float) -> Array:
    """The rising `fixed` places, with those of `more` between them that keep a `gap` to all."""
    more = np.unique(more[(fixed[0] < more) & (more < fixed[-1])])
    more = more[_distances(more, fixed) >= gap]
    return np.union1d(fixed, more[np.diff(more, prepend=-np.inf) >= gap])
