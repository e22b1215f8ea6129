"""What becomes of missing values."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from fracmpi.arrays import Array


@dataclass(frozen=True, eq=False)
class Gaps:
    """A missing value becomes `fill`. With none it is refused where it is needed, and 0 elsewhere.

    A point is needed if it lies in one of the products in `needed`, each a boolean vector per axis.
    """

    fill: float | None
    needed: Sequence[Sequence[Array]]

    @property
    def value(self) -> float:
        return self.fill or 0.0

    def refused(self, indices: Sequence[Array]) -> Array:
        """Whether a gap is an error, at one index array per axis. They broadcast together."""
        refused = np.zeros((), dtype=bool)
        for product in self.needed if self.fill is None else ():
            along = (axis[index] for axis, index in zip(product, indices, strict=True))
            refused = refused | reduce(np.logical_and, along)
        return refused
