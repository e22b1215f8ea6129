"""Virtual HDF5 datasets, which are put together from parts of other datasets, their sources.

Where a source is absent or too short, HDF5 gives a fill value or other data without a word.
"""

import math
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from fracmpi.arrays import Array
from fracmpi.errors import InputError
from fracmpi.targets.data.conventions import with_unapplied_names
from fracmpi.targets.data.dimensions import Shape, squeezed
from fracmpi.targets.data.stored import Index, Stored, stored
from fracmpi.targets.files.hdf5_access import Access, dataset_in, read_dataset

_MOST_NESTED = 8

Product = list[Array]
"""A selection of points, as a vector of indices per axis. Its last axis runs fastest."""


@dataclass(frozen=True, eq=False)
class _Part:
    """The k-th point of `place` has the value of `source` at the k-th point of `taken`."""

    place: Product
    source: Stored
    taken: Product

    @property
    def is_short(self) -> bool:
        pairs = zip(self.taken, self.source.shape, strict=True)
        return any((indices >= n).any() for indices, n in pairs)

    def within(self, index: Index) -> tuple[Product, Product]:
        """Its points in a slab: as positions in `place`, and as indices counted from the corner."""
        pairs = [*zip(self.place, index, strict=True)]
        positions = [np.flatnonzero((s.start <= own) & (own < s.stop)) for own, s in pairs]
        return positions, [own[k] - s.start for (own, s), k in zip(pairs, positions, strict=True)]

    def read(self, positions: Product) -> Array:
        """Its values at these positions in `place`, with NaN beyond the end of the source."""
        counted = np.ravel_multi_index(np.ix_(*positions), [*map(len, self.place)])
        in_taken = np.unravel_index(counted, [*map(len, self.taken)])
        points = np.array([own[k] for own, k in zip(self.taken, in_taken, strict=True)])
        exists = (np.moveaxis(points, 0, -1) < self.source.shape).all(axis=-1)
        values, points = np.full(counted.shape, np.nan), points[:, exists]
        if exists.any():
            low, high = points.min(axis=1), points.max(axis=1) + 1
            box = self.source.fetch(tuple(map(slice, low, high))).astype(float)
            values[exists] = np.ma.filled(box, np.nan)[tuple(points - low[:, None])]
        return values


def with_gaps_of_sources(
    array: Stored, dataset: h5py.Dataset, access: Access, depth: int = 0
) -> Stored:
    """The virtual `dataset`'s `array`, in which a point is missing unless a source holds it."""
    parts, faults, irregular = [], [], False
    noted: set[str] = set()
    for places, file_name, name, selection in _mappings(dataset):
        label = f'"{name}" in {file_name}'
        opener = _opener(dataset.file, access, file_name, name)
        source = _source(label, opener, depth, noted) if opener else None
        if source is None:
            faults.append(f"lacks its part {label}")
            continue
        taken = _taken(selection, source.shape, places)
        irregular |= len(places) > 1 or len(taken) > 1
        own = [_Part(place, source, product) for place in places for product in taken]
        if any(part.is_short for part in own):
            faults.append(f"has a part {label} that is too short, with the shape {source.shape}")
        elif source.why_missing:
            faults.append(f"has a part {label} with gaps of its own")
        parts += own
    # HDF5 is faster, but fails or misreads if a source is short.
    by_parts = any(part.is_short or part.source.why_missing for part in parts)

    def fetch(index: Index) -> Array:
        shape = [some.stop - some.start for some in index]
        values = np.zeros(shape) if by_parts else array.fetch(index)
        missing = np.ones(shape, dtype=bool)
        for part in parts:
            positions, indices = part.within(index)
            missing[np.ix_(*indices)] = False
            if by_parts and all(map(len, positions)):
                values[np.ix_(*indices)] = part.read(positions)
        if by_parts:
            missing |= np.isnan(values)
            values = np.where(missing, 0, values).astype(array.dtype)
        return np.ma.array(values, mask=missing)

    more = f", and {len(faults) - 1} more faults" * (len(faults) > 1)
    why = f"this virtual dataset {faults[0]}{more}" if faults else None
    if not why and sum(math.prod(map(len, part.place)) for part in parts) < dataset.size:
        why = "no part of this virtual dataset has it"
    defect = why if irregular and by_parts else None
    gapped = replace(array, fetch=fetch, why_missing=why, defect=defect)
    return with_unapplied_names(gapped, noted - {*dataset.attrs}, "attributes of its sources")


def _mappings(dataset: h5py.Dataset) -> Iterator[tuple[list[Product], str, str, Any]]:
    """For each source: the points that it fills, its file, its name, and what is taken from it.

    In the names, `%%` stands for `%`, and `%b` for the number of a block along the unlimited axis.
    """
    for mapping in dataset.virtual_sources():
        names = mapping.file_name, mapping.dset_name
        blocks = [_products(mapping.vspace, dataset.shape)]
        if any("%b" in name.replace("%%", "") for name in names):
            _, _, counts, lengths = mapping.vspace.get_regular_hyperslab()
            axis, whole = counts.index(h5py.h5s.UNLIMITED), blocks[0][0]
            runs = np.split(whole[axis], range(lengths[axis], len(whole[axis]), lengths[axis]))
            blocks = [[[*whole[:axis], run, *whole[axis + 1 :]]] for run in runs]
        for number, places in enumerate(blocks):
            file_name, name = (_expanded(name, number) for name in names)
            yield places, file_name, name, mapping.src_space


def _expanded(name: str, block: int) -> str:
    return re.sub("%[%b]", lambda match: "%" if match[0] == "%%" else str(block), name)


def _opener(home: h5py.File, access: Access, file_name: str, name: str) -> Access | None:
    """What opens a source, or None if HDF5 will not find its file."""

    @contextmanager
    def in_same_file() -> Iterator[h5py.Dataset]:
        with access() as dataset:
            yield dataset.file[name]

    if file_name == ".":
        return in_same_file
    path = next(filter(Path.is_file, _places(Path(home.filename), Path(file_name))), None)
    return partial(dataset_in, str(path), name) if path else None


def _source(label: str, access: Access, depth: int, noted: set[str]) -> Stored | None:
    """The source dataset that `access` opens, or None if it is absent or cannot be opened.

    `depth` counts the virtual datasets that it is nested in. The names of its attributes are
    added to `noted`.
    """

    def fetch(index: Index) -> Array:
        with access() as opened:
            return read_dataset(label, opened, index)

    try:
        with access() as dataset:
            if not isinstance(dataset, h5py.Dataset) or depth > _MOST_NESTED:
                return None
            array = stored(label, dataset.shape, dataset.dtype, fetch)
            noted.update(dataset.attrs)
            if dataset.is_virtual:
                return with_gaps_of_sources(array, dataset, access, depth + 1)
            return array
    except (OSError, KeyError, InputError):
        return None


def _places(home: Path, wanted: Path) -> Iterator[Path]:
    """Where HDF5 looks for a part's file, in its order."""
    if wanted.is_absolute():
        yield wanted
        wanted = Path(wanted.name)
    for prefix in filter(None, os.environ.get("HDF5_VDS_PREFIX", "").split(os.pathsep)):
        yield Path(prefix.replace("${ORIGIN}", str(home.parent))) / wanted
    yield from (home.parent / wanted, wanted, home.resolve().parent / wanted)


def _taken(space: h5py.h5s.SpaceID, shape: Shape, places: list[Product]) -> list[Product]:
    """The points that `places` need of a source of this shape, some perhaps beyond its end."""
    size = sum(math.prod(map(len, place)) for place in places)
    if space.get_select_type() == h5py.h5s.SEL_HYPERSLABS:
        if not space.is_regular_hyperslab():
            return _products(space, shape)
        sides = [*zip(*space.get_regular_hyperslab(), strict=True)]
        limited = math.prod(c * b for *_, c, b in sides if h5py.h5s.UNLIMITED not in (c, b))
        return [[_runs(side, size // limited) for side in sides]]
    # All of the source is taken. The shape that it should have had is not stored, only the size.
    if math.prod(shape) != size:
        wanted = tuple(map(len, places[0]))
        alike = (each for each in (wanted, squeezed(wanted)) if len(each) == len(shape))
        shape = next(alike, (size // max(math.prod(shape[1:]), 1) + 1, *shape[1:]))
    return [[*map(np.arange, shape)]]


def _products(space: h5py.h5s.SpaceID, shape: Shape) -> list[Product]:
    """A selection in an array of this shape, as a union of products."""
    if space.get_select_type() != h5py.h5s.SEL_HYPERSLABS:
        return [[*map(np.arange, shape)]] * (space.get_select_type() == h5py.h5s.SEL_ALL)
    if space.is_regular_hyperslab():
        sides = zip(*space.get_regular_hyperslab(), shape, strict=True)
        return [[(own := _runs(side, n))[own < n] for *side, n in sides]]
    corners = space.get_select_hyper_blocklist().astype(int)
    return [[*map(np.arange, low, high + 1)] for low, high in corners]


def _runs(side: Sequence[int], most: int) -> Array:
    """The indices along one side of a hyperslab, or `most` of them if it is unlimited."""
    start, stride, count, block = side
    length = most if h5py.h5s.UNLIMITED in (count, block) else count * block
    run, offset = np.divmod(np.arange(length), min(block, max(length, 1)))
    return start + run * stride + offset
