"""Warnings about boxes that the grid misses, or solves with another size than the input states."""

from collections.abc import Iterator, Sequence
from operator import eq, le

from fracmpi.settings.box_sizes import GAP, NOTABLE_CHANGE, Side, groups_of, misrepresented
from fracmpi.settings.case import Case
from fracmpi.settings.entries import UnionTarget
from fracmpi.settings.formula import AXIS_NAMES
from fracmpi.settings.geometry import grid_of
from fracmpi.settings.section import Region
from fracmpi.settings.wording import subject


def box_warnings(case: Case) -> Iterator[str]:
    """A few sentences, however many boxes there are: each names the worst of its kind."""
    groups = groups_of(case, grid_of(case))
    sides = [side for side in misrepresented(groups) if not _is_filled(side, case)]
    missed = [key for group in groups for key in group.missed()]
    if idle := [key for key in missed if key.startswith(("hole", "inclusion"))]:
        size = next(
            (f" ({_sizes(side)})" for side in sides if side.key in idle and side.kind != GAP), ""
        )
        yield (
            f"{subject(idle)} outside the domain or between the grid's points, and so without "
            f"effect{size}; check the units, or refine the grid"
        )
    reported = {*idle, *(case.entries.keys() & missed)}  # a whole entry is reported as zero
    alike: dict[tuple[str, bool], list[Side]] = {}
    for side in sides:
        if side.key not in reported:
            alike.setdefault((side.kind, side.stated == 0), []).append(side)
    for (kind, is_flat), found in alike.items():
        if kind == GAP:
            yield f"the gap beside {_sizes(found[0])}. Refine the grid, or close the gap"
        else:
            yield _without_volume(found) if is_flat else _resized(found)
    yield from _thin_holes(case, missed)


def idle_boxes(case: Case) -> Iterator[str]:
    """Without a grid, a box has its exact size, and so does nothing if it has no volume."""
    boxes: dict[str, Region] = {f"inclusion[{i}]": box for i, box in enumerate(case.inclusion)}
    boxes |= {f"hole[{i}]": box for i, box in enumerate(case.hole)}
    for key, entry in case.entries.items():
        if isinstance(entry, UnionTarget) and entry.weight:
            boxes |= {f"{key}.boxes[{i}]": box for i, box in enumerate(entry.boxes)}
    lower, upper = zip(*case.grid.domain, strict=True)

    def is_idle(box: Region) -> bool:
        return any(map(le, map(min, box.upper, upper), map(max, box.lower, lower)))

    if idle := [key for key, box in boxes.items() if is_idle(box)]:
        yield (
            f"{subject(idle)} without volume inside the domain, and so without effect; check the "
            "units, or give a size to what is flat"
        )


def _is_filled(side: Side, case: Case) -> bool:
    """Whether this is a gap beside an inclusion, and a hole lies there."""
    is_gap = side.kind == GAP and side.key.startswith("inclusion")
    return is_gap and any(
        all(map(le, hole.lower, side.centre)) and all(map(le, side.centre, hole.upper))
        for hole in case.hole
    )


def _sizes(side: Side) -> str:
    name, (along, *across) = AXIS_NAMES[side.mode], side.solved
    solved = f"{along:.4g}"
    if across and f"{across[0]:.4g}" != solved:
        solved += f" for the flux along {name}, and as {across[0]:.4g} for the other fluxes"
    return f"{side.key} is {side.stated:.4g} long in {name}, but is solved as {solved}"


def _resized(sides: Sequence[Side]) -> str:
    worst, others = sides[0], _others(sides)
    also = f"; {subject(others)} also off by over {NOTABLE_CHANGE:.0%}" if others else ""
    if worst.solved[1:]:
        place = "a quarter of a spacing past grid points"
    elif worst.kind in ("hole", "inclusion"):
        place = "on grid points"
    else:
        place = "midway between grid points"
    return f"{_sizes(worst)}{also}. Refine the grid, or put the faces {place}"


def _without_volume(sides: Sequence[Side]) -> str:
    first, others = sides[0], _others(sides)
    effect = "effect" if first.kind == "inclusion" else "weight"
    also = f"; {subject(others)} flat too" if others else ""
    return (
        f"{_sizes(first)}{also}. A box of no volume takes that of its grid cells, so its {effect} "
        "vanishes with the spacing h as the grid is refined; give it a size"
    )


def _others(sides: Sequence[Side]) -> list[str]:
    return list(dict.fromkeys(side.key for side in sides))[1:]


def _thin_holes(case: Case, missed: Sequence[str]) -> Iterator[str]:
    """A slit is a wall on every grid, but a point in a plane or a line in space holds nothing."""
    thin = (i for i, hole in enumerate(case.hole) if sum(map(eq, hole.lower, hole.upper)) > 1)
    if keys := [key for i in thin if (key := f"hole[{i}]") not in missed]:
        yield (
            f"{subject(keys)} 0 long along two or more axes. Such a hole acts as one that is a "
            "fraction of a spacing wide, so its effect vanishes with the spacing h as the grid is "
            "refined; give it a size"
        )
