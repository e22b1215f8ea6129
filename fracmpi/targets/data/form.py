"""A tensor as a reader found it, in any form, before it has met the grid."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

from fracmpi.arrays import Array
from fracmpi.axes.panels import Panels
from fracmpi.targets.data.dimensions import TIME_NAMES, Arrangement, Dimension, Shape
from fracmpi.targets.data.gaps import Gaps
from fracmpi.targets.data.stored import Stored
from fracmpi.targets.summand import TermsSummand
from fracmpi.tensors.projected import Projected
from fracmpi.tensors.terms import CHUNK_ENTRIES, Terms

# How far a chunk may grow to hold whole tiles, each of which is then decompressed once a pass.
_MOST_ENTRIES = 8 * CHUNK_ENTRIES


@dataclass(frozen=True, eq=False)
class Data:
    """`terms` checks that the `parts` agree, and gives their tensor with its modes arranged.

    Making a `Data` raises nothing, so that a file may hold faulty tensors beside the one used.
    A bounded or sparse control is loaded by `bounded`, and sampled on a grid of its own points.
    """

    label: str
    dimensions: tuple[Dimension, ...]
    terms: Callable[[Arrangement, Gaps], Terms]
    parts: Sequence[Stored] = ()
    expected_rank: int = TermsSummand.expected_rank
    warnings: tuple[str, ...] = ()
    bounded: Callable[[], Projected] | None = None

    @property
    def shape(self) -> Shape:
        return tuple(dimension.length for dimension in self.dimensions)

    def at_points(self, points: Sequence[Callable[[], Array]]) -> "Data":
        """The data with these coordinates along their dimensions."""
        pairs = zip(self.dimensions, points, strict=True)
        return replace(self, dimensions=tuple(replace(d, points=p) for d, p in pairs))

    @property
    def is_continuous(self) -> bool:
        return any(dimension.panels for dimension in self.dimensions)

    def on_panels(self, panels: Sequence[Panels]) -> "Data":
        """The data as polynomials on these `panels`, along their first dimensions."""
        pairs = zip(self.dimensions, panels, strict=False)
        space = [replace(dimension, panels=partial(replace, own)) for dimension, own in pairs]
        return replace(self, dimensions=(*space, *self.dimensions[len(space) :]))

    def ending_in_time(self) -> "Data":
        """The data with their last dimension declared to be time."""
        *space, last = self.dimensions
        return replace(self, dimensions=(*space, replace(last, names=TIME_NAMES)))


def whole_tiles(chunk: int, tile: int, entries_per_term: int) -> int:
    """A number of terms near `chunk` that does not cut the pieces in which they are stored."""
    most = max(chunk, _MOST_ENTRIES // entries_per_term)
    return min(max(chunk // tile, 1) * tile, most)
