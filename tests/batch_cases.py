"""Small problems with long phases, for tests that interrupt a run."""

from functools import reduce

import h5py
import numpy as np
import reference_time
from launching import write_toml
from reference import FullGrid, worst_error

TOLERANCE = 1e-6
EVERY_CHANCE = {"checkpoint": {"every_seconds": 0}}
BOXES = {
    "grid": {"n": [31, 26]},
    "problem": {"alpha": 0.5, "gamma": 1e-3},
    "target": [
        {"kind": "box", "lower": [0.2, 0.1], "upper": [0.5, 0.8]},
        {"kind": "gaussian", "center": [0.7, 0.4], "width": 0.1},
    ],
} | EVERY_CHANCE
REGIONS = BOXES | {"control_region": [{"lower": [0.1, 0.2], "upper": [0.7, 0.9]}]}
BOUNDED = BOXES | {"problem": BOXES["problem"] | {"lower": -1, "upper": 4, "sparsity": 1e-3}}
IN_TIME = REGIONS | {"grid": {"n": [15, 12]}, "time": {"end": 1, "steps": 6, "order": 0.7}}
EVERYTHING = REGIONS | {
    "grid": {"n": [120, 60]},
    "source": [{"kind": "gaussian", "center": [0.3, 0.4], "width": 0.1, "weight": 5}],
    "face": [{"side": "y+", "kind": "robin", "transfer": 3, "value": "1 + x"}],
}


class Problem:
    """An input file in a folder, and the means to judge its result."""

    def __init__(self, folder, case, target=None):
        self.case, self.target = case, target
        self.input = write_toml(folder / "in.toml", case)
        self.output, self.checkpoint = folder / "out.h5", folder / "out.h5.ckpt"
        self.solve = ["solve", self.input, "-o", self.output]

    def assert_solved(self):
        with h5py.File(self.output) as file:
            assert file.attrs["status"] == "converged"
            reference = reference_time.worst_error if "time" in self.case else worst_error
            assert reference(file, self.case, self.target) <= TOLERANCE
        assert [path.name for path in self.output.parent.glob("*out.h5*")] == ["out.h5"]


def gaussians(folder, count=20_000, n=(24, 20, 17), width=0.1):
    """A table made by integer arithmetic, so that its bytes are the same everywhere."""
    steps = [*(3571, 6133, 7919)[: len(n)], 2381, 8209]
    *centres, widths, weights = np.outer(steps, np.arange(count) ** 2) % 99_991 / 99_991
    table = np.column_stack([*centres, width * (1 + widths), weights - 0.5]).round(5)
    header = ",".join([*"xyz"[: len(n)], "width", "weight"])
    np.savetxt(folder / "table.csv", table, "%.5f", ",", header=header, comments="")

    case = BOXES | {"grid": {"n": list(n)}, "target": [{"kind": "gaussians", "path": "table.csv"}]}
    *columns, last = (
        np.exp(-0.5 * ((axis.points[:, None] - centre) / table[:, -2]) ** 2)
        for axis, centre in zip(FullGrid(case).axes, table.T, strict=False)
    )
    target = reduce(lambda a, b: a[..., None, :] * b, columns) @ (last * table[:, -1]).T
    return Problem(folder, case, target)
