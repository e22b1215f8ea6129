"""The benchmark problems: alpha = 1/2, gamma = 1e-2 and tolerance 1e-6, unless changed."""

import os
import tomllib
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

Case = dict[str, Any]
EXAMPLES = Path(__file__).parents[2] / "inputs"
LONG_AXIS, GAUSSIANS, FILED_TERMS = 2**20 - 1, 50_000, 20_000


class Design(NamedTuple):
    """The choices of a finite-element solve.

    Within a distance d of a box's face lie `density * d**(1 / grading)` layers of cells. Each of
    the `poles` is a shifted system, which is solved to the absolute `residual`.
    """

    degree: int
    grading: float
    target_density: float
    inclusion_density: float
    poles: int
    residual: float


def without_grid(case: Case) -> Case:
    return case | {"grid": {"domain": [[0, 1]] * len(case["grid"]["n"])}}


def to_tolerance(case: Case, tolerance: float) -> Case:
    return case | {"solver": {"tolerance": tolerance}}


def letter_h(n: int, **problem: float) -> Case:
    """The shipped H as a sum of three boxes, which the full-grid solvers can read too."""
    case = tomllib.loads((EXAMPLES / "h_shape_3d.toml").read_text())
    case["grid"]["n"] = [n] * 3
    case["target"] = [{"kind": "box", **box} for box in case["target"][0]["boxes"]]
    case["problem"] |= problem
    return case


def regions(n: int, **problem: float) -> Case:
    """The H, steered by two heaters and observed in a box that overlaps both."""
    return letter_h(n, **problem) | {
        "control_region": [
            {"lower": [0.1, 0.1, 0.1], "upper": [0.45, 0.9, 0.6]},
            {"lower": [0.55, 0.1, 0.1], "upper": [0.9, 0.9, 0.6]},
        ],
        "observation_region": [{"lower": [0.15, 0.15, 0.25], "upper": [0.85, 0.85, 0.75]}],
    }


def one_box_in_regions(n: int, **problem: float) -> Case:
    box = {"kind": "box", "lower": [0.25, 0.25, 0.3], "upper": [0.75, 0.75, 0.7]}
    return regions(n, **problem) | {"target": [box]}


def scattered_heaters(count: int) -> Case:
    """The H at n = 255, steered by cubes of side 0.1 at random places."""
    corners = np.random.default_rng(0).uniform(0, 0.9, (count, 3))
    cubes = [{"lower": lower.tolist(), "upper": (lower + 0.1).tolist()} for lower in corners]
    return letter_h(255) | {"control_region": cubes}


def integral(n: int) -> Case:
    return letter_h(n) | {"operator": {"fractional": "integral"}}


def inclusion(n: int) -> Case:
    box = {"lower": [0.3] * 3, "upper": [0.6] * 3, "conductivity": 10}
    return to_tolerance(letter_h(n) | {"inclusion": [box]}, 1e-4)


def less_a_corner(n: int) -> Case:
    corner = {"lower": [0.5] * 3, "upper": [1] * 3}
    return to_tolerance(letter_h(n) | {"hole": [corner]}, 1e-4)


def bounded_h(n: int, dimension: int = 3, **problem: float) -> Case:
    case = letter_h(n, lower=0, upper=2, **problem)
    for box in case["target"]:
        box |= {corner: box[corner][:dimension] for corner in ("lower", "upper")}
    return to_tolerance(case | {"grid": {"n": [n] * dimension}}, 1e-4)


def gaussian_rows(count: int) -> np.ndarray:
    random = np.random.default_rng(0)
    centres, widths = random.uniform(0.1, 0.9, (count, 3)), random.uniform(0.02, 0.05, count)
    return np.column_stack([centres, widths, random.normal(size=count)])


def gaussians(count: int, folder: Path) -> Case:
    path = folder / f"gaussians_{count}.csv"
    if not path.exists():
        header = "x,y,z,width,weight"
        np.savetxt(path, gaussian_rows(count), "%.9g", ",", header=header, comments="")
    return letter_h(4095) | {"target": [{"kind": "gaussians", "path": str(path)}]}


def canonical_file(count: int, folder: Path, n: int = 4095) -> Case:
    """The same Gaussians, as factor matrices."""
    path = folder / f"canonical_{count}_{n}.h5"
    *centres, widths, weights = gaussian_rows(count).T
    points = np.arange(1, n + 1)[:, None] / (n + 1)
    if not path.exists():
        with h5py.File(path, "w") as file:
            file["weights"] = weights
            for axis, centre in enumerate(centres):
                file[f"factor_{axis}"] = np.exp(-0.5 * ((points - centre) / widths) ** 2)
        os.sync()  # or the disk would still be busy with it while a solve is timed
    return letter_h(n) | {"target": [{"kind": "file", "path": str(path)}]}
