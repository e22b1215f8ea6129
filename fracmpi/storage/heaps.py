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

_HEADER = struct.Struct("<H6xQ")  # an object's number and size; a heap has its size there too
_MOST_STRINGS = 10_000  # fracmpi reads no longer list of them


def require_sound_heaps(path: str | Path) -> None:
    """Read the text of an HDF5 file once, checking each heap before the library gets to see it.

    Raises `InputError` for a damaged heap. Every other fault is left for the file's reader to meet.
    """
    with _CheckingStream(path) as stream, suppress(Exception), h5py.File(stream) as file:
        names = ["/"]
        file.visit(names.append)
        for item in map(file.get, names):
            for name in item.attrs if item is not None else ():
                with suppress(Exception):
                    item.attrs[name]
            with suppress(Exception):  # groups have no dtype
                if item.dtype.hasobject and not item.is_virtual and item.size <= _MOST_STRINGS:
                    item[()]
    if stream.is_damaged:
        raise InputError(f"{path} is damaged: its heap of text is broken")


class _CheckingStream(io.FileIO):
    """A file in which a damaged heap reads as zeros, which HDF5 refuses at once."""

    is_damaged = False

    def readinto(self, buffer: Any) -> int:
        start, view = self.tell(), memoryview(buffer).cast("B")
        count = super().readinto(view)
        if view[:8] == b"GCOL\x01\0\0\0" and not self._has_sound_heap(start):
            self.is_damaged, view[:] = True, bytes(len(view))
        return count

    def _has_sound_heap(self, start: int) -> bool:
        """Whether the objects of the heap at byte `start` lead from its beginning to its end."""
        end, place = start + self._header(start)[1], start + _HEADER.size
        while place + _HEADER.size <= end <= os.fstat(self.fileno()).st_size:
            number, size = self._header(place)
            # Object 0 is the free space, whose size includes its header. Others are padded.
            place += (_HEADER.size + size + -size % 8 if number else size) or end
        return place <= end < place + _HEADER.size

    def _header(self, place: int) -> tuple[int, int]:
        return _HEADER.unpack(os.pread(self.fileno(), _HEADER.size, place))
