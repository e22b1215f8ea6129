"""The few figures that describe a result, without its arrays."""

import json
import math
from collections.abc import Iterable, Iterator
from dataclasses import astuple
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py

from fracmpi.results.layout import (
    FIELD_NAMES,
    OUTCOME,
    SPREAD,
    edges_of,
    field_names,
    grid_shape,
    is_projected,
    open_result,
    optional_strings,
)
from fracmpi.settings.description import count_kinds, describe, format_grid, problem_rows
from fracmpi.settings.units import format_bytes, format_shape

if TYPE_CHECKING:
    from fracmpi.results.result import Result

Summary = dict[str, Any]
"""What `info --json` prints. Strict JSON has no NaN, so a number that is not finite is None."""


def summarize(result: "Result") -> Summary:
    """What `read_summary` would find in this result's file."""
    # These are slow to load, and `info` needs neither.
    from fracmpi.results.record import format_version
    from fracmpi.settings.loading import case_to_json

    usage, fields = result.usage, result.fields
    return {
        "format_version": format_version(result),
        "kind": result.case.problem.kind,
        "tolerance": result.case.solver.tolerance,
        **{name: _finite(convert(getattr(result, name))) for name, convert in OUTCOME.items()},
        "warnings": list(result.warnings),
        **describe(json.loads(case_to_json(result.case))),
        "shape": list(result.case.grid.n or (own.size for own in result.panels)),
        **({"panels": [own.count for own in result.panels]} if result.panels else {}),
        "ranks": {name: list(fields[name].ranks) for name in FIELD_NAMES if name in fields},
        "processes": usage.processes,
        "phase_seconds": {name: _spread(astuple(s)) for name, s in usage.phase_seconds.items()},
        "peak_memory_bytes": _spread(astuple(usage.peak_memory_bytes)),
        "bytes_reduced": _spread(astuple(usage.bytes_reduced)),
    }


def read_summary(path: str | Path) -> Summary:
    """The summary of a result file, from its input, attributes and shapes alone."""
    with open_result(path) as file:
        usage, phases = file["usage"].attrs, file["usage/phase_seconds"].attrs
        return {
            "format_version": int(file.attrs["format_version"]),
            "kind": str(file.attrs["kind"]),
            "tolerance": float(file.attrs["tolerance"]),
            **{name: _finite(convert(file.attrs[name])) for name, convert in OUTCOME.items()},
            "warnings": list(optional_strings(file, "warnings")),
            **describe(json.loads(file["input"][()])),
            "shape": list(grid_shape(file)),
            **({"panels": [len(own) - 1 for own in edges]} if (edges := edges_of(file)) else {}),
            "ranks": {name: _ranks(file[name]) for name in field_names(file)},
            "processes": int(usage["processes"]),
            "phase_seconds": {name: _spread(values) for name, values in phases.items()},
            "peak_memory_bytes": _spread(usage["peak_memory_bytes"]),
            "bytes_reduced": _spread(usage["bytes_reduced"]),
        }


def read_shares(path: str | Path) -> dict[str, float]:
    """How much of a projected control is "at_lower", "at_upper" and "at_zero"; else nothing."""
    with open_result(path) as file:
        if "control" not in file or not is_projected(file["control"]):
            return {}
    from fracmpi.results.reading import map_result
    from fracmpi.results.shares import shares_of

    return shares_of(map_result(path))


def with_shares(summary: Summary, path: str | Path) -> Summary:
    """The summary with the "control_shares" of its file, if that has a projected control."""
    return summary | {"control_shares": shares} if (shares := read_shares(path)) else summary


def _ranks(field: h5py.Group) -> list[int]:
    return list(field["argument/core" if is_projected(field) else "core"].shape)


def render(summary: Summary) -> str:
    """The summary as aligned lines, without a final newline."""
    outcome, costs = list(_outcome_rows(summary)), list(_cost_rows(summary))
    width = max(len(row[0]) for row in outcome + costs) + 2
    lines = [f"{label:{width}}{text}" for label, text in outcome]
    table = [f"{label:{width}}" + "".join(f"{c:>11}" for c in cells) for label, cells in costs]
    return "\n".join([*lines, "", *table])


def _outcome_rows(summary: Summary) -> Iterator[tuple[str, str]]:
    yield "status", summary["status"]
    if summary["message"]:
        yield "", summary["message"]
    for warning in summary["warnings"]:
        yield "warning", warning
    estimate = "unknown" if (error := summary["error_estimate"]) is None else f"{error:.1e}"
    yield "error estimate", f"{estimate} (tolerance {summary['tolerance']:g})"
    for name in ("objective", "misfit", "control_norm"):
        if summary[name] is not None:
            yield name.replace("_", " "), f"{summary[name]:.8g}"
    for name, share in summary.get("control_shares", {}).items():
        whole = "volume" if "panels" in summary else "points"
        steps = ", over all steps" * bool(summary.get("time"))
        yield f"control {name.replace('_', ' ')}", f"{share:.1%} of its {whole}{steps}"
    yield from problem_rows(summary)
    for name in ("target", "source", "initial"):
        if kinds := summary.get(f"{name}_kinds"):
            yield name, count_kinds(kinds)
    yield "grid", format_grid(summary["shape"], summary.get("panels"))
    for name, ranks in summary["ranks"].items():
        if name != "target" or _shows_target(summary):
            yield f"{name} ranks", format_shape(ranks)
    yield "iterations", str(summary["iterations"])
    processes = "1 process" if (count := summary["processes"]) == 1 else f"{count} processes"
    yield "solve time", f"{summary['solve_seconds']:.3f} s on {processes}"


def _shows_target(summary: Summary) -> bool:
    """An equation without a target stores a zero of rank 1, which is not worth a row.

    A target that was given in memory has no entries either, so its ranks have to tell.
    """
    has_entries, ranks = bool(summary["target_kinds"]), summary["ranks"]["target"]
    return summary["kind"] == "control" or has_entries or max(ranks) > 1


def _cost_rows(summary: Summary) -> Iterator[tuple[str, Iterable[str]]]:
    yield "per process", SPREAD
    for name, spread in summary["phase_seconds"].items():
        yield name, [f"{seconds:.3f} s" for seconds in spread.values()]
    yield "peak memory", map(format_bytes, summary["peak_memory_bytes"].values())
    yield "bytes reduced", map(format_bytes, summary["bytes_reduced"].values())


def _spread(values: Iterable[float]) -> dict[str, float]:
    return dict(zip(SPREAD, map(float, values), strict=True))


def _finite(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value
