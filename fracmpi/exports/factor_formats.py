"""Formats that hold factors, whose size grows with n and not with n^d.

`points` holds the coordinates along each axis, by the axis's name. A `tolerance` is recorded in
the file: it is the relative error with which the factors stand for a bounded or sparse control.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from fracmpi.arrays import Array
from fracmpi.methods.mixed import Mixed
from fracmpi.results.writing import write_grid
from fracmpi.storage.atomic_hdf5 import create_hdf5
from fracmpi.storage.checksums import add_checksums
from fracmpi.tensors.tucker import Tucker

_BLOCK_ENTRIES = 2**20


def write_canonical_hdf5(
    path: Path, tensor: Mixed, points: dict[str, Array], tolerance: float | None
) -> None:
    """`weights` and `factor_0` onwards: the form that a `file` target takes."""
    with create_hdf5(path) as file:
        file.attrs["format"] = "canonical"
        if tolerance:
            file.attrs["tolerance"] = tolerance
        file["weights"] = tensor.core.weights
        for axis, scale in enumerate(write_grid(file, points)):
            factor = file.create_dataset(f"factor_{axis}", (len(scale), tensor.count), float)
            factor.dims[0].attach_scale(scale)
            for rows, values in _canonical_rows(tensor, axis):
                factor[rows] = values
        add_checksums(file)


def write_ktensor(
    path: Path, tensor: Mixed, points: dict[str, Array], tolerance: float | None
) -> None:
    """The Tensor Toolbox's text form, with digits enough to give each number back exactly."""
    sizes = " ".join(map(str, tensor.shape))
    with path.open("w", encoding="ascii") as file:
        print("ktensor", len(tensor.shape), sizes, tensor.count, sep="\n", file=file)
        np.savetxt(file, tensor.core.weights[None], "%.16e")
        for axis, n in enumerate(tensor.shape):
            print("matrix", 2, f"{n} {tensor.count}", sep="\n", file=file)
            for _, values in _canonical_rows(tensor, axis):
                np.savetxt(file, values, "%.16e")
        if tolerance:  # at the end, where readers that know no comments have stopped
            print(f"# tolerance {tolerance!r}", file=file)


def write_mat(
    path: Path, tensor: Tucker | Mixed, points: dict[str, Array], tolerance: float | None
) -> None:
    """`core` or `lambda`, the cell array `u` of factors, and the points."""
    import scipy.io

    if isinstance(tensor, Tucker):
        variables, factors = {"core": tensor.core}, tensor.factors
    else:
        variables, factors = {"lambda": tensor.core.weights}, tensor.canonical().factors
    cells = np.empty(len(factors), dtype=object)
    for axis, factor in enumerate(factors):
        cells[axis] = factor
    if tolerance:
        variables["tolerance"] = np.array(tolerance)
    with path.open("wb") as file:
        scipy.io.savemat(file, {**variables, "u": cells, **points}, oned_as="column")


def _canonical_rows(tensor: Mixed, axis: int) -> Iterator[tuple[slice, Array]]:
    """A canonical factor, which may be far larger than its basis, a few rows at a time."""
    step = max(1, _BLOCK_ENTRIES // tensor.count)
    for start in range(0, tensor.shape[axis], step):
        rows = slice(start, start + step)
        yield rows, tensor.factors[axis][rows] @ tensor.core.factors[axis]
