"""Opening HDF5 files for reading, where a sound file can fail for reasons other than damage."""

import fcntl
import itertools
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import h5py
from h5py import h5f, h5p

from fracmpi.errors import InputError
from fracmpi.storage.heaps import require_sound_heaps

# Whether to lock, and whether to go on where the file system cannot. Locks are best avoided, but
# HDF5 opens a file that this process already has open only with the same choice, and in like mode.
_LOCKING = [(False, False), (True, True), (True, False), (False, True)]
_MODES = [h5f.ACC_RDONLY, h5f.ACC_RDONLY | h5f.ACC_SWMR_READ]


def open_hdf5(path: str | Path) -> h5py.File:
    """Open a file for reading, even if h5py or xarray has it open in this process."""
    # The open files' choice comes first, since this one may link to them, and passes its own on.
    others = h5f.get_obj_ids(types=h5f.OBJ_FILE)
    in_use = [tuple(map(bool, file.get_access_plist().get_file_locking())) for file in others]
    for mode, locking in itertools.product(_MODES, dict.fromkeys([*in_use, *_LOCKING])):
        access = h5p.create(h5p.FILE_ACCESS)
        access.set_file_locking(*locking)
        # By default HDF5 reads 64 KiB of every row to get the few columns that a process owns.
        access.set_sieve_buf_size(0)
        try:
            return h5py.File(h5f.open(os.fsencode(path), mode, access))
        except OSError as error:
            if "already open for write" in str(error):  # by another process, or by a killed one
                break
            if not re.search(r"\b(lock|locking|SWMR)\b", str(error)):
                raise
    raise _being_written(path)


@contextmanager
def guarding(path: str | Path) -> Iterator[None]:
    """Guard a block that reads an HDF5 file against a hang, and against blaming a sound file.

    A failure becomes an `InputError` if the system or a writer caused it. Others are passed on.
    """
    try:
        require_sound_heaps(path)
        yield
    except InputError:
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno:
            raise InputError(f"cannot read {path}: {os.strerror(error.errno)}") from None
        require_no_writer(path)
        raise


def require_no_writer(path: str | Path) -> None:
    """Raise `InputError` if a program holds the lock that HDF5 takes on a file to write it."""
    try:
        with open(path, "rb") as stream:
            fcntl.flock(stream, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        raise _being_written(path) from None
    except OSError:  # the file system has no locks
        return


def _being_written(path: str | Path) -> InputError:
    return InputError(
        f"{path} is open for writing; close it first. If the program that wrote it was killed, "
        "run `h5clear -s` on it"
    )
