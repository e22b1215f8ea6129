"""The text formats of the Tensor Toolbox, GenTen and FROSTT."""

import math

import numpy as np

from fracmpi.arrays import Array
from fracmpi.errors import InputError
from fracmpi.targets.files.forms import Shape, canonical_summand, dense_summand
from fracmpi.targets.files.lines import Lines
from fracmpi.targets.files.sparse import sparse_summand
from fracmpi.targets.files.stored import in_memory, squeezed, wrong_shape
from fracmpi.targets.summand import TermsSummand

_MATRIX = ("matrix", "facmatrix")
_FIRST_INDEX = {"indices-start-at-zero": 0, "indices-start-at-one": 1}


def text_summand(path: str, text: str, shape: Shape) -> TermsSummand:
    lines = Lines(path, text)
    if not lines.words:
        raise InputError(f"{path} is empty")
    kind, *options = (word.lower() for word in lines.words)
    if kind not in ("ktensor", "sptensor", "tensor", *_MATRIX):
        return _frostt(lines, shape)
    if len(options) > 1 or not set(options) <= set(_FIRST_INDEX):
        raise lines.error(f"only {' or '.join(_FIRST_INDEX)} may follow {kind}")
    lines.advance()
    found = _sizes(lines)
    if found != shape and (kind in ("ktensor", "sptensor") or squeezed(found) != squeezed(shape)):
        raise wrong_shape(path, found, shape)
    if kind == "ktensor":
        return _ktensor(lines, shape)
    if kind == "sptensor":
        usual = 1 if path.lower().endswith(".tns") and "//" not in text else None
        return _sptensor(lines, shape, _FIRST_INDEX[options[0]] if options else None, usual)
    return dense_summand(in_memory(path, _dense(lines, kind, found)), shape)


def _sizes(lines: Lines) -> Shape:
    (dimension,) = lines.whole_numbers(1, "the number of axes")
    return lines.whole_numbers(dimension, f"the lengths of {dimension} axes")


def _dense(lines: Lines, kind: str, shape: Shape) -> Array:
    in_rows = kind == "facmatrix" or len(lines.words) == shape[-1]
    start = lines.number
    values = lines.values(math.prod(shape), "values")
    lines.finish()
    by_rows, by_columns = values.reshape(shape), values.reshape(shape, order="F")
    if kind == "tensor":
        return by_columns
    if in_rows or np.array_equal(by_rows, by_columns):
        return by_rows
    raise InputError(
        f"{lines.path}, line {start}: the order of the values is unclear, because MATLAB lists a "
        "matrix by columns and pyttb by rows; export it as a tensor, or put each row on a line"
    )


def _ktensor(lines: Lines, shape: Shape) -> TermsSummand:
    (rank,) = lines.whole_numbers(1, "the rank")
    weights = in_memory(lines.path, lines.values(rank, "weights"))
    factors = []
    for mode, n in enumerate(shape):
        if not lines.words or lines.words[0].lower() not in _MATRIX:
            raise lines.error(f'expected "matrix" to begin factor {mode + 1} of {len(shape)}')
        label = f"{lines.path}, line {lines.number}: the factor"
        lines.advance()
        if (found := _sizes(lines)) != (n, rank):
            raise wrong_shape(label, found, (n, rank), "the header needs")
        values = lines.values(n * rank, f"values of factor {mode + 1}")
        factors.append(in_memory(label, values.reshape(n, rank)))
    lines.finish()
    return canonical_summand(lines.path, weights, factors, shape)


def _sptensor(lines: Lines, shape: Shape, first: int | None, usual: int | None) -> TermsSummand:
    """Unless `first` is declared, an index of 0 or n settles it, and failing that `usual`."""
    header = lines.number
    (count,) = lines.whole_numbers(1, "the number of entries")
    table, numbers = lines.table(len(shape) + 1, f"{len(shape)} indices and a value")
    if len(table) != count:
        raise InputError(
            f"{lines.path}, line {header}: {count} entries are announced, but {len(table)} follow"
        )
    if first is None:
        indices = table[:, :-1]
        first = 1 if (indices == shape).any() or not count else 0 if (indices == 0).any() else usual
    if first is None:
        raise InputError(
            f"{lines.path}, line 1: the indices could count from 0 (GenTen) or from 1 (Tensor "
            f'Toolbox); write {" or ".join(_FIRST_INDEX)} after "sptensor"'
        )
    return _entries(lines.path, table, numbers, shape, first)


def _frostt(lines: Lines, shape: Shape) -> TermsSummand:
    if not lines.words[0].isdecimal():
        raise lines.error(
            'expected "ktensor", "sptensor", "tensor", "matrix", or indices and a value separated '
            "by spaces; nor is this an HDF5, NetCDF, NumPy or MATLAB file"
        )
    what = f"{len(shape)} indices and a value, as in a FROSTT file for the grid {shape}"
    return _entries(lines.path, *lines.table(len(shape) + 1, what), shape, first=1)


def _entries(path: str, table: Array, numbers: Array, shape: Shape, first: int) -> TermsSummand:
    indices, values = table[:, :-1], table[:, -1].copy()
    return sparse_summand(indices, values, shape, first, lambda k: f"{path}, line {numbers[k]}")
