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
from dataclasses import dataclass
from functools import cache, cached_property, reduce

import numpy as np
from reference_continuum_integral import InAPlane, OnALine
from reference_continuum_media import Medium, corner_exponent
from reference_continuum_separable import Separable
from reference_elements import Elements, along, gauss_rule, graded_mesh
from reference_input import Input

STEP = 1.0  # the digits between two resolutions


@dataclass
class Solution:
    fields: dict  # of `Field`s, by the names that a result uses
    edges: list  # of the elements, for each axis
    doubt: float  # the relative error that a field may have
    objective: float | None = None
    objective_doubt: float | None = None


def solve(case, accuracy=1e-8, tries=3):
    """The `Solution` on the first mesh that is within `accuracy` of the one before it.

    Its `doubt` is the largest relative distance between the fields on those two meshes, and so is
    several times its own error. Look at it: after `tries` refinements it may exceed `accuracy`.
    `objective_doubt` is the relative change of the objective.
    """
    given, digits = Input(case), -math.log10(accuracy)
    fine = Discretised(given, digits).solve()
    for _ in range(tries):
        digits += STEP
        coarse, fine = fine, Discretised(given, digits, start=fine).solve()
        change = max(f.distance(coarse.fields[key], coarse.edges) for key, f in fine.fields.items())
        fine.doubt = max(fine.doubt, change)
        if not given.is_equation:
            fine.objective_doubt = abs(fine.objective - coarse.objective) / (fine.objective or 1)
        if change <= accuracy:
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
            union = axis if edges is None else axis.split(edges[index])
            rules.append(gauss_rule(union.edges, union.degrees + 3))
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
    """Elements on which the fields have about that many digits, and the least error possible.

    The latter is what lies nearer to a break than rounding lets the grading go.
    """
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

    jumps = given.jumps(axis)
    across = [given.breaks(i) for i in range(len(given.domain)) if i != axis]

    @cache
    def power(point):
        """Of the distance, in the error that an unresolved corner causes."""
        if given.is_integral:  # the field is like distance^alpha at a wall
            beside = [np.array([point - 1e-11, point + 1e-11]), *across][:: 1 - 2 * axis]
            if point in (lower, upper) or np.diff(given.kept(beside), axis=axis).any():
                return min(0.5 + given.alpha, 1)
        is_plane = len(given.domain) == 2
        exponent = corner_exponent(given, axis, point) if is_plane and given.has_medium else 1
        return min(2 * exponent, 1 if is_plane and given.faces else 1.5)  # a lift may jump

    def error_within(point, distance):
        """What a jump leaves within this distance has the norm `gain sqrt(distance)`.

        A change of material or an insulated end acts only like a kink in the data.
        """
        finer = distance / length * np.logspace(0, -12, 25)
        sizes = np.sqrt(finer) * (1 if point in jumps else np.minimum(10 * finer, 1))
        share = (sizes * gain(finer * length)).max() / gain(length / 3)
        return min(max(share, finer[0] ** power(point)), 1) / 2

    def digits_at(point, distance):
        return digits + math.log10(error_within(point, distance))

    peaks = [(e["center"][axis], e["width"]) for e in given.entries if e["kind"] == "gaussian"]

    # Edges cannot follow a circle, nor the kinks of a bounded control unless it is on a line.
    pieces = 4
    if given.has_bounds or given.has_discs:  # in 2D, each further digit halves the elements
        pieces = 2 * digits if len(given.domain) == 1 else 2 ** (digits - 1)

    def widest(a, b):
        return min([length / pieces] + [max(2.5 * width, a - c, c - b) for c, width in peaks])

    breaks = given.breaks(axis)
    finest = max(
        1e-14 * max(-lower, upper), 1e-11 * length * (given.has_medium or given.is_integral)
    )
    floor = max(error_within(point, finest) for point in breaks)
    return Elements(*graded_mesh(breaks, digits_at, widest, finest)), floor


def kinks(control):
    """The points of a line, away from its `breaks`, at which a control meets a bound or zero."""
    given, (axis,) = control.given, control.axes
    threshold = given.sparsity / given.gamma

    def gaps(x):
        argument = axis.interpolation(x) @ control.values
        moved = argument - np.clip(argument, -threshold, threshold)
        levels = [moved - bound for bound in given.bounds([x])]
        return np.hstack(
            [*levels, argument - threshold, argument + threshold][: 4 if threshold else 2]
        )

    above = gaps(axis.nodes) > 0
    rows, columns = np.nonzero(above[1:] != above[:-1])
    left, right = axis.nodes[rows], axis.nodes[rows + 1]
    for _ in range(30 * bool(len(rows))):
        middle = (left + right) / 2
        is_left = (gaps(middle)[np.arange(len(rows)), columns] > 0) == above[rows, columns]
        left, right = np.where(is_left, middle, left), np.where(is_left, right, middle)
    return left[abs(left[:, None] - given.breaks(0)).min(axis=1) > 1e-8]


class Discretised:
    """The problem on one mesh. The `Solution` on another may be given as a `start`."""

    def __init__(self, given, digits, start=None):
        self.given, self.start, self.accuracy = given, start, 10.0**-digits / 10
        meshes = [mesh(given, axis, digits) for axis in range(len(given.domain))]
        self.axes, self.floors = zip(*meshes, strict=True)
        if start and given.has_bounds and len(meshes) == 1:
            self.axes = [self.axes[0].split(kinks(start.fields["control"]))]
        self.points = [axis.nodes for axis in self.axes]
        self.volumes = reduce(np.multiply.outer, [axis.weights for axis in self.axes])[..., None]
        self.controlled = given.region("control_region", self.points)
        self.weights = given.region("observation_region", self.points) * given.observed
        if given.is_integral:
            self.operator = [OnALine, InAPlane][len(self.axes) - 1](given, self.axes, self.accuracy)
        elif given.has_medium:
            self.operator = Medium(given, self.axes, self.accuracy)
        else:
            self.operator = Separable(given, self.axes)

    def solve(self):
        given, edges = self.given, [axis.edges for axis in self.axes]
        target, source, initial = (
            given.sum(key, self.axes) for key in ("target", "source", "initial")
        )
        lift = self.operator.lift()
        load = source + given.memory * (initial - lift)
        if given.is_equation:
            solution = self._field(lift + self.response(load + target))
            return Solution({"solution": solution}, edges, max(self.floors))
        free = lift + (self.response(load) if load.any() else load)
        iterates = given.has_regions or given.has_bounds or isinstance(self.operator, InAPlane)
        if iterates:
            guess = self.start.fields["control"].on(self.points) if self.start else 0 * free
            minimise = self._with_bounds if given.has_bounds else self._with_regions
            control = minimise(target - free, guess)
            state = free + given.beta * self.response(control)
            adjoint = self._adjoint(target - state)
        else:
            control = self.operator.function(self._best_control)(target - free)
            state = free + given.beta * self.response(control)
            adjoint = given.gamma / given.beta * control
        fields = {
            "control": Field(given, self.axes, given.beta / given.gamma * adjoint, self._control),
            "state": self._field(state),
            "adjoint": self._field(adjoint),
        }
        density = (self.weights * (state - target) ** 2 + given.gamma * control**2) / 2
        density += given.sparsity * abs(control) + self.weights * given.lost_square(self.axes) / 2
        doubt = max(*self.floors, self.accuracy * iterates)
        return Solution(fields, edges, doubt, given.tau * (self.volumes * density).sum())

    def _field(self, values):
        return Field(self.given, self.axes, values)

    def _control(self, argument, points):
        control = self.given.clipped(argument, self.given.sparsity / self.given.gamma, points)
        return self.given.region("control_region", points) * control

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
        if isinstance(self.operator, InAPlane):
            return self.operator.response
        return self.operator.function(self._impulses)

    def _adjoint(self, shortfall):
        return self.response((self.weights * shortfall)[..., ::-1])[..., ::-1]

    def _gradient(self, u, wanted=0):
        pull = self.given.beta * self._adjoint(wanted - self.given.beta * self.response(u))
        return self.controlled * (self.given.gamma * u - pull)

    def gain(self):
        """Nearly the squared norm of the map from control to misfit, by the power method."""
        v = self.controlled * np.ones(self.weights.shape)
        for _ in range(8):
            v /= math.sqrt(self.dot(v, v)) or 1
            v = self.given.beta**2 * self.controlled * self._adjoint(self.response(v))
        return math.sqrt(self.dot(v, v))

    def _with_bounds(self, wanted, u):
        """Proximal gradients with Nesterov's momentum."""
        steepest, ahead = self.given.gamma + 1.2 * self.gain(), u
        root, threshold = math.sqrt(steepest / self.given.gamma), self.given.sparsity / steepest
        for _ in range(round(100 * root)):
            new = ahead - self._gradient(ahead, wanted) / steepest
            new = self.controlled * self.given.clipped(new, threshold, self.points)
            # A step contracts by 1 - 1/root^2, so this bounds the distance from the optimum.
            if root**4 * self.dot(new - ahead, new - ahead) <= self.accuracy**2 * self.dot(
                new, new
            ):
                return new
            u, ahead = new, new + (root - 1) / (root + 1) * (new - u)
        raise AssertionError("the reference did not converge")

    def _with_regions(self, wanted, u):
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
