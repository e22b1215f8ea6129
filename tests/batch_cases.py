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
# These grids are too large to be taken whole, so their bases grow.
MEDIUM = BOXES | {
    "grid": {"n": [40, 12, 10]},
    "target": [{"kind": "box", "lower": [0.6, 0.3, 0.2], "upper": [0.8, 0.7, 0.6]}],
    "inclusion": [{"lower": [0.2, 0.2, 0.3], "upper": [0.5, 0.6, 0.8], "conductivity": 5}],
    "source": [{"kind": "gaussian", "center": [0.3, 0.4, 0.6], "width": 0.2, "weight": 5}],
    "face": [{"side": "y+", "kind": "robin", "transfer": 3, "value": "1 + x"}],
    "solver": {"tolerance": 1e-5},
}
MEDIUM_REGIONS = REGIONS | {
    "grid": {"n": [90, 50]},
    "problem": {"alpha": 0.5, "gamma": 1e-2},
    "inclusion": [{"lower": [0.1, 0.2], "upper": [0.4, 0.6], "conductivity": 5}],
    "hole": [{"lower": [0.7, 0.6], "upper": [1, 1]}],
    "observation_region": [{"lower": [0.4, 0.2], "upper": [1, 0.9]}],
    "solver": {"tolerance": 1e-3},
}
INTEGRAL_BOUNDS = BOUNDED | {
    "grid": {"n": [90, 50]},
    "problem": BOUNDED["problem"] | {"gamma": 1e-2, "upper": 3},
    "operator": {"fractional": "integral"},
    "solver": {"tolerance": 1e-3},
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
            tolerance = self.case.get("solver", {}).get("tolerance", TOLERANCE)
            assert reference(file, self.case, self.target) <= tolerance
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
