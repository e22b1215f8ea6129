"""The units that a table's header gives its lengths. They must agree, as none is converted."""

import re
import unicodedata
from collections.abc import Iterable, Mapping

from fracmpi.settings.wording import quoted

_PREFIXES = {"kilo": "k", "deci": "d", "centi": "c", "milli": "m", "micro": "u", "nano": "n"}
_METRES = re.compile(rf"({'|'.join(_PREFIXES)})?-?met(?:er|re)[sn]?")
_SPELLINGS = {
    "um": ("micron", "microns"),
    "\u00e5": ("angstrom", "angstroms", "\u00e5ngstr\u00f6m"),
    "in": ("inch", "inches", '"'),
    "ft": ("foot", "feet"),
    "yd": ("yard", "yards"),
    "mi": ("mile", "miles"),
    "px": ("pixel", "pixels"),
    "cells": ("cell", "voxel", "voxels"),
    "deg": ("degree", "degrees", "\u00b0", "\u00b0e", "\u00b0n"),
    "rad": ("radian", "radians"),
    "%": ("percent",),
}
_SYMBOLS = {spelling: symbol for symbol, others in _SPELLINGS.items() for spelling in others}
_UNITS = {*_SPELLINGS, *(f"{prefix}m" for prefix in _PREFIXES.values())}
_UNITS |= {"m", "pm", "fm", "mil", "bohr", "au", "ly", "pc", "kpc", "mpc", "arcmin", "arcsec"}
_FACTOR = re.compile(r"[x\u00d7]?\s*\d[-+\u2212\d.^*e]*\s*")  # as in `10^-3 m`


def unit_among(remarks: Iterable[str]) -> str | None:
    """One spelling of the unit of length among a column's remarks in brackets, if there is one.

    For `width (sigma) [millimetres]` it is "mm", and `x (east)` has none.
    """
    for remark in remarks:
        text = unicodedata.normalize("NFKC", remark).lower().replace("\u03bc", "u")
        text = text.strip().removeprefix("in ").strip(" .")
        factor = match[0] if (match := _FACTOR.match(text)) else ""
        text = text.removeprefix(factor)
        metres = _METRES.fullmatch(text)
        symbol = _PREFIXES.get(metres[1], "") + "m" if metres else _SYMBOLS.get(text, text)
        if symbol in _UNITS:
            return f"{factor.strip()} {symbol}".strip()
    return None


def unit_conflict(units: Mapping[str, str | None]) -> str | None:
    """Why the lengths of a table, whose columns have these units, cannot be taken as they stand.

    A column without a unit shares that of the coordinates. But a unit other than metres that
    only the width has was probably written because the coordinates' unit differs.
    """
    stated = {name: unit for name, unit in units.items() if unit}
    if len(set(stated.values())) > 1:
        fault = "have"
    elif list(stated) == ["width"] and stated["width"] != "m":
        fault = "may have"
    else:
        return None
    listed = (f"{name} in {quoted(u)}" if u else f"{name} without one" for name, u in units.items())
    return (
        f"the lengths {fault} different units: {', '.join(listed)}. No unit is converted, so "
        "write them all in the unit of grid.domain, and label them alike"
    )
