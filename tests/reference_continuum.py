"""The continuous problem in 1D and 2D, by conforming hp finite elements. Nothing is from fracmpi.

    exact = reference_continuum.solve(case, accuracy=1e-8)
    exact.fields["state"].sample(xs, ys)
    exact.fields["state"].distance(result.state, edges)  # relative, in L2
    exact.objective, exact.doubt, exact.objective_doubt

The mesh is a product of axes that are graded towards every end, face of a box and jump. Arrays hold
values at the Gauss nodes of its elements, and have a last axis for time even in a steady problem.
The control is not discretised: it follows from the adjoint, point by point.
"""

import math
from functools import cached_property, reduce

import numpy as np
from reference_elements import Elements, Modes, along, gauss_rule, graded_mesh
from reference_input import Input

STEP = 1.0  # the digits between two resolutions


def solve(case, accuracy=1e-8, tries=3):
    """The `Solution` on the first mesh that is within `accuracy` of the one before it.

    Its `doubt` is the largest relative distance between the fields on those two meshes, and so is
    several times its own error. Look at it: after `tries` refinements it may exceed `accuracy`.
    `objective_doubt` is the relative change of the objective.
    """
    given, digits = Input(case), -math.log10(accuracy)
    fine = Solution(given, digits)
    for _ in range(tries):
        digits += STEP
        coarse, fine = fine, Solution(given, digits, start=fine)
        edges = [axis.edges for axis in coarse.axes]
        fine.doubt = max(f.distance(coarse.fields[name], edges) for name, f in fine.fields.items())
        if not given.is_equation:
            fine.objective_doubt = abs(fine.objective - coarse.objective) / (fine.objective or 1)
        if fine.doubt <= accuracy:
            break
    return fine


class Field:
    """A piecewise polynomial, to whose values `pointwise(values, points)` is applied."""

    def __init__(self, given, axes, values, pointwise=lambda values, _: values):
        self.given, self.axes, self.values, self.pointwise = given, axes, values, pointwise

    def on(self, points):
        """The values on a product of points, at all steps."""
        matrices = [axis.interpolation(x) for axis, x in zip(self.axes, points, strict=True)]
        return self.pointwise(along(matrices, self.values), points)

    def sample(self, *points):
        """The values on a product of points. With time, the last vector has times of steps."""
        points = [np.atleast_1d(np.asarray(x, float)) for x in points]
        if "time" not in self.given.case:
            return self.on(points)[..., 0]
        return self.on(points[:-1])[..., np.rint(points[-1] / self.given.tau).astype(int) - 1]

    def distance(self, other, edges=None):
        """`|other - self| / |self|` in L2, for anything with `sample`. It is 1 if self is zero.

        `edges` has, for each axis in space, the points between which `other` is smooth.
        """
        rules = []
        for index, axis in enumerate(self.axes):
            union = np.union1d(axis.edges, [] if edges is None else edges[index])
            owners = np.searchsorted(axis.edges[1:-1], union[:-1], side="right")
            rules.append(gauss_rule(union, axis.degrees[owners] + 3))
        points, weights = zip(*rules, strict=True)
        times = [self.given.times] * ("time" in self.given.case)
        size, squares = math.prod(map(len, [*points, *times])), np.zeros(2)
        for rows in np.array_split(np.arange(len(points[0])), 1 + size // 2**21):
            own = self.on([points[0][rows], *points[1:]])
            theirs = np.reshape(other.sample(points[0][rows], *points[1:], *times), own.shape)
            rule = [w[None] for w in (weights[0][rows], *weights[1:])]
            squares += [along(rule, v**2).sum() for v in (theirs - own, own)]
        return math.sqrt(squares[0] / squares[1]) if squares[1] else float(squares[0] > 0)


def mesh(given, axis, digits):
    """Elements on which the fields have about that many digits."""
    lower, upper = given.domain[axis]
    length = upper - lower
    scale = given.coefficient(axis, np.linspace(lower, upper, 99)).min()
    weight = max(box.get("weight", 1) for box in given.case.get("observation_region") or [{}])

    def gain(distance):
        """The factor from data that vary over this distance to the roughest field."""
        rate = given.rates(scale / distance**2 + abs(given.shift)) + given.memory[0]
        if given.is_equation:
            return 1 / rate
        return rate / (weight * given.observed.max() * given.beta**2 + given.gamma * rate**2)

    # Where faces with different values meet, the lift jumps at a point.
    power = 1 if len(given.domain) > 1 and given.faces else 1.5

    def digits_at(distance):
        """What a jump leaves within this distance has the norm `gain sqrt(distance)`."""
        finer = distance / length * np.logspace(0, -12, 25)
        share = (np.sqrt(finer) * gain(finer * length)).max() / gain(length / 3)
        return digits - 0.3 + math.log10(min(max(share, finer[0] ** power), 1))

    peaks = [(e["center"][axis], e["width"]) for e in given.entries if e["kind"] == "gaussian"]

    def widest(a, b):
        return min([length / 4] + [max(2.5 * width, a - c, c - b) for c, width in peaks])

    finest = 1e-14 * max(abs(lower), abs(upper))
    return Elements(*graded_mesh(given.breaks(axis), digits_at, widest, finest))


class Separable:
    """A sum of operators on the axes, in the products of their eigenvectors."""

    def __init__(self, given, axes):
        self.given, self.axes = given, axes
        self.modes = [
            Modes(axis, lambda x, i=i: given.coefficient(i, x), given.transfers(i), periodic)
            for i, axis in enumerate(axes)
            for periodic in [given.is_periodic(i)]
        ]
        self.rho = reduce(np.add.outer, [modes.eigenvalues for modes in self.modes]) + given.shift

    def function(self, kernel):
        """The map `v -> kernel(A) v`. For each eigenvalue, `kernel` gives a matrix in time."""
        matrices = kernel(self.rho)

        def apply(v):
            v = along([modes.analysis for modes in self.modes], v)
            v = np.einsum("...ij,...j->...i", matrices, v)
            return along([modes.vectors for modes in self.modes], v)

        return apply

    def lift(self):
        """A Dirichlet value is carried into the domain by a harmonic function of its axis."""
        total, rho = 0, self.rho[..., None]
        for (index, end), face in self.given.faces.items():
            if not face.get("value"):
                continue
            own, shape = self.modes[index], np.where(np.arange(rho.ndim) == index, -1, 1)
            points = [axis.nodes for axis in self.axes]
            analyses = [modes.analysis for modes in self.modes]
            vectors = [modes.vectors for modes in self.modes]
            points[index], analyses[index] = self.given.domain[index, [end]], np.eye(1)
            value = along(analyses, self.given.formula(face["value"], points))
            if face["kind"] == "dirichlet":
                carrier = own.harmonic(end)
                total += along([*vectors[:index], carrier[:, None], *vectors[index + 1 :]], value)
                spectra = [modes.eigenvalues if modes is not own else [0] for modes in self.modes]
                across = reduce(np.add.outer, map(np.array, spectra))[..., None] + self.given.shift
                load = -(own.analysis @ carrier).reshape(shape) * across
            else:
                load = face.get("transfer", 1) * own.at_ends[end].reshape(shape)
            total += along(vectors, load * value / rho)
        return total


class Solution:
    """The `fields` by name and the `objective` on one mesh. An iteration begins at `start`."""

    objective = objective_doubt = None

    def __init__(self, given, digits, start=None):
        self.given, self.accuracy = given, 10.0**-digits / 10
        self.axes = [mesh(given, axis, digits) for axis in range(len(given.domain))]
        self.points = [axis.nodes for axis in self.axes]
        self.volumes = reduce(np.multiply.outer, [axis.weights for axis in self.axes])[..., None]
        self.operator = Separable(given, self.axes)

        target, source, initial = (
            given.sum(key, self.points) for key in ("target", "source", "initial")
        )
        lift = self.operator.lift()
        load = source + given.memory * (initial - lift)
        if given.is_equation:
            self.fields = {"solution": self._field(lift + self.response(load + target))}
            return
        free = lift + self.response(load)
        self.controlled = given.region("control_region", self.points)
        self.weights = given.region("observation_region", self.points) * given.observed
        if given.has_regions:
            guess = start.fields["control"].on(self.points) if start else 0 * free
            control = self._iterated(target - free, guess)
            state = free + given.beta * self.response(control)
            adjoint = self._adjoint(target - state)
        else:
            control = self.operator.function(self._best_control)(target - free)
            state = free + given.beta * self.response(control)
            adjoint = given.gamma / given.beta * control
        self.fields = {
            "control": Field(given, self.axes, given.beta / given.gamma * adjoint, self._control),
            "state": self._field(state),
            "adjoint": self._field(adjoint),
        }
        density = (self.weights * (state - target) ** 2 + given.gamma * control**2) / 2
        self.objective = given.tau * (self.volumes * density).sum()

    def _field(self, values):
        return Field(self.given, self.axes, values)

    def _control(self, argument, points):
        return self.given.region("control_region", points) * argument

    def dot(self, v, w):
        return np.vdot(self.volumes * v, w)

    def _impulses(self, rho):
        """`(D + rate)^-1`, which is a lower triangular Toeplitz matrix for each eigenvalue."""
        column, k = self.given.derivative[:, 0], np.arange(len(self.given.times))
        first = 1 / (column[0] + self.given.rates(rho))
        impulse = np.zeros((*rho.shape, len(k) + 1))
        impulse[..., 0] = first
        for step in k[1:]:
            impulse[..., step] = -first * (impulse[..., :step] @ column[step:0:-1])
        return impulse[..., np.maximum(k[:, None] - k, -1)]

    def _best_control(self, rho):
        """The matrix from the wanted state to the control, if there are no regions."""
        s = self.given.beta * self._impulses(rho)
        pull = s.mT * self.given.observed
        hessian = pull @ s + self.given.gamma * np.eye(s.shape[-1])
        return pull / hessian if s.shape[-1] == 1 else np.linalg.solve(hessian, pull)

    @cached_property
    def response(self):
        """The map from a load to the state that it causes, from zero."""
        return self.operator.function(self._impulses)

    def _adjoint(self, shortfall):
        return self.response((self.weights * shortfall)[..., ::-1])[..., ::-1]

    def _gradient(self, u, wanted=0):
        pull = self.given.beta * self._adjoint(wanted - self.given.beta * self.response(u))
        return self.controlled * (self.given.gamma * u - pull)

    def _iterated(self, wanted, u):
        """Conjugate gradients. The residual over gamma bounds the control's error."""
        direction = residual = -self._gradient(u, wanted)
        square = self.dot(residual, residual)
        for _ in range(5000):
            if square <= (self.accuracy * self.given.gamma) ** 2 * self.dot(u, u):
                return u
            image = self._gradient(direction)
            step = square / self.dot(direction, image)
            u, residual = u + step * direction, residual - step * image
            previous, square = square, self.dot(residual, residual)
            direction = residual + square / previous * direction
        raise AssertionError("the reference did not converge")
