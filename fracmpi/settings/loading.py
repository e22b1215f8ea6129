"""From a TOML file or a dictionary to a validated `Case`, and to JSON and back."""

import json
import os
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from fracmpi.errors import InputError
from fracmpi.settings.case import BOX_SECTIONS, DATA_SECTIONS, Case, GridSettings
from fracmpi.settings.checks import check_case
from fracmpi.settings.entries import Placement
from fracmpi.settings.entry_checks import check_placement
from fracmpi.settings.formula import AXIS_NAMES
from fracmpi.settings.overrides import apply_override, split_values
from fracmpi.settings.schema import convert, refuse_unknown_keys
from fracmpi.settings.text import read_text
from fracmpi.settings.toml import parse_toml
from fracmpi.settings.wording import quoted

__all__ = ["case_from_json", "case_to_json", "load_case", "load_placement", "split_values"]

MAX_INPUT_BYTES = 4 * 2**20
_DEEPEST = 8
_REPEATED_SECTIONS = (*DATA_SECTIONS, "face", *BOX_SECTIONS)
# An input that uses none of these is stored as it was before they existed.
_STORED_ONLY_IF_USED = (
    "source",
    "time",
    "initial",
    "profile",
    "face",
    "inclusion",
    "hole",
    "layout",
    *Placement.__struct_fields__,
)
_STORED_ONLY_IF_CHANGED: dict[str, dict[str, Any]] = {
    "grid": {"n": ()},
    "operator": {"conductivity": 1.0, "fractional": "spectral"},
    "problem": {"lower": None, "upper": None, "sparsity": 0.0},
}
_FORMULA_KEYS = ("function", "axis_function", "expression", "profile", "factors")

Document = dict[str, Any]


def load_case(source: str | Path | Mapping[str, Any] | Case, overrides: Sequence[str] = ()) -> Case:
    """Read, change by `key=value` overrides, complete and validate an input. Not collective.

    Paths become absolute: from the TOML file's directory, or else the working directory.
    """
    document, directory = _read(source)
    document = _plain(document)
    for override in overrides:
        apply_override(document, override)
    document = _plain(document)
    _fill_defaults(document)
    case = convert(document, Case, "")
    check_case(case, document["problem"])
    return case.with_paths(partial(_located, directory))


def load_placement(keys: Mapping[str, Any], dimension: int, timed: bool = False) -> Placement:
    """The keys that bring a Python object onto the grid, validated as a file entry's are."""
    table = _plain(keys)
    _repeat_lone_pair(table, "extent", dimension)
    placement = convert(table, Placement, "")
    check_placement(placement, dimension, "", timed)
    return placement


def case_to_json(case: Case) -> str:
    """The resolved input. Parsed as JSON, it is also a dictionary that `load_case` takes."""
    document = msgspec.to_builtins(case)
    if case.problem.kind == "control":
        del document["problem"]["function"]
    for section, defaults in _STORED_ONLY_IF_CHANGED.items():
        for name, default in defaults.items():
            if document[section][name] == default:
                del document[section][name]
    for region in document["observation_region"]:
        if region["weight"] == 1:
            del region["weight"]
    for entry in (entry for name in DATA_SECTIONS for entry in document[name]):
        if entry.get("select") is not None:
            entry["select"] = dict(entry["select"])
    return json.dumps(_without_unused_keys(document))


def _without_unused_keys(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [*map(_without_unused_keys, value)]
    if not isinstance(value, dict):
        return value
    unused = {name for name in _STORED_ONLY_IF_USED if value.get(name) in (None, ())}
    return {name: _without_unused_keys(value[name]) for name in value if name not in unused}


def case_from_json(text: str) -> Case:
    """The inverse of `case_to_json`. The files that the input names need not exist."""
    try:
        return load_case(dict(json.loads(text)))
    except (ValueError, TypeError, RecursionError) as error:
        raise InputError(f"the stored input is damaged: {error}") from None


def _read(source: object) -> tuple[Mapping[str, Any], Path]:
    if isinstance(source, Case):
        source = json.loads(case_to_json(source))
    if isinstance(source, Mapping):
        return source, Path()
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"an input is a TOML file's path or a dictionary, not {quoted(source)}")
    path = Path(source)
    return parse_toml(read_text(path, MAX_INPUT_BYTES), str(path)), path.parent


def _plain(value: Any, key: str = "", depth: int = 0) -> Any:
    """A copy made of Python's own types, without the keys whose value is None."""
    if depth > _DEEPEST:
        raise InputError(f"{key} is nested too deeply")
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        given = ((str(name), item) for name, item in value.items() if item is not None)
        # The keys of `select` are the names of a user's dimensions, and mean nothing here.
        table = {n: _plain(item, key if key == "select" else n, depth + 1) for n, item in given}
        return [table] if depth == 1 and key in _REPEATED_SECTIONS else table
    if isinstance(value, list | tuple):
        return [_plain(item, key, depth + 1) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if key in _FORMULA_KEYS and type(value) in (int, float):
        return repr(value)
    return value


def _fill_defaults(document: Document) -> None:
    """Add the defaults that depend on the dimension, and repeat what is given for all axes."""
    refuse_unknown_keys(document, Case, "")
    grid = document.setdefault("grid", {})
    refuse_unknown_keys(grid, GridSettings, "grid")
    dimension = _dimension(grid)
    grid.setdefault("domain", [0, 1])
    _repeat_lone_pair(grid, "domain", dimension)
    for entries in map(document.get, DATA_SECTIONS):
        for entry in entries if isinstance(entries, list) else ():
            _repeat_lone_pair(entry, "extent", dimension)
    document.setdefault("problem", {})
    operator = document.setdefault("operator", {})
    if isinstance(operator, dict):
        for name, default in (("coefficients", 1.0), ("boundary", "dirichlet")):
            if not isinstance(operator.setdefault(name, default), list):
                operator[name] = [operator[name]] * dimension


def _dimension(grid: Document) -> int:
    """The number of entries in `n`, or without that the number of pairs in `domain`."""
    key, remedy = "n", "list the unknowns per axis, like [255, 255, 255]"
    if "n" not in grid:
        key, pairs = "domain", grid.get("domain")
        if not (isinstance(pairs, list) and pairs and isinstance(pairs[0], list)):
            raise InputError(
                f"grid.n is missing: {remedy}. Or solve the continuous problem, by giving "
                "grid.domain a pair for each axis, like [[0, 1], [0, 1], [0, 1]]"
            )
    if not isinstance(grid[key], list):
        raise InputError(f"grid.n cannot be {quoted(grid[key])}: {remedy}")
    if not 1 <= len(grid[key]) <= len(AXIS_NAMES):
        raise InputError(
            f"grid.{key} has {len(grid[key])} entries, but only dimensions 1 to {len(AXIS_NAMES)} "
            "are supported"
        )
    return len(grid[key])


def _repeat_lone_pair(table: Any, name: str, dimension: int) -> None:
    pair = table.get(name) if isinstance(table, dict) else None
    if isinstance(pair, list) and pair and not isinstance(pair[0], list):
        table[name] = [pair] * dimension


def _located(directory: Path, key: str, given: str) -> str:
    if not given or any(character < " " for character in given):
        raise InputError(
            f"{key}.path cannot be {quoted(given)}: name a file, with / between directories"
        )
    path = Path(os.path.expanduser(given))
    if path.is_absolute():
        return str(path)
    # A link keeps its own name, because the extension tells the format.
    return str(Path(os.path.realpath(directory / path.parent), path.name))
