"""A study's findings as text."""

import textwrap
from collections.abc import Sequence

from fracmpi.refinement.findings import Findings
from fracmpi.settings.units import format_shape

_WIDTH = 88


def render(found: Findings) -> str:
    labels = [label for label in ("space", "time") if label in found]
    blocks = [_grids(found, label) for label in labels]
    blocks.append(_fields(found, labels))
    if found["objective_on_grid"] is not None:
        blocks.append(_objective(found, labels))
    notes = (textwrap.fill(note, _WIDTH, break_on_hyphens=False) for note in found["notes"])
    return "\n\n".join([*blocks, *notes])


def _grids(found: Findings, label: str) -> str:
    """Each grid, with how far its fields are from the continuous ones or from the grid above."""
    has_objective, key = found["objective_on_grid"] is not None, shown(found[label])
    header = ["n" if label == "space" else "steps", *["objective"] * has_objective]
    rows = [[*header, *(f"{name} {key}" for name in found["error"])]]
    for grid in found[label]["grids"]:
        size = format_shape(grid["n"]) if label == "space" else str(grid["steps"])
        objective = [_figure(grid["objective"], ".8g")] * has_objective
        rows.append([size, *objective, *map(_figure, grid[key].values())])
    return _table(rows)


def shown(series: Findings) -> str:
    """The key of the figures that say most about each grid of a series."""
    return "error" if any(series["measured"].values()) else "change"


def _fields(found: Findings, labels: Sequence[str]) -> str:
    parts = {f" in {label}": found[label] for label in labels} if labels[1:] else {"": found}
    columns = [f"{figure}{where}" for where in parts for figure in ("order", "error")]
    rows = [["field", *columns, *["error"] * (len(parts) > 1), f"grid for {found['accuracy']:g}"]]
    for name, error in found["error"].items():
        cells = []
        for label in labels:
            part = found[label]
            cells += [order_in_words(part, name), _figure(part["error"][name])]
        total = [_figure(error)] * (len(parts) > 1)
        rows.append([name, *cells, *total, _needed(found["needed"][name])])
    return _table(rows)


def order_in_words(series: Findings, name: str) -> str:
    """An erratic order is a slope through scattered points, which may not even fall."""
    order = series["order"][name]
    if series["trend"][name] != "erratic":
        return _figure(order, ".2f")
    return f"{order:.2f} (erratic)" if order and order > 0 else "erratic"


def _needed(sizes: Findings | None) -> str:
    if sizes is None:
        return "-"
    parts = (format_shape(own) if key == "n" else f"{own} steps" for key, own in sizes.items())
    return ", ".join(parts)


def _objective(found: Findings, labels: Sequence[str]) -> str:
    own, error = found["objective_on_grid"], found["objective_error"]
    orders = [
        f"{order:.2f}" + f" in {label}" * (len(labels) > 1)
        for label in labels
        if (order := found[label]["objective_order"]) is not None
    ]
    how = "measured" if all(shown(found[label]) == "error" for label in labels) else "extrapolated"
    limit = f"{found['objective']:.8g}" + f", of order {' and '.join(orders)}" * bool(orders)
    if how == "extrapolated" and found["objective"] == own:
        limit = "- (it does not move steadily)"
    rows = [["objective on the input's grid", f"{own:.8g} +- {_figure(error)}"]]
    return _table([*rows, [f"continuous objective, {how}", limit]])


def _figure(value: float | None, form: str = ".1e") -> str:
    return "-" if value is None else format(value, form)


def _table(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
