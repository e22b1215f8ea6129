"""What an input without a grid states, as functions of position. For `reference_continuum.py`."""

import math
import re
from fractions import Fraction
from functools import reduce

import numpy as np
from reference import LETTERS, evaluate
from reference_elements import disc

NUMBER = r"(-?\d*\.?\d+(?:e-?\d+)?)"
BOXES = ("control_region", "observation_region", "inclusion", "hole")


class Input:
    """`points` are a vector for each axis. Values on their product have a last axis for time.

    A steady problem is one step of length 1, whose `derivative` is zero.
    """

    def __init__(self, case):
        self.case, self.problem, self.operator = case, case["problem"], case.get("operator", {})
        self.domain = np.array(case["grid"]["domain"], float)
        self.letters = LETTERS[: len(self.domain)]
        self.parameters = {key: self.problem.get(key, 1) for key in ("alpha", "beta", "gamma")}
        self.alpha, self.beta, self.gamma = self.parameters.values()
        self.shift, self.sparsity = self.operator.get("shift", 0), self.problem.get("sparsity", 0)
        self.is_equation = self.problem.get("kind") == "equation"
        self.is_integral = self.operator.get("fractional") == "integral"
        self.has_bounds = bool(self.problem.keys() & {"lower", "upper", "sparsity"})
        self.has_regions = bool(case.get("control_region") or case.get("observation_region"))
        varies = case.get("inclusion") or isinstance(self.operator.get("conductivity"), str)
        self.has_medium = bool(varies or case.get("hole"))
        self.faces = {
            (LETTERS.index(face["side"][0]), "-+".index(face["side"][1])): face
            for face in case.get("face", [])
        }
        self.entries = [e for key in ("target", "source", "initial") for e in case.get(key, [])]
        self.has_discs = any(entry["kind"] == "ball" for entry in self.entries)
        self._read_time(case.get("time", {"end": 1, "steps": 1}))

    def _read_time(self, time):
        steps, order, end = time["steps"], time.get("order", 1), Fraction(time["end"])
        self.tau, k = time["end"] / steps, np.arange(steps)
        self.times = np.array([float(end * (step + 1) / steps) for step in range(steps)])
        b = np.diff((k + 1) ** (1.0 - order), prepend=0) / math.gamma(2 - order) / self.tau**order
        # D y = derivative @ y - memory y_0
        self.memory = b * ("time" in self.case)
        self.derivative = np.tril(np.diff(self.memory, prepend=0)[k[:, None] - k])
        # The misfit at step k counts `tau * observed[k]` times.
        self.observed = (k == steps - 1) / self.tau if time.get("observe") == "final" else k**0

    def _of_axis(self, key, default, axis):
        value = self.operator.get(key, default)
        return value[axis] if isinstance(value, list) else value

    def is_periodic(self, axis):
        return self._of_axis("boundary", "dirichlet", axis) == "periodic"

    def transfers(self, axis):
        """The Robin coefficient of each end: 0 for Neumann, and infinity for Dirichlet."""
        default = {"kind": self._of_axis("boundary", "dirichlet", axis)}
        faces = [self.faces.get((axis, end), default) for end in (0, 1)]
        return [
            {"dirichlet": math.inf, "robin": f.get("transfer")}.get(f["kind"], 0) for f in faces
        ]

    def coefficient(self, axis, x):
        """That of the axis, times the conductivity unless there is a medium."""
        values = evaluate(self._of_axis("coefficients", 1, axis), **dict.fromkeys(LETTERS, x))
        return values if self.has_medium else values * self.operator.get("conductivity", 1)

    def rates(self, rho):
        return evaluate(self.problem.get("function", "rho**alpha"), rho=rho, **self.parameters)

    def breaks(self, axis):
        """The ends, the boxes' faces, and the c of a formula's `x < c`, `c < x` or `abs(x - c)`."""
        boxes = [box for key in BOXES for box in self.case.get(key, [])]
        boxes += [box for entry in self.entries for box in entry.get("boxes", [entry])]
        found = [box[key][axis] for box in boxes for key in ("lower", "upper") if key in box]
        shared = [self.problem.get("lower"), self.problem.get("upper")]
        shared += [self.operator.get("conductivity"), *(e.get("expression") for e in self.entries)]
        shared += [face.get("value") for face in self.faces.values()]
        own = [entry["factors"][axis] for entry in self.entries if "factors" in entry]
        own.append(self._of_axis("coefficients", 1, axis))
        for texts, x in (shared, rf"\b{LETTERS[axis]}\b"), (own, rf"\b[{LETTERS}]\b"):
            pattern = rf"{x} *[<>]=? *{NUMBER}|{NUMBER} *[<>]=? *{x}|abs\({x} - {NUMBER}\)"
            found += [float("".join(groups)) for groups in re.findall(pattern, str(texts))]
        return np.unique(np.clip([*found, *self.domain[axis]], *self.domain[axis]))

    def jumps(self, axis):
        """The `breaks` at which the data jump, once they are reflected in the ends."""
        breaks = Input(self.case | {"inclusion": [], "operator": {}}).breaks(axis)
        ends = zip(self.domain[axis], self.transfers(axis), strict=True)
        return set(breaks) - {x for x, transfer in ends if not (transfer or self.is_periodic(axis))}

    def _mesh(self, points):
        return [x[..., None] for x in np.ix_(*points)]

    def formula(self, text, points, **more):
        coordinates = dict(zip(self.letters, self._mesh(points), strict=True))
        return evaluate(text, **coordinates, **self.parameters, **more)

    def box(self, box, points):
        sides = zip(self._mesh(points), box["lower"], box["upper"], strict=True)
        return reduce(np.logical_and, [(a <= x) & (x <= b) for x, a, b in sides])

    def _painted(self, boxes, points, background, value_of):
        """Later boxes win."""
        values = background * np.ones((*map(len, points), 1))
        for box in boxes:
            values[self.box(box, points)] = value_of(box)
        return values

    def kept(self, points):
        """1 outside the holes."""
        return self._painted(self.case.get("hole", []), points, 1, lambda _: 0)

    def region(self, key, points):
        """The weight of the control or observation region, which is zero outside it."""
        boxes = self.case.get(key, [])
        weights = self._painted(boxes, points, not boxes, lambda box: box.get("weight", 1))
        return weights * self.kept(points)

    def conductivity(self, points):
        """What `coefficient` leaves out."""
        text = self.operator.get("conductivity", 1) if self.has_medium else 1
        background = self.formula(text, points)
        inclusions = self.case.get("inclusion", [])
        return self._painted(inclusions, points, background, lambda box: box["conductivity"])

    def bounds(self, points):
        return [
            self.formula(self.problem[key], points) if key in self.problem else endless
            for key, endless in (("lower", -np.inf), ("upper", np.inf))
        ]

    def clipped(self, values, threshold, points):
        """The proximal map: `values` moved towards zero by `threshold`, and kept in the bounds."""
        return np.clip(values - np.clip(values, -threshold, threshold), *self.bounds(points))

    def sum(self, key, axes):
        """Of the entries of the target, the source or the initial value, at the elements' nodes."""
        points = [axis.nodes for axis in axes]
        total = np.zeros((*map(len, points), len(self.times)))
        for entry in self.case.get(key, []):
            total += self._amplitudes(entry) * self._entry(entry, axes)
        return total * self.kept(points)

    def lost_square(self, axes):
        """A density whose integral is what projecting its discs takes from the target's square.

        It is inexact where two circles cross.
        """
        discs = [entry for entry in self.case["target"] if entry["kind"] == "ball"]
        parts = ((self._amplitudes(entry), self._entry(entry, axes)) for entry in discs)
        return sum(amplitudes**2 * (values - values**2) for amplitudes, values in parts)

    def _amplitudes(self, entry):
        profile = evaluate(entry.get("profile", 1), t=self.times, **self.parameters)
        return entry.get("weight", 1) * profile

    def _entry(self, entry, axes):
        points = [axis.nodes for axis in axes]
        match entry["kind"]:
            case "ball" if len(axes) == 2:
                return disc(axes, entry["center"], entry["radius"])[..., None]
            case "box" | "union":
                return self._painted(entry.get("boxes", [entry]), points, 0, lambda _: 1)
            case "gaussian":
                offsets = zip(self._mesh(points), entry["center"], strict=True)
                return math.prod(np.exp(-(((x - c) / entry["width"]) ** 2) / 2) for x, c in offsets)
            case "product":
                return math.prod(
                    evaluate(factor, **dict.fromkeys(LETTERS, x), **self.parameters)
                    for factor, x in zip(entry["factors"], self._mesh(points), strict=True)
                )
            case "formula":
                return self.formula(entry["expression"], points, t=self.times)
        raise NotImplementedError(f"an entry of the kind {entry['kind']}")
