"""A problem in a few lines, for `info` and `check`.

It works on the input as parsed JSON, so that `info` need not load and validate a `Case`.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from fracmpi.settings.units import format_box, format_shape
from fracmpi.settings.wording import quoted

Description = dict[str, Any]

_AXES = "xyzw"  # not imported, since the module of formulas is slow to load
_BOXES = ("inclusion", "hole", "control_region", "observation_region")
_MOST_BOXES = 3  # that are listed in a line


def describe(document: Mapping[str, Any]) -> Description:
    """The parts of an input that state its problem. Of an entry, only the kind is kept."""
    return {
        "problem": document["problem"],
        "domain": document["grid"]["domain"],
        "operator": document["operator"],
        **{name: document.get(name, []) for name in ("face", *_BOXES)},
        "target_kinds": [entry["kind"] for entry in document.get("target", [])],
        "source_kinds": [entry["kind"] for entry in document.get("source", [])],
        **(_of_time(document) if "time" in document else {}),
    }


def _of_time(document: Mapping[str, Any]) -> Description:
    kinds = [entry["kind"] for entry in document.get("initial", [])]
    return {"time": document["time"], "initial_kinds": kinds}


def problem_rows(description: Description) -> Iterator[tuple[str, str]]:
    """Labels and texts for the parameters, the domain, time, the operator and the boxes."""
    yield "problem", _parameters(description["problem"])
    yield "domain", format_box(description["domain"])
    if "time" in description:
        yield "time", _time(description["time"], description["problem"]["kind"])
    yield from _boundary_rows(description["operator"]["boundary"], description["face"])
    if unusual := _unusual(description["operator"]):
        yield "operator", unusual
    for name in _BOXES:
        if description[name]:
            yield name.replace("_", " "), _boxes(description[name])


def format_grid(shape: Sequence[int], panels: Sequence[int] | None = None) -> str:
    """The points of each axis, and for an input without a grid the `panels` that hold them."""
    points = format_shape(shape)
    if panels:
        return f"none; {format_shape(panels)} panels with {points} points"
    return points or "none"


def count_kinds(kinds: Sequence[str]) -> str:
    """Like `3 entries (2 box, 1 file)`."""
    if len(kinds) == 1:
        return f"1 entry ({kinds[0]})"
    listed = ", ".join(f"{count:,} {kind}" for kind, count in Counter(kinds).items())
    return f"{len(kinds):,} entries ({listed})"


def _parameters(problem: Mapping[str, Any]) -> str:
    names, settings = ["alpha", "beta", "gamma"], []
    if problem["kind"] == "equation":
        names = [name for name in names if name in problem["function"]]
        settings.append(_setting("function", problem["function"]))
    names += [name for name in ("lower", "upper", "sparsity") if name in problem]
    return ", ".join([problem["kind"], *settings, *(_setting(n, problem[n]) for n in names)])


def _time(time: Mapping[str, Any], kind: str) -> str:
    steps = f"{time['steps']:,} step{'s' * (time['steps'] > 1)}"
    names = ["order", "observe"] if kind == "control" else ["order"]
    return ", ".join(
        [f"0 to {_text(time['end'])} in {steps}", *(_setting(n, time[n]) for n in names)]
    )


def _boundary_rows(
    boundary: Sequence[str], faces: Sequence[Mapping[str, Any]]
) -> Iterator[tuple[str, str]]:
    """The sides that `operator.boundary` still governs, and then a row for each face."""
    replaced = {face["side"] for face in faces}
    sides_by_kind: dict[str, list[str]] = {}
    for axis, kind in zip(_AXES, boundary, strict=False):
        if sides := [axis + end for end in "-+" if axis + end not in replaced]:
            sides_by_kind.setdefault(kind, []).append(axis if sides[1:] else sides[0])
    if sides_by_kind:
        listed = (f"{kind} on {', '.join(sides)}" for kind, sides in sides_by_kind.items())
        yield "boundary", "; ".join(listed)
    for face in faces:
        given = [name for name in ("transfer", "value") if face.get(name) is not None]
        yield (
            f"face {face['side']}",
            ", ".join([face["kind"], *(_setting(n, face[n]) for n in given)]),
        )


def _unusual(operator: Mapping[str, Any]) -> str:
    """The operator's keys that differ from those of the plain Laplacian."""
    plain = {"coefficients": [1] * len(operator["boundary"]), "discretization": "fd", "shift": 0}
    changed = (name for name in operator if operator[name] != plain.get(name))
    return ", ".join(_setting(name, operator[name]) for name in changed if name != "boundary")


def _boxes(regions: Sequence[Mapping[str, Any]]) -> str:
    if len(regions) > _MOST_BOXES:
        return f"{len(regions):,} boxes{_properties(regions)}"
    return " and ".join(map(_box, regions))


def _box(box: Mapping[str, Any]) -> str:
    return format_box(zip(box["lower"], box["upper"], strict=True)) + _properties([box])


def _properties(boxes: Sequence[Mapping[str, Any]]) -> str:
    """Like ` of conductivity 0.1 to 20` or ` of weight 4`, or nothing if the boxes have neither."""
    for name in ("conductivity", "weight"):
        if any(name in box for box in boxes):
            values = [box.get(name, 1) for box in boxes]
            return f" of {name} " + " to ".join(map(_text, sorted({min(values), max(values)})))
    return ""


def _setting(name: str, value: Any) -> str:
    return f"{name} = {_text(value)}"


def _text(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_text, value))}]"
    return quoted(value) if isinstance(value, str) else f"{value:.9g}"
