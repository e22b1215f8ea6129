"""What a solve returns, and what `load_result` reads."""

from dataclasses import dataclass
from pathlib import Path

from fracmpi.results.field import Field
from fracmpi.results.record import Record, Spread, Usage
from fracmpi.results.writing import write_result

__all__ = ["Field", "Result", "Spread", "Usage"]


@dataclass(frozen=True, eq=False)
class Result(Record):
    """The outcome of a solve of the input `case`.

    `status` is "converged", or why not: "max_iterations", "max_rank", "stagnation", "rounding"
    or "not_smooth"; `message` then says what to do. `warnings` names what is probably a mistake
    in the input. `fields` holds "control", "state", "adjoint" and "target", or "solution" and
    "target" for an equation, whose `objective`, `misfit` and `control_norm` are NaN. It also
    holds "source" if the problem has one. `initial` is any initial value, as it was compressed: a
    field in space alone. A sweep sets `data_digests`, one hash per data file, to tell later if the
    files have changed.
    """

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
    def source(self) -> Field:
        """The source as it was compressed for the solve, if the problem has one."""
        return self._field("source")

    @property
    def solution(self) -> Field:
        """The `x` of an equation `g(A) x = target + source`."""
        return self._field("solution")

    def save(self, path: str | Path, force: bool = False) -> None:
        """Write a result file, replacing one only if `force`. Call it on one process."""
        write_result(self, path, force)

    def _field(self, name: str) -> Field:
        if name not in self.fields:
            raise AttributeError(f"this result has no {name}; it has {', '.join(self.fields)}")
        return self.fields[name]
