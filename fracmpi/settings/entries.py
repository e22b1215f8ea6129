"""The kinds of entry that `[[target]]`, `[[source]]` and `[[initial]]` take, with their keys."""

from typing import Literal

from fracmpi.settings.section import Point, Region, Section

Resampling = Literal["nearest", "linear", "cubic"]
CalibrationChoice = Literal["apply", "ignore"]
TimeUnit = Literal[
    "nanoseconds",
    "microseconds",
    "milliseconds",
    "seconds",
    "minutes",
    "hours",
    "days",
    "weeks",
    "months",
    "years",
]
Selection = tuple[tuple[str, int], ...]
"""An index for each of some dimensions, named or numbered. It is written as a table."""


class Placement(Section, frozen=True, kw_only=True):
    """How data that need not lie on the grid is brought onto it."""

    resample: Resampling | None = None
    extent: tuple[tuple[float, float], ...] | None = None
    fill: float | None = None
    select: Selection | None = None
    calibration: CalibrationChoice | None = None
    time_unit: TimeUnit | None = None


class TargetEntry(Section, frozen=True, kw_only=True, tag_field="kind"):
    weight: float = 1.0
    profile: str | None = None


class BoxTarget(TargetEntry, frozen=True, kw_only=True, tag="box"):
    lower: Point
    upper: Point


class UnionTarget(TargetEntry, frozen=True, kw_only=True, tag="union"):
    boxes: tuple[Region, ...]


class BallTarget(TargetEntry, frozen=True, kw_only=True, tag="ball"):
    center: Point
    radius: float


class CylinderTarget(TargetEntry, frozen=True, kw_only=True, tag="cylinder"):
    start: Point
    end: Point
    radius: float


class GaussianTarget(TargetEntry, frozen=True, kw_only=True, tag="gaussian"):
    center: Point
    width: float


class ProductTarget(TargetEntry, frozen=True, kw_only=True, tag="product"):
    factors: tuple[str, ...]


class GaussiansTarget(TargetEntry, frozen=True, kw_only=True, tag="gaussians"):
    path: str


class FileTarget(TargetEntry, frozen=True, kw_only=True, tag="file"):
    path: str
    dataset: str | None = None
    layout: Literal["matrix", "entries", "header", "index", "header and index"] | None = None
    resample: Resampling | None = None
    extent: tuple[tuple[float, float], ...] | None = None
    fill: float | None = None
    select: Selection | None = None
    calibration: CalibrationChoice | None = None
    time_unit: TimeUnit | None = None

    @property
    def placement(self) -> Placement:
        return Placement(**{name: getattr(self, name) for name in Placement.__struct_fields__})


class FormulaTarget(TargetEntry, frozen=True, kw_only=True, tag="formula"):
    expression: str


Entry = (
    BoxTarget
    | UnionTarget
    | BallTarget
    | CylinderTarget
    | GaussianTarget
    | ProductTarget
    | GaussiansTarget
    | FileTarget
    | FormulaTarget
)
"""One summand of a target, of a source or of an initial value."""

EntryInFile = GaussiansTarget | FileTarget


def is_written_as_zero(entry: Entry) -> bool:
    """Whether it is the formula 0, or a product of plain numbers of which one is 0."""
    if not isinstance(entry, FormulaTarget | ProductTarget):
        return False
    texts = entry.factors if isinstance(entry, ProductTarget) else (entry.expression,)
    try:
        return 0 in [*map(float, texts)]
    except ValueError:
        return False
