"""What a solve returns, and what a result file holds."""

from dataclasses import dataclass, field
from pathlib import Path

from fracmpi.parallel.job import Iteration
from fracmpi.results.field import Field
from fracmpi.results.writing import write_result
from fracmpi.settings.case import Case

__all__ = ["Field", "Result", "Spread", "Usage"]


@dataclass(frozen=True)
class Spread:
    """The minimum, mean and maximum of a figure over the processes."""

    minimum: float
    mean: float
    maximum: float


@dataclass(frozen=True)
class Usage:
    """What a solve cost."""

    processes: int
    phase_seconds: dict[str, Spread]
    peak_memory_bytes: Spread
    bytes_reduced: Spread


@dataclass(frozen=True, eq=False)
class Result:
    """The outcome of a solve.

    `status` is "converged", or why not: "max_iterations", "max_rank", "stagnation", "rounding"
    or "not_smooth"; `message` then says what to do. `fields` holds "control", "state", "adjoint"
    and "target", or "solution" and "target" for an equation, whose three norms are NaN.
    A sweep sets `data_digests`, one per data file of the target, to tell later if they changed.
    """

    case: Case = field(repr=False)
    status: str
    message: str
    error_estimate: float
    iterations: int
    objective: float
    misfit: float
    control_norm: float
    solve_seconds: float
    fields: dict[str, Field] = field(repr=False)
    history: tuple[Iteration, ...] = field(repr=False)
    usage: Usage = field(repr=False)
    data_digests: tuple[str, ...] = field(default=(), repr=False)

    @property
    def converged(self) -> bool:
        """Whether every field is within the tolerance of the exact discrete solution."""
        return self.status == "converged"

    @property
    def control(self) -> Field:
        return self._field("control")

    @property
    def state(self) -> Field:
        return self._field("state")

    @property
    def adjoint(self) -> Field:
        return self._field("adjoint")

    @property
    def target(self) -> Field:
        """The target as it was compressed for the solve."""
        return self._field("target")

    @property
    def solution(self) -> Field:
        """The `x` of an equation `g(A) x = target`."""
        return self._field("solution")

    def save(self, path: str | Path, force: bool = False) -> None:
        """Write a result file, replacing one only if `force`. Call it on one process."""
        write_result(self, path, force)

    def _field(self, name: str) -> Field:
        if name not in self.fields:
            raise AttributeError(f"this result has no {name}; it has {', '.join(self.fields)}")
        return self.fields[name]
