"""Estimating the error on one mesh from the solution on a coarser one.

Some errors arise in one place and show in all: those of a medium's corners, and of data that no
mesh resolves. The polynomials of a single solution say little about these. If refining the mesh has
multiplied the error by at most q, what is left is at most `q/(1 - q)` times the change.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from fracmpi.axes.coordinates import in_coordinates
from fracmpi.axes.grid import Grid, panels_of
from fracmpi.axes.panels import Panels
from fracmpi.parallel.job import Job
from fracmpi.parallel.journal import State
from fracmpi.tensors.linalg import norm
from fracmpi.tensors.projected import Projected
from fracmpi.tensors.some_entries import leading_part
from fracmpi.tensors.truncation import exact_sum
from fracmpi.tensors.tucker import Tucker

WHEN_HALVED = 0.5  # the factor q, if every panel is halved
_AT_CORNERS = 0.05  # the factor q that more layers and degrees at the corners aim for
_CAUTION = 4.0  # how far the true q may exceed what the layers alone predict
_DEEPEST = 1e-3  # of one step, since panels that are far too short cost digits
_CHANCE = 1.5  # on a change that aliasing causes, which depends on where the points happen to fall


@dataclass(frozen=True, eq=False)
class Coarser:
    """The values of some `fields` on coarser `panels`, solved for to the relative `error`.

    They had differed by `change` from those on the mesh before. The next mesh multiplies their
    error by at most `factor`. If the data are `aliased`, it has done so to the data's error too.
    """

    panels: Sequence[Panels]
    fields: Mapping[str, Tucker]
    error: float
    change: float
    factor: float
    aliased: bool

    @classmethod
    def from_state(cls, state: State) -> "Coarser":
        panels = [Panels(*own) for own in state["panels"]]
        fields = {name: Tucker.from_state(own) for name, own in state["fields"].items()}
        return replace(cls(**state), panels=panels, fields=fields)

    def state(self) -> State:
        return vars(self) | {
            "panels": [[own.edges, own.order] for own in self.panels],
            "fields": {name: own.state() for name, own in self.fields.items()},
        }

    def change_to(
        self,
        grid: Grid,
        fields: Mapping[str, Tucker | Projected],
        sizes: Mapping[str, float],
        job: Job,
    ) -> float:
        """The largest change to the `fields` on a finer `grid`, over their `sizes`. Collective.

        A bounded control changes no more than its argument does.
        """

        def change(name: str) -> float:
            old = self.fields[name]
            moved = map(Panels.projected, panels_of(grid), old.factors, self.panels)
            both = (
                leading_part(fields[name]),
                Tucker(-old.core, (*moved, *old.factors[len(grid) :])),
            )
            return norm(exact_sum([in_coordinates(own, grid) for own in both], job).core)

        return job.comm.broadcast(max(change(name) / size for name, size in sizes.items()))

    def error_left(self, change: float, error: float) -> float:
        """The mesh's error in fields of this `change`, which were solved to this `error`."""
        if self.aliased:  # one change may be small by chance, but hardly two in a row
            change = _CHANCE * max(change, self.factor * self.change)
        return self.factor / (1 - self.factor) * (change + self.error + error)


def deepening(exponent: float) -> tuple[float, float]:
    """A factor on the panels' lengths at corners of this `exponent`, and the q that results."""
    depth = max((_AT_CORNERS / _CAUTION) ** (0.5 / exponent), _DEEPEST)
    gain = depth ** (2 * exponent)
    return depth, min(_CAUTION * gain, (1 + gain) / 2)
