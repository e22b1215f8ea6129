"""TOML as people type it: the standard, and the slips that can mean only one thing."""

import re
import tomllib
from typing import Any

from fracmpi.errors import InputError
from fracmpi.settings.wording import quoted

_PIECE = re.compile(
    r'(?P<kept>#.*|"""[\s\S]*?(?:"""|\Z)|\'\'\'[\s\S]*?(?:\'\'\'|\Z)|"(?:\\.|[^"\\\n])*"?|\'[^\'\n]*\'?)'
    r"|[\u201c\u201d\u201e\u2018\u2019](?P<curly>[^\u201c\u201d\u201e\u2018\u2019\n]*)"
    r"[\u201c\u201d\u2018\u2019]"
    r"|(?<![\w.])(?=\.?[0-9])(?P<whole>[0-9]*+)(?P<point>\.[0-9]*+)?"
    r"(?:[eEdD](?P<exponent>[-+\u2212]?[0-9]++))?(?![\w.])"
    r"|(?m:^```.*)"
    r"|(?P<minus>[\u2212\u2013])"
    r"|[^\S\n]|\u200b"
)
_HINTS = {
    r"=\s*[-+]?\d+,\d": "write decimals with a point",
    r'=\s*"[^"]*\\': "write a path with / or in 'single quotes'",
    r"=\s*\[?\s*[A-Za-z(]": "put words and formulas in quotes",
    r"=\s*[-+]?[\d.]+\s*[*/^]": "write the number out, for TOML has no arithmetic",
    r"^\s*\w+\s*:": "write key = value",
    r"^\s*(;|//|%|!)": "start a comment with #",
    r"^\s*\[(target|source|face|\w+_region)\]": "write double brackets around a repeated section",
}


def parse_toml(text: str, where: str) -> dict[str, Any]:
    """The tables of a TOML document. An error starts with `where` and quotes the line."""
    try:
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            return tomllib.loads(_PIECE.sub(_mended, text))
    except RecursionError:
        raise InputError(f"{where}: brackets are nested too deeply") from None
    except ValueError as error:
        raise InputError(f"{where}: {_explained(str(error), text)}") from None


def _mended(piece: re.Match[str]) -> str:
    """Outside strings and comments: `1.D-3`, `.5`, typeset quotes and spaces, code fences."""
    if piece["kept"]:
        return piece[0]
    if piece["curly"] is not None:
        return f"'{piece['curly']}'"
    if piece["whole"] is not None:
        exponent = (piece["exponent"] or "").replace("\u2212", "-")
        point = f"{piece['point']}0" if piece["point"] else ""
        return (piece["whole"] or "0") + point + (exponent and f"e{exponent}")
    return "-" if piece["minus"] else " "


def _explained(error: str, text: str) -> str:
    found = re.fullmatch(r"(.*) \(at line (\d+), column \d+\)", error, re.DOTALL)
    if found:
        cause, number = found[1], int(found[2])
    else:
        cause, number = error, text.rstrip().count("\n") + 1
    line = text.split("\n")[number - 1].strip()
    hints = (f"; {hint}" for slip, hint in _HINTS.items() if re.search(slip, line[:200]))
    return f"line {number} is not valid TOML: {quoted(line)}: {cause[:200]}{next(hints, '')}"
