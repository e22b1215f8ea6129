"""The matrix of a medium on the full grid, and functions of it, for `reference.py`.

Vectors here list the points that no hole removes. The matrix is `flux' flux + shift`.
"""

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.sparse.linalg import splu

DENSE_POINTS = 3000


def links(axes, conductivity):
    """The flux matrix, with a row for each link, and what each face's value 1 loads the points by.

    `conductivity` takes one array of coordinates per axis. The loads are listed by (axis, end).
    """
    shape = [len(axis.points) for axis in axes]
    numbers, rows, loads = np.arange(np.prod(shape)).reshape(shape), [], {}

    def stiffness(mode, midpoints):
        places = [midpoints if k == mode else axis.points for k, axis in enumerate(axes)]
        mesh = np.meshgrid(*places, indexing="ij", sparse=True)
        return conductivity(mesh) * axes[mode].coefficient(mesh[mode])

    def picking(points, weights):
        where = np.arange(points.size), points.ravel()
        return scipy.sparse.csr_array((weights.ravel(), where), (points.size, numbers.size))

    for mode, axis in enumerate(axes):
        h, n = axis.h, shape[mode]
        left = np.arange(n if "periodic" in axis.kinds else n - 1)
        root = np.sqrt(stiffness(mode, axis.points[left] + h / 2)) / h
        before, after = numbers.take(left, mode), numbers.take((left + 1) % n, mode)
        rows.append(picking(after, root) - picking(before, root))
        for end, kind, face in zip((0, -1), axis.kinds, axis.faces, strict=True):
            beside, load = numbers.take([end], mode), np.zeros(numbers.size)
            if kind in ("dirichlet", "robin"):
                a = stiffness(mode, axis.points[[end]] + (h / 2 if end else -h / 2))
                resistance = h / a if kind == "dirichlet" else h / (2 * a) + 1 / face["transfer"]
                load[beside] = 1 / resistance / h
                rows.append(picking(beside, np.sqrt(load[beside])))
            elif kind == "neumann":
                load[beside] = 1 / h
            loads[mode, -end] = load.reshape(shape)
    return scipy.sparse.vstack(rows, format="csc"), loads


def operator_of(flux, shift):
    if flux.shape[1] > DENSE_POINTS:
        return Factorised(flux, shift)
    return diagonalised(flux, shift)


class Functions:
    """What the problems need, for an operator with `apply(f, v)`, which is `f(A) v`."""

    def inverse_power(self, alpha, v):
        return self.apply(lambda rho: rho**-alpha, v)

    def best_control(self, alpha, beta, gamma, wanted):
        return self.apply(lambda rho: 1 / (gamma / beta * rho**alpha + beta * rho**-alpha), wanted)


class Eigenpairs(Functions):
    def __init__(self, rho, vectors):
        self.rho, self.vectors = rho, vectors

    def apply(self, f, v):
        """v is a vector, or a matrix of columns."""
        return self.vectors @ (f(self.rho) * (v.T @ self.vectors)).T


def diagonalised(flux, shift):
    """The small eigenvalues drown in the rounding of the large, so they are found again."""
    values, vectors = scipy.linalg.eigh((flux.T @ flux).toarray(), driver="evd")
    low = values < 1e-3 * values[-1]
    if low.any():
        values[low], vectors[:, low] = _ritz_pairs(flux, vectors[:, low])
    if not (flux @ np.ones(len(values))).any():  # insulated, and a power would magnify rounding
        values[values.argmin()] = 0
    return Eigenpairs(values + shift, vectors)


def _ritz_pairs(flux, basis):
    """By an SVD, which loses only the root of the condition number."""
    _, roots, rotation = scipy.linalg.svd(np.linalg.qr(flux @ basis, mode="r"))
    return np.pad(roots, (0, len(rotation) - len(roots))) ** 2, basis @ rotation.T


class Factorised(Functions):
    """Sparse factorisations at a few shifts span a Krylov space for each vector.

    The Ritz pairs on it are the Gauss quadrature of that vector's spectral measure, which suits
    every smooth function. The space grows until twelve or more new vectors change nothing.
    """

    def __init__(self, flux, shift):
        self.flux, self.shift = flux, shift
        identity = scipy.sparse.eye_array(flux.shape[1])
        matrix = flux.T @ flux + shift * identity

        def factorised(pole):
            shifted = (matrix + pole * identity).tocsc()
            return splu(shifted, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True}).solve

        self.solves, v = [factorised(0)], np.ones(flux.shape[1])
        for _ in range(5):
            v = self.solves[0](v / np.linalg.norm(v))
        lowest, highest = 1 / np.linalg.norm(v), abs(matrix).sum(axis=1).max()
        count = 2 + int(np.log(highest / lowest) / np.log(30))
        self.solves += map(factorised, np.geomspace(lowest, highest, count)[1:])

    def apply(self, f, v):
        if not v.any():
            return v
        basis, last = v[None] / np.linalg.norm(v), 0
        while len(basis) < 800:
            for solve in self.solves * -(-12 // len(self.solves)):
                new = solve(basis[-1])
                size = np.linalg.norm(new)
                for _ in range(2):
                    new -= (basis @ new) @ basis
                if np.linalg.norm(new) > 1e-15 * size:
                    basis = np.vstack([basis, new / np.linalg.norm(new)])
            values, vectors = _ritz_pairs(self.flux, basis.T)
            image = Eigenpairs(values + self.shift, vectors).apply(f, v)
            if np.linalg.norm(image - last) <= 1e-10 * np.linalg.norm(image):
                return image
            last = image
        raise AssertionError("the reference did not converge")
