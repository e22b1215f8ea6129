"""What a solve reports, in words for standard error."""

import math
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from fracmpi.cli.meter import Meter
from fracmpi.parallel.communicator import Communicator
from fracmpi.parallel.job import Iteration, Observer
from fracmpi.settings.units import format_shape

_ROW = "{:>9}  {:>9}  {:>13}  {:>15}  {:>8}  {}"
_PHASES = {
    "setup": "opening the data and setting up the operator",
    "target": "compressing the data",
    "axes": "shrinking each axis to a small basis",
    "solve": "solving",
    "mesh": "estimating the mesh's error",
    "transforms": "taking the solution back to the grid",
}


@contextmanager
def log_for(comm: Communicator) -> Iterator[Observer]:
    """An observer that prints to standard error, on process 0 only."""
    meter = Meter.of_command()
    try:
        yield _Log(meter) if comm.process == 0 else Observer()
    finally:
        meter.clear_bar()


class _Log(Observer):
    def __init__(self, meter: Meter) -> None:
        self._meter = meter
        self._task, self._label, self._has_header = "", "", False
        self._warned: set[str] = set()
        self._passes = Counter[str]()

    def doing(self, activity: str) -> None:
        label, colon, name = activity.rpartition(": ")  # a sweep puts its case in front
        self._meter.activity, self._meter.extent = label + colon + _PHASES.get(name, name), ""

    def reached(self, extent: str) -> None:
        self._meter.extent = extent

    def progress(self, task: str, done: int, total: int) -> None:
        if task != self._task:
            self._task, self._label = task, self._next_pass(task)
        self._meter.count(self._label, "terms", done, total)
        if done == total:
            self.note(f"{self._label}: {total:,} terms done")
            self._task = ""

    def _next_pass(self, task: str) -> str:
        """A task has its name in the checkpoint, like `rough target to 1e-08: sketch 2`."""
        subject = task.removeprefix("rough ").partition(" to ")[0]
        self._passes[subject] += 1
        return f"compressing {subject}, pass {self._passes[subject]}"

    def iteration(self, step: Iteration) -> None:
        super().iteration(step)
        if not self._has_header:
            self.note(
                _ROW.format(
                    "iteration", "residual", "true residual", "iteration error", "seconds", "ranks"
                )
            )
            self._has_header = True
        figures = (step.residual, step.true_residual, step.error_estimate)
        cells = ("-" if math.isnan(figure) else f"{figure:.2e}" for figure in figures)
        self.note(_ROW.format(step.number, *cells, f"{step.seconds:.2f}", format_shape(step.ranks)))

    def note(self, message: str) -> None:
        self._meter.print(message)

    def warning(self, message: str) -> None:
        if message not in self._warned:  # the cases of a sweep share most of their warnings
            self._warned.add(message)
            self.note(f"warning: {message}")
