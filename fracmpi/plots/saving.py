"""Writing figures."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from fracmpi.errors import InputError
from fracmpi.storage.atomic import atomic_write, check_writable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")
ANIMATION = ".gif"
_DOTS_PER_INCH = 130
_FRAME_DOTS_PER_INCH = 80
_FRAME_MILLISECONDS = 100


def require_matplotlib() -> None:
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise InputError(
            "plotting needs matplotlib, the extra `plot`: run `pip install matplotlib`"
        ) from None


def check_figure_path(path: Path, force: bool, animated: bool = False) -> Path:
    """Raise `InputError` now, before the drawing, if no figure can be written to `path`."""
    if path.suffix.lower() not in (known := _SUFFIXES + (ANIMATION,) * animated):
        also = "" if animated else f"; {ANIMATION} is for a result with [time]"
        raise InputError(f"{path}: a figure's extension is one of {' '.join(known)}{also}")
    check_writable(path, force)
    return path


def save_figure(figure: "Figure", path: Path, force: bool) -> None:
    with atomic_write(path, force) as temporary:
        figure.savefig(temporary, format=path.suffix[1:].lower(), dpi=_DOTS_PER_INCH)


def save_animation(frames: Iterable["Figure"], path: Path, force: bool) -> None:
    """A GIF that loops. All frames share one palette, so that no colour flickers."""
    import numpy as np
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from PIL import Image

    pictures = []
    for figure in frames:
        figure.set_dpi(_FRAME_DOTS_PER_INCH)
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
        pictures.append(np.array(canvas.buffer_rgba())[..., :3])
    some = np.vstack(pictures[:: -(len(pictures) // 6 + 1)])
    palette = Image.fromarray(some).quantize()
    first, *others = (
        Image.fromarray(each).quantize(palette=palette, dither=Image.Dither.NONE)
        for each in pictures
    )
    with atomic_write(path, force) as temporary:
        first.save(
            temporary,
            "GIF",
            save_all=True,
            append_images=others,
            duration=_FRAME_MILLISECONDS,
            loop=0,
        )
