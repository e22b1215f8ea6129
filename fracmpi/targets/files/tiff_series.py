"""Which pages of a TIFF file make an array, and along which dimensions they lie."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from fracmpi.errors import InputError
from fracmpi.settings.wording import quoted
from fracmpi.targets.files.tiff_pixels import MASK

_ALL_PAGES = "pages"


@dataclass(frozen=True)
class Series:
    """An array of tifffile's `pages`, of which None stands for one that the file lacks.

    The pages lie along the dimensions `outer`, each a letter of tifffile's and a length. `inner`
    gives the letters that the file's description has for a page's own Y, X and S. If the series is
    `unlisted`, the file lists only its first page, and the values of the others follow that one's.
    `number` counts the series that the description has.
    """

    pages: Sequence[Any]
    outer: Sequence[tuple[str, int]]
    inner: Mapping[str, str] = field(default_factory=dict)
    name: str = ""
    number: int = 0
    unlisted: bool = False
    warnings: tuple[str, ...] = ()


def chosen_series(path: str, file: Any, name: str) -> Series:
    """The series with this name or number, or the one that is meant if `name` is empty."""
    pages = [page for page in _listed_pages(file) if _is_picture(page)]
    if _ends_early(file):
        raise InputError(f"{path} lacks some of its pages; it may be cut short")
    if not pages:
        raise InputError(f"{path} holds only masks or reduced copies of an image")
    stacks = [
        _stack([page for page in pages if page.shape == shape])
        for shape in dict.fromkeys(page.shape for page in pages)
    ]
    series = _described_series(file, pages) or stacks
    choices = {each.name: each for each in reversed(series) if each.name}
    choices |= {str(number): each for number, each in enumerate(series)}
    choices |= {_ALL_PAGES: stacks[0]} if len(stacks) == 1 else {}
    listed = ", ".join(
        f'"{number}"{f" or {quoted(each.name)}" * bool(each.name)} ({len(each.pages)} pages)'
        for number, each in enumerate(series[:12])
    )
    if name and name not in choices:
        raise InputError(f"{path} has no series called {quoted(name)}; it holds {listed}")
    if name:
        chosen = choices[name]
    elif len(series) == 1 and (stacks[1:] or len(series[0].pages) >= len(pages)):
        chosen = series[0]
    elif stacks[1:]:
        raise InputError(
            f"{path} has pages of different sizes, which make no stack; set `dataset` to one of "
            f"its series: {listed}"
        )
    else:
        warning = (
            f"{path} holds separate series, but all its {len(pages)} pages are used as one stack; "
            f'set `dataset` to one of {listed}, or to "{_ALL_PAGES}" to confirm the stack'
        )
        chosen = replace(stacks[0], warnings=(warning,))
    if any(page is None for page in chosen.pages):
        raise InputError(f"{path} lacks some of its pages; it may be cut short, or one of a set")
    stated = (file.imagej_metadata or {}).get("images", 1)
    held = len(chosen.pages) * chosen.pages[0].samplesperpixel
    if not name and len(series) == 1 and isinstance(stated, int) and stated > held:
        warning = f"{path} says that it has {stated} images, but holds fewer; it may be cut short"
        chosen = replace(chosen, warnings=(*chosen.warnings, warning))
    return chosen


def masks_of(file: Any) -> dict[int, int]:
    """Where the mask of each masked page lies in the file, by where that page lies.

    A mask hangs below its page or follows it, unless all the masks follow all the pages.
    """
    import tifffile

    listed = _listed_pages(file)
    pictures, masks = [*filter(_is_picture, listed)], [*filter(_is_full_mask, listed)]
    owners = pictures
    if len(masks) != len(pictures):
        owners = [next(filter(_is_picture, listed[mask.index :: -1]), listed[0]) for mask in masks]
    pairs = [*zip(owners, masks, strict=True)]
    for page in pictures:
        for number, offset in enumerate(filter(None, page.subifds or ())):
            file.filehandle.seek(offset)
            pairs.append((page, tifffile.TiffPage(file, index=(page.index, number))))
    return {page.offset: mask.offset for page, mask in pairs if _is_full_mask(mask)}


def _listed_pages(file: Any) -> list[Any]:
    """Every page with its own tags. tifffile may otherwise lend it those of an earlier page."""
    return [page.aspage() for page in file.pages]


def _is_picture(page: Any) -> bool:
    return not page.is_reduced and not _is_full_mask(page)


def _is_full_mask(page: Any) -> bool:
    return not page.is_reduced and (page.is_mask or page.photometric == MASK)


def _ends_early(file: Any) -> bool:
    """Each page points to the next, and the last to 0. tifffile stops at a bad pointer too."""
    file.filehandle.seek(file.pages.next_page_offset)
    return file.filehandle.read(file.tiff.offsetsize) != bytes(file.tiff.offsetsize)


def _stack(pages: Sequence[Any]) -> Series:
    return Series(pages, [("I", len(pages))] if pages[1:] else [])


def _described_series(file: Any, pages: Sequence[Any]) -> list[Series]:
    """The series that a description defines, such as ImageJ's, OME's or tifffile's own."""
    found = [
        each
        for each in file.series
        if each.kind not in ("generic", "uniform") and _is_picture(each.keyframe)
    ]
    if file.is_imagej and len(pages) == 1 and any(e.size > pages[0].size for e in found):
        # A page that was saved alone keeps the description of its stack.
        found = [each for each in found if each.is_truncated]
    # tifffile starts a series with each call, also for a stack that is written page by page.
    lone = (e.kind == "shaped" and not e.name and e.size == e.keyframe.size for e in found)
    if found[1:] and all(lone):
        return []
    by_offset = {page.offset: page for page in pages}
    return [_described(file, each, by_offset) for each in found]


def _described(file: Any, series: Any, by_offset: Mapping[int, Any]) -> Series:
    first, count = series.keyframe, series.size // series.keyframe.size
    if series.is_truncated:  # as ImageJ writes a stack that is larger than 4 GB
        start = first.dataoffsets[0]
        end = min([file.filehandle.size, *(offset for offset in by_offset if offset > start)])
        pages = [first] * min(count, (end - start) // first.nbytes)
    else:
        own = (page if page is not None and page.parent is file else None for page in series)
        pages = [page and by_offset.get(page.offset) for page in own][:count]
    pages += [None] * (count - len(pages))

    whole, inner = _long_axes(series), _long_axes(first)
    split = len(whole) - len(inner)
    plain = replace(_stack(pages), name=series.name or "", unlisted=series.is_truncated)
    plain = replace(plain, number=file.series.index(series))
    if split < 0 or [n for _, n in whole[split:]] != [n for _, n in inner]:
        return plain
    letters = {own: stated for (own, _), (stated, _) in zip(inner, whole[split:], strict=True)}
    return replace(plain, outer=whole[:split], inner=letters)


def _long_axes(array: Any) -> list[tuple[str, int]]:
    return [(code.upper(), n) for code, n in zip(array.axes, array.shape, strict=True) if n > 1]
