"""The pixels of one TIFF page: first its samples as they are stored, and then what they mean.

Only the first step knows of compression, byte order, strips, tiles and planes.
"""

from copy import copy
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fracmpi.arrays import Array
from fracmpi.errors import InputError
from fracmpi.targets.files.image_calibration import Polynomials
from fracmpi.targets.files.pictures import (
    ORIENTATION,
    brightness,
    over_background,
    require_memory,
    upright,
)

# Values of TIFF's tags.
_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB, _PALETTE, MASK, _CMYK, _YCBCR, _CIELAB = *range(7), 8
_PREMULTIPLIED_ALPHA, _PLAIN_ALPHA = 1, 2
_JPEG, _LERC = (6, 7, 33007, 34892), 34887
_INTERLEAVED = 1

# The colour models that are read, and how many samples make a colour in each.
_COLOUR_SAMPLES = {_RGB: 3, _CMYK: 4, _YCBCR: 3, _CIELAB: 3}
_COLOUR_SAMPLES |= dict.fromkeys((_WHITE_IS_ZERO, _BLACK_IS_ZERO, _PALETTE, MASK), 1)


@dataclass(frozen=True, eq=False)
class Pixels:
    """`samples` has the axes row, column, depth and sample, and is upright.

    Each has `bits` bits, and `model` says how they make colours. `alpha` is the sample that
    holds the opacity, if any. A pixel is missing where it equals `marker`, or is not `valid`.
    """

    samples: Array
    bits: int
    model: int
    alpha: int | None
    premultiplied: bool
    palette: Array | None
    marker: float | None
    valid: Array | None = None

    def values(
        self, place: Any, band: int | None, scales: Polynomials | None, fill: float | None
    ) -> Array:
        """The values at the rows, columns and depth `place`, with NaN where they are missing.

        They are those of the sample `band`, or the grey of the colour if that is None. Integers
        span [0, 1] unless there are `scales`, and floats are kept as they are.
        """
        used = [band] if band is not None else [*range(_COLOUR_SAMPLES[self.model])]
        raw = self.samples[place][..., used]
        if scales is not None:
            numbers = np.stack(
                [scales(k)(raw[..., i].astype(float)) for i, k in enumerate(used)], -1
            )
            grey = brightness(numbers) if used[1:] else numbers[..., 0]
        else:
            grey = self._grey(raw)
        if self.alpha is not None and (band is None or _COLOUR_SAMPLES[self.model] == 1):
            opacity = self._opacity(self.samples[place][..., self.alpha])
            covering = grey if self.premultiplied else np.where(opacity > 0, opacity * grey, 0)
            grey = covering + over_background(np.zeros(()), opacity, fill)
            if scales is not None:  # white is no physical value
                grey = np.where(opacity > 0, grey, np.nan)
        if self.marker is not None:
            grey = np.where(self._is_marker(raw).all(axis=-1), np.nan, grey)
        if self.valid is not None:
            valid = self.valid[place]
            grey = np.where(valid[..., min(used[0], valid.shape[-1] - 1)], grey, np.nan)
        return grey

    def _grey(self, raw: Array) -> Array:
        if self.palette is not None:
            return self.palette[raw[..., 0].astype(np.intp)]
        if self.model == _CIELAB and raw.shape[-1] == 3:
            raw = _rgb_of_lab(raw)
        values = raw.astype(float)
        if raw.dtype.kind in "iu":
            lowest = -(2 ** (self.bits - 1)) if raw.dtype.kind == "i" else 0
            values = (values - lowest) / (2**self.bits - 1)
        if values.shape[-1] == 1:
            return 1 - values[..., 0] if self.model == _WHITE_IS_ZERO else values[..., 0]
        if self.model == _CMYK:
            return brightness(1 - values) * (1 - values[..., 3])
        return brightness(values)

    def _opacity(self, raw: Array) -> Array:
        """From 0 to 1. Beside floats, GDAL writes 255 for an opaque pixel."""
        if raw.dtype.kind == "f":
            return np.where(raw > 1, raw / 255, raw)
        return np.maximum(raw, 0) / (2 ** (self.bits - (raw.dtype.kind == "i")) - 1)

    def _is_marker(self, raw: Array) -> Array:
        """Where `raw` equals the marker, or is a float that the marker may have been rounded to.

        The marker is text, in which the largest float is often cut to six digits.
        """
        assert self.marker is not None
        if raw.dtype.kind != "f":
            return raw == self.marker
        with np.errstate(all="ignore"):
            nearest = raw.dtype.type(self.marker)
            slack = abs(float(np.spacing(nearest))) * (float(nearest) != self.marker)
            if abs(abs(self.marker) / float(np.finfo(raw.dtype).max) - 1) < 1e-5:
                slack = 1e-5 * abs(self.marker)
            return (raw == nearest) | (np.abs(raw.astype(float) - self.marker) < slack)


def require_readable(path: str, page: Any) -> None:
    """Refuse a page that is sound, but is too large, or in a form that is not read."""
    import tifffile

    if page.dtype is None or page.dtype.kind == "c":
        kind = "samples of an unknown type" if page.dtype is None else "complex numbers"
        raise InputError(f"{path} holds {kind}, but data must be real")
    only_bytes = _needs_libtiff(page) or page.photometric == _CIELAB
    if page.photometric not in _COLOUR_SAMPLES or (only_bytes and _bits(page) > 8):
        model = getattr(page.photometric, "name", page.photometric)
        known = page.compression in tifffile.TIFF.DECOMPRESSORS
        fault = f"colour model {model}" if known else f"compression {page.compression!r}"
        raise InputError(
            f"{path} has the {fault} with {_bits(page)} bits, which is not read; save it in grey "
            "or RGB with a common compression"
        )
    if page.dtype.kind in "iu" and _bits(page) == 24:  # programs disagree on their bytes' order
        raise InputError(f"{path} holds integers of 24 bits, which are not read; save it with 32")
    require_memory(2 * page.nbytes)


def has_colours(page: Any) -> bool:
    return _COLOUR_SAMPLES[page.photometric] > 1


def spare_samples(page: Any) -> list[int]:
    """The samples that are neither opacity nor part of a colour: in a grey page, its bands."""
    first = _COLOUR_SAMPLES[page.photometric] if has_colours(page) else 0
    return [k for k in range(first, page.samplesperpixel) if k != _alpha(page)[0]]


def pixels_of(page: Any, marker: float | None, mask: Any = None, skipped: int = 0) -> Pixels:
    """Decode a page of an open file, and the page that is its `mask`.

    If the file lists only the first page of a stack, `skipped` pages lie before the wanted one.
    """
    path = page.parent.filehandle.path
    require_readable(path, page)
    if mask is not None and mask.shaped[1:4] != page.shaped[1:4]:
        raise InputError(f"{path} has a mask of another size than its image")
    page.nodata = page.nodata if marker is None else marker  # for tiles that were never written
    turn = page.tags.valueof(ORIENTATION, 1)
    samples = upright(_samples(page, skipped), turn)
    valid = None if mask is None else upright(_samples(mask), turn)
    if _needs_libtiff(page):
        return Pixels(samples, 8, _RGB, None, False, None, marker, valid)
    model = _RGB if page.photometric == _YCBCR else page.photometric
    palette = _palette(page.colormap.T) if model == _PALETTE else None
    return Pixels(samples, _bits(page), model, *_alpha(page), palette, marker, valid)


def _samples(page: Any, skipped: int = 0) -> Array:
    """The stored samples, with the axes row, column, depth and sample."""
    import imagecodecs

    file, handle = page.parent, page.parent.filehandle
    if _needs_libtiff(page):
        rgba = imagecodecs.tiff_decode(Path(handle.path).read_bytes(), page.index, asrgb=True)
        # libtiff mirrors a picture as its tag says, but does not turn it. That is undone here.
        return upright(rgba, (page.tags.valueof(ORIENTATION, 1) - 1) % 4 + 1)[:, :, None, :3]
    if skipped:
        handle.seek(page.dataoffsets[0] + skipped * page.nbytes)
        numbers = handle.read_array(file.byteorder + page.dtype.char, page.size)
    else:
        if page.planarconfig != _INTERLEAVED:  # or JPEG's decoder looks for colours in each plane
            page = copy(page)
            page.photometric = _BLACK_IS_ZERO
        numbers = page.asarray(maxworkers=1)
    numbers = numbers.reshape(page.shaped)
    if page.compression == _LERC and page.dtype.kind == "f":
        _restore_lerc_gaps(page, numbers)
    _, depth, rows, columns, _ = page.shaped
    return numbers.transpose(2, 3, 1, 0, 4).reshape(rows, columns, depth, -1)


def _restore_lerc_gaps(page: Any, numbers: Array) -> None:
    """LERC keeps NaN as a mask in each strip or tile, which tifffile drops, leaving zeros."""
    import imagecodecs

    segments = page.parent.filehandle.read_segments(page.dataoffsets, page.databytecounts)
    for segment, index in segments:
        if segment and (masks := imagecodecs.lerc_decode(segment, masks=True)[1]) is not None:
            _, (plane, depth, row, column, _), (_, _, width, _) = page.decode(None, index)
            valid = masks.reshape(-1, masks.shape[-2], width).transpose(1, 2, 0)
            part = numbers[plane, depth, row : row + len(valid), column : column + width]
            np.copyto(part, np.nan, where=~valid[: part.shape[0], : part.shape[1]])


def _needs_libtiff(page: Any) -> bool:
    """Whether tifffile cannot give the page's colours, which libtiff then gives as RGB bytes."""
    import tifffile

    if page.photometric == _YCBCR:  # JPEG's decoder converts it, if it sees whole pixels
        whole_pixels = page.planarconfig == _INTERLEAVED and not page.extrasamples
        return not (page.compression in _JPEG and whole_pixels)
    return page.compression not in tifffile.TIFF.DECOMPRESSORS


def _bits(page: Any) -> int:
    """The bits of a decoded sample. tifffile widens colours of unequal depths to whole bytes."""
    return page.bitspersample if isinstance(page.bitspersample, int) else 8 * page.dtype.itemsize


def _alpha(page: Any) -> tuple[int | None, bool]:
    """Which sample is the opacity, if any, and whether the others are multiplied by it."""
    first = page.samplesperpixel - len(page.extrasamples)
    for sample, kind in enumerate(page.extrasamples, start=first):
        if kind in (_PREMULTIPLIED_ALPHA, _PLAIN_ALPHA):
            return sample, kind == _PREMULTIPLIED_ALPHA
    return None, False


def _rgb_of_lab(colours: Array) -> Array:
    from PIL import Image

    row = Image.frombytes("LAB", (colours.size // 3, 1), colours.tobytes())
    return np.asarray(row.convert("RGB")).reshape(colours.shape)


def _palette(colours: Array) -> Array:
    """Each entry's grey. It should have 16 bits, but many programs put 8 in one of its bytes."""
    white = 255 if colours.max() < 256 else 65535 if (colours % 256).any() else 65280
    return brightness(colours / white)
