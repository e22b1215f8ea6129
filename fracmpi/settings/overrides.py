"""Changes to an input that are given on the command line, as `key=value`."""

import re
from typing import Any

from fracmpi.errors import InputError
from fracmpi.settings.parser import MAX_LENGTH
from fracmpi.settings.toml import parse_toml
from fracmpi.settings.wording import quoted

_KEY = re.compile(r"\w+(\.\w+|\[\d+\]){0,5}", re.ASCII)
_DEEPEST_LIST = 2
_NUMBERED_TABLES = ("select",)  # whose keys may be numbers, as in `select.0=3`


def apply_override(document: dict[str, Any], override: str) -> None:
    """Set a key such as `problem.gamma`, `target.0.width` or `target[0].width` in `document`."""
    key, equals, text = (part.strip() for part in override.partition("="))
    if not (equals and text and _KEY.fullmatch(key)):
        raise InputError(f"cannot set {quoted(override)}: write key=value, like problem.gamma=1e-4")
    if len(override) > 2 * MAX_LENGTH:
        raise InputError(f"cannot set {quoted(key)}: over {2 * MAX_LENGTH:,} characters are given")
    names = re.findall(r"\w+", key)
    node: Any = document
    for depth, name in enumerate(names):
        parent = ".".join(names[:depth])
        if isinstance(node, list) and len(node) == 1 and not name.isdigit():
            node = node[0]  # a lone entry needs no index
        slot = _slot(node, name, f"cannot set {key}: {parent}")
        if depth == len(names) - 1:
            node[slot] = _value(text, _DEEPEST_LIST)
        elif node[slot] is None:
            is_list = names[depth + 1].isdigit() and name not in _NUMBERED_TABLES
            node[slot] = [] if is_list else {}
        node = node[slot]


def split_values(text: str) -> list[str]:
    """Cut at the commas outside brackets and quotes: `"[3,3],[7,7]"` holds two values."""
    values, start, depth = [], 0, 0
    for mark in re.finditer(r""""[^"]*"|'[^']*'|[][(){},]""", text):
        depth += (mark[0] in "[({") - (mark[0] in "])}")
        if depth < 0:
            break
        if mark[0] == "," and depth == 0:
            values.append(text[start : mark.start()].strip())
            start = mark.end()
    values.append(text[start:].strip())
    if depth:
        raise InputError(f"the brackets in {quoted(text)} do not match")
    if not all(values):
        raise InputError(f"a value is missing in {quoted(text)}")
    return values


def _slot(node: Any, name: str, refusal: str) -> Any:
    """The key or index for `name` in `node`. A new one is made, holding None."""
    if isinstance(node, dict):
        node.setdefault(name, None)
        return name
    if not isinstance(node, list):
        raise InputError(f"{refusal} is a single value")
    if not name.isdigit() or len(name) > 9 or int(name) > len(node):
        raise InputError(f"{refusal} is a list of {len(node)}; pick an entry by its index, from 0")
    if int(name) == len(node):
        node.append(None)
    return int(name)


def _value(text: str, levels: int) -> Any:
    """A TOML value. Anything else is a string, because shells take quotes away."""
    try:
        (value,) = parse_toml(f"value = {text}", "").values()
    except ValueError:
        if levels and text.startswith("[") and text.endswith("]"):
            return [_value(item, levels - 1) for item in split_values(text[1:-1])]
        return text
    return value
