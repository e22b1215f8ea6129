"""Inclusions, holes and conductivity formulas without a grid, for `reference_continuum.py`."""

import itertools
import math
from functools import reduce

import numpy as np
import scipy.linalg
import scipy.sparse
from numpy.polynomial.chebyshev import chebvander
from reference_elements import Basis, along
from scipy.sparse.linalg import splu

SHIFT_RATIO = 300  # a smaller one takes more factorisations, and fewer solves with each


def corner_exponent(given, axis, position):
    """The least e for which a field in 2D behaves like `r^e` at a corner in that plane."""
    least, breaks = 1, given.breaks(1 - axis)
    quadrants = np.repeat([0, 1, 3, 2], 8)  # of each cell of a ring around the corner
    differences = np.roll(np.eye(32), 1, axis=1) - np.eye(32)
    for other in breaks[1:-1]:
        points = [np.array([x - 1e-11, x + 1e-11]) for x in (position, other)][:: 1 - 2 * axis]
        c, kept = (f(points).ravel()[quadrants] for f in (given.conductivity, given.kept))
        free = kept * np.roll(kept, 1) > 0
        stiffness = (differences.T * c @ differences)[free][:, free] * (16 / np.pi) ** 2
        if free.any():
            squares = scipy.linalg.eigvalsh(stiffness, np.diag((c + np.roll(c, 1))[free] / 2))
            least = min(least, math.sqrt(squares[int(free.all())]))
    return least


class Medium:
    """The sparse Galerkin matrices. A function of the operator is a sum of their resolvents.

    The operator must be positive definite, even with time.
    """

    def __init__(self, given, axes, accuracy):
        self.given, self.axes, self.accuracy = given, axes, accuracy
        self.bases = [Basis(axis, given.is_periodic(i)) for i, axis in enumerate(axes)]
        self.values, self.shape = [b.values for b in self.bases], [b.size for b in self.bases]
        points = [axis.nodes for axis in axes]
        self.volumes = reduce(np.multiply.outer, [axis.weights for axis in axes])[..., None]

        # The energy is the sum over these terms of `weights (matrices y)^2`.
        conductivity = given.conductivity(points)
        self.terms = [(self.values, given.shift * self.volumes)]
        for i, x in enumerate(np.ix_(*points)):
            slopes = [*self.values[:i], self.bases[i].slopes, *self.values[i + 1 :]]
            weights = self.volumes * conductivity * given.coefficient(i, x)[..., None]
            self.terms.append((slopes, weights))
        in_holes = along([abs(m).T for m in self.values], 1 - given.kept(points)).ravel() > 0
        held = np.zeros(len(in_holes), bool)
        for i, end in itertools.product(range(len(axes)), (0, 1)):
            (traces, areas), transfer = self._face(i, end), given.transfers(i)[end]
            if transfer == math.inf:
                held |= along([abs(m).T for m in traces], areas).ravel() > 0
            elif transfer:
                self.terms.append((traces, transfer * areas))
        self.held = np.flatnonzero(held & ~in_holes)
        order = _dissection(self.bases)
        self.free = order[~(held | in_holes)[order]]

        self.stiffness = sum(_assembled(*term) for term in self.terms)[self.free][:, self.free]
        self.mass = _assembled(self.values, self.volumes)[self.free][:, self.free]
        thinnest = min(axis.widths.min() / axis.widths.sum() for axis in axes)
        self.rounding = 1e-16 * conductivity.max() / conductivity.min() / thinnest
        self.factors = {}

    def _face(self, index, end):
        """The matrices to the nodes of a face, and their weights."""
        traces, weights = list(self.values), [axis.weights for axis in self.axes]
        traces[index], weights[index] = self.bases[index].at_ends[[end]], np.ones(1)
        return traces, reduce(np.multiply.outer, weights)[..., None]

    def _spread(self, vectors, where):
        tensor = np.zeros((math.prod(self.shape), vectors.shape[1]))
        tensor[where] = vectors
        return tensor.reshape(*self.shape, -1)

    def _tested(self, matrices, values):
        return along([m.T for m in matrices], values).reshape(-1, values.shape[-1])

    def _stiffness_times(self, y):
        """Term by term, which avoids the assembled matrix's rounding errors in thin elements."""
        return sum(self._tested(m, weights * along(m, y)) for m, weights in self.terms)[self.free]

    def _solve(self, shift, load):
        if shift not in self.factors:
            matrix = (self.stiffness + shift * self.mass).tocsc()
            self.factors[shift] = splu(
                matrix, "NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True}
            )
        y, error = self.factors[shift].solve(load), self.rounding
        while error > self.accuracy:
            image = self._stiffness_times(self._spread(y, self.free)) + shift * (self.mass @ y)
            y, error = y + self.factors[shift].solve(load - image), error * min(self.rounding, 0.1)
        return y

    def _least_eigenvalue(self):
        """A little below it, by inverse iteration."""
        v = np.random.default_rng(0).random((len(self.free), 1))
        for _ in range(6):
            load = self.mass @ v
            v = self._solve(0, load)
        return 0.7 * np.vdot(v, load) / np.vdot(v, self.mass @ v)

    def function(self, kernel, growth=0.25):
        """The map `v -> kernel(A) v`. For each eigenvalue, `kernel` gives a matrix in time.

        Its error may grow like `rho^growth`: data with jumps have `rho^-0.25` in modes past rho.
        """
        least = self._least_eigenvalue()
        largest = 100 * (self.stiffness.diagonal() / self.mass.diagonal()).max()
        series = _fitted(kernel, least, largest, self.given.memory[0], self.accuracy, growth)

        def apply(v):
            load, total = self._tested(self.values, self.volumes * v)[self.free], 0
            for shift, matrices in series.items():
                term = previous = (least + shift) * self._solve(shift, load)
                total += term @ matrices[0].T
                for k, matrix in enumerate(matrices[1:]):
                    image = term - 2 * (least + shift) * self._solve(shift, self.mass @ term)
                    previous, term = term, 2 * image - previous if k else image
                    total += term @ matrix.T
            return along(self.values, self._spread(total, self.free))

        return apply

    def lift(self):
        """Dirichlet values are projected in L2 on the boundary."""
        if not any(face.get("value") for face in self.given.faces.values()):
            return 0
        fluxes, values = np.zeros((2, math.prod(self.shape), 1))
        masses = []
        for index, end in itertools.product(range(len(self.axes)), (0, 1)):
            face, points = self.given.faces.get((index, end), {}), [a.nodes for a in self.axes]
            (traces, areas), points[index] = self._face(index, end), self.given.domain[index, [end]]
            value = self.given.formula(face.get("value", 0), points) * self.given.kept(points)
            if self.given.transfers(index)[end] == math.inf:
                values += self._tested(traces, areas * value)
                masses.append(_assembled(traces, areas)[self.held][:, self.held])
            else:
                fluxes += face.get("transfer", 1) * self._tested(traces, areas * value)
        values = values[self.held]
        y = self._spread(
            splu(sum(masses).tocsc()).solve(values) if values.any() else values, self.held
        )
        y += self._spread(self._solve(0, fluxes[self.free] - self._stiffness_times(y)), self.free)
        return along(self.values, y)


def _assembled(matrices, weights):
    """`K^T diag(weights) K`, where K is the Kronecker product of the matrices."""
    rows = columns = np.zeros((), np.int32)
    products = []
    for matrix in matrices:
        (i, j), size = (abs(matrix).T @ abs(matrix)).nonzero(), matrix.shape[1]
        products.append((matrix[:, i] * matrix[:, j]).T)
        rows, columns = np.add.outer(size * rows, i), np.add.outer(size * columns, j)
    entries, size = along(products, weights)[..., 0], math.prod(m.shape[1] for m in matrices)
    # Most entries are zero but for rounding, if the weights are constant in each element.
    kept = abs(entries) > 1e-14 * along(map(abs, products), abs(weights))[..., 0]
    return scipy.sparse.csr_array((entries[kept], (rows[kept], columns[kept])), shape=(size, size))


def _dissection(bases):
    """An order of the unknowns in which each line between elements follows the two halves."""

    def ordered(block, spans):
        axis = max(range(len(spans)), key=lambda i: (len(spans[i]) > 2, block.shape[i]))
        span = spans[axis]
        if len(span) == 2:
            return [block.ravel()]
        cut = 1 + abs(span[1:-1] - (span[0] + span[-1]) / 2).argmin()
        first, line, last = np.split(block, span[cut] - span[0] + np.array([-1, 0]), axis)
        halves = [[*spans[:axis], own, *spans[axis + 1 :]] for own in (span[: cut + 1], span[cut:])]
        return [*ordered(first, halves[0]), *ordered(last, halves[1]), line.ravel()]

    numbers = np.arange(math.prod(b.size for b in bases)).reshape([b.size for b in bases])
    inner = numbers[tuple(slice(1, basis.vertices[-1]) for basis in bases)]
    return np.concatenate(
        [*ordered(inner, [basis.vertices for basis in bases]), np.setdiff1d(numbers, inner)]
    )


def _fitted(kernel, least, largest, special, accuracy, growth):
    """For each shift z, the matrices C_k of `kernel(rho) = sum_z sum_k C_k s T_k(1 - 2 s)`.

    Here `s = (least + z) / (rho + z)`, and T_k is Chebyshev's polynomial. The shift
    `special` is tried alone, since for alpha = 1 it is exact.
    """
    rho = least * (largest / least) ** (np.linspace(0, 1, 500) ** 1.5)
    weights, exact = (rho[:, None] / least) ** -growth, kernel(rho)
    wanted = weights * exact.reshape(len(rho), -1)
    spaced = least * SHIFT_RATIO ** np.arange(1, math.log(largest / least, SHIFT_RATIO))

    def fit(counts):
        s = {z: (least + z) / (rho + z) for z, count in counts.items() if count}
        if not s:
            return None
        basis = np.hstack([s[z][:, None] * chebvander(1 - 2 * s[z], counts[z] - 1) for z in s])
        scales = np.linalg.norm(weights * basis, axis=0)
        solution = np.linalg.lstsq(weights * basis / scales, wanted, 1e-12)[0] / scales[:, None]
        if abs(weights * basis @ solution - wanted).max() > accuracy * abs(wanted).max():
            return None
        parts = np.split(solution.reshape(-1, *exact.shape[1:]), np.cumsum([counts[z] for z in s]))
        return dict(zip(s, parts, strict=False))

    trials = (dict.fromkeys(own, n) for n in range(1, 60) for own in ([special], [0, *spaced]))
    counts = next(filter(fit, trials))
    for z in reversed(counts):
        while counts[z] and fit(counts | {z: counts[z] - 1}):
            counts[z] -= 1
    return fit(counts)
