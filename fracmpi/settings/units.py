"""Sizes as people read them."""

from collections.abc import Iterable, Sequence


def format_bytes(count: float) -> str:
    """Three digits and a decimal unit: `8.56 GB`."""
    for unit in ("B", "kB", "MB", "GB", "TB", "PB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:.3g} EB"


def format_shape(shape: Iterable[int]) -> str:
    return " x ".join(str(n) for n in shape)


def format_box(sides: Iterable[Sequence[float]]) -> str:
    """Like `[0, 1] x [-2, 2]`."""
    return " x ".join(f"[{lower:.9g}, {upper:.9g}]" for lower, upper in sides)
