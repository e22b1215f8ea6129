"""Inputs that work, but are probably mistakes."""

from collections.abc import Iterator, Sequence

import numpy as np

from fracmpi.arrays import ROUNDING
from fracmpi.axes.grid import space_of
from fracmpi.parallel.communicator import Communicator
from fracmpi.settings.case import Case
from fracmpi.settings.entries import is_written_as_zero
from fracmpi.settings.formula import AXIS_NAMES, Formula
from fracmpi.settings.geometry import regions_of, time_of
from fracmpi.settings.units import format_box
from fracmpi.settings.wording import quoted, subject
from fracmpi.targets.box_warnings import box_warnings, idle_boxes
from fracmpi.targets.datum import Datum
from fracmpi.targets.profiles import profile_values
from fracmpi.targets.vanishing import vanishing_entries
from fracmpi.targets.walls import Walls


def warnings_of(case: Case, data: Sequence[Datum], comm: Communicator) -> tuple[str, ...]:
    """One sentence for each likely mistake in an input and in its `data`.

    Collective, and every process gets the same sentences.
    """
    found = [*_copied_coefficient(case), *_idle_profiles(case)]
    for datum in data:
        found += _zero_entries(case, datum, comm)
        for _, _, summand in datum.summands:
            found += getattr(summand, "warnings", ())
    if case.hole and (regions := regions_of(case, space_of(data[0].grid))).free is not None:
        found += Walls(case, regions, data, comm).warnings()
    found += (idle_boxes if case.is_continuous else box_warnings)(case)
    return comm.broadcast(tuple(dict.fromkeys(found)))


def _zero_entries(case: Case, datum: Datum, comm: Communicator) -> Iterator[str]:
    """One sentence may name many entries, since a wrong unit moves them all off the grid."""
    keys_by_sense: dict[str, list[str]] = {}
    meant = {key for key, entry in case.entries.items() if is_written_as_zero(entry)}
    for key, sense in vanishing_entries(datum, comm):
        if key not in meant:
            keys_by_sense.setdefault(sense, []).append(key)
    domain = format_box((axis.lower, axis.upper) for axis in space_of(datum.grid))
    place, doubt = "grid", "no feature falls between the grid's points"
    if case.is_continuous:
        place, doubt = "domain", "it has a volume: a point or a sheet has none"
    for sense, keys in keys_by_sense.items():
        yield (
            f"{subject(keys)} {sense.format(place)}; the domain is {domain}. Check that both use "
            f"the same unit of length, and that {doubt}"
        )


def _idle_profiles(case: Case) -> Iterator[str]:
    """A profile counts only at the ends of the steps, and a target's perhaps only at the last."""
    if not case.time:
        return
    (time,), idle, unseen = time_of(case), [], []
    for key, entry in case.entries.items():
        if entry.profile is not None and entry.weight:
            sizes = np.abs(profile_values(entry.profile, key, time, case.problem.parameters))
            if not sizes.any():
                idle.append(f"{key}.profile")
            elif case.observes_final and key.startswith("target"):
                unseen += [f"{key}.profile"] * bool(sizes[-1] <= ROUNDING * sizes.max())
    if idle:
        yield (
            f"{subject(idle)} zero at the end of every step, from t = {time.points[0]:.6g} to "
            f"{time.upper:.6g}. Check the unit of time, and that no pulse falls between steps"
        )
    if unseen and len(unseen) == len(case.target):
        yield f'{subject(unseen)} zero at t = {time.upper:.6g}, all that observe = "final" sees'


def _copied_coefficient(case: Case) -> Iterator[str]:
    """On every axis `x` means that axis's own coordinate, so the medium is not layered in x."""
    text, *others = case.operator.coefficients
    if not isinstance(text, str) or set(others) != {text} or not Formula(text, ["x"]).names:
        return
    letters = AXIS_NAMES[1 : case.dimension]
    yield (
        f"operator.coefficients = {quoted(text)} is copied to every axis, where x stands for "
        f"that axis's own coordinate ({', '.join(letters)}): this is not a medium that varies "
        "with x alone. If you mean it, list one formula per axis, each in its own letter"
    )
