"""The places along one axis that a mesh must know of."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.grid import GridAxis
from fracmpi.settings.entries import BoxTarget
from fracmpi.settings.section import Region

_MOST_BREAKS = 32  # each costs about a hundred points, so those of a longer list are only knots


@dataclass(frozen=True, eq=False)
class Features:
    """Coordinates along one axis, in any order. Those outside the domain do no harm.

    The mesh is graded towards the `breaks`, where the input jumps, kinks or has a narrow feature.
    The `knots` only become edges of panels. Data may jump at both.
    """

    breaks: Array = field(default_factory=lambda: np.empty(0))
    knots: Array = field(default_factory=lambda: np.empty(0))

    @classmethod
    def joined(cls, several: Iterable["Features"]) -> "Features":
        pairs = ((own.breaks, own.knots) for own in (cls(), *several))
        return cls(*(np.unique(np.concatenate(places)) for places in zip(*pairs, strict=True)))

    @property
    def count(self) -> int:
        return len(self.breaks) + len(self.knots)

    def affordable(self) -> "Features":
        """The same places, all as knots if there are too many breaks."""
        return self if len(np.unique(self.breaks)) <= _MOST_BREAKS else self.as_knots()

    def as_knots(self) -> "Features":
        """The same places, with no grading towards them."""
        return Features(knots=np.append(self.breaks, self.knots))


def dyadic(axis: GridAxis, places: Array, spacings: Array) -> Array:
    """The nearest to each place of the knots that halve the axis down to its spacing or less.

    Features that lie close together then share their knots, however many there are.
    """
    length = axis.upper - axis.lower
    steps = length * np.exp2(np.floor(np.log2(np.minimum(spacings / length, 1))))
    return np.asarray(axis.lower + np.rint((places - axis.lower) / steps) * steps)


def faces_of(boxes: Sequence[Region | BoxTarget], dimension: int) -> list[Features]:
    """A break at each face of each box."""
    faces = np.reshape([[box.lower, box.upper] for box in boxes], (-1, dimension))
    return [*map(Features, faces.T)]
