"""Writing figures."""

from pathlib import Path
from typing import TYPE_CHECKING

from fracmpi.errors import InputError
from fracmpi.storage.atomic import atomic_write, check_writable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")
_DOTS_PER_INCH = 130


def require_matplotlib() -> None:
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise InputError(
            "plotting needs matplotlib, the extra `plot`: run `pip install matplotlib`"
        ) from None


def check_figure_path(path: Path, force: bool) -> Path:
    """Raise `InputError` now, before the drawing, if no figure can be written to `path`."""
    if path.suffix.lower() not in _SUFFIXES:
        raise InputError(f"{path}: a figure's extension is one of {' '.join(_SUFFIXES)}")
    check_writable(path, force)
    return path


def save_figure(figure: "Figure", path: Path, force: bool) -> None:
    with atomic_write(path, force) as temporary:
        figure.savefig(temporary, format=path.suffix[1:].lower(), dpi=_DOTS_PER_INCH)
