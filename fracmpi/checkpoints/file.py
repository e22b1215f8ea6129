"""The checkpoint format, version 1: an HDF5 file that starts with its own checksum.

    user block   "fracmpi checkpoint, sha256 <digest of all the bytes after the block>"
    /            attrs: format_version, fracmpi_version
    /problem     JSON: the fingerprint of the problem
    /journal     JSON: the states by name, with {"array": k} for /arrays/k and {"dict": {...}}

The checksum is tested before HDF5 reads a byte, since damaged metadata can crash the library.
"""

import hashlib
import json
from pathlib import Path
from typing import IO, Any

import h5py
import numpy as np

from fracmpi.errors import InputError
from fracmpi.parallel.journal import State
from fracmpi.storage.atomic import atomic_write
from fracmpi.storage.atomic_hdf5 import create_hdf5
from fracmpi.storage.kinds import CHECKPOINT_MARK
from fracmpi.storage.opening import open_hdf5, require_no_writer
from fracmpi.version import __version__

FORMAT_VERSION = 1
USER_BLOCK_BYTES = 512
START_AFRESH = "To start afresh, delete it, or pass --force without --resume."


def write_checkpoint(path: Path, problem: dict[str, Any], states: dict[str, State]) -> None:
    """Replace the checkpoint atomically, or raise `StorageError`. Not collective."""
    with atomic_write(path, force=True) as temporary:
        with create_hdf5(temporary, user_block=USER_BLOCK_BYTES) as file:
            file.attrs.update(format_version=FORMAT_VERSION, fracmpi_version=__version__)
            file["problem"] = json.dumps(problem)
            file["journal"] = json.dumps(_encode(states, file.create_group("arrays")))
        with temporary.open("r+b") as stream:
            seal = _seal(stream)
            stream.seek(0)
            stream.write(seal)


def read_checkpoint(path: Path) -> tuple[dict[str, Any], dict[str, State]]:
    """The problem's fingerprint and the states, or `InputError`. Not collective."""
    try:
        with path.open("rb") as stream:
            intact = stream.read(USER_BLOCK_BYTES) == _seal(stream)
        if not intact:
            require_no_writer(path)  # HDF5 marks a file for as long as it is open for writing
            raise InputError(
                f"the checkpoint {path} is damaged: it does not match its checksum. {START_AFRESH}"
            )
        with open_hdf5(path) as file:
            if (version := file.attrs["format_version"]) != FORMAT_VERSION:
                raise InputError(
                    f"the checkpoint {path} has format {version}, which this release cannot read. "
                    f"Resume it with fracmpi {file.attrs['fracmpi_version']}. {START_AFRESH}"
                )
            states = _decode(json.loads(file["journal"][()]), file["arrays"])
            return json.loads(file["problem"][()]), states
    except OSError as error:
        raise InputError(f"cannot read the checkpoint {path}: {error.strerror or error}") from None


def _seal(stream: IO[bytes]) -> bytes:
    """The user block that belongs to the rest of the file."""
    stream.seek(USER_BLOCK_BYTES)
    digest = hashlib.sha256()
    while block := stream.read(2**20):
        digest.update(block)
    line = CHECKPOINT_MARK + f", sha256 {digest.hexdigest()}\n".encode()
    return line.ljust(USER_BLOCK_BYTES, b"\0")


def _encode(value: Any, arrays: h5py.Group) -> Any:
    if isinstance(value, dict):
        return {"dict": {key: _encode(item, arrays) for key, item in value.items()}}
    if isinstance(value, list | tuple):
        return [_encode(item, arrays) for item in value]
    if isinstance(value, np.ndarray):
        number = len(arrays)
        arrays[str(number)] = value
        return {"array": number}
    return value.item() if isinstance(value, np.generic) else value


def _decode(value: Any, arrays: h5py.Group) -> Any:
    match value:
        case {"dict": items}:
            return {key: _decode(item, arrays) for key, item in items.items()}
        case {"array": number}:
            return arrays[str(number)][...]
        case list():
            return [_decode(item, arrays) for item in value]
    return value
