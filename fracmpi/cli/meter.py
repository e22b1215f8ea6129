"""Standard error while a command runs: its lines, a bar on a terminal, and no long silence."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import click

_SECONDS_BETWEEN_LINES = 4.0
_SHARE_OF_RUN = 1 / 30  # a silence may also last this long, so ten hours add about 200 lines


class Meter:
    """Writes to standard error, and breaks each silence with the `activity` and its `extent`.

    A thread keeps the time, so no loop has to report to it, and one long factorisation is covered
    too. That thread only prints: it makes no MPI call, and Python runs no signal handler in it.
    """

    def __init__(self, activity: str = "") -> None:
        self.activity, self.extent = activity, ""
        self._start = self._last_line = time.monotonic()
        self._bar: Any = None
        self._writing = threading.RLock()

    @staticmethod
    def of_command() -> "Meter":
        """The meter of the command that is running."""
        return click.get_current_context().ensure_object(Meter)

    @contextmanager
    def running(self) -> Iterator["Meter"]:
        """Break silences until the block ends."""
        finished = threading.Event()

        def watch() -> None:
            with suppress(OSError):  # a log that cannot be written is no reason to end the work
                while not finished.wait(_SECONDS_BETWEEN_LINES / 8):
                    self.break_silence()

        thread = threading.Thread(target=watch, daemon=True)
        thread.start()
        try:
            yield self
        finally:
            finished.set()
            thread.join()
            self.clear_bar()

    def break_silence(self) -> None:
        """Print the time so far and the activity, if the last line is too long ago."""
        with self._writing:
            now = time.monotonic()
            elapsed = now - self._start
            if self._bar is not None:
                self._bar.refresh()
            elif now - self._last_line >= max(_SECONDS_BETWEEN_LINES, _SHARE_OF_RUN * elapsed):
                minutes, seconds = divmod(int(elapsed), 60)
                words = ": ".join(filter(None, (self.activity, self.extent)))
                self.print(f"[{minutes // 60}:{minutes % 60:02}:{seconds:02}] {words}")

    def print(self, line: str) -> None:
        """Write a line, in place of any bar."""
        with self._writing:
            self.clear_bar()
            click.echo(line, err=True)
            self._last_line = time.monotonic()

    def count(self, task: str, unit: str, done: int, total: int) -> None:
        """Note that `task` has finished `done` of `total` units. A terminal gets a bar."""
        with self._writing:
            self.extent = f"{done:,} of {total:,} {unit}"
            if self._bar is not None and self._bar.desc == task:
                self._bar.update(done - self._bar.n)
            elif sys.stderr.isatty():
                from tqdm import tqdm

                self.clear_bar()
                self._bar = tqdm(desc=task, total=total, initial=done, unit=f" {unit}", leave=False)

    def clear_bar(self) -> None:
        """Take any bar off the terminal."""
        with self._writing:
            if self._bar is not None:
                self._bar.close()
            self._bar = None
