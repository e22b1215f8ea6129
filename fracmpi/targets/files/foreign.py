"""Naming the formats that fracmpi does not read, from the table in `foreign.toml`.

The table only explains. It is the readers that must not take what they do not understand.
"""

import re
import tomllib
import zipfile
import zlib
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from fracmpi.errors import InputError

_BYTES_SEEN = 4096
_BYTE_ORDER_MARK = re.compile(rb"\xef\xbb\xbf|\xff\xfe|\xfe\xff")


def refuse_foreign(path: str) -> None:
    """Raise `InputError` if the file's first bytes, or a zip archive's members, show a format."""
    with open(path, "rb") as stream:
        start = stream.read(_BYTES_SEEN)
    if start.startswith(b"\x1f\x8b"):  # some formats are usually packed with gzip
        with suppress(zlib.error):
            unpacked = zlib.decompressobj(wbits=31).decompress(start, _BYTES_SEEN)
            _refuse_by_start(f"{path}, once unpacked,", unpacked)
    if start.startswith(b"PK") and zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            for _, verdict in foreign_parts(archive.namelist()):
                raise InputError(f"{path} is {verdict}")
    _refuse_by_start(path, start)


def _refuse_by_start(label: str, start: bytes) -> None:
    if mark := _BYTE_ORDER_MARK.match(start):  # enough to get the ASCII out of UTF-16
        start = start[mark.end() :].replace(b"\0", b"")
    for pattern, verdict in _formats("starts"):
        if re.match(pattern.encode(), start, re.DOTALL):
            raise InputError(f"{label} is {verdict}")


@contextmanager
def explained_by_suffix(path: str) -> Iterator[None]:
    """Add to a refusal the format that the file's name suggests. Some formats have no signature."""
    try:
        yield
    except InputError as error:
        for pattern, verdict in _formats("suffixes"):
            if re.fullmatch(pattern, Path(path).suffix[1:].lower()):
                raise InputError(f"{error}. By its name it is {verdict}") from None
        raise


def foreign_parts(names: Collection[str]) -> Iterator[tuple[str, str]]:
    """The groups in which arrays of these names show a format, each with what to say of it.

    The group "" is the whole file.
    """
    for patterns, verdict in _formats("holds"):
        found = [[*filter(None, map(re.compile(p).fullmatch, names))] for p in patterns.split()]
        if all(found):
            for group in dict.fromkeys(match[1] if match.lastindex else "" for match in found[0]):
                yield group, verdict


def _formats(mark: str) -> Iterator[tuple[str, str]]:
    """Each pattern of this kind, and words that complete the sentence "the file is ..."."""
    for family in _families():
        for name, pattern in family.get(mark, {}).items():
            yield pattern, f"{name}; fracmpi does not read that, so {family['remedy']}"


@cache
def _families() -> list[dict[str, Any]]:
    return tomllib.loads(Path(__file__).with_suffix(".toml").read_text("utf-8"))["family"]
