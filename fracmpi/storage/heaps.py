"""Finding the damage on which HDF5 would loop for ever.

HDF5 keeps text in "global heaps", which have no checksum. It loads one by stepping from object to
object by their sizes, so a wrong size can bring it to a step of zero. The layout is that of
section III.E of the HDF5 File Format Specification.
"""

import io
import os
import struct
from contextlib import suppress
from pathlib import Path
from typing import Any

import h5py

from fracmpi.errors import InputError

_SIGNATURE = b"GCOL\x01\0\0\0"
_HEADER = struct.Struct("<H6xQ")  # an object's number and size; a heap has its size there too
_STRING = struct.Struct("<I12x")  # its length, and then its place in a heap
_MOST_STRINGS = 10_000  # fracmpi reads no longer list of them


def require_sound_heaps(path: str | Path) -> None:
    """Read the text of an HDF5 file once, checking each heap before the library gets to see it.

    Raises `InputError` for a damaged heap. Every other fault is left for the file's reader to meet.
    """
    with _CheckingStream(path) as stream, suppress(Exception), h5py.File(stream) as file:
        names = ["/"]
        file.visit(names.append)
        for name in names:
            with suppress(Exception):
                _read_text(file[name], stream)
    if stream.damaged_at is not None:
        raise InputError(
            f"{path} is damaged: its heap of text is broken (byte {stream.damaged_at})"
        )


def _read_text(item: h5py.HLObject, stream: "_CheckingStream") -> None:
    for name in item.attrs:
        with suppress(Exception):
            item.attrs[name]
    is_text = isinstance(item, h5py.Dataset) and item.dtype.hasobject and not item.is_virtual
    if not is_text or item.size > _MOST_STRINGS:
        return
    # HDF5 would fill gigabytes of memory before it noticed that a string's length is wrong.
    start, size = item.id.get_offset(), item.id.get_storage_size()
    if start and size == item.size * _STRING.size and h5py.check_string_dtype(item.dtype):
        records = os.pread(stream.fileno(), size, start)
        if any(length > stream.size for (length,) in _STRING.iter_unpack(records)):
            stream.damaged_at = start
            return
    item[()]


class _CheckingStream(io.FileIO):
    """A file in which a damaged heap reads as zeros, which HDF5 refuses at once."""

    damaged_at: int | None = None

    @property
    def size(self) -> int:
        return os.fstat(self.fileno()).st_size

    def readinto(self, buffer: Any) -> int:
        start, view = self.tell(), memoryview(buffer).cast("B")
        count = super().readinto(view)
        if view[: len(_SIGNATURE)] == _SIGNATURE and not self._has_sound_heap(start):
            self.damaged_at, view[:] = start, bytes(len(view))
        return count

    def _has_sound_heap(self, start: int) -> bool:
        """Whether the objects of the heap at byte `start` lead from its beginning to its end."""
        end, place = start + self._header(start)[1], start + _HEADER.size
        if end > self.size:
            return False
        while place + _HEADER.size <= end:
            number, size = self._header(place)
            # Object 0 is the free space, whose size includes its header. Others are padded.
            step = _HEADER.size + size + -size % 8 if number else size
            if step == 0:
                return False
            place += step
        return place <= end

    def _header(self, place: int) -> tuple[int, int]:
        return _HEADER.unpack(os.pread(self.fileno(), _HEADER.size, place))
