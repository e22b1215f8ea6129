"""The text formats of the Tensor Toolbox and GenTen."""

import math

import numpy as np

from fracmpi.arrays import Array
from fracmpi.errors import InputError
from fracmpi.targets.data.dense import dense_data
from fracmpi.targets.data.dimensions import Shape
from fracmpi.targets.data.factored import canonical_data
from fracmpi.targets.data.form import Data
from fracmpi.targets.data.sparse import sparse_data
from fracmpi.targets.data.stored import in_memory
from fracmpi.targets.files.lines import Lines

_MATRIX = ("matrix", "facmatrix")
_FIRST_INDEX = {"indices-start-at-zero": 0, "indices-start-at-one": 1}


def has_header(lines: Lines) -> bool:
    return lines.words[0].lower() in ("ktensor", "sptensor", "tensor", *_MATRIX)


def toolbox_data(lines: Lines, text: str) -> Data:
    """The tensor in a file that `has_header`."""
    kind, *options = (word.lower() for word in lines.words)
    if len(options) > 1 or not set(options) <= set(_FIRST_INDEX):
        raise lines.error(f"only {' or '.join(_FIRST_INDEX)} may follow {kind}")
    lines.advance()
    shape = _sizes(lines)
    if kind == "ktensor":
        return _ktensor(lines, shape)
    if kind == "sptensor":
        usual = 1 if lines.path.lower().endswith(".tns") and "//" not in text else None
        return _sptensor(lines, shape, _FIRST_INDEX[options[0]] if options else None, usual)
    return dense_data(in_memory(lines.path, _dense(lines, kind, shape)))


def entries_data(path: str, table: Array, numbers: Array, shape: Shape, first: int) -> Data:
    """Row k of `table` holds the indices and the value that stand on the line `numbers[k]`."""
    indices, values = table[:, :-1], table[:, -1].copy()
    return sparse_data(path, indices, values, shape, first, lambda k: f"{path}, line {numbers[k]}")


def _sizes(lines: Lines) -> Shape:
    (dimension,) = lines.whole_numbers(1, "the number of axes")
    shape = lines.whole_numbers(dimension, f"the lengths of {dimension} axes")
    if not shape or 0 in shape or max(shape) >= 2**53:
        raise InputError(f"{lines.path}: a tensor cannot have the shape {shape}")
    return shape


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


def _ktensor(lines: Lines, shape: Shape) -> Data:
    (rank,) = lines.whole_numbers(1, "the rank")
    weights = in_memory(lines.path, lines.values(rank, "weights"))
    factors = []
    for mode, n in enumerate(shape):
        if not lines.words or lines.words[0].lower() not in _MATRIX:
            raise lines.error(f'expected "matrix" to begin factor {mode + 1} of {len(shape)}')
        label = f"{lines.path}, line {lines.number}: the factor"
        lines.advance()
        if (found := _sizes(lines)) != (n, rank):
            raise InputError(f"{label} has the shape {found}, but the header needs {(n, rank)}")
        values = lines.values(n * rank, f"values of factor {mode + 1}")
        factors.append(in_memory(label, values.reshape(n, rank)))
    lines.finish()
    return canonical_data(lines.path, weights, factors)


def _sptensor(lines: Lines, shape: Shape, first: int | None, usual: int | None) -> Data:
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
    return entries_data(lines.path, table, numbers, shape, first)
