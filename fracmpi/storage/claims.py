"""Keeping two jobs from writing one output, without file locks, which many clusters lack.

A job names its host, its process and the output's folder in a hidden file beside the output, and
touches that file while it runs. The file alone proves nothing, so one that a killed job has left,
or that was copied with its folder, never blocks: either the process is on this host and still
works in this folder, or the touches must go on.
"""

import os
import re
import threading
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

from fracmpi.errors import OutputInUse

SECONDS_BETWEEN_TOUCHES = 2.0
# A longer wait is safer on a slow file system, but delays a resumption on another host.
SECONDS_TO_WATCH = 7.0


@contextmanager
def claiming(output: str | Path) -> Iterator[str]:
    """Hold `output` for this process within the block, or raise `OutputInUse`. Not collective.

    Yields the owner's name, with which any process can `release` the claim.
    """
    marker = _marker(output)
    owner = _owner(_own_identity(os.getpid()), marker)
    require_unclaimed(output)
    try:
        with marker.open("x") as stream:
            stream.write(owner)
    except OSError:  # another job was quicker; or nothing can be written, as the run will report
        require_unclaimed(output)
    done = threading.Event()

    def keep_touching() -> None:
        while not done.wait(SECONDS_BETWEEN_TOUCHES):
            with suppress(OSError):
                if _read(marker)[0] == owner:
                    os.utime(marker)

    threading.Thread(target=keep_touching, daemon=True).start()
    try:
        yield owner
    finally:
        done.set()
        release(output, owner)


def release(output: str | Path, owner: str) -> None:
    """Delete the claim on `output`, unless another job has taken it over from `owner`."""
    with suppress(OSError):
        if _read(marker := _marker(output))[0] == owner:
            marker.unlink()


def require_unclaimed(output: str | Path) -> None:
    """Raise `OutputInUse` if another running job holds `output`. A dead job's claim is deleted."""
    marker = _marker(output)
    with suppress(OSError):  # most often, there is no claim
        owner, touched = _read(marker)
        if owner.startswith(_own_identity(os.getpid())):
            return
        if not _is_running(marker, owner, touched):
            marker.unlink()
            return
        who = f" ({owner.partition(',')[0]!r})" if owner else ""
        raise OutputInUse(
            f"another job{who} is writing {output}. Wait for it to end, or choose another output"
        )


def hidden_name(destination: Path, purpose: str) -> str:
    """The start of the names of the hidden files that serve `destination` for one purpose."""
    # The name is cut to leave room for the rest; its checksum keeps similar names apart.
    return f".{destination.name[:40]}.{purpose}-{zlib.crc32(os.fsencode(destination.name)):08x}"


def _marker(output: str | Path) -> Path:
    destination = Path(os.path.realpath(output))
    return destination.parent / hidden_name(destination, "running")


def _host() -> str:
    """The host's name, and on Linux its namespace of processes, which a container may not share."""
    with suppress(OSError):
        return f"{os.uname().nodename}, {os.readlink('/proc/self/ns/pid')}"
    return os.uname().nodename


def _identity(pid: int) -> str:
    """Words that fit only this one process of this host, or none if it has ended."""
    import psutil

    with suppress(psutil.Error):
        process = psutil.Process(pid)
        if process.status() != psutil.STATUS_ZOMBIE:
            return f"process {pid} on {_host()}, started at {process.create_time():.2f}"
    return ""


_own_identity = cache(_identity)  # a time of starting moves when the clock is set


def _owner(identity: str, marker: Path) -> str:
    """What the process with this identity writes into `marker`."""
    return f"{identity}, in {str(marker.parent)!a}"


def _is_running(marker: Path, owner: str, touched: int) -> bool:
    if local := re.match(rf"process (\d{{1,7}}) on {re.escape(_host())},", owner):
        if not (present := _identity(int(local[1]))):
            return False
        if owner == _owner(present, marker):
            return True
    # Only a change counts, since the hosts' clocks may differ.
    deadline = time.monotonic() + SECONDS_TO_WATCH
    while time.monotonic() < deadline:
        time.sleep(0.1)
        if _read(marker) != (owner, touched):
            return True
    return False


def _read(marker: Path) -> tuple[str, int]:
    """The owner, and the time of its last touch. Opening makes NFS look past its cache."""
    with marker.open(errors="replace") as stream:
        return stream.read(), os.fstat(stream.fileno()).st_mtime_ns
