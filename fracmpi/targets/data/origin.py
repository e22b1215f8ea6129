"""How data came onto the grid. It is kept so that `fracmpi check` can show it."""

from collections.abc import Sequence
from dataclasses import dataclass

from fracmpi.targets.data.dimensions import Arrangement
from fracmpi.targets.data.form import Data
from fracmpi.targets.data.gaps import Gaps
from fracmpi.targets.data.positions import Transfer


@dataclass(frozen=True, eq=False)
class Origin:
    """The `data`, its dimension and transfer for each axis, and the rule for its missing values."""

    data: Data
    arrangement: Arrangement
    transfers: Sequence[Transfer]
    gaps: Gaps
