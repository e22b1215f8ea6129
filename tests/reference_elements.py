"""Continuous hp finite elements on an axis, for `reference_continuum.py`."""

import math
from functools import cache
from itertools import pairwise

import numpy as np
import scipy.linalg
import scipy.sparse
from numpy.polynomial import legendre

RATIO = 0.25  # of the widths of neighbouring elements, towards a singular point
DEGREES_PER_DIGIT = 1.3

gauss = cache(legendre.leggauss)


def along(matrices, tensor):
    """Multiplies the first axes of a tensor by a dense or sparse matrix each."""
    for mode, matrix in enumerate(matrices):
        moved = np.moveaxis(tensor, mode, 0)
        product = matrix @ moved.reshape(len(moved), -1)
        tensor = np.moveaxis(product.reshape(-1, *moved.shape[1:]), 0, mode)
    return tensor


def gauss_rule(edges, counts):
    """The nodes and weights of a rule with `counts[e]` points in element e."""
    halves = np.repeat(np.diff(edges) / 2, counts)
    nodes, weights = np.hstack([gauss(count) for count in counts])
    return np.repeat(edges[:-1], counts) + halves * (1 + nodes), halves * weights


def graded_mesh(breaks, digits_at, widest, finest):
    """The edges and degrees of a mesh that is graded geometrically towards each of the `breaks`.

    `digits_at(point, distance)` is the relative accuracy that is needed so near to a break, and the
    grading ends where it is zero, or at the width `finest`. No element (a, b) is wider than
    `widest(a, b)`, the scale of the smooth data, and one nearly so wide gets a higher degree.
    """
    edges, degrees = [breaks[0]], []

    def add(end, degree):
        share = (end - edges[-1]) / widest(edges[-1], end)
        if share > 1:
            add((edges[-1] + end) / 2, degree)
            add(end, degree)
        else:
            edges.append(end)
            degrees.append(degree + round(degree * math.sqrt(share) / 2))

    def layers(point, distance):
        while True:
            digits = max(digits_at(point, distance), 0)
            yield distance, 1 + math.ceil(DEGREES_PER_DIGIT * digits)
            distance *= RATIO
            if not digits or distance < finest:
                return

    for a, b in pairwise(breaks):
        for distance, degree in reversed([*layers(a, (b - a) / 2)]):
            add(a + distance, degree)
        for (_, degree), (distance, _) in pairwise([*layers(b, (b - a) / 2), (0, 0)]):
            add(b - distance, degree)
    return np.array(edges), np.array(degrees)


@cache
def antiderivatives(degree):
    """The integrals from -1 of the Legendre polynomials below `degree`, at the element's nodes."""
    return legendre.legvander(gauss(degree + 1)[0], degree) @ legendre.legint(
        np.eye(degree), lbnd=-1
    )


class Elements:
    """A function is held as its values at `degree + 1` Gauss nodes in each element."""

    def __init__(self, edges, degrees):
        self.edges, self.degrees, self.widths = edges, degrees, np.diff(edges)
        self.nodes, self.weights = gauss_rule(edges, degrees + 1)
        self.starts = np.append(0, np.cumsum(degrees + 1))

    def owners(self, points):
        return np.searchsorted(self.edges[1:-1], points, side="right")

    def split(self, points):
        """With these further edges, and the same degrees."""
        edges = np.union1d(self.edges, points)
        return Elements(edges, self.degrees[self.owners(edges[:-1])])

    def integrals(self, points):
        """The dense matrix from the values at the nodes to the integrals up to any points."""
        points = np.clip(points, *self.edges[[0, -1]])
        starts = self.edges[self.owners(points)]
        matrix, halves = self.weights * (self.nodes < starts[:, None]), (points - starts) / 2
        for node, weight in zip(*gauss(self.degrees.max() // 2 + 1), strict=True):
            matrix += self.interpolation(starts + halves * (1 + node)) * (weight * halves)[:, None]
        return matrix

    def interpolation(self, points):
        """The sparse matrix from the values at the nodes to those at any points."""
        owners = self.owners(points)
        local = 2 * (points - self.edges[owners]) / self.widths[owners] - 1
        triples = []
        for degree in np.unique(self.degrees[owners]):
            rows, orders = np.flatnonzero(self.degrees[owners] == degree), np.arange(degree + 1)
            nodes, weights = gauss(degree + 1)
            analysis = (orders[:, None] + 0.5) * legendre.legvander(nodes, degree).T * weights
            values = legendre.legvander(local[rows], degree) @ analysis
            columns = self.starts[owners[rows], None] + orders
            triples.append((values.ravel(), np.repeat(rows, degree + 1), columns.ravel()))
        values, *indices = map(np.concatenate, zip(*triples, strict=True))
        return scipy.sparse.csr_array((values, indices), shape=(len(points), len(self.nodes)))


def disc(axes, center, radius):
    """The L2 projection of a disc's indicator on the elements' polynomials, at the nodes.

    By Green's theorem its moments are integrals over the circle, which is cut at every edge.
    """
    (first, second), (x, y) = axes, center
    across = np.arccos(np.clip((first.edges - x) / radius, -1, 1))
    up = np.arcsin(np.clip((second.edges - y) / radius, -1, 1))
    cuts = np.concatenate([across, -across, up, np.pi - up]) % (2 * np.pi)
    cuts = np.union1d(cuts, np.linspace(0, 2 * np.pi, 17))
    count = max(first.degrees.max(), second.degrees.max()) + 4
    angles, weights = gauss_rule(cuts, [count] * (len(cuts) - 1))
    xs, ys = x + radius * np.cos(angles), y + radius * np.sin(angles)
    steps = radius * np.sin(angles) * weights * (first.edges[0] < xs) * (xs < first.edges[-1])
    moments = first.interpolation(xs).T @ (steps[:, None] * second.integrals(ys))
    return moments / np.outer(first.weights, second.weights)


class Modes:
    """The Galerkin eigenpairs of `-(a y')'`, with `vectors` orthonormal in L2.

    The unknowns are coordinates in which the energy is a sum of squares. The matrix that takes
    them to y only integrates, and its singular values are `eigenvalues**-0.5`. So the small
    eigenvalues are exact to rounding, the vectors are orthonormal however large the others are,
    and a decaying function of the operator is accurate.

    `transfers` has the coefficient of each end: 0 for Neumann, and infinity for Dirichlet.
    """

    def __init__(self, elements, coefficient, transfers, periodic=False):
        rise = self._integration(elements, coefficient)  # y - y(lower), at the nodes and both ends
        self._rise, self._transfers = rise, transfers
        total, ones, roots = rise[-1], np.ones((len(rise), 1)), np.sqrt(elements.weights)[:, None]
        robin = [[t**-0.5] if 0 < t < math.inf else [] for t in transfers]
        if all(transfers):
            values = np.hstack([rise, ones * robin[0], 0 * ones * robin[1]])
            values = _constrained(values, np.concatenate([total, *robin]))
        elif transfers[0]:
            values = np.hstack([rise, ones * robin[0]])
        elif transfers[1]:
            values = np.hstack([rise - total, ones * robin[1]])
        else:  # the constant is scaled to be the first singular vector
            values = _constrained(rise, total) if periodic else rise
            values = values - elements.weights @ values[1:-1] / elements.weights.sum()
            values = np.hstack([values, 2 * np.linalg.norm(total) * ones])
        left, singular, right = scipy.linalg.svd(roots * values[1:-1], full_matrices=False)
        singular = np.maximum(singular, 1e-17 * singular[0])
        self.eigenvalues, self.vectors, self.analysis = singular**-2, left / roots, (left * roots).T
        self.at_ends = values[[0, -1]] @ right.T / singular
        if not any(transfers):
            self.eigenvalues[0] = 0

    @staticmethod
    def _integration(elements, coefficient):
        matrix, column = np.zeros((len(elements.nodes) + 2, elements.degrees.sum())), 0
        for start, edge, width, degree in zip(
            elements.starts + 1, elements.edges, elements.widths, elements.degrees, strict=False
        ):
            nodes, weights = gauss(2 * degree)
            slopes = legendre.legvander(nodes, degree - 1)
            energy = slopes.T * weights * coefficient(edge + width * (1 + nodes) / 2) @ slopes
            scaled = math.sqrt(width / 2) * np.linalg.inv(np.linalg.cholesky(energy)).T
            own = matrix[start:, column : column + degree]
            own[: degree + 1], own[degree + 1 :] = antiderivatives(degree) @ scaled, 2 * scaled[0]
            column += degree
        return matrix

    def harmonic(self, end):
        """The function of least energy that is 1 at a Dirichlet end, at the nodes."""
        resistance, other = self._rise @ self._rise[-1], self._transfers[1 - end]
        distance = resistance[-1] - resistance if end else resistance
        return 1 - distance[1:-1] / (resistance[-1] + 1 / other if other else math.inf)


def _constrained(matrix, normal):
    """The matrix on an orthonormal basis of the vectors that are orthogonal to `normal`."""
    mirror, pivot = normal / np.linalg.norm(normal), np.abs(normal).argmax()
    mirror[pivot] += np.sign(mirror[pivot])
    return np.delete(matrix - np.outer(matrix @ mirror, mirror / abs(mirror[pivot])), pivot, axis=1)


class Basis:
    """Hats and integrated Legendre polynomials, numbered from the lower end to the upper.

    `values` and `slopes` take coefficients to the nodes, and `at_ends` has a row for each end.
    """

    def __init__(self, elements, periodic=False):
        self.vertices = np.append(0, np.cumsum(elements.degrees))
        size = self.vertices[-1] + 1
        values, slopes = np.zeros((2, len(elements.nodes), size))
        for row, column, width, degree in zip(
            elements.starts, self.vertices, elements.widths, elements.degrees, strict=False
        ):
            x = gauss(degree + 1)[0]
            block = np.s_[row : row + degree + 1, column : column + degree + 1]
            bubbles, half = antiderivatives(degree)[:, 1:], np.full(degree + 1, 0.5)
            values[block] = np.column_stack([(1 - x) / 2, bubbles, (1 + x) / 2])
            slopes[block] = np.column_stack([-half, legendre.legvander(x, degree)[:, 1:-1], half])
            slopes[block] *= 2 / width
        joined = np.eye(size)
        if periodic:
            joined = np.vstack([joined[:-1, :-1], joined[0, :-1]])
        self.values, self.slopes, self.at_ends = (
            scipy.sparse.csr_array(m @ joined) for m in (values, slopes, np.eye(size)[[0, -1]])
        )
        self.size = joined.shape[1]
