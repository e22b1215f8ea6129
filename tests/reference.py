"""Full-grid solves, written from the definitions and not from fracmpi."""

from functools import cached_property, reduce

import numpy as np
import reference_bounds
import reference_lattice
import reference_media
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
    """All values of a result's field, or of its HDF5 group."""
    if hasattr(field, "attrs"):
        parts, threshold = dict(field), field.attrs.get("threshold")
        if "core" in parts:
            core = field["core"][()]
            return along_axes([field[f"factor_{mode}"][()] for mode in range(core.ndim)], core)
    else:
        parts = vars(getattr(field, "tensor", field))
        if "core" in parts:
            return along_axes(parts["factors"], parts["core"])
        threshold = parts["threshold"]
    argument = expand(parts["argument"])
    lower, upper = (expand(parts[key]) if parts.get(key) else None for key in ("lower", "upper"))
    return np.clip(np.sign(argument) * np.maximum(np.abs(argument) - threshold, 0), lower, upper)


def relative_error(computed, exact):
    scale = np.abs(exact).max()
    if scale == 0:
        return float(np.any(computed != 0))
    return np.linalg.norm((computed - exact) / scale) / np.linalg.norm(exact / scale)


class Points:
    """`faces` are the input's entries for the two ends, where they replace `boundary`."""

    def __init__(self, n, lower, upper, boundary, coefficient, faces):
        self.faces, self.kinds = faces, [face["kind"] if face else boundary for face in faces]
        self.h = (upper - lower) / (n + self.kinds.count("dirichlet") / 2)
        first = {"dirichlet": 1, "periodic": 0}.get(self.kinds[0], 0.5)
        self.points = lower + (np.arange(n) + first) * self.h
        self.coefficient = lambda x: evaluate(coefficient, **dict.fromkeys(LETTERS, x))


class Axis(Points):
    """The points, and the eigenpairs of the axis's own operator."""

    def __init__(self, n, lower, upper, boundary, coefficient, fem, faces=(None, None)):
        super().__init__(n, lower, upper, boundary, coefficient, faces)
        h, kinds, a = self.h, self.kinds, self.coefficient

        # One row for each cell between two points, or between a point and a wall.
        nodes = np.eye(n)
        left, right = nodes, np.roll(nodes, -1, axis=0)
        if boundary != "periodic":
            left, right = left[:-1], right[:-1]
        flux = [np.sqrt(a(self.points[: len(left)] + h / 2))[:, None] * (right - left) / h]
        mass = (left.T @ (2 * left + right) + right.T @ (left + 2 * right)) / 6
        self.loads = np.zeros((2, n))  # on the stencil, of the value 1 at each end
        for end, kind, face in zip((0, -1), kinds, faces, strict=True):
            outside = self.points[end] + (h / 2 if end else -h / 2)
            if kind == "dirichlet":
                self.loads[end, end] = a(outside) / h / h
            elif kind == "robin":
                self.loads[end, end] = 1 / (h / (2 * a(outside)) + 1 / face["transfer"]) / h
            flux.append(np.sqrt(self.loads[end]))
            if kind == "neumann":  # the flux does not depend on the field
                self.loads[end, end] = 1 / h
            # An element falls to zero at a Dirichlet wall, and is constant on a half cell.
            mass[end, end] += {"dirichlet": 1 / 3, "periodic": 0}.get(kind, 1 / 2)
        self.mass = mass if fem else nodes
        # The SVD of the flux matrix keeps the small eigenvalues accurate.
        inverse_root = np.linalg.inv(scipy.linalg.cholesky(self.mass))
        _, roots, vectors = scipy.linalg.svd(np.vstack(flux) @ inverse_root, full_matrices=False)
        self.eigenvalues, self.vectors = roots**2, inverse_root @ vectors.T
        if not {"dirichlet", "robin"} & set(kinds):
            self.eigenvalues[-1] = 0


class FullGrid:
    """The discrete problem of an input given as a dictionary."""

    def __new__(cls, case):
        operator = case.get("operator", {})
        varies = case.get("inclusion") or isinstance(operator.get("conductivity"), str)
        separable = not (varies or case.get("hole") or operator.get("fractional") == "integral")
        return super().__new__(cls if separable else _NotSeparable)

    def __init__(self, case):
        self.case, sizes, operator = case, case["grid"]["n"], case.get("operator", {})

        def per_axis(value):
            return value if isinstance(value, list) else [value] * len(sizes)

        faces = {face["side"]: face for face in case.get("face", [])}
        self.shape, self.settings = tuple(sizes), operator
        self.axes = [
            self._axis(n, side, boundary, coefficient, [faces.get(letter + end) for end in "-+"])
            for letter, n, side, boundary, coefficient in zip(
                LETTERS[: len(sizes)],
                sizes,
                case["grid"].get("domain", [[0, 1]] * len(sizes)),
                per_axis(operator.get("boundary", "dirichlet")),
                per_axis(operator.get("coefficients", 1)),
                strict=True,
            )
        ]
        self.parameters = {key: case["problem"].get(key, 1) for key in ("alpha", "beta", "gamma")}
        self.mesh = np.meshgrid(*(axis.points for axis in self.axes), indexing="ij", sparse=True)

    def _axis(self, n, side, boundary, coefficient, faces):
        scaled = f"{self.settings.get('conductivity', 1)}*({coefficient})"
        return Axis(n, *side, boundary, scaled, self.settings.get("discretization") == "fem", faces)

    @cached_property
    def rho(self):
        function = self.settings.get("axis_function", "lam")
        spectra = [evaluate(function, lam=axis.eigenvalues) for axis in self.axes]
        return reduce(np.add.outer, spectra) + self.settings.get("shift", 0)

    @cached_property
    def kept(self):
        """Marks the points that no hole removes."""
        holes = self.case.get("hole")
        return self.union(holes) == 0 if holes else np.ones(self.shape, bool)

    def to_modes(self, v):
        """The coefficients of the eigenvectors, shaped like `rho`. Further axes of v stay last."""
        return along_axes([axis.vectors.T @ axis.mass for axis in self.axes], v)

    def to_points(self, modes):
        return along_axes([axis.vectors for axis in self.axes], modes)

    def apply(self, values, v):
        """The function of the operator that has these values on `rho`, times v."""
        return self.to_points(values * self.to_modes(v))

    def mass(self, v):
        return along_axes([axis.mass for axis in self.axes], v)

    @cached_property
    def _inverse_masses(self):
        return [np.linalg.inv(axis.mass) for axis in self.axes]

    def inverse_mass(self, v):
        return along_axes(self._inverse_masses, v)

    def squared_norm(self, v):
        return np.prod([axis.h for axis in self.axes]) * np.vdot(v, self.mass(v))

    def box(self, entry, mesh=None):
        sides = zip(mesh or self.mesh, entry["lower"], entry["upper"], strict=True)
        return reduce(
            np.multiply, [1.0 * ((a - 1e-13 <= x) & (x <= b + 1e-13)) for x, a, b in sides]
        )

    def ball(self, center, radius):
        squares = sum((x - c) ** 2 for x, c in zip(self.mesh, center, strict=True))
        return 1.0 * (np.sqrt(squares) <= radius + 1e-14)

    def cylinder(self, start, end, radius):
        length = np.linalg.norm(np.subtract(end, start))
        direction = np.subtract(end, start) / length
        offsets = [x - s for x, s in zip(self.mesh, start, strict=True)]
        along = sum(v * e for v, e in zip(offsets, direction, strict=True))
        squares = sum((v - along * e) ** 2 for v, e in zip(offsets, direction, strict=True))
        between_ends = (along >= -1e-14) & (along <= length + 1e-14)
        return 1.0 * (between_ends & (np.sqrt(squares) <= radius + 1e-14))

    def gaussian(self, center, width):
        distance = sum((x - c) ** 2 for x, c in zip(self.mesh, center, strict=True))
        return np.exp(-distance / (2 * width**2))

    def union(self, boxes):
        return reduce(np.maximum, map(self.box, boxes))

    def region(self, key):
        return self.union(self.case[key]) if self.case.get(key) else np.ones(self.shape)

    def observation(self):
        """W: the root of the weight at each point, and zero where nothing is observed."""
        roots = self.region("observation_region")
        for entry in self.case.get("observation_region", []):
            roots = np.where(self.box(entry), np.sqrt(entry.get("weight", 1)), roots)
        return self.kept * roots

    def formula(self, text):
        return evaluate(text, **dict(zip(LETTERS, self.mesh, strict=False)), **self.parameters)

    def target(self):
        return self._sum("target")

    def source(self):
        return self._sum("source")

    def lift(self):
        """The solution of `A lift = the load of the faces' values`."""
        load = np.zeros(self.shape)
        for face in self.case.get("face", []):
            mode, end = LETTERS.index(face["side"][0]), "-+".index(face["side"][1])
            beside = self.axes[mode].loads[end].reshape(self.mesh[mode].shape)
            load += beside * self.formula(face.get("value", 0))
        return self.apply(1 / self.rho, load)

    def _sum(self, key):
        entries = (entry.get("weight", 1) * self._entry(entry) for entry in self.case.get(key, []))
        return sum(entries, np.zeros(self.shape))

    def _entry(self, entry):
        match entry["kind"]:
            case "box":
                return self.box(entry)
            case "union":
                return self.union(entry["boxes"])
            case "ball":
                return self.ball(entry["center"], entry["radius"])
            case "cylinder":
                return self.cylinder(entry["start"], entry["end"], entry["radius"])
            case "gaussian":
                return self.gaussian(entry["center"], entry["width"])
            case "product":
                pairs = zip(entry["factors"], self.mesh, strict=True)
                factors = (
                    evaluate(f, **dict.fromkeys(LETTERS, x), **self.parameters) for f, x in pairs
                )
                return reduce(np.multiply, factors)
            case "formula":
                return self.formula(entry["expression"])
            case "gaussians":
                table = np.loadtxt(entry["path"], delimiter=",", skiprows=1, ndmin=2)
                return sum(row[-1] * self.gaussian(row[:-2], row[-2]) for row in table)
        raise ValueError(f"pass the values of a {entry['kind']} entry yourself")

    def state(self, control, source=None):
        """The y with `A^alpha (y - lift) = beta control + source`."""
        source = self.source() if source is None else source
        return self.lift() + self.inverse_power(self.parameters["beta"] * control + source)

    def inverse_power(self, v):
        return self.apply(self.rho ** -self.parameters["alpha"], v)

    def objective(self, control, target, source=None):
        return self.figures(control, self.state(control, source), target)["objective"]

    def figures(self, control, state, target=None):
        """The objective, the misfit and the control's norm, by the names that a result uses."""
        target = self.target() if target is None else target
        misfit = self.squared_norm(self.observation() * (state - target))
        cost, gamma = self.squared_norm(control), self.parameters["gamma"]
        price = self.case["problem"].get("sparsity", 0) * np.prod([axis.h for axis in self.axes])
        return {
            "objective": (misfit + gamma * cost) / 2 + price * np.abs(control).sum(),
            "misfit": np.sqrt(misfit),
            "control_norm": np.sqrt(cost),
        }

    def solve(self, target=None, source=None):
        """The exact fields by name. The arguments replace the input's entries."""
        target, problem = self.target() if target is None else target, self.case["problem"]
        source = self.source() if source is None else source
        if problem.get("kind") == "equation":
            g = evaluate(problem.get("function", "rho**alpha"), rho=self.rho, **self.parameters)
            return {"solution": self.lift() + self.apply(1 / g, target + source)}
        if reference_bounds.has_bounds(self.case):
            return reference_bounds.solve_with_bounds(self, target, source)
        alpha, beta, gamma = self.parameters.values()
        s, uncontrolled = beta * self.rho**-alpha, self.state(0, source)
        if self.case.get("control_region") or self.case.get("observation_region"):
            control, adjoint = _WithRegions(self, s, gamma).solve(target - uncontrolled)
        else:
            control = self.apply(s / (gamma + s**2), target - uncontrolled)
            adjoint = gamma * control
        state = uncontrolled + self.apply(s, control)
        return {"control": control, "state": state, "adjoint": adjoint / beta}


class _NotSeparable(FullGrid):
    """A medium or the integral operator. Its matrix has a row for each point that is `kept`."""

    def __init__(self, case):
        super().__init__(case)
        self.is_integral = self.settings.get("fractional") == "integral"

    def _axis(self, n, side, boundary, coefficient, faces):
        return Points(n, *side, boundary, coefficient, faces)

    def conductivity(self, mesh):
        variables = dict(zip(LETTERS, mesh, strict=False))
        values = evaluate(self.settings.get("conductivity", 1), **variables)
        for inclusion in self.case.get("inclusion", []):
            values = np.where(self.box(inclusion, mesh), inclusion["conductivity"], values)
        return values

    @cached_property
    def operator(self):
        shift = self.settings.get("shift", 0)
        if not self.is_integral:
            flux, _ = reference_media.links(self.axes, self.conductivity)
            return reference_media.operator_of(flux[:, np.flatnonzero(self.kept)], shift)
        scale = self.settings.get("conductivity", 1)
        weights = tuple(float(scale * axis.coefficient(0) / axis.h**2) for axis in self.axes)
        return reference_lattice.operator_of(self.kept, weights, shift, self.parameters["alpha"])

    def on_grid(self, vector):
        values = np.zeros(self.shape + vector.shape[1:])
        values[self.kept] = vector
        return values

    @property
    def rho(self):
        assert isinstance(self.operator, reference_media.Eigenpairs), "too large to diagonalise"
        return self.operator.rho

    def to_modes(self, v):
        return self.operator.vectors.T @ v[self.kept]

    def to_points(self, modes):
        return self.on_grid(self.operator.vectors @ modes)

    def mass(self, v):
        return v

    def inverse_mass(self, v):
        return v

    def region(self, key):
        return self.kept * super().region(key)

    def _sum(self, key):
        return np.where(self.kept, super()._sum(key), 0)

    def lift(self):
        load = np.zeros(self.shape)
        if not self.case.get("face"):
            return load
        _, loads = reference_media.links(self.axes, self.conductivity)
        for face in self.case["face"]:
            side = LETTERS.index(face["side"][0]), "-+".index(face["side"][1])
            load += loads[side] * self.formula(face.get("value", 0))
        return self.on_grid(self.operator.inverse_power(1, load[self.kept]))

    def inverse_power(self, v):
        return self.on_grid(self.operator.inverse_power(self.parameters["alpha"], v[self.kept]))

    def solve(self, target=None, source=None):
        target, problem = self.target() if target is None else target, self.case["problem"]
        source = self.source() if source is None else source
        if problem.get("kind") == "equation":
            return {"solution": self.lift() + self._equation(target + source)}
        if reference_bounds.has_bounds(self.case):
            return reference_bounds.solve_with_bounds(self, target, source)
        alpha, beta, gamma = self.parameters.values()
        uncontrolled = self.state(0, source)
        wanted = (target - uncontrolled)[self.kept]
        if self.case.get("control_region") or self.case.get("observation_region"):
            control = self.on_grid(self._control_with_regions(wanted))
            state = uncontrolled + beta * self.inverse_power(control)
            adjoint = self.inverse_power(self.observation() ** 2 * (target - state))
        else:
            control = self.on_grid(self.operator.best_control(alpha, beta, gamma, wanted))
            state = uncontrolled + beta * self.inverse_power(control)
            adjoint = gamma / beta * control
        return {"control": control, "state": state, "adjoint": adjoint}

    def _equation(self, load):
        if self.is_integral:
            return self.inverse_power(load)
        g = self.case["problem"].get("function", "rho**alpha")
        return self.on_grid(
            self.operator.apply(
                lambda rho: 1 / evaluate(g, rho=rho, **self.parameters), load[self.kept]
            )
        )

    def _control_with_regions(self, wanted):
        alpha, beta, gamma = self.parameters.values()
        controlled = self.region("control_region")[self.kept] > 0
        roots = self.observation()[self.kept]

        def s(v):
            return beta * self.operator.inverse_power(alpha, v)

        if isinstance(self.operator, reference_media.Eigenpairs):
            units, count = np.eye(len(wanted))[:, controlled], controlled.sum()
            misfits = (roots[:, None] * np.column_stack([s(units), wanted]))[roots > 0]
            costs = np.sqrt(gamma) * np.eye(count, count + 1)
            triangle = np.linalg.qr(np.vstack([misfits, costs]), mode="r")[:count]
            return units @ scipy.linalg.solve_triangular(triangle[:, :-1], triangle[:, -1])

        def gradient(u, wanted=0):
            return controlled * (gamma * u - s(roots**2 * (wanted - s(u))))

        # With a residual of 1e-10 and no preconditioner, this suits only a moderate gamma.
        return -conjugate_gradients(gradient, gradient(0 * wanted, wanted), lambda r: r)


class _WithRegions:
    """Minimises `|W (S u - wanted)|^2 + gamma |u|^2` over the u that vanish outside C."""

    def __init__(self, grid, s, gamma):
        self.grid, self.s, self.gamma = grid, s, gamma
        self.controlled = grid.region("control_region")
        self.observed = grid.observation()

    def solve(self, wanted):
        """The control, and beta times the adjoint."""
        gains = self.observed.max() * self.s
        condition = (self.gamma + gains.max() ** 2) / (self.gamma + gains.min() ** 2)
        unknowns = self.controlled.sum()
        affordable = self.s.size * unknowns <= 2e7 and unknowns <= (
            2500 if condition > 1e6 else 300
        )
        u = self._by_least_squares(wanted) if affordable else self._by_iteration(wanted)
        return u, self._response(wanted - self.grid.apply(self.s, u))

    def _response(self, misfit):
        load = self.observed * self.grid.mass(self.observed * misfit)
        return self.grid.apply(self.s, self.grid.inverse_mass(load))

    def _by_least_squares(self, wanted):
        """By QR, which does not square the condition number. A last mode numbers the columns."""
        axes, inside = self.grid.axes, np.flatnonzero(self.controlled)
        units = np.zeros((self.s.size, len(inside)))
        units[inside, np.arange(len(inside))] = 1
        units = units.reshape(*self.s.shape, -1)
        states = self.grid.apply(self.s[..., None], units)
        misfits = self.observed[..., None] * np.concatenate([states, wanted[..., None]], axis=-1)
        costs = np.sqrt(self.gamma) * np.concatenate([units, 0 * wanted[..., None]], axis=-1)
        roots = [scipy.linalg.cholesky(axis.mass) for axis in axes]
        rows = np.vstack([along_axes(roots, x).reshape(self.s.size, -1) for x in (misfits, costs)])
        triangle = np.linalg.qr(rows[rows[:, :-1].any(axis=1)], mode="r")[: len(inside)]
        return units @ scipy.linalg.solve_triangular(triangle[:, :-1], triangle[:, -1])

    def _by_iteration(self, wanted):
        """The second solve removes the rounding errors of the first."""
        grid, both = self.grid, self.controlled * self.observed
        parts = {root: both == root for root in np.unique(both[both > 0])}

        def gradient(u, wanted=0):
            imbalance = self.gamma * u - self._response(wanted - grid.apply(self.s, u))
            return self.controlled * grid.mass(imbalance)

        def precondition(r):
            """Treats each part that has one weight as if it were the whole domain."""
            z = self.controlled * (both == 0) * r / self.gamma
            for root, part in parts.items():
                inverse = 1 / (self.gamma + (root * self.s) ** 2)
                z += part * grid.apply(inverse, grid.inverse_mass(part * r))
            return z

        u = np.zeros(self.s.shape)
        for _ in range(2):
            u = u - conjugate_gradients(gradient, gradient(u, wanted), precondition)
        return u


def conjugate_gradients(operator, b, precondition):
    """Reduces the residual by 1e-10. Each direction is made conjugate to all the earlier ones,
    or rounding would delay convergence without end when the operator is ill-conditioned.
    """
    x, r = np.zeros(b.size), b.ravel()
    directions = images = np.zeros((0, b.size))
    for k in range(5000):
        if np.linalg.norm(r) <= 1e-10 * np.linalg.norm(b):
            return x.reshape(b.shape)
        if k == len(directions):
            directions, images = (np.pad(a, ((0, k + 16), (0, 0))) for a in (directions, images))
        p = precondition(r.reshape(b.shape)).ravel()
        for _ in range(2):
            p = p - (images[:k] @ p) @ directions[:k]
        q = operator(p.reshape(b.shape)).ravel()
        directions[k], images[k] = p / np.sqrt(p @ q), q / np.sqrt(p @ q)
        steps = directions[: k + 1] @ r
        x, r = x + steps @ directions[: k + 1], r - steps @ images[: k + 1]
    raise AssertionError("the reference did not converge")


def worst_error(fields, case, target=None, source=None):
    """The largest relative error in a result's fields, or in an open result file."""
    exact = FullGrid(case).solve(target, source)
    return max(relative_error(expand(fields[name]), values) for name, values in exact.items())
