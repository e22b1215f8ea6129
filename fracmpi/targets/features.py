"""The places along each axis that a mesh must know of before it samples an input's data."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fracmpi.arrays import Array
from fracmpi.parallel.communicator import Communicator
from fracmpi.settings.case import Case
from fracmpi.settings.entries import BoxTarget, UnionTarget
from fracmpi.settings.section import Region
from fracmpi.targets.datum import Datum


class Features(NamedTuple):
    """Coordinates along one axis, in any order. Those outside the domain do no harm.

    The mesh is graded towards the `breaks`, where the input jumps, kinks or may have a narrow
    feature. The `knots` only become edges of panels. Data may jump at both.
    """

    breaks: Array
    knots: Array


def features_of(case: Case, data: Sequence[Datum], comm: Communicator) -> list[Features]:
    """For each axis, from the input and from its `data` on any mesh. Collective."""
    entries = [entry for entry in case.entries.values() if entry.weight]
    boxes: list[Region | BoxTarget] = [
        *case.boxes,
        *(entry for entry in entries if isinstance(entry, BoxTarget)),
    ]
    boxes += [box for entry in entries if isinstance(entry, UnionTarget) for box in entry.boxes]
    faces = np.reshape([[box.lower, box.upper] for box in boxes], (-1, case.dimension))
    return [Features(own, np.empty(0)) for own in faces.T]
