"""The cases of a sweep, and the names of their files."""

import hashlib
import itertools
import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from fracmpi.errors import InputError
from fracmpi.settings.case import Case
from fracmpi.settings.loading import load_case, split_values
from fracmpi.settings.wording import quoted

MOST_CASES = 10_000
_LONGEST_NAME = 120


@dataclass(frozen=True)
class Variant:
    """One case, and the values of the varied keys as they were typed."""

    values: dict[str, str]
    case: Case

    @property
    def label(self) -> str:
        return " ".join(" ".join(_assignments(self.values)).split())

    @property
    def file_name(self) -> str:
        """Depends on the values alone, so that a sweep can be extended and its files reused.

        A name that had to be changed to be safe, also where case is ignored, ends in a digest.
        """
        exact = "\0".join(_assignments(self.values))
        safe = re.sub(r"[^a-z0-9_.=+\0-]+|\.{2,}", "-", exact.lower())[:_LONGEST_NAME]
        if safe != exact or safe.count("=") != len(self.values):
            safe += "_" + hashlib.sha256(exact.encode(errors="surrogatepass")).hexdigest()[:10]
        return safe.replace("\0", "_") + ".h5"


def plan(source: Path, varied: Sequence[str], overrides: Sequence[str] = ()) -> list[Variant]:
    """The Cartesian product of `key=value,value` options, last key fastest, all validated."""
    choices = _parse_choices(varied)
    if (count := math.prod(map(len, choices.values()))) > MOST_CASES:
        raise InputError(f"--vary makes {count:,} cases, and a sweep takes at most {MOST_CASES:,}")
    variants = []
    for combination in itertools.product(*choices.values()):
        values = dict(zip(choices, combination, strict=True))
        with naming_the_case(values):
            variants.append(Variant(values, load_case(source, [*overrides, *_assignments(values)])))
    return variants


def doubts_of(variants: Sequence[Variant]) -> list[str]:
    """Warnings about the plan as a whole, which no single case shows."""
    cases = [variant.case for variant in variants]
    scaled = (
        key
        for case in cases
        for key, values in {
            "operator.coefficients": case.operator.coefficients,
            "operator.conductivity": [case.operator.conductivity],
            "an inclusion's conductivity": [each.conductivity for each in case.inclusion],
        }.items()
        if set(values) - {1.0}
    )
    if len({case.problem.alpha for case in cases}) == 1 or not (key := next(scaled, None)):
        return []
    return [
        f"{key} is raised to the power alpha, so the diffusivity that it stands for changes from "
        "case to case. In a steady problem, a fixed diffusivity K is problem.beta = 1/K"
    ]


@contextmanager
def naming_the_case(values: dict[str, str]) -> Iterator[None]:
    """Add to an `InputError` which case it is about."""
    try:
        yield
    except InputError as error:
        where = ", ".join(map(quoted, _assignments(values)))
        raise InputError(f"{error} (in the case {where})") from None


def parse_shard(text: str) -> tuple[int, int]:
    """From `I/N`."""
    match = re.fullmatch(r"(\d{1,9})/(\d{1,9})", text)
    if not match or int(match[1]) >= int(match[2]):
        raise InputError(f"--shard {quoted(text)}: write I/N with I from 0 to N - 1, like 0/4")
    return int(match[1]), int(match[2])


def _parse_choices(varied: Sequence[str]) -> dict[str, list[str]]:
    choices: dict[str, list[str]] = {}
    for option in varied:
        key, equals, text = (part.strip() for part in option.partition("="))
        if not (key and equals):
            raise InputError(f"--vary {quoted(option)}: write key=value,value,...")
        if _words(key) in map(_words, choices):
            raise InputError(f"--vary names {quoted(key)} twice; list its values in one option")
        choices[key] = split_values(text)
        if len(set(choices[key])) < len(choices[key]):
            raise InputError(f"--vary {quoted(key)} lists a value twice")
    return choices


def _words(key: str) -> list[str]:
    """The same for `target[0].width` and `target.0.width`."""
    return re.findall(r"\w+", key)


def _assignments(values: dict[str, str]) -> list[str]:
    return [f"{key}={value}" for key, value in values.items()]
