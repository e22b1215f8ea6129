"""Telling whether a checkpoint belongs to the problem at hand."""

import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from typing import Any

import msgspec

from fracmpi.parallel.communicator import Communicator
from fracmpi.settings.case import Case

FREE_TO_CHANGE = ("checkpoint.", "solver.max_iterations")
BLOCK_BYTES = 2**26  # part of the format: a file's digest is that of its blocks' digests
UNKNOWN = "changed during the run"


class Fingerprint:
    """The settings that define a problem, with the contents of its data files for their paths."""

    def __init__(self, case: Case, comm: Communicator) -> None:
        self._comm = comm
        self._settings: dict[str, Any] = {}
        self._at_default: set[str] = set()
        for key, value, at_default in _leaves(case):
            if not key.startswith(FREE_TO_CHANGE):
                self._settings[key] = json.loads(json.dumps(value))
                if at_default:
                    self._at_default.add(key)
        self._paths = {key: path for key, path in self._settings.items() if key.endswith(".path")}
        self._stamps = {path: _stamp(path) for path in self._paths.values()}

    @cached_property
    def values(self) -> dict[str, Any]:
        """Values by dotted key. Collective; the first use reads the data files."""
        digests = {path: self._digest(path) for path in self._stamps}
        return self._settings | {key: digests[path] for key, path in self._paths.items()}

    def difference(self, saved: dict[str, Any]) -> str | None:
        """The first way in which the `values` of an earlier run differ, in words. Collective."""
        for key, value in self.values.items():
            if key not in saved:
                # A setting that is newer than the checkpoint is harmless at its default.
                if key not in self._at_default:
                    return f"it has no {key}"
            elif key in self._paths:
                if saved[key] != value or value == UNKNOWN:
                    return f"the data in {self._paths[key]} changed, or cannot be read"
            elif saved[key] != value:
                return f"{key} was {json.dumps(saved[key])} and is now {json.dumps(value)}"
        return next((f"it also has {key}" for key in saved if key not in self.values), None)

    def _digest(self, path: str) -> str:
        """Each process reads a share of the file."""
        size, _ = self._comm.broadcast(self._stamps[path]) or (0, 0)
        starts = self._comm.slice_of(range(0, size, BLOCK_BYTES))
        digests = [_block_digest(path, start) for start in starts]
        # The run uses the file as it was at the start, and a digest of anything else would lie.
        if self._comm.any(b"" in digests or _stamp(path) != self._stamps[path]):
            return UNKNOWN
        return hashlib.sha256(b"".join(self._comm.allgather(b"".join(digests)))).hexdigest()


def _leaves(section: msgspec.Struct, prefix: str = "") -> Iterator[tuple[str, Any, bool]]:
    """Each setting's dotted key, its value, and whether that is its default."""
    if tag := section.__struct_config__.tag:
        yield f"{prefix}kind", tag, False
    for field in msgspec.structs.fields(section):
        key, value = prefix + field.name, getattr(section, field.name)
        if isinstance(value, msgspec.Struct):
            yield from _leaves(value, f"{key}.")
        elif isinstance(value, tuple) and all(isinstance(item, msgspec.Struct) for item in value):
            for index, item in enumerate(value):
                yield from _leaves(item, f"{key}[{index}].")
        else:
            yield key, value, value == field.default


def _stamp(path: str) -> tuple[int, int] | None:
    try:
        status = os.stat(path)
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns


def _block_digest(path: str, start: int) -> bytes:
    """Empty if the block cannot be read."""
    with suppress(OSError), open(path, "rb") as stream:
        stream.seek(start)
        return hashlib.sha256(stream.read(BLOCK_BYTES)).digest()
    return b""
