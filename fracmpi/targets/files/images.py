"""Images as grey values in [0, 1], with x running to the right and y upwards."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from fracmpi.arrays import Array
from fracmpi.targets.data.conventions import dimension_of
from fracmpi.targets.data.stored import Index, Stored, stored

IMAGE_SIGNATURES = (b"\x89PNG\r\n\x1a\n", b"\xff\xd8\xff")  # PNG and JPEG

_LUMA = np.array([299, 587, 114])  # thousandths of red, green and blue, as in ITU-R BT.601
_WHITE = 1.0


def image_array(path: str, fill: float | None) -> Stored:
    """An image that Pillow reads, whose frames run along z. `fill` shows through clear pixels."""
    from PIL import Image

    def frame(number: int) -> Array:
        with Image.open(path) as image:
            image.seek(number)
            return _grey(image, fill)

    with Image.open(path) as image:
        count = getattr(image, "n_frames", 1) if image.format != "MPO" else 1  # a photo's previews
    return stack_of(path, frame, [("z", count)])


def stack_of(path: str, page: Callable[[int], Array], leading: Sequence[tuple[str, int]]) -> Stored:
    """The pictures `page(k)`, top row first, along dimensions with these names and lengths."""
    first = page(0)
    numbers = np.arange(np.prod([n for _, n in leading], dtype=int))
    numbers = numbers.reshape([n for _, n in leading if n != 1])

    def fetch(index: Index) -> Array:
        wanted = numbers[index[:-2]]
        pieces = [(page(int(k)) if k else first)[::-1][index[-2:]].copy() for k in wanted.flat]
        return np.reshape(pieces, wanted.shape + pieces[0].shape)

    names = [*(name for name, n in leading if n != 1), "y", "x"]
    array = stored(path, numbers.shape + first.shape, float, fetch)
    dimensions = [dimension_of(n, name.split()) for n, name in zip(array.shape, names, strict=True)]
    return array.with_dimensions(dimensions)


def brightness(colours: Array) -> Array:
    """Of red, green and blue along the last axis. Equal colours give that value exactly."""
    red = colours[..., 0]
    return red + (colours[..., :3] - red[..., None]) @ _LUMA / 1000


def over_background(grey: Array, opacity: Array, fill: float | None) -> Array:
    return opacity * grey + (1 - opacity) * (_WHITE if fill is None else fill)


def _grey(image: Any, fill: float | None) -> Array:
    from PIL import ImageOps

    image = ImageOps.exif_transpose(image)
    if image.mode == "F":
        return np.asarray(image, dtype=float)
    if image.mode.startswith("I"):  # 16 bits, which Pillow's conversions would clip
        numbers = np.asarray(image)
        return over_background(numbers / 65535, numbers != image.info.get("transparency"), fill)
    if image.mode == "L" and "transparency" not in image.info:
        return np.asarray(image) / 255
    colours = np.asarray(image.convert("RGBA")) / 255
    return over_background(brightness(colours), colours[..., 3], fill)
