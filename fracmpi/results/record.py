"""What a result file holds, as plain data. `Result` adds what a user can do with it."""

from dataclasses import dataclass, field, replace

from fracmpi.axes.panels import Panels
from fracmpi.parallel.job import Iteration
from fracmpi.results.field import Field
from fracmpi.results.measure import Measure
from fracmpi.settings.case import Case
from fracmpi.tensors.projected import Projected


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
    initial: Field | None = field(default=None, repr=False)
    panels: tuple[Panels, ...] = field(default=(), repr=False)

    def __post_init__(self) -> None:
        """Give the fields the problem's norm and time, which their points alone do not tell."""
        measure, has_time = Measure.of(self.case, self.panels), bool(self.case.time)
        measured = {
            name: replace(each, measure=measure, has_time=has_time)
            for name, each in self.fields.items()
        }
        object.__setattr__(self, "fields", measured)
        if self.initial:
            object.__setattr__(self, "initial", replace(self.initial, measure=measure.in_space()))


def format_version(record: Record) -> int:
    """The earliest that can hold it, so that earlier releases read whatever they can."""
    has_law = any(isinstance(each.tensor, Projected) for each in record.fields.values())
    return 3 if record.panels else 2 if has_law or record.case.time else 1
