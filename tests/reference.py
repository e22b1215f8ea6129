"""Full-grid solves from dense matrices, written from the definitions and not from fracmpi."""

from functools import reduce

import numpy as np
import scipy.linalg

LETTERS = "xyzw"


def evaluate(text, **variables):
    """The tests' own formulas, by Python itself."""
    values = eval(str(text), vars(np) | variables)
    return values * np.ones(np.broadcast_shapes(*map(np.shape, variables.values())))


def along_axes(matrices, tensor):
    for mode, matrix in enumerate(matrices):
        tensor = np.moveaxis(np.tensordot(matrix, tensor, (1, mode)), 0, mode)
    return tensor


def expand(field):
    """All values of a result's field, or of an HDF5 group in Tucker form."""
    if hasattr(field, "core"):
        return along_axes(field.factors, field.core)
    core = field["core"][()]
    return along_axes([field[f"factor_{mode}"][()] for mode in range(core.ndim)], core)


def relative_error(computed, exact):
    scale = np.abs(exact).max()
    if scale == 0:
        return float(np.any(computed != 0))
    return np.linalg.norm((computed - exact) / scale) / np.linalg.norm(exact / scale)


class Axis:
    def __init__(self, n, lower, upper, boundary, coefficient, fem):
        self.h = (upper - lower) / (n + (boundary == "dirichlet"))
        first = {"dirichlet": 1, "neumann": 0.5, "periodic": 0}[boundary]
        self.points = lower + (np.arange(n) + first) * self.h
        # One row for each cell between two points, or between a point and a Dirichlet wall.
        nodes = np.eye(n)
        if boundary == "dirichlet":
            nodes = np.vstack([np.zeros(n), nodes, np.zeros(n)])
        elif boundary == "periodic":
            nodes = np.vstack([nodes, nodes[0]])
        left, right = nodes[:-1], nodes[1:]
        middles = self.points[0] + (np.arange(len(left)) + 0.5 - (boundary == "dirichlet")) * self.h
        a = evaluate(coefficient, **dict.fromkeys(LETTERS, middles))
        self.mass = np.eye(n)
        if fem:
            self.mass = (left.T @ (2 * left + right) + right.T @ (left + 2 * right)) / 6
            if boundary == "neumann":  # the function is constant on the two half cells
                self.mass[0, 0] += 0.5
                self.mass[-1, -1] += 0.5
        # The SVD of the flux matrix keeps the small eigenvalues accurate.
        inverse_root = np.linalg.inv(scipy.linalg.cholesky(self.mass))
        flux = np.sqrt(a)[:, None] * (right - left) / self.h @ inverse_root
        _, roots, vectors = scipy.linalg.svd(np.vstack([flux, np.zeros(n)]), full_matrices=False)
        self.eigenvalues, self.vectors = roots**2, inverse_root @ vectors.T
        if boundary != "dirichlet":
            self.eigenvalues[-1] = 0


class FullGrid:
    """The discrete problem of an input given as a dictionary."""

    def __init__(self, case):
        self.case, sizes, operator = case, case["grid"]["n"], case.get("operator", {})

        def per_axis(value):
            return value if isinstance(value, list) else [value] * len(sizes)

        self.axes = [
            Axis(n, *side, boundary, coefficient, operator.get("discretization") == "fem")
            for n, side, boundary, coefficient in zip(
                sizes,
                case["grid"].get("domain", [[0, 1]] * len(sizes)),
                per_axis(operator.get("boundary", "dirichlet")),
                per_axis(operator.get("coefficients", 1)),
                strict=True,
            )
        ]
        self.mesh = np.meshgrid(*(axis.points for axis in self.axes), indexing="ij", sparse=True)
        spectra = [
            evaluate(operator.get("axis_function", "lam"), lam=a.eigenvalues) for a in self.axes
        ]
        self.rho = reduce(np.add.outer, spectra) + operator.get("shift", 0)

    def apply(self, values, v):
        """The function of the operator that has these values on `rho`, times v."""
        modes = along_axes([axis.vectors.T @ axis.mass for axis in self.axes], v)
        return along_axes([axis.vectors for axis in self.axes], values * modes)

    def mass(self, v):
        return along_axes([axis.mass for axis in self.axes], v)

    def squared_norm(self, v):
        return np.prod([axis.h for axis in self.axes]) * np.vdot(v, self.mass(v))

    def box(self, entry):
        sides = zip(self.mesh, entry["lower"], entry["upper"], strict=True)
        return reduce(
            np.multiply, [1.0 * ((a - 1e-13 <= x) & (x <= b + 1e-13)) for x, a, b in sides]
        )

    def gaussian(self, center, width):
        distance = sum((x - c) ** 2 for x, c in zip(self.mesh, center, strict=True))
        return np.exp(-distance / (2 * width**2))

    def region(self, key):
        boxes = [self.box(entry) for entry in self.case.get(key, [])]
        return reduce(np.maximum, boxes) if boxes else np.ones(self.rho.shape)

    def target(self):
        return sum(entry.get("weight", 1) * self._entry(entry) for entry in self.case["target"])

    def _entry(self, entry):
        match entry["kind"]:
            case "box":
                return self.box(entry)
            case "union":
                return reduce(np.maximum, map(self.box, entry["boxes"]))
            case "gaussian":
                return self.gaussian(entry["center"], entry["width"])
            case "product":
                pairs = zip(entry["factors"], self.mesh, strict=True)
                return reduce(
                    np.multiply, [evaluate(f, **dict.fromkeys(LETTERS, x)) for f, x in pairs]
                )
            case "formula":
                return evaluate(entry["expression"], **dict(zip(LETTERS, self.mesh, strict=False)))
            case "gaussians":
                table = np.loadtxt(entry["path"], delimiter=",", skiprows=1, ndmin=2)
                return sum(row[-1] * self.gaussian(row[:-2], row[-2]) for row in table)
        raise ValueError(f"pass the values of a {entry['kind']} target yourself")

    def objective(self, control, target):
        problem = self.case["problem"]
        state = self.apply(problem.get("beta", 1) * self.rho ** -problem["alpha"], control)
        misfit = self.region("observation_region") * (state - target)
        return (self.squared_norm(misfit) + problem["gamma"] * self.squared_norm(control)) / 2

    def solve(self, target=None):
        """The exact fields by name."""
        target, problem = self.target() if target is None else target, self.case["problem"]
        if problem.get("kind") == "equation":
            text = problem.get("function", "rho**alpha")
            g = evaluate(text, rho=self.rho, alpha=problem.get("alpha", 1))
            return {"solution": self.apply(1 / g, target)}
        beta, gamma = problem.get("beta", 1), problem["gamma"]
        s = beta * self.rho ** -problem["alpha"]
        if "control_region" in self.case or "observation_region" in self.case:
            return self._with_regions(s, beta, gamma, target)
        control = self.apply(s / (gamma + s**2), target)
        state = self.apply(s**2 / (gamma + s**2), target)
        return {"control": control, "state": state, "adjoint": gamma / beta * control}

    def _with_regions(self, s, beta, gamma, target):
        control, observed = self.region("control_region"), self.region("observation_region")
        inverse_mass = [np.linalg.inv(axis.mass) for axis in self.axes]

        def response(v):
            return self.apply(s, along_axes(inverse_mass, observed * self.mass(observed * v)))

        def hessian(u):
            return control * self.mass(gamma * u + response(self.apply(s, u)))

        u = conjugate_gradients(hessian, control * self.mass(response(target)))
        state = self.apply(s, u)
        return {"control": u, "state": state, "adjoint": response(target - state) / beta}


def conjugate_gradients(operator, b):
    x, r, p = np.zeros_like(b), b, b
    for _ in range(5000):
        if np.linalg.norm(r) <= 1e-16 * np.linalg.norm(b):
            return x
        q, before = operator(p), np.vdot(r, r)
        step = before / np.vdot(p, q)
        x, r = x + step * p, r - step * q
        p = r + np.vdot(r, r) / before * p
    raise AssertionError("the reference did not converge")


def worst_error(fields, case, target=None):
    """The largest relative error in a result's fields, or in an open result file."""
    exact = FullGrid(case).solve(target)
    return max(relative_error(expand(fields[name]), values) for name, values in exact.items())
