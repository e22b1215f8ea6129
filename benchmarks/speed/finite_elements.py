"""A graded high-order solve with NGSolve, for a target and inclusions of boxes in the unit cube.

`python -m benchmarks.speed.finite_elements INPUT OUTPUT DESIGN` prints the number of unknowns and
the seconds that went to writing the fields in fracmpi's layout, which only their check needs.
"""

import json
import sys
import time
import tomllib
from itertools import pairwise
from pathlib import Path

import h5py
import ngsolve as ng
import numpy as np
from netgen.meshing import Mesh
from numpy.polynomial.legendre import leggauss, legvander
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.optimize import least_squares
from scipy.sparse import csr_array, tril

from benchmarks.speed.inputs import Case, Design


def graded_edges(case: Case, mode: int, design: Design) -> np.ndarray:
    densities = {"inclusion": design.inclusion_density, "target": design.target_density}
    faces = [
        (box[corner][mode], density)
        for key, density in densities.items()
        for box in case.get(key, [])
        for corner in ("lower", "upper")
    ]
    power, edges = 1 / design.grading, [0.0]
    for low, high in pairwise(np.unique([0, 1, *(face for face, _ in faces)])):
        x = low + (high - low) * np.sin(np.linspace(0, np.pi / 2, 2001)) ** 2
        steps = np.max([own * abs(np.diff(abs(x - face) ** power)) for face, own in faces], axis=0)
        layers = np.append(0, steps.cumsum())
        cuts = np.linspace(0, layers[-1], max(round(layers[-1]), 1) + 1)
        edges += [*np.interp(cuts[1:-1], layers, x), high]
    return np.array(edges)


def hexahedra(edges: list[np.ndarray]) -> ng.Mesh:
    """All cells have the same orientation, and so the same shape functions."""

    def quads(ids: np.ndarray) -> np.ndarray:
        return np.stack([ids[:-1, :-1], ids[1:, :-1], ids[1:, 1:], ids[:-1, 1:]], axis=-1)

    points = np.stack(np.meshgrid(*edges, indexing="ij"), axis=-1)
    ids = np.arange(points.size // 3, dtype=np.int32).reshape(points.shape[:3])
    cells = np.concatenate([quads(ids)[:, :, :-1], quads(ids)[:, :, 1:]], axis=-1)
    walls = [quads(ids.take(end, mode)).reshape(-1, 4) for mode in range(3) for end in (0, -1)]
    mesh = Mesh(dim=3)
    mesh.AddPoints(points.reshape(-1, 3))
    mesh.AddElements(3, mesh.AddRegion("cube", dim=3), cells.reshape(-1, 8), base=0)
    mesh.AddElements(2, mesh.AddRegion("wall", dim=2), np.concatenate(walls), base=0)
    return ng.Mesh(mesh)


class UnitCell:
    """NGSolve's hierarchical hexahedron, cut down to the serendipity space.

    That reaches a given error with a fifth of the unknowns. Scaling these matrices to each cell,
    without their many zeros, is also several times faster than NGSolve's own assembly.
    """

    def __init__(self, degree: int) -> None:
        space = ng.H1(hexahedra([np.array([0.0, 1.0])] * 3), order=degree)
        cell = ng.ElementId(ng.VOL, 0)
        element, nodes = space.GetFE(cell), leggauss(degree + 1)[0]
        points = (nodes[np.indices([degree + 1] * 3).reshape(3, -1).T] + 1) / 2
        values = np.array([element.CalcShape(*point) for point in points]).T
        # NGSolve does not tell a shape function's degrees, but its Legendre series does.
        series = values.reshape(-1, *[degree + 1] * 3)
        for _ in range(3):
            series = np.tensordot(series, np.linalg.inv(legvander(nodes, degree)), (1, 1))
        sizes = abs(series).reshape(len(series), 1, -1)
        present = sizes > 1e-9 * sizes.max(axis=2, keepdims=True)
        degrees = (present * np.indices([degree + 1] * 3).reshape(3, -1)).max(axis=2)
        self.kept = np.flatnonzero((degrees * (degrees > 1)).sum(axis=1) <= degree)
        self.degrees, self.kinds = np.unique(degrees[self.kept], axis=0, return_inverse=True)
        self.values = values[self.kept]

        (u, v), dofs = space.TnT(), np.array(space.GetDofNrs(cell))[self.kept]
        forms = [*(ng.grad(u)[mode] * ng.grad(v)[mode] for mode in range(3)), u * v]
        dense = [ng.BilinearForm(form * ng.dx).Assemble().mat.ToDense() for form in forms]
        matrices = np.array([np.array(matrix)[np.ix_(dofs, dofs)] for matrix in dense])
        scales = np.diag(matrices[3]) ** -0.5
        self.rows, self.columns = np.nonzero(abs(matrices).sum(0) * np.outer(scales, scales) > 1e-9)
        self.stiffness, self.mass = np.split(matrices[:, self.rows, self.columns], [3])
        self.load = np.array(ng.LinearForm(v * ng.dx).Assemble().vec)[dofs]


def numbering(
    edges: list[np.ndarray], cell: UnitCell, degree: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's unknowns, and how many there are of each kind. The walls get one spare number.

    The unknowns of a kind are coupled only along the axes in which they are linear. Those axes
    run fastest, which gives them a narrow band.
    """
    mesh = hexahedra(edges)
    space = ng.H1(mesh, order=degree, dirichlet="wall", low_order_space=False)
    dofs = np.array([space.GetDofNrs(own) for own in mesh.Elements()])[:, cell.kept]
    cells = np.arange(mesh.ne).reshape([len(own) - 1 for own in edges])
    is_free, kinds = np.array(list(space.FreeDofs())), []
    for kind, degrees in enumerate(cell.degrees):
        path = cells.transpose(np.argsort(degrees == 1, kind="stable")).ravel()
        own = dofs[path, np.argmax(cell.kinds == kind)]
        kinds.append(own[is_free[own]])
    order = np.concatenate(kinds)
    numbers = np.full(space.ndof, len(order), np.int32)
    numbers[order] = np.arange(len(order))
    return numbers[dofs], np.array([len(own) for own in kinds])


class System:
    """`K + shift M`, in blocks of the unknowns whose shape functions have the same three degrees.

    A block is a problem of lowest order, on the whole mesh or on its planes or lines. So it is
    cheap to factorise, and block Gauss-Seidel is a preconditioner that thin cells do not harm.
    """

    def __init__(self, case: Case, edges: list[np.ndarray], cell: UnitCell, degree: int) -> None:
        self.dofs, counts = numbering(edges, cell, degree)
        size = counts.sum()

        def of_cells(along: list[np.ndarray]) -> np.ndarray:
            return np.stack(np.meshgrid(*along, indexing="ij"), axis=-1).reshape(-1, 3)

        def inside(box: Case) -> np.ndarray:
            return np.all((box["lower"] < centres) & (centres < box["upper"]), axis=1)

        centres = of_cells([(own[:-1] + own[1:]) / 2 for own in edges])
        widths = of_cells([np.diff(own) for own in edges])
        volumes, conductivity = widths.prod(axis=1, keepdims=True), np.ones((len(widths), 1))
        for box in case.get("inclusion", []):
            conductivity[inside(box)] = box["conductivity"]
        loads = sum(map(inside, case["target"]))[:, None] * volumes * cell.load
        self.load = np.bincount(self.dofs.ravel(), loads.ravel())[:size]

        scales = np.hstack([conductivity * volumes / widths**2, volumes])
        # With the mass as the imaginary part, both matrices are sorted in one pass.
        entries = np.vstack([cell.stiffness, 1j * cell.mass])
        self.blocks = []
        for kind, (start, stop) in enumerate(pairwise([0, *counts.cumsum()])):
            own = (cell.kinds[cell.rows] == kind) & (cell.kinds[cell.columns] <= kind)
            places = [self.dofs[:, local[own]].ravel() for local in (cell.rows, cell.columns)]
            values = (scales @ entries[:, own].copy().view(float)).view(complex).ravel()
            rows = csr_array((values, places), (size + 1, size + 1))[start:stop]
            self.blocks.append(Block(rows[:, :start], rows[:, start:stop]))

    def products(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`K x` and `M x`."""
        both = np.zeros(len(x), complex)
        for block in self.blocks:
            left, diagonal = block.pencils
            both[block.own] += left @ x[block.earlier] + diagonal @ x[block.own]
            both[block.earlier] += left.T @ x[block.own]
        return both.real, both.imag

    def solve(self, shift: float, load: np.ndarray, allowed: float) -> np.ndarray:
        """PCG, until the squared residual is `allowed`. Eisenstat's trick saves the products."""
        for block in self.blocks:
            block.factorise(shift)
        x, residual = np.zeros_like(load), self._forward(load)
        direction = self._diagonal(residual)
        square = residual @ direction
        while square > allowed or not x.any():  # a zero would make the span singular
            step = self._backward(direction)
            image = step + self._forward(direction - self._diagonal(step))
            length = square / (direction @ image)
            x += length * step
            residual -= length * image
            smoothed = self._diagonal(residual)
            square, previous = residual @ smoothed, square
            direction = smoothed + square / previous * direction
        return x

    def _diagonal(self, x: np.ndarray) -> np.ndarray:
        return np.concatenate([block.diagonal @ x[block.own] for block in self.blocks])

    def _forward(self, load: np.ndarray) -> np.ndarray:
        x = load.copy()
        for block in self.blocks:
            x[block.own] = block.solve(x[block.own] - block.left @ x[block.earlier])
        return x

    def _backward(self, load: np.ndarray) -> np.ndarray:
        x = load.copy()
        for block in reversed(self.blocks):
            x[block.own] = block.solve(x[block.own])
            x[block.earlier] -= block.left.T @ x[block.own]
        return x


class Block:
    """The rows of some unknowns, left of the diagonal and on it, as `K + i M`."""

    def __init__(self, left: csr_array, diagonal: csr_array) -> None:
        self.pencils, (size, start) = (left, diagonal), left.shape
        self.earlier, self.own = slice(start), slice(start, start + size)
        self.lower = tril(diagonal)

    def factorise(self, shift: float) -> None:
        self.left, self.diagonal = (
            csr_array((own.data.real + shift * own.data.imag, own.indices, own.indptr), own.shape)
            for own in self.pencils
        )
        (rows, columns), entries = self.lower.coords, self.lower.data
        band = np.zeros((np.max(rows - columns) + 1, self.lower.shape[0]), order="F")
        band[rows - columns, columns] = entries.real + shift * entries.imag
        self.factor = cholesky_banded(band, overwrite_ab=True, lower=True, check_finite=False)

    def solve(self, load: np.ndarray) -> np.ndarray:
        return cho_solve_banded((self.factor, True), load, check_finite=False)


def rational(problem: Case, poles: int) -> tuple[np.ndarray, np.ndarray]:
    """Shifts s and weights w, so that `sum w / (rho + s)` gives the control and the state.

    The fit is by least squares, weighted as the spectrum of a target with jumps is.
    """
    rho = np.geomspace(3 * np.pi**2, 1e10, 200)[:, None]
    power, weight = rho ** problem["alpha"], rho**-0.25
    wanted = weight * np.hstack([power, power**0]) / (1 + problem["gamma"] * power**2)
    sizes = np.linalg.norm(wanted, axis=0)

    def misfit(logarithms: np.ndarray) -> np.ndarray:
        basis = np.linalg.qr(weight / (rho + np.exp(logarithms)))[0]
        return ((wanted - basis @ (basis.T @ wanted)) / sizes).ravel()

    start = np.linspace(3, 3 + 1.5 * poles, poles)
    shifts = np.sort(np.exp(least_squares(misfit, start, method="lm").x))
    return shifts, np.linalg.lstsq(weight / (rho + shifts), wanted)[0]


def optimum(system: System, problem: Case, design: Design) -> np.ndarray:
    """The control and the state. The span of the solves so far gives each solve its first guess."""
    load, (shifts, weights) = system.load, rational(problem, design.poles)
    basis, stiff, heavy = np.zeros((3, len(shifts), len(load)))
    for count, shift in enumerate(shifts):
        known, images = basis[:count], stiff[:count] + shift * heavy[:count]
        guess = np.linalg.solve(known @ images.T, known @ load)
        x = system.solve(shift, load - guess @ images, design.residual**2)
        basis[count], stiff[count], heavy[count] = x, *system.products(x)
    # The whole span improves the early solves too.
    matrices = basis @ stiff.T + shifts[:, None, None] * (basis @ heavy.T)
    return weights.T @ np.linalg.solve(matrices, basis @ load) @ basis


def write_fields(case: Case, design: Design, output: Path) -> tuple[int, float]:
    """Solve, and give the number of unknowns and the seconds that writing took."""
    ng.SetNumThreads(1)
    edges = [graded_edges(case, mode, design) for mode in range(3)]
    cell = UnitCell(design.degree)
    system = System(case, edges, cell, design.degree)
    fields = optimum(system, case["problem"], design)
    start, cells, order = time.perf_counter(), [len(own) - 1 for own in edges], design.degree + 1
    with h5py.File(output, "w") as file:
        for mode, own in enumerate(edges):
            file[f"grid/edges_{mode}"] = own
        for name, field in zip(("control", "state"), fields, strict=True):
            values = (np.append(field, 0)[system.dofs] @ cell.values).reshape(*cells, *[order] * 3)
            core = values.transpose(0, 3, 1, 4, 2, 5).reshape(np.multiply(cells, order))
            file[f"{name}/core"] = core
            for mode, size in enumerate(core.shape):
                file[f"{name}/factor_{mode}"] = np.eye(size)
    return len(system.load), time.perf_counter() - start


if __name__ == "__main__":
    case, design = tomllib.loads(Path(sys.argv[1]).read_text()), Design(*json.loads(sys.argv[3]))
    print(*write_fields(case, design, Path(sys.argv[2])))
