"""One validated input, a `Case`, with a class for each section of its TOML file.

Defaults are filled in, and paths are absolute. `entries.py` has the kinds of `[[target]]`.
"""

from collections.abc import Callable
from itertools import islice, starmap
from typing import Literal, get_args

from msgspec import field
from msgspec.structs import replace

from fracmpi.settings.entries import Entry, EntryInFile
from fracmpi.settings.formula import AXIS_NAMES, TIME_NAME
from fracmpi.settings.section import Region, Section

Boundary = Literal["dirichlet", "neumann", "periodic"]
FaceKind = Literal["dirichlet", "neumann", "robin"]
Side = Literal["x-", "x+", "y-", "y+", "z-", "z+", "w-", "w+"]

PARAMETERS = ("alpha", "beta", "gamma")  # of the problem, which formulas may use
BOUNDS = ("lower", "upper")  # of the control
ENTRY_SECTIONS = ("target", "source")  # which have every mode, and are stored as fields
DATA_SECTIONS = (*ENTRY_SECTIONS, "initial")
BOX_SECTIONS = ("inclusion", "hole", "control_region", "observation_region")


class GridSettings(Section, frozen=True, kw_only=True):
    n: tuple[int, ...] = ()  # none for the continuous problem
    domain: tuple[tuple[float, float], ...]


class ProblemSettings(Section, frozen=True, kw_only=True):
    kind: Literal["control", "equation"] = "control"
    alpha: float = 1.0
    beta: float = 1.0
    gamma: float = 1.0
    function: str = "rho**alpha"
    lower: float | str | None = None
    upper: float | str | None = None
    sparsity: float = 0.0

    @property
    def has_bounds(self) -> bool:
        return self.lower is not None or self.upper is not None or self.sparsity > 0

    @property
    def parameters(self) -> dict[str, float]:
        return {name: getattr(self, name) for name in PARAMETERS}


class OperatorSettings(Section, frozen=True, kw_only=True):
    coefficients: tuple[float | str, ...]
    boundary: tuple[Boundary, ...]
    discretization: Literal["fd", "fem"] = "fd"
    axis_function: str | None = None
    shift: float = 0.0
    conductivity: float | str = 1.0
    fractional: Literal["spectral", "integral"] = "spectral"


class TimeSettings(Section, frozen=True, kw_only=True):
    end: float
    steps: int
    order: float = 1.0
    observe: Literal["always", "final"] = "always"


class Inclusion(Region, frozen=True, kw_only=True):
    conductivity: float


class ObservationRegion(Region, frozen=True, kw_only=True):
    weight: float = 1.0


class Face(Section, frozen=True, kw_only=True):
    side: Side
    kind: FaceKind
    value: float | str = 0.0
    transfer: float | None = None

    @property
    def axis(self) -> int:
        return get_args(Side).index(self.side) // 2

    @property
    def end(self) -> int:
        """0 at the lower end of the axis, and 1 at the upper."""
        return int(self.side.endswith("+"))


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
    target: tuple[Entry, ...] = ()
    source: tuple[Entry, ...] = ()
    time: TimeSettings | None = None
    initial: tuple[Entry, ...] = ()
    face: tuple[Face, ...] = ()
    inclusion: tuple[Inclusion, ...] = ()
    hole: tuple[Region, ...] = ()
    control_region: tuple[Region, ...] = ()
    observation_region: tuple[ObservationRegion, ...] = ()
    solver: SolverSettings = field(default_factory=SolverSettings)
    checkpoint: CheckpointSettings = field(default_factory=CheckpointSettings)

    @property
    def dimension(self) -> int:
        """The number of axes in space."""
        return len(self.grid.n or self.grid.domain)

    @property
    def is_continuous(self) -> bool:
        """Whether the input has no grid, and so states the continuous problem."""
        return not self.grid.n

    @property
    def mode_names(self) -> tuple[str, ...]:
        """The names of the axes, and then `t` if there is time."""
        return AXIS_NAMES[: self.dimension] + ((TIME_NAME,) if self.time else ())

    @property
    def observes_final(self) -> bool:
        """Whether a control is judged by the state at the last step alone."""
        return bool(self.time and self.time.observe == "final" and self.problem.kind == "control")

    @property
    def has_regions(self) -> bool:
        return bool(self.control_region or self.observation_region)

    @property
    def has_bounds(self) -> bool:
        """Whether the control is bounded or sparse."""
        return self.problem.has_bounds

    @property
    def boxes(self) -> list[Region]:
        """All those at whose faces the axes are cut."""
        return [box for name in BOX_SECTIONS for box in getattr(self, name)]

    @property
    def has_medium(self) -> bool:
        """Whether the conductivity varies, or points are removed from the spectral operator."""
        varies = self.inclusion or isinstance(self.operator.conductivity, str)
        return bool(varies or self.hole) and self.operator.fractional == "spectral"

    @property
    def is_separable(self) -> bool:
        """Whether the problem is posed with a function of a sum of operators on single axes."""
        return not self.has_medium and self.operator.fractional == "spectral"

    @property
    def uniform_conductivity(self) -> float:
        """What multiplies `operator.coefficients`. A medium keeps its conductivity apart."""
        return 1.0 if self.has_medium else float(self.operator.conductivity)

    @property
    def entries(self) -> dict[str, Entry]:
        """The entries of all sections, by the keys that messages use: `source[0]`."""
        return {
            f"{section}[{number}]": entry
            for section in DATA_SECTIONS
            for number, entry in enumerate(getattr(self, section))
        }

    @property
    def data_paths(self) -> dict[str, str]:
        """The file of each entry that has one."""
        return {key: e.path for key, e in self.entries.items() if isinstance(e, EntryInFile)}

    def with_paths(self, path_of: Callable[[str, str], str]) -> "Case":
        """The same input, with `path_of(key, path)` in place of each data file's path."""

        def moved(key: str, entry: Entry) -> Entry:
            if not isinstance(entry, EntryInFile):
                return entry
            return replace(entry, path=path_of(key, entry.path))

        entries = starmap(moved, self.entries.items())
        counts = {name: len(getattr(self, name)) for name in DATA_SECTIONS}
        return replace(self, **{name: tuple(islice(entries, n)) for name, n in counts.items()})
