"""Extending bases by what an error budget says that they lack, as far as an aim needs."""

import math
from dataclasses import dataclass

from fracmpi.adaptive.bases import Bases, Directions
from fracmpi.adaptive.budget import Budget

_SHALLOWEST = 0.5  # of what is missed, the most that an extension leaves: less is not worth a cycle
_MOST_DEPTH = 1.3  # digits that an extension asks for, over those it needs


@dataclass
class Enrichment:
    """Extends the bases of one solve, and learns from how much each extension has gained.

    No core may have over `max_entries`, and `capped` says whether that has held the bases back.
    Its methods are collective.
    """

    max_entries: int
    capped: bool = False
    _before: float = math.inf  # the error from the bases before the last extension
    _wanted: float = math.inf  # and what that aimed for
    _depth: float = 1.0

    def towards(self, wanted: float, bases: Bases, budget: Budget) -> Bases:
        """Bases on which `budget.from_bases` should be at most `wanted`."""
        missed = bases.comm.broadcast(budget.from_bases)
        if not wanted < missed < math.inf:
            return bases
        directions = budget.directions()
        if missed > math.sqrt(self._before * self._wanted):  # it won under half of its digits
            directions = bases.by_scale(directions)
        elif self._before < 1:  # larger errors are relative to fields that are still far off
            gained = max(math.log(self._before / missed), 1e-3)
            asked = self._depth * math.log(self._before / self._wanted)
            self._depth = min(max(asked / gained, 1.0), _MOST_DEPTH)
        if all(budget.norms.values()):
            self._before, self._wanted = missed, wanted
        return self.by(min(wanted / missed, _SHALLOWEST) ** self._depth, bases, directions)

    def was_idle(self, missed: float) -> bool:
        """Whether the last extension, which has left `missed`, did not even halve the error."""
        return missed > _SHALLOWEST * self._before

    def by(self, fraction: float, bases: Bases, directions: Directions) -> Bases:
        """The bases, extended to miss only a `fraction` as much of `directions`, if that fits."""
        missing = bases.missing(directions)
        while True:
            wider = bases.extended(directions, fraction * missing)
            if math.prod(wider.shape) <= self.max_entries:
                return wider
            self.capped = True
            if fraction >= _SHALLOWEST:
                return bases
            fraction = math.sqrt(fraction)
