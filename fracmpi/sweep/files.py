"""What has become of each case, as told by the files in the sweep's directory.

The files are the only record, so jobs that share a directory need not talk to each other.
"""

import os
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from fracmpi.errors import InputError
from fracmpi.provenance import require_current
from fracmpi.results.summary import read_shares, read_summary
from fracmpi.settings.case import Case
from fracmpi.storage.atomic import atomic_write
from fracmpi.sweep.cases import Variant
from fracmpi.sweep.summary_csv import Outcome, Row

_Stamp = tuple[int, int, int]


@dataclass
class SweepFiles:
    """Beside a case's result `NAME.h5` may lie `NAME.h5.ckpt` and `NAME.h5.failed`.

    `digests` are those of the data files, by path. Nothing here is collective.
    """

    directory: Path
    variants: list[Variant]
    digests: dict[str, str]
    _finished: dict[str, tuple[_Stamp, Outcome]] = field(default_factory=dict)

    def path(self, variant: Variant, suffix: str = "") -> Path:
        return self.directory / (variant.file_name + suffix)

    def digests_of(self, case: Case) -> tuple[str, ...]:
        return tuple(self.digests[path] for path in case.data_paths.values())

    def finished(self, variant: Variant) -> Outcome | None:
        """The case's outcome, or None without a result. Raises `InputError` for a stale result."""
        path = self.path(variant)
        if (stamp := _stamp(path)) is None:
            return None
        if self._finished.get(path.name, (None,))[0] != stamp:
            require_current(path, variant.case, self.digests_of(variant.case))
            self._finished[path.name] = stamp, _outcome_of(path)
        return self._finished[path.name][1]

    def current(self, variant: Variant) -> Outcome | None:
        """The case's outcome, or None if its result is absent or stale."""
        with suppress(InputError):
            return self.finished(variant)
        return None

    def rows(self) -> list[Row]:
        """Those of the table, one for each case."""
        return [(variant.values, self._outcome(variant)) for variant in self.variants]

    def record_failure(self, variant: Variant, message: str) -> None:
        with atomic_write(self.path(variant, ".failed"), force=True) as temporary:
            temporary.write_text(f"{message}\n", encoding="utf-8", errors="backslashreplace")

    def forget_failure(self, variant: Variant) -> None:
        with suppress(OSError):
            self.path(variant, ".failed").unlink()

    def _outcome(self, variant: Variant) -> Outcome:
        if outcome := self.current(variant):
            return outcome
        with suppress(OSError):
            message = self.path(variant, ".failed").read_text(encoding="utf-8", errors="replace")
            return Outcome("failed", message=" ".join(message.split()))
        return Outcome("stopped" if os.path.exists(self.path(variant, ".ckpt")) else "pending")


def _outcome_of(path: Path) -> Outcome:
    summary, shares = read_summary(path), read_shares(path)
    summary |= shares
    shared = ("status", "objective", "misfit", "control_norm", "iterations", "error_estimate")
    return Outcome(
        seconds=summary["solve_seconds"],
        file=path.name,
        message=summary["message"],
        **{name: summary[name] for name in (*shared, *shares)},
    )


def _stamp(path: Path) -> _Stamp | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns
