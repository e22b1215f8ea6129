"""Lines and planes as CSV, for spreadsheets and plotting programs."""

import math
from pathlib import Path

import numpy as np

from fracmpi.results.field import Field
from fracmpi.results.window import Window

BYTES_PER_NUMBER = 25  # at most, with its separator
ROWS_AT_A_TIME = 2**16


def write_csv(path: Path, fields: dict[str, Field], window: Window) -> None:
    """A header, then a row per point: its coordinates on the free axes, and each field's value.

    The last axis runs fastest. Each number has the fewest digits that give it back exactly.
    """
    points, count = next(iter(fields.values())).points, math.prod(window.shape)
    with path.open("w", encoding="ascii", newline="\n") as file:
        print(*(window.names[axis] for axis in window.free), *fields, sep=",", file=file)
        for start in range(0, count, ROWS_AT_A_TIME):
            rows = np.arange(start, min(start + ROWS_AT_A_TIME, count))
            indices = np.unravel_index(rows, window.shape)
            columns = [x[index] for x, index in zip(points, indices, strict=True)]
            columns += [field[indices] for field in fields.values()]
            cells = (map(repr, column.tolist()) for column in columns)
            file.writelines(f"{','.join(row)}\n" for row in zip(*cells, strict=True))
