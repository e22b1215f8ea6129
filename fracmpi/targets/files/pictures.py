"""Images as grey values, with x running to the right and y upwards. PNG and JPEG are read here."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from fracmpi.arrays import Array
from fracmpi.parallel.communicator import Communicator
from fracmpi.parallel.resources import available_memory
from fracmpi.settings.units import format_bytes
from fracmpi.targets.data.conventions import dimension_of
from fracmpi.targets.data.dimensions import Dimension
from fracmpi.targets.data.stored import Calibration, Index, Stored, stored
from fracmpi.targets.files.image_calibration import sidecar_calibrations

_PNG, _JPEG = b"\x89PNG\r\n\x1a\n", b"\xff\xd8\xff"
IMAGE_SIGNATURES = (_PNG, _JPEG)

ORIENTATION = 274
"""The number of the tag, in TIFF and in EXIF, that says how a picture is turned."""

_LUMA = np.array([299, 587, 114])  # thousandths of red, green and blue, as in ITU-R BT.601
_WHITE = 1.0
_PNG_DEPTH = 24  # the place of the byte that holds the bits per sample
_SMALL = 2**26  # bytes that are taken without asking whether they are free


def image_array(path: str, fill: float | None) -> Stored:
    """A PNG or JPEG image, whose frames run along z. `fill` shows through clear pixels."""
    with open(path, "rb") as stream:
        header = stream.read(2**16).partition(b"IDAT")[0]
    is_png = header.startswith(_PNG)
    with _opened(path, is_png) as image:
        count, depth = getattr(image, "n_frames", 1), header[_PNG_DEPTH] if is_png else 8
        # Pillow's own copy, a converted one and NumPy's are alive at once.
        require_memory(3 * image.width * image.height * (1 if image.mode in ("1", "L") else 4))
        has_clear_shade = depth < 8 and image.mode == "L" and "transparency" in image.info
        orientation = image.getexif().get(ORIENTATION, 1)
        rows, columns = upright(np.broadcast_to(0, image.size[::-1]), orientation).shape

    @lru_cache(maxsize=1)
    def frame(number: int) -> Array:
        if depth == 16 or has_clear_shade:
            return _png_samples(path, number, count)
        with _opened(path, is_png) as image:
            image.seek(number)
            return _shallow_samples(image)

    def part(number: int, window: Index) -> Array:
        samples = upright(np.atleast_3d(frame(number)), orientation)[window]
        values = samples / np.iinfo(samples.dtype).max
        grey = brightness(values) if values.shape[-1] >= 3 else values[..., 0]
        has_alpha = values.shape[-1] in (2, 4)
        return over_background(grey, values[..., -1], fill) if has_alpha else grey

    sizes = [*[(count, "z")] * (count > 1), (rows, "y"), (columns, "x")]
    array = stack_of(
        path, [dimension_of(n, [name]) for n, name in sizes], "u2" if depth == 16 else "u1", part
    )
    return array.stating(
        *sidecar_calibrations(array), *_png_calibrations(header if is_png else b"")
    )


def stack_of(
    path: str, dimensions: Sequence[Dimension], dtype: Any, part: Callable[[int, Index], Array]
) -> Stored:
    """An array of pictures, whose rows and columns are the last two of `dimensions`.

    `part(k, window)` gives the values of picture k in these rows and columns. In pictures y runs
    downwards, so that dimension is reversed. `dtype` is that of the samples in the file.
    """
    shape = tuple(each.length for each in dimensions)
    numbers = np.arange(math.prod(shape[:-2])).reshape(shape[:-2])
    downwards = [mode for mode, each in enumerate(dimensions) if each.is_called("y")]

    def fetch(index: Index) -> Array:
        index = tuple(
            slice(n - along.stop, n - along.start) if mode in downwards else along
            for mode, (n, along) in enumerate(zip(shape, index, strict=True))
        )
        values = np.empty([along.stop - along.start for along in index])
        for place, number in np.ndenumerate(numbers[index[:-2]]):
            values[place] = part(int(number), index[-2:])
        return np.flip(values, tuple(downwards))

    return stored(path, shape, dtype, fetch).with_dimensions(dimensions)


def require_memory(count: int) -> None:
    """Raise `MemoryError` if `count` bytes are not free, before the system kills us for them."""
    if count > _SMALL and count > (free := available_memory(Communicator())):
        raise MemoryError(f"decoding it takes {format_bytes(count)}, of {format_bytes(free)} free")


def brightness(colours: Array) -> Array:
    """The grey of red, green and blue along the last axis. Equal colours give that very value."""
    red = colours[..., 0]
    return red + (colours[..., :3] - red[..., None]) @ _LUMA / 1000


def over_background(grey: Array, opacity: Array, fill: float | None) -> Array:
    """The blend of `grey` with `fill`, or with white if there is no `fill`."""
    return opacity * grey + (1 - opacity) * (_WHITE if fill is None else fill)


def upright(picture: Array, orientation: int) -> Array:
    """The rows and columns, which are the first two axes, turned and mirrored as in a viewer."""
    picture = picture.swapaxes(0, 1) if orientation in (5, 6, 7, 8) else picture
    picture = picture[:, ::-1] if orientation in (2, 3, 6, 7) else picture
    return picture[::-1] if orientation in (3, 4, 7, 8) else picture


@contextmanager
def _opened(path: str, is_png: bool) -> Iterator[Any]:
    """A Pillow image, without Pillow's limit on its size, which ignores the free memory."""
    from PIL import Image, JpegImagePlugin, PngImagePlugin

    kind = PngImagePlugin.PngImageFile if is_png else JpegImagePlugin.JpegImageFile
    limit, Image.MAX_IMAGE_PIXELS = Image.MAX_IMAGE_PIXELS, None
    try:
        with kind(path) as image:
            yield image
    finally:
        Image.MAX_IMAGE_PIXELS = limit


def _shallow_samples(image: Any) -> Array:
    """The bytes of a Pillow image, as grey or RGB, each with or without opacity."""
    if "transparency" in image.info or image.mode not in ("1", "L", "LA", "RGB", "RGBA"):
        return np.asarray(image.convert("RGBA"))
    return np.asarray(image.convert("L") if image.mode == "1" else image)


def _png_samples(path: str, frame: int, count: int) -> Array:
    """The samples of a PNG's frame. Pillow cuts 16 bits to 8, and misses a clear shade in fewer."""
    import imagecodecs

    content = Path(path).read_bytes()
    if count == 1:
        return imagecodecs.png_decode(content)
    return imagecodecs.apng_decode(content, index=frame)


def _png_calibrations(header: bytes) -> list[Calibration]:
    """PNG's extensions for physical values and sizes, which are reported but never applied."""
    scale = Calibration("has a pCAL chunk, which turns its samples into physical values")
    size = Calibration("has an sCAL chunk, which gives the size of its pixels", modes=(-2, -1))
    return [scale] * (b"pCAL" in header) + [size] * (b"sCAL" in header)
