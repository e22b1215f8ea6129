"""Arrays that hold a value per point."""

import math
from dataclasses import dataclass

import numpy as np

from fracmpi.targets.data.arranged import ArrangedBlock
from fracmpi.targets.data.dimensions import Arrangement, Shape
from fracmpi.targets.data.form import Data, whole_tiles
from fracmpi.targets.data.gaps import Gaps
from fracmpi.targets.data.stored import Stored, memory_order
from fracmpi.tensors.slab import Slab, chunk_of_slices


def dense_data(array: Stored) -> Data:
    def terms(arrangement: Arrangement, gaps: Gaps) -> _DenseTerms:
        return _DenseTerms(array.arranged(arrangement), gaps)

    return Data(array.label, array.dimensions, terms, [array], warnings=array.warnings)


@dataclass(frozen=True, eq=False)
class _DenseTerms:
    """An array as the sum of its contiguous slices, which are never transposed."""

    array: Stored
    gaps: Gaps

    @property
    def shape(self) -> Shape:
        return self.array.shape

    @property
    def count(self) -> int:
        return self.shape[self.array.slowest_mode]

    @property
    def chunk(self) -> int:
        mode, entries = self.array.slowest_mode, math.prod(self.shape) // self.count
        return whole_tiles(chunk_of_slices(self.shape, mode), self.array.tile(mode), entries)

    def block(self, terms: range) -> ArrangedBlock:
        mode = self.array.slowest_mode
        values = self.array.read(mode, terms, self.gaps)
        order = memory_order(values)
        slab = Slab(np.ascontiguousarray(values.transpose(order)), terms, order.index(mode))
        back = Arrangement(tuple(map(order.index, range(len(order)))))
        return ArrangedBlock(slab, tuple(self.shape[m] for m in order), back)
