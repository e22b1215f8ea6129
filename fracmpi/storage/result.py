"""What a solve returns, and what a result file holds."""

from dataclasses import dataclass, field

from fracmpi.arrays import Array
from fracmpi.parallel.job import Iteration
from fracmpi.settings.case import Case
from fracmpi.tensors.tucker import Tucker


@dataclass(frozen=True, eq=False)
class Field:
    """A function on the grid, in Tucker form."""

    tensor: Tucker
    points: tuple[Array, ...]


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
    """

    case: Case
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
