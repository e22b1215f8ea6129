"""From the entries of an input, or a caller's objects, to its target, source and initial value."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from msgspec.structs import replace

from fracmpi.axes.grid import Grid
from fracmpi.parallel.communicator import Communicator
from fracmpi.settings.case import Case
from fracmpi.settings.entries import (
    BallTarget,
    CylinderTarget,
    Entry,
    FileTarget,
    FormulaTarget,
    GaussiansTarget,
    Placement,
    UnionTarget,
)
from fracmpi.settings.formula import TIME_NAME, Formula
from fracmpi.settings.geometry import names_of, time_of
from fracmpi.targets.datum import Datum, Weighted
from fracmpi.targets.gaussians import Gaussians
from fracmpi.targets.profiles import Profiled, profile_values
from fracmpi.targets.shapes import Shape, Shapes
from fracmpi.targets.summand import Destination, Summand

if TYPE_CHECKING:
    from fracmpi.targets.data.placing import PlacedData
    from fracmpi.targets.sampled import SampledSummand


_Other = UnionTarget | BallTarget | CylinderTarget | GaussiansTarget | FileTarget | FormulaTarget


@dataclass(frozen=True, eq=False)
class InMemory:
    """Python objects that stand for the sections "target", "source" and "initial", by name."""

    objects: Mapping[str, object] = field(default_factory=dict)
    placement: Placement = field(default_factory=Placement)


def datum_of(
    name: str, case: Case, grid: Grid, comm: Communicator, in_memory: InMemory | None = None
) -> Datum:
    """The section `name`: the caller's object, else the input's entries. Collective.

    The initial value lies on the spatial `grid`. A target or a source also has any mode for time.
    """
    grid += () if name == "initial" else time_of(case)
    observed, final = (
        (case.observation_region, case.observes_final) if name == "target" else ((), False)
    )
    destination = Destination(grid, name, case.problem.parameters, observed, case.hole, final)
    if in_memory and (given := in_memory.objects.get(name)) is not None:
        from fracmpi.targets.objects import object_summand

        with comm.failing_together():
            summand = _on_all_modes(
                object_summand(given, destination, in_memory.placement), destination
            )
        return Datum(name, [Weighted(f"the {name}", 1.0, summand)], grid)

    shapes, summands = {}, []
    for key, entry in _merged(case, name).items():
        if isinstance(entry, Shape):
            shapes[key] = entry
        else:
            summands.append(Weighted(key, entry.weight, _summand(entry, key, destination, comm)))
    if shapes:
        together = Shapes(list(shapes.values()), list(shapes), grid, destination.parameters)
        summands.append(Weighted(", ".join(shapes), 1.0, together))
    return Datum(name, summands, grid)


def _merged(case: Case, name: str) -> dict[str, Entry]:
    """Equal entries become one, so that they cancel exactly rather than to rounding."""
    weights: dict[Entry, float] = {}
    keys: dict[Entry, str] = {}
    for number, entry in enumerate(getattr(case, name)):
        plain = replace(entry, weight=1.0)
        weights[plain] = weights.get(plain, 0.0) + entry.weight
        keys.setdefault(plain, f"{name}[{number}]")
    return {keys[e]: replace(e, weight=weight) for e, weight in weights.items()}


def _summand(entry: _Other, key: str, destination: Destination, comm: Communicator) -> Summand:
    """The entry times its profile. What is constant in time is made, and compressed, in space."""
    if (time := destination.time) is None:
        return _without_profile(entry, destination, comm)
    with comm.failing_together():
        profile = profile_values(entry.profile, key, time, destination.parameters)
    if isinstance(entry, FileTarget):
        from fracmpi.targets.files import file_summand

        data = file_summand(entry, destination, comm)
        if len(data.shape) < len(destination.grid):
            return Profiled(data, profile)
        return data if entry.profile is None else data.times(profile)
    if isinstance(entry, FormulaTarget) and _uses_time(entry, destination):
        if entry.profile is not None:
            entry = replace(entry, expression=f"({entry.expression}) * ({entry.profile})")
        return _without_profile(entry, destination, comm)
    return Profiled(_without_profile(entry, destination.in_space, comm, timed=True), profile)


def _on_all_modes(summand: "PlacedData | SampledSummand", destination: Destination) -> Summand:
    if len(summand.shape) == len(destination.grid):
        return summand
    return Profiled(summand, np.ones(destination.grid[-1].n))


def _uses_time(entry: FormulaTarget, destination: Destination) -> bool:
    names = names_of(destination.grid)
    return TIME_NAME in Formula(entry.expression, names, parameters=destination.parameters).names


def _without_profile(
    entry: _Other, destination: Destination, comm: Communicator, timed: bool = False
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
            return Gaussians(read_gaussians(entry.path, len(grid), comm, timed), grid)
        case FileTarget():
            from fracmpi.targets.files import file_summand

            return file_summand(entry, destination, comm)
        case FormulaTarget():
            from fracmpi.targets.sampled import formula_summand

            return formula_summand(entry, destination)
