"""What a result file holds, as plain data. `Result` adds what a user can do with it."""

from dataclasses import dataclass, field, replace

from fracmpi.parallel.job import Iteration
from fracmpi.results.field import Field
from fracmpi.results.measure import Measure
from fracmpi.settings.case import Case


@dataclass(frozen=True)
class Spread:
    """The minimum, mean and maximum of a figure over the processes."""

    minimum: float
    mean: float
    maximum: float


@dataclass(frozen=True)
class Usage:
    """The time, memory and communication that a solve took."""

    processes: int
    phase_seconds: dict[str, Spread]
    peak_memory_bytes: Spread
    bytes_reduced: Spread


@dataclass(frozen=True, eq=False)
class Record:
    """The data of a `Result`, whose docstring explains it."""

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
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        """Give the fields the problem's norm, which their points alone do not tell."""
        measure = Measure.of(self.case)
        measured = {name: replace(each, measure=measure) for name, each in self.fields.items()}
        object.__setattr__(self, "fields", measured)
