"""What every step of one solve is handed: its processes, its checkpoint and its log.

Nothing is global, so several solves can run side by side, as the cases of a sweep do.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from fracmpi.parallel.communicator import Communicator
from fracmpi.parallel.journal import Journal


@dataclass(frozen=True)
class Iteration:
    """One line of the history. Residuals and errors are relative, and NaN where not measured."""

    number: int
    residual: float
    true_residual: float
    error_estimate: float
    ranks: tuple[int, ...]
    seconds: float


class Observer:
    """Is told what happens, on every process. This base class is silent."""

    def doing(self, activity: str) -> None:
        """What is done from now on, in words or as a phase's name. Shown only if it takes long."""

    def reached(self, extent: str) -> None:
        """How far that activity has come, until this or `doing` is called again."""

    def progress(self, task: str, done: int, total: int) -> None:
        """A long pass over the terms of a sum has finished `done` of `total` terms."""

    def iteration(self, step: Iteration) -> None:
        """The solver has finished one iteration."""
        self.doing(f"solving, after iteration {step.number}")

    def note(self, message: str) -> None:
        """Something worth a line in the log."""

    def warning(self, message: str) -> None:
        """The input works, but is probably not what its author meant."""


@dataclass
class ActivityOnly(Observer):
    """For one of many solves: tells `outer` its activity, after a `label`, and prints no lines."""

    outer: Observer
    label: str

    def doing(self, activity: str) -> None:
        self.outer.doing(f"{self.label}: {activity}")

    def reached(self, extent: str) -> None:
        self.outer.reached(extent)


@dataclass
class Job:
    """Passed to every collective algorithm.

    `comm` is the group of processes. `journal` takes the progress that a checkpoint would save, and
    `observer` the lines for the log. No truncation returns a tensor rank above `max_rank`.
    """

    comm: Communicator = field(default_factory=Communicator)
    journal: Journal = field(default_factory=Journal)
    observer: Observer = field(default_factory=Observer)
    max_rank: int = 512
    phase_seconds: dict[str, float] = field(default_factory=dict)
    _seed: int = 0

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        """Tell the observer of this phase, and add its time to `phase_seconds[name]`."""
        self.observer.doing(name)
        start = time.perf_counter()
        try:
            yield
        finally:
            elapsed = time.perf_counter() - start
            self.phase_seconds[name] = self.phase_seconds.get(name, 0.0) + elapsed

    def fresh_seed(self) -> int:
        """A positive seed not yet used, the same on all processes."""
        self._seed += 1
        return self._seed
