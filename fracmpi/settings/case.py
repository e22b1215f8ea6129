"""One validated input, laid out as its TOML file is. Defaults are filled in and paths absolute."""

from typing import Literal

from msgspec import Struct, field

Boundary = Literal["dirichlet", "neumann", "periodic"]
Point = tuple[float, ...]


class Section(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    pass


class GridSettings(Section, frozen=True, kw_only=True):
    n: tuple[int, ...]
    domain: tuple[tuple[float, float], ...]


class ProblemSettings(Section, frozen=True, kw_only=True):
    kind: Literal["control", "equation"] = "control"
    alpha: float = 1.0
    beta: float = 1.0
    gamma: float = 1.0
    function: str = "rho**alpha"


class OperatorSettings(Section, frozen=True, kw_only=True):
    coefficients: tuple[float | str, ...]
    boundary: tuple[Boundary, ...]
    discretization: Literal["fd", "fem"] = "fd"
    axis_function: str | None = None
    shift: float = 0.0


class TargetEntry(Section, frozen=True, kw_only=True, tag_field="kind"):
    weight: float = 1.0


class BoxTarget(TargetEntry, frozen=True, kw_only=True, tag="box"):
    lower: Point
    upper: Point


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


class FormulaTarget(TargetEntry, frozen=True, kw_only=True, tag="formula"):
    expression: str


Target = BoxTarget | GaussianTarget | ProductTarget | GaussiansTarget | FileTarget | FormulaTarget


class Region(Section, frozen=True, kw_only=True):
    lower: Point
    upper: Point


class SolverSettings(Section, frozen=True, kw_only=True):
    tolerance: float = 1e-6
    method: Literal["default", "paper"] = "default"
    preconditioner_rank: int | None = None
    max_iterations: int | None = None
    max_rank: int | None = None


class CheckpointSettings(Section, frozen=True, kw_only=True):
    every_seconds: float = 60.0


class Case(Section, frozen=True, kw_only=True):
    grid: GridSettings
    problem: ProblemSettings
    operator: OperatorSettings
    target: tuple[Target, ...] = ()
    control_region: tuple[Region, ...] = ()
    observation_region: tuple[Region, ...] = ()
    solver: SolverSettings = field(default_factory=SolverSettings)
    checkpoint: CheckpointSettings = field(default_factory=CheckpointSettings)

    @property
    def has_regions(self) -> bool:
        return bool(self.control_region or self.observation_region)
