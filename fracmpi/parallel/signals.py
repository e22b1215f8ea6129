"""Signals that ask a run to stop. They are only noted here; the processes agree to stop later."""

import atexit
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

STOP_SIGNALS = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)


class StopRequest(NamedTuple):
    """A signal's name, and its arrival by `time.monotonic`."""

    cause: str
    time: float


_requests: list[StopRequest] = []


def stop_request() -> StopRequest | None:
    """The first signal that this process caught."""
    return _requests[0] if _requests else None


def catch_until_exit() -> None:
    """Note the signals, and die of none, for the rest of the life of the process."""
    _handle_with(_note)
    # Python drops its handlers before MPI is finalised, but an ignored signal stays ignored.
    atexit.register(_handle_with, signal.SIG_IGN)


@contextmanager
def catching() -> Iterator[None]:
    """Note the signals within the block. Only the main thread can; elsewhere this does nothing."""
    previous = {number: signal.getsignal(number) for number in STOP_SIGNALS}
    if _note in previous.values() or threading.current_thread() is not threading.main_thread():
        yield
        return
    _handle_with(_note)
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        _requests.clear()


def _note(number: int, frame: object) -> None:
    if not _requests:
        _requests.append(StopRequest(signal.Signals(number).name, time.monotonic()))


def _handle_with(handler: "signal._HANDLER") -> None:
    for number in STOP_SIGNALS:
        signal.signal(number, handler)
