"""From the entries of an input, or a caller's objects, to its target and its source."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import msgspec

from fracmpi.axes.grid import Grid
from fracmpi.parallel.communicator import Communicator
from fracmpi.settings.case import (
    BallTarget,
    Case,
    CylinderTarget,
    Entry,
    FileTarget,
    FormulaTarget,
    GaussiansTarget,
    Placement,
    UnionTarget,
)
from fracmpi.targets.datum import Datum, Weighted
from fracmpi.targets.gaussians import Gaussians
from fracmpi.targets.shapes import Shape, Shapes
from fracmpi.targets.summand import Destination, Summand


@dataclass(frozen=True, eq=False)
class InMemory:
    """Python objects that stand for the sections "target" and "source", by those names."""

    objects: Mapping[str, object] = field(default_factory=dict)
    placement: Placement = field(default_factory=Placement)


def datum_of(
    name: str, case: Case, grid: Grid, comm: Communicator, in_memory: InMemory | None = None
) -> Datum:
    """The "target" or "source": the caller's object, else the input's entries. Collective."""
    observed = case.observation_region if name == "target" else ()
    destination = Destination(grid, name, case.problem.parameters, observed, case.hole)
    if in_memory and (given := in_memory.objects.get(name)) is not None:
        from fracmpi.targets.objects import object_summand

        with comm.failing_together():
            summand = object_summand(given, destination, in_memory.placement)
        return Datum(name, [Weighted(f"the {name}", 1.0, summand)], grid)

    shapes, summands = {}, []
    for key, entry in _merged(case, name).items():
        if isinstance(entry, Shape):
            shapes[key] = entry
        else:
            summands.append(Weighted(key, entry.weight, _summand(entry, destination, comm)))
    if shapes:
        together = Shapes(list(shapes.values()), list(shapes), grid, destination.parameters)
        summands.append(Weighted(", ".join(shapes), 1.0, together))
    return Datum(name, summands, grid)


def _merged(case: Case, name: str) -> dict[str, Entry]:
    """Equal entries become one, so that they cancel exactly rather than to rounding."""
    weights: dict[Entry, float] = {}
    keys: dict[Entry, str] = {}
    for number, entry in enumerate(getattr(case, name)):
        plain = msgspec.structs.replace(entry, weight=1.0)
        weights[plain] = weights.get(plain, 0.0) + entry.weight
        keys.setdefault(plain, f"{name}[{number}]")
    return {keys[e]: msgspec.structs.replace(e, weight=weight) for e, weight in weights.items()}


def _summand(
    entry: UnionTarget | BallTarget | CylinderTarget | GaussiansTarget | FileTarget | FormulaTarget,
    destination: Destination,
    comm: Communicator,
) -> Summand:
    # Each reader is imported only when it is needed, to keep start-up quick.
    match entry:
        case UnionTarget():
            from fracmpi.targets.union import Union

            return Union(entry, destination.grid)
        case BallTarget() | CylinderTarget():
            from fracmpi.targets.sampled import body_summand

            return body_summand(entry, destination.grid)
        case GaussiansTarget():
            from fracmpi.targets.table import read_gaussians

            grid = destination.grid
            return Gaussians(read_gaussians(entry.path, len(grid), comm), grid)
        case FileTarget():
            from fracmpi.targets.files import file_summand

            return file_summand(entry, destination, comm)
        case FormulaTarget():
            from fracmpi.targets.sampled import formula_summand

            return formula_summand(entry, destination)
