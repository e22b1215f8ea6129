"""Which fields the holes make exactly zero.

With the spectral operator, nothing passes through a hole. If holes cut the domain into parts, each
part is a problem of its own. A control is of use only in a part that is also observed, and that has
something to correct: a target, a source or a face's value.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.regions import Regions
from fracmpi.parallel.communicator import Communicator
from fracmpi.settings.case import Case, Face
from fracmpi.targets.datum import Datum
from fracmpi.targets.vanishing import vanishes_on


def feeds(face: Face, cells: Array | None) -> bool:
    """Whether a face has a value, and touches any of the `cells`. None stands for all of them."""
    return bool(face.value and (cells is None or cells.take(-face.end, axis=face.axis).any()))


@dataclass(frozen=True, eq=False)
class Walls:
    """For a `case` with holes, whose `data` start with its target. All methods are collective."""

    case: Case
    regions: Regions
    data: Sequence[Datum]
    comm: Communicator

    def zero_fields(self) -> frozenset[str]:
        """Those that are certainly zero, unless bounds forbid a control of zero."""
        if self.case.problem.kind != "control" or not self._has_nothing_to_correct(self._steered):
            return frozenset()
        zero = {
            "control": True,
            "state": self._is_unloaded(self._free),
            "adjoint": self._has_nothing_to_correct(self._connected_to(self._observed)),
        }
        return frozenset(name for name, is_zero in zero.items() if is_zero)

    def warnings(self) -> list[str]:
        """A sentence for each datum that the holes swallow, and for a control that is of no use."""
        hidden = [d for d in self.data if any(s.weight for s in d.summands) and self._is_hidden(d)]
        found = [f"the {d.name} is zero outside the holes, and so without effect" for d in hidden]
        if self.case.problem.kind != "control":
            return found
        if not self._steered.any():
            cause = "the holes wall the control region off from the observation region"
        elif (self._observed & ~self._steered).any() and self._is_walled_off_from_the_data():
            cause = "the holes wall the control region off from wherever the target is missed"
        else:
            return found
        outcome = "as near to zero as its bounds allow" if self.case.has_bounds else "zero"
        return [
            *found,
            f"{cause}, so the optimal control is {outcome}. Nothing passes through a hole: "
            "leave a gap, or use an [[inclusion]] of low conductivity",
        ]

    def _is_hidden(self, datum: Datum) -> bool:
        return self._vanishes(datum, self._free) and not self._vanishes(datum, ~self._free)

    def _is_walled_off_from_the_data(self) -> bool:
        zero = self.zero_fields()
        return "control" in zero and "adjoint" not in zero

    def _has_nothing_to_correct(self, parts: Array) -> bool:
        return self._vanishes(self.data[0], parts & self._observed) and self._is_unloaded(parts)

    def _is_unloaded(self, parts: Array) -> bool:
        """Whether no source and no face's value reaches these cells."""
        if any(feeds(face, parts) for face in self.case.face):
            return False
        return all(self._vanishes(datum, parts) for datum in self.data[1:])

    def _vanishes(self, datum: Datum, cells: Array) -> bool:
        return vanishes_on(datum, self.regions.intervals, cells, self.comm)

    @property
    def _free(self) -> Array:
        assert self.regions.free is not None
        return self.regions.free

    @property
    def _observed(self) -> Array:
        return self._free if self.regions.observation is None else self.regions.observation

    @cached_property
    def _steered(self) -> Array:
        """The cells of the parts that are both controlled and observed."""
        controlled = self._free if self.regions.control is None else self.regions.control
        return np.logical_and(self._connected_to(controlled), self._connected_to(self._observed))

    def _connected_to(self, cells: Array) -> Array:
        """The cells that the operator couples to `cells`. The integral one reaches across holes."""
        if self.case.operator.fractional == "integral" or np.array_equal(cells, self._free):
            return self._free
        from scipy.ndimage import binary_propagation

        rings = [mode for mode, end in enumerate(self.case.operator.boundary) if end == "periodic"]
        while True:
            reached = binary_propagation(cells, mask=self._free)
            wrapped = (np.roll(reached, step, mode) for mode in rings for step in (-1, 1))
            cells = np.any([reached, *wrapped], axis=0) & self._free
            if np.array_equal(cells, reached):
                return cells
