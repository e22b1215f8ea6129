"""Writing a file so that, whenever the writer is killed, the file is the old one or the new one.

The data go to a hidden file in the same folder, which is flushed to disk and then renamed.
"""

import errno
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from fracmpi.errors import InputError, StorageError
from fracmpi.storage.claims import hidden_name, require_unclaimed


def check_writable(path: str | Path, force: bool) -> None:
    """Raise `InputError` now if `atomic_write` would fail for a reason that can be foreseen."""
    try:
        destination = _destination(path, force)
        if not destination.parent.is_dir():
            raise InputError(f"cannot write {path}: there is no folder {destination.parent}")
        probe = _temporary(destination)
        try:
            probe.write_bytes(b"\0")
        finally:
            _discard(probe)
    except OSError as error:
        raise InputError(f"cannot write {path}: {_reason(error)}") from None


@contextmanager
def atomic_write(path: str | Path, force: bool) -> Iterator[Path]:
    """Yield a hidden path with the same suffix, which becomes `path` if the block succeeds.

    Not collective. A failed write raises `StorageError` and leaves `path` as it was.
    """
    with reporting_failure(path):
        destination = _destination(path, force)
        remove_leftovers(destination)
        temporary = _temporary(destination)
        try:
            yield temporary
            _sync(temporary)
            os.replace(temporary, _destination(path, force))  # a file may have appeared since
        finally:
            _discard(temporary)
    with suppress(OSError):  # some file systems cannot sync a folder
        _sync(destination.parent)


@contextmanager
def reporting_failure(path: str | Path) -> Iterator[None]:
    """Turn a failure to write the temporary file of `path` into a `StorageError`."""
    try:
        yield
    except (OSError, RuntimeError) as error:  # h5py raises the second when closing fails
        lost = Path(error.filename or "") if isinstance(error, FileNotFoundError) else Path()
        if ".partial-" in lost.name and lost.parent.is_dir():  # it was taken for a leftover
            raise StorageError(f"could not write {path}: another job is writing it too") from None
        kept = "; the earlier file is intact" if os.path.isfile(path) else ""
        raise StorageError(f"could not write {path}: {_reason(error)}{kept}") from error


def make_directory(directory: Path) -> None:
    """With its parents, unless it exists."""
    try:
        directory.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the directory {directory}: {error.strerror}") from None


def remove_leftovers(path: str | Path) -> None:
    """Delete the temporary files that killed writers of `path` left behind."""
    destination = Path(os.path.realpath(path))
    prefix = _prefix(destination)
    with suppress(OSError):
        for name in os.listdir(destination.parent):
            if name.startswith(prefix):
                _discard(destination.with_name(name))


def _destination(path: str | Path, force: bool) -> Path:
    """Where `path` leads, so that a link is written through and not replaced."""
    require_unclaimed(path)
    destination = Path(os.path.realpath(path))
    if destination.is_dir():
        raise InputError(f"cannot write {path}: it is a directory")
    if destination.exists() and not destination.is_file():
        raise InputError(f"cannot write {path}: it is not a regular file")
    if destination.exists() and not force:
        raise InputError(f"{path} already exists; pass --force to overwrite it")
    return destination


def _prefix(destination: Path) -> str:
    return hidden_name(destination, "partial") + "-"


def _temporary(destination: Path) -> Path:
    unique = os.urandom(4).hex()
    return destination.with_name(_prefix(destination) + unique + destination.suffix[:16])


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):
            raise
    finally:
        os.close(descriptor)


def _discard(path: Path) -> None:
    with suppress(OSError):
        path.unlink()


def _reason(error: BaseException) -> str:
    """The system's words for a failure, which HDF5 buries in a long message."""
    if number := getattr(error, "errno", None):
        return os.strerror(number)
    if buried := re.search(r"errno = (\d+)", str(error)):
        return os.strerror(int(buried[1]))
    return _reason(error.__context__) if isinstance(error.__context__, OSError) else str(error)


def same_file(first: Path, second: Path) -> bool:
    try:
        return first.samefile(second)
    except OSError:
        return False
