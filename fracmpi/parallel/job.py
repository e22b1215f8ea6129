"""What every step of one solve is handed: its processes, its checkpoint and its log.

Nothing is global, so several solves can run side by side, as the cases of a sweep do.
"""

import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import astuple, dataclass, field

import numpy as np

from fracmpi.parallel.communicator import Communicator
from fracmpi.parallel.journal import Journal, State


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
class History:
    """The iterations of one solve, over all its attempts and resumptions."""

    observer: Observer = field(default_factory=Observer)
    steps: list[Iteration] = field(default_factory=list)
    _start: float = field(default_factory=time.perf_counter)

    @classmethod
    def resumed(cls, observer: Observer, saved: State | None) -> "History":
        """Going on from the `state` that a checkpoint has saved, if it has."""
        rows = saved["steps"].tolist() if saved else []
        steps = [
            Iteration(int(number), residual, true, error, tuple(map(int, ranks)), seconds)
            for number, residual, true, error, seconds, *ranks in rows
        ]
        return cls(observer, steps, time.perf_counter() - (steps[-1].seconds if steps else 0))

    def add(
        self, residual: float, true_residual: float, error: float, ranks: tuple[int, ...]
    ) -> None:
        seconds = time.perf_counter() - self._start
        self.steps.append(
            Iteration(len(self.steps) + 1, residual, true_residual, error, ranks, seconds)
        )
        self.observer.iteration(self.steps[-1])

    def state(self) -> State:
        rows = [[*astuple(step)[:4], step.seconds, *step.ranks] for step in self.steps]
        return {"steps": np.array(rows)}


@dataclass
class Job:
    """Passed to every collective algorithm.

    `comm` is the group of processes. `journal` takes the progress that a checkpoint would save, and
    `observer` the lines for the log. No truncation returns a tensor rank above `max_rank`, no bases
    grow to a core of over `max_entries`, and the `history` takes at most `max_iterations`.
    """

    comm: Communicator = field(default_factory=Communicator)
    journal: Journal = field(default_factory=Journal)
    observer: Observer = field(default_factory=Observer)
    max_rank: int = 512
    max_entries: int = 2**27
    max_iterations: int = 500
    history: History = field(default_factory=History)
    phase_seconds: dict[str, float] = field(default_factory=dict)
    _seed: int = 0
    _warned: set[str] = field(default_factory=set)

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

    def warn(self, messages: Iterable[str]) -> None:
        """Tell the observer of those that it has not had yet."""
        for message in messages:
            if message not in self._warned:
                self._warned.add(message)
                self.observer.warning(message)

    def fresh_seed(self) -> int:
        """A positive seed not yet used, the same on all processes."""
        self._seed += 1
        return self._seed
