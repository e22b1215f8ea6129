"""The meshes of one solve of a continuous problem, and how they lead on to finer ones."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import repeat

from msgspec.structs import replace as changed

from fracmpi.arrays import Array
from fracmpi.assembly.capacity import Memory
from fracmpi.assembly.discrete_problem import MakeData
from fracmpi.assembly.setup import Setup
from fracmpi.axes.mesh import Mesh, Powers
from fracmpi.axes.panels import Panels
from fracmpi.axes.resolution import PanelErrors
from fracmpi.continuum.comparison import Coarser
from fracmpi.continuum.first_mesh import blank_grid, first_meshes
from fracmpi.parallel.communicator import Communicator
from fracmpi.parallel.journal import State
from fracmpi.settings.case import Case
from fracmpi.targets.features import features_of

# Of an aim, what a mesh is made for. More would save points, but often cost a second solve.
_MESH_SHARE, _WITH_BOUNDS, _BEFORE_DEEPENING = 0.12, 0.04, 0.35
_FIRST_AT_CORNERS = 3.0  # times the tolerance: the aim of a solve that is only compared with
_MORE_DEGREES = 2  # with each deepening, so that the error falls away from the corners too
_MOST_POINTS = 2**17, 2**13, 2**12, 2**11  # on an axis, by dimension
_MOST_PER_BREAK = 500  # points, on an axis that has too many breaks for those


@dataclass(frozen=True, eq=False)
class Level:
    """The `meshes` of one solve, the relative error that it should `aim` for, and its `number`.

    Its fields are compared with any `coarser` ones. Once the data have been examined, it is known
    whether they are `aliased`. The level before had the whole error `error_before`, where 1 is
    unknown. No method is collective, unless it says so.
    """

    meshes: Sequence[Mesh]
    aim: float
    number: int = 1
    coarser: Coarser | None = None
    aliased: bool | None = None
    error_before: float = 1.0

    @classmethod
    def first(cls, case: Case, data: MakeData, comm: Communicator) -> "Level":
        """Meshes graded towards the data's jumps and the operator's corners. Collective."""
        features = features_of(
            changed(case, inclusion=()), data(case, blank_grid(case), comm), comm
        )
        aim = case.solver.tolerance * (1.0 if case.is_separable else _FIRST_AT_CORNERS)
        return cls(comm.on_root(lambda: first_meshes(case, features, mesh_share(case) * aim)), aim)

    @classmethod
    def from_state(cls, state: State) -> "Level":
        meshes = [Mesh(Panels(edges, order), *places) for edges, order, *places in state["meshes"]]
        coarser = Coarser.from_state(state["coarser"]) if state["coarser"] else None
        return replace(cls(**state), meshes=meshes, coarser=coarser)

    def state(self) -> State:
        meshes = [[x.panels.edges, x.panels.order, x.breaks, x.knots] for x in self.meshes]
        coarser = self.coarser.state() if self.coarser else {}
        known = {name: own for name, own in vars(self).items() if own is not None}
        return known | {"meshes": meshes, "coarser": coarser}

    @property
    def panels(self) -> list[Panels]:
        return [mesh.panels for mesh in self.meshes]

    @property
    def fullness(self) -> float:
        """The longest axis's share of the most points that it may have."""
        usual = _MOST_POINTS[len(self.meshes) - 1]
        return max(x.panels.size / max(usual, _MOST_PER_BREAK * len(x.breaks)) for x in self.meshes)

    def split(self, errors: PanelErrors, allowed: float, powers: Powers) -> "Level":
        """With the panels split so that their `errors` should fall to `allowed`."""
        allowed /= math.sqrt(len(self.meshes))
        pairs = zip(self.meshes, errors.axes, strict=True)
        return replace(self, meshes=[mesh.split(own, allowed, powers) for mesh, own in pairs])

    def halved(self) -> "Level | None":
        """With every panel cut in two, or None if double precision cannot do that."""
        if not all(mesh.can_shrink(0.5) for mesh in self.meshes):
            return None
        return replace(self, meshes=[mesh.divided(2) for mesh in self.meshes])

    def deepened(self, factor: float, corners: Sequence[Array]) -> "Level | None":
        """With higher degrees, and panels at the `corners` `factor` times as long; or else None."""
        if not all(mesh.can_shrink(factor) for mesh in self.meshes):
            return None
        meshes = map(Mesh.deepened, self.meshes, repeat(factor), corners)
        return replace(self, meshes=[mesh.raised(_MORE_DEGREES) for mesh in meshes])


def first_setup(
    case: Case, data: MakeData, comm: Communicator, memory: Memory | None = None
) -> Setup:
    """The input's set-up on its grid, or on its first mesh if it has none. Collective."""
    panels = Level.first(case, data, comm).panels if case.is_continuous else []
    return Setup.of(case, comm, memory, panels)


def mesh_share(case: Case) -> float:
    """The part of an aim that a mesh is made for, before any layers and degrees are added."""
    if not case.is_separable:
        return _BEFORE_DEEPENING
    return _WITH_BOUNDS if case.has_bounds else _MESH_SHARE
