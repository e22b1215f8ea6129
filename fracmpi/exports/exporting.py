"""Choosing an export's format, and refusing one that would be too large."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from fracmpi.errors import InputError
from fracmpi.exports import csv_lines, factor_formats, pointwise
from fracmpi.methods.conversions import tucker_to_mixed
from fracmpi.results.approximating import OutOfReach
from fracmpi.results.field import Field, tucker_of
from fracmpi.results.window import Window
from fracmpi.settings.units import format_bytes, format_shape
from fracmpi.storage.atomic import atomic_write, check_writable
from fracmpi.tensors.projected import Projected

_DENSE = {
    ".vtkhdf": pointwise.write_vtkhdf,
    ".nc": pointwise.write_netcdf,
    ".npy": pointwise.write_npy,
    ".csv": csv_lines.write_csv,
}
_FACTORED: dict[str, Callable[..., None]] = {
    ".mat": factor_formats.write_mat,
    ".h5": factor_formats.write_canonical_hdf5,
    ".tns": factor_formats.write_ktensor,
}
_DEFAULT_TOLERANCES = (1e-3, 1e-2)  # for a bounded or sparse control: the first within reach
_TUCKER_SHARE = 0.6  # of that tolerance, where a canonical form is made from a Tucker form
_USUAL_POINTS = 1023, 1023, 511, 127, 31  # on an axis, by the number of free ones in space
_TEXT_BYTES_PER_NUMBER = 24
_LARGEST_MAT_BYTES = 2**31 - 2**20

_Writer = Callable[[Path], None]


@dataclass(frozen=True)
class ExportOptions:
    """`tolerance` is the relative error that a canonical form may add to save terms.

    For a bounded or sparse control it is that of any factored form, and 0 stands for the default.
    """

    max_bytes: float
    canonical: bool = False
    tolerance: float = 0.0
    force: bool = False


def export(fields: dict[str, Field], window: Window, path: Path, options: ExportOptions) -> str:
    """Write a window of the fields in the format of `path`'s extension, and say what it holds."""
    suffix = path.suffix.lower()
    _check_request(suffix, fields, window, options)
    check_writable(path, options.force)
    plan = _plan_dense if suffix in _DENSE else _plan_factored
    write, form = plan(suffix, fields, window, options)
    with atomic_write(path, options.force) as temporary:
        write(temporary)
    return f"{', '.join(fields)} on {format_shape(window.shape)} points{form}"


def usual_resolution(window: Window, path: Path) -> list[int]:
    """The points to write on each free axis of a result that has no grid. Time keeps its steps."""
    is_dense = path.suffix.lower() in _DENSE
    usual = _USUAL_POINTS[len(window.spatial) if is_dense else 1]
    return [len(window.indices[axis]) if axis == window.time else usual for axis in window.free]


def _check_request(
    suffix: str, fields: dict[str, Field], window: Window, options: ExportOptions
) -> None:
    if suffix not in (known := (*_DENSE, *_FACTORED)):
        raise InputError(f"the output's extension picks the format: use one of {' '.join(known)}")
    if len(fields) > 1 and suffix not in (".vtkhdf", ".nc", ".csv"):
        raise InputError(f"a {suffix} file holds one field; .vtkhdf, .nc and .csv hold several")
    if suffix == ".vtkhdf" and len(window.spatial) > 3:
        raise InputError("a .vtkhdf file has three axes; fix one with, say, --plane w=0.5")
    if suffix == ".csv" and len(window.free) > 2:
        middles = (f"{window.names[m]}={window.middle(m):g}" for m in window.free[2:])
        raise InputError(
            f"a .csv file holds a line or a plane, and {len(window.free)} axes are free; fix the "
            f"others with, say, --plane {','.join(middles)}, or write a .nc file"
        )
    if not 0 <= options.tolerance < 1:
        raise InputError("--tolerance must be at least 0 and less than 1")
    if not options.max_bytes > 0:
        raise InputError("--max-size must be positive")
    if suffix in _DENSE and (options.canonical or options.tolerance):
        raise InputError(f"--canonical and --tolerance apply to {' '.join(_FACTORED)} only")
    projected = any(isinstance(field.tensor, Projected) for field in fields.values())
    if suffix == ".mat" and options.tolerance and not (options.canonical or projected):
        raise InputError("--tolerance applies to a .mat file only with --canonical")


def _plan_dense(
    suffix: str, fields: dict[str, Field], window: Window, options: ExportOptions
) -> tuple[_Writer, str]:
    per_point = 8 * len(fields)
    if suffix == ".csv":
        per_point = csv_lines.BYTES_PER_NUMBER * (len(window.free) + len(fields))
    size = per_point * math.prod(window.shape)
    if size > options.max_bytes:
        fitting = (options.max_bytes / per_point) ** (1 / len(window.free))
        raise InputError(
            f"{format_shape(window.shape)} points would take {format_bytes(size)}, over the limit "
            f"of {format_bytes(options.max_bytes)}; use --resolution "
            f"{2 ** int(math.log2(max(fitting, 1)))}, --box or --plane, a factored format "
            f"({' '.join(_FACTORED)}), or a larger --max-size"
        )
    cut = {name: window.cut(field) for name, field in fields.items()}
    return partial(_DENSE[suffix], fields=cut, window=window), ""


def _plan_factored(
    suffix: str, fields: dict[str, Field], window: Window, options: ExportOptions
) -> tuple[_Writer, str]:
    (field,) = map(window.cut, fields.values())
    points = {window.names[axis]: x for axis, x in zip(window.free, field.points, strict=True)}
    canonical = suffix != ".mat" or options.canonical
    stated, left = None, options.tolerance
    if isinstance(field.tensor, Projected):
        share = _TUCKER_SHARE if canonical else 1.0
        field, stated = _approximated(field, options.tolerance, share)
        left = (1 - share) * stated / (1 + stated)
    write = partial(_FACTORED[suffix], points=points, tolerance=stated)
    within = f", within a relative error of {stated:g}" if stated else ""
    if not canonical:
        entries = field.core.size + sum(factor.size for factor in field.factors)
        _check_factored_size(suffix, entries, options, "--resolution or --box")
        form = f", with Tucker ranks {format_shape(field.ranks)}{within}"
        return partial(write, tensor=tucker_of(field)), form
    terms = tucker_to_mixed(tucker_of(field), left)
    entries = terms.count * sum(field.shape)
    _check_factored_size(suffix, entries, options, "--tolerance, --resolution or --box")
    return partial(write, tensor=terms), f", with canonical rank {terms.count}{within}"


def _approximated(field: Field, asked: float, share: float) -> tuple[Field, float]:
    """A Tucker form within `share` of the tolerance, and that tolerance."""
    for tolerance in [asked] if asked else _DEFAULT_TOLERANCES:
        try:
            return field.to_tucker(share * tolerance), tolerance
        except OutOfReach as error:
            enough = 1.2 * error.reached / share
    larger = f"--tolerance {enough:.1e}, " if enough < 1 else ""
    raise InputError(
        f"the control's kinks keep its factors from the tolerance {tolerance:g}; use {larger}"
        f"--resolution, --box or --plane, or an exact format ({' '.join(_DENSE)})"
    )


def _check_factored_size(suffix: str, entries: int, options: ExportOptions, remedy: str) -> None:
    size = entries * (_TEXT_BYTES_PER_NUMBER if suffix == ".tns" else 8)
    problem = f"the factors would take {format_bytes(size)}"
    if suffix == ".mat" and size > _LARGEST_MAT_BYTES:
        raise InputError(f"{problem}, and a .mat variable holds 2 GB; use {remedy}")
    if size > options.max_bytes:
        raise InputError(
            f"{problem}, over the limit of {format_bytes(options.max_bytes)}; "
            f"use {remedy}, or a larger --max-size"
        )
