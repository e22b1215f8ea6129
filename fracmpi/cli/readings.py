"""The rows in which `fracmpi check` shows what it read of a data file."""

from collections.abc import Sequence

from fracmpi.settings.units import format_shape
from fracmpi.targets.inventory import Reading


def rows_of(reading: Reading) -> dict[str, str]:
    shape = reading["shape"]
    rows = {"format": f"{reading['format']}, {reading['storage']}", "shape": format_shape(shape)}
    if "columns" in reading:
        return rows | {name: _span(ends) for name, ends in reading["columns"].items()}
    for name, axis in reading["axes"].items():
        constant = "no dimension, so the data is constant along it"
        rows[name] = f"{_called(axis, shape)}, {_place(name, axis)}" if axis else constant
    if held := [f"{_called(each, shape)} at index {each['index']}" for each in reading["held"]]:
        rows["held"] = ", ".join(held)
    count, read, missing, fill = (reading[key] for key in ("count", "read", "missing", "fill"))
    if count and not read:
        return rows | {"values": "not evaluated"}
    share = f", in a sample of {read:,} of the {count:,} points" * (read < count)
    fate = "where no value is needed" if fill is None else f"filled with {fill:g}"
    rows["values"] = _span(reading["range"]) + share
    return rows | {"missing": f"{missing:,} of {read:,}, {fate}" if missing else f"none{share}"}


def _called(dimension: Reading, shape: Sequence[int]) -> str:
    number, name = dimension["dimension"], dimension["name"]
    return f"dimension {number}" + f' "{name}"' * bool(name) + f" ({shape[number]:,})"


def _place(name: str, axis: Reading) -> str:
    text = f"from {name} = {_span(axis['extent'])}"
    if axis["coordinates"] and _span(axis["coordinates"]) != _span(axis["extent"]):
        text += f" (in the file {_span(axis['coordinates'])})"
    text += f", {axis['resample']} resampling" if axis["resample"] else ", point by point"
    beyond = axis["points_beyond"]
    return text + f"; {beyond:,} of the grid's points beyond it" * bool(beyond)


def _span(ends: Sequence[float] | None) -> str:
    return f"{ends[0]:.6g} to {ends[1]:.6g}" if ends else "none"
