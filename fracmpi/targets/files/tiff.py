"""TIFF images and stacks. A process decodes only the pages that it owns."""

import math
from typing import Any

import numpy as np

from fracmpi.arrays import Array
from fracmpi.errors import InputError
from fracmpi.targets.data.stored import Stored
from fracmpi.targets.files.images import brightness, image_array, over_background, stack_of

TIFF_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")

# Values of TIFF's tags.
_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB, _PALETTE = 0, 1, 2, 3
_PREMULTIPLIED_ALPHA, _PLAIN_ALPHA = 1, 2

_DIMENSION_NAMES = {"T": "time", "C": "channel", "Z": "z"}


def tiff_array(path: str, fill: float | None) -> Stored:
    """The pages run along z, unless the file's own description tells times and channels apart."""
    import tifffile

    with tifffile.TiffFile(path) as file:
        every = (page.aspage() for page in file.pages)
        pages = [page for page in every if not (page.is_reduced or page.is_mask)]
        first, series = pages[0], file.series[0]
        if any(page.shape != first.shape for page in pages):
            raise InputError(f"{path} has pages of different sizes, which make no stack")
        # ImageJ lists only the first page of a stack that is larger than 4 GB.
        unlisted = series.is_truncated and len(pages) == 1
        count = series.size // first.size if unlisted else len(pages)
        if series.size > count * first.size or _ends_early(file):
            raise InputError(f"{path} lacks some of its pages; it may be cut short")
        if not _decodable(first):
            return _by_pillow(path, fill, first)
        leading = _leading(series, first, count)
        offsets, samples = [page.offset for page in pages], _plain_samples(first)

    def picture(number: int) -> Array:
        number, sample = divmod(number, samples)
        with tifffile.TiffFile(path) as file:
            file.filehandle.seek(offsets[0 if unlisted else number])
            page = tifffile.TiffPage(file, index=number)
            if unlisted:
                raw = tifffile.memmap(path, mode="r").reshape(-1, *page.shape)[number]
            else:
                raw = page.asarray()
            raw = np.moveaxis(raw, page.axes.index("S"), -1) if "S" in page.axes else raw[..., None]
            return _upright(
                _grey(raw[..., sample:], page, fill), page.tags.valueof("Orientation", 1)
            )

    return stack_of(path, picture, [*leading, ("sample", samples)])


def _ends_early(file: Any) -> bool:
    """Each page points to the next, and the last to 0. tifffile stops at a bad pointer too."""
    file.filehandle.seek(file.pages.next_page_offset)
    return file.filehandle.read(file.tiff.offsetsize) != bytes(file.tiff.offsetsize)


def _decodable(page: Any) -> bool:
    """tifffile leaves LZW, JPEG and odd depths to the optional package imagecodecs."""
    if page.photometric not in (_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB, _PALETTE):
        return False
    try:
        page.asarray()
    except (ImportError, NotImplementedError, ValueError) as error:
        if "imagecodecs" not in str(error):
            raise
        return False
    return True


def _by_pillow(path: str, fill: float | None, page: Any) -> Stored:
    """Only where Pillow keeps every bit, and the meaning of the numbers."""
    deep_grey = page.photometric == _BLACK_IS_ZERO and page.samplesperpixel == 1
    shallow = page.dtype.kind in "bu" and page.dtype.itemsize == 1
    if shallow or (deep_grey and (page.dtype.kind, page.bitspersample) in [("u", 16), ("f", 32)]):
        return image_array(path, fill)
    raise InputError(
        f"{path} is encoded in a way that needs another package; run `pip install imagecodecs`, "
        "or save it in grey or RGB without compression"
    )


def _leading(series: Any, page: Any, count: int) -> list[tuple[str, int]]:
    """The names and lengths of the dimensions along which the pages lie."""
    outer = zip(series.axes, series.shape[: max(series.ndim - page.ndim, 0)], strict=False)
    found = [(_DIMENSION_NAMES.get(code, "page"), n) for code, n in outer if n > 1]
    if found == [("time", count)]:
        return [("z time", count)]  # without [time], it is still a stack
    return found if len(found) > 1 and math.prod(n for _, n in found) == count else [("z", count)]


def _plain_samples(page: Any) -> int:
    """How many pictures a page holds: several, if its samples are neither colours nor opacity."""
    return page.samplesperpixel if page.photometric != _RGB and not _alpha(page) else 1


def _alpha(page: Any) -> int | None:
    return next(
        (k for k in page.extrasamples[:1] if k in (_PREMULTIPLIED_ALPHA, _PLAIN_ALPHA)), None
    )


def _grey(raw: Array, page: Any, fill: float | None) -> Array:
    """Samples lie along the last axis. Integers span [0, 1], and floats are kept as they are."""
    if raw.dtype.kind == "c":
        raise InputError(f"{page.parent.filename} holds complex numbers, but data must be real")
    values = raw.astype(float)
    if raw.dtype.kind in "iu":
        lowest = -(2 ** (page.bitspersample - 1)) if raw.dtype.kind == "i" else 0
        values = (values - lowest) / (2**page.bitspersample - 1)
    if page.photometric == _PALETTE:
        grey = brightness(_palette(page.colormap.T))[raw[..., 0].astype(np.intp)]
    elif page.photometric == _RGB:
        grey = brightness(values)
    else:
        grey = 1 - values[..., 0] if page.photometric == _WHITE_IS_ZERO else values[..., 0]
    if alpha := _alpha(page):
        opacity = values[..., 3 if page.photometric == _RGB else 1]
        covering = grey if alpha == _PREMULTIPLIED_ALPHA else opacity * grey
        grey = covering + over_background(np.zeros(()), opacity, fill)
    if (marker := page.tags.valueof("GDAL_NODATA")) is not None:
        with np.errstate(over="ignore"):
            grey = np.where(raw[..., 0] == float(marker), np.nan, grey)
    return grey


def _palette(colours: Array) -> Array:
    """It should have 16 bits, but many programs put 8 in the upper or the lower byte."""
    return colours / (255 if colours.max() < 256 else 65535 if (colours % 256).any() else 65280)


def _upright(picture: Array, orientation: int) -> Array:
    """As a viewer shows it. The tag's eight values are the ways to turn and mirror a rectangle."""
    picture = picture.T if orientation in (5, 6, 7, 8) else picture
    picture = picture[:, ::-1] if orientation in (2, 3, 6, 7) else picture
    return picture[::-1] if orientation in (3, 4, 7, 8) else picture
