"""The references with weights, and with media in time, against matrices built entry by entry."""

import math
from functools import reduce

import numpy as np
import pytest
import reference_lattice
import reference_media
import scipy.linalg
import scipy.optimize
from cases import box, control, equation, gaussian
from reference import FullGrid, relative_error
from reference_time import Marching

N, ALPHA, BETA, GAMMA = (5, 4), 0.6, 2.0, 1e-2
H = 1 / (np.array(N) + 1)
INDICES = np.array([*np.ndindex(N)])
POINTS = (INDICES + 1) * H

HOLE = box([0.6, 0.5], [0.9, 0.7])
INCLUSION = box([0.2, 0.05], [0.55, 0.45], conductivity=20)
FACE = {"side": "x-", "kind": "dirichlet", "value": "1 + y"}
OPERATORS = {
    "plain": {"face": [FACE]},
    "elements": {"operator": {"discretization": "fem"}},
    "medium": {
        "operator": {"conductivity": "1 + x*y"},
        "inclusion": [INCLUSION],
        "hole": [HOLE],
        "face": [FACE],
    },
    "integral": {"operator": {"fractional": "integral"}, "hole": [HOLE]},
}
# The second lowers the weight of a part of the first, and the third covers the hole.
WEIGHTED = {
    "control_region": [box([0.1, 0.1], [0.7, 0.9])],
    "observation_region": [
        box([0.3, 0.1], [0.7, 0.7], weight=30),
        box([0.45, 0.3], [0.9, 0.5], weight=0.05),
        box([0.6, 0.5], [1, 1]),
    ],
}
TIMES = {
    "steady": None,
    "Euler": {"end": 0.5, "steps": 4, "order": 1.0},
    "Caputo, final": {"end": 0.5, "steps": 4, "order": 0.7, "observe": "final"},
}


def inside(entry, x):
    return bool(np.all(entry["lower"] <= x) and np.all(x <= entry["upper"]))


def bump(center):
    return np.exp(-((POINTS - center) ** 2).sum(axis=1) / (2 * 0.3**2))


def posed(operator, time, problem=control):
    case = problem(N, alpha=ALPHA, target=[gaussian([0.6, 0.4], 0.3)], **OPERATORS[operator])
    case["source"] = [gaussian([0.7, 0.6], 0.3)]
    if TIMES[time]:
        case |= {"time": TIMES[time], "initial": [gaussian([0.8, 0.5], 0.3)]}
        case["source"][0]["profile"] = "t"
    return case


def differences(conductivity):
    """The five-point matrix, and the load of `FACE`."""
    matrix, load = np.zeros((len(POINTS),) * 2), np.zeros(len(POINTS))
    for row, (index, x) in enumerate(zip(INDICES, POINTS, strict=True)):
        for step in ([1, 0], [-1, 0], [0, 1], [0, -1]):
            link = conductivity(x + H * step / 2) / (H @ step) ** 2
            matrix[row, row] += link
            matrix[row, (index + step == INDICES).all(axis=1)] -= link
            load[row] += link * (1 + x[1]) * (index[0] + step[0] < 0)
    return matrix, load


def in_space(name, kept):
    """`A^alpha`, the mass matrix over the cell's volume and the lift, on the kept points."""
    among, mass, lift = np.ix_(kept, kept), np.eye(kept.sum()), np.zeros(kept.sum())
    if name == "integral":
        kernel = reference_lattice.by_quadrature(N, tuple(H**-2), 0, ALPHA)
        power = np.array([[kernel[tuple(abs(i - j))] for j in INDICES] for i in INDICES])
        return power[among], mass, lift
    if name == "elements":
        neighbours = [np.eye(n, k=1) + np.eye(n, k=-1) for n in N]
        mx, my = ((4 * np.eye(len(own)) + own) / 6 for own in neighbours)
        kx, ky = ((2 * np.eye(len(own)) - own) / h**2 for own, h in zip(neighbours, H, strict=True))
        mass = np.kron(mx, my)
        matrix = np.linalg.solve(mass, np.kron(kx, my) + np.kron(mx, ky))
    else:
        varying = name == "medium"
        matrix, load = differences(
            lambda x: (20 if inside(INCLUSION, x) else 1 + x.prod()) if varying else 1
        )
        matrix = matrix[among]
        lift = np.linalg.solve(matrix, load[kept])
    return scipy.linalg.fractional_matrix_power(matrix, ALPHA).real, mass, lift


class Dense:
    """`matrix @ y = beta u + load` over the kept points and all steps. A steady case has one."""

    def __init__(self, name, case):
        self.kept = np.array([not ("hole" in case and inside(HOLE, x)) for x in POINTS])
        power, mass, lift = in_space(name, self.kept)
        self.tau, self.steps, derivative, profile = 1, 1, np.zeros((1, 2)), [1]
        if time := case.get("time"):
            self.tau, self.steps, order = time["end"] / time["steps"], time["steps"], time["order"]
            b = np.diff(np.append(0, np.arange(1, self.steps + 1) ** (1 - order)))
            b /= math.gamma(2 - order) * self.tau**order
            derivative = scipy.linalg.toeplitz(b, 0 * b) @ np.diff(np.eye(self.steps + 1), axis=0)
            profile = self.tau * np.arange(1, self.steps + 1)
        each_step = np.eye(self.steps)
        self.matrix = np.kron(np.eye(len(power)), derivative[:, 1:]) + np.kron(power, each_step)
        self.mass = np.kron(mass, each_step)
        self.load = (
            np.repeat(power @ lift, self.steps)
            + np.kron(bump([0.7, 0.6])[self.kept], profile)
            - np.kron(bump([0.8, 0.5])[self.kept], derivative[:, 0])
        )
        self.target = np.repeat(bump([0.6, 0.4])[self.kept], self.steps)
        counted = each_step[-1] / self.tau if "observe" in (time or {}) else np.ones(self.steps)
        self.roots = np.sqrt(np.kron(self._weights(case.get("observation_region")), counted))
        self.free = np.repeat(self._weights(case.get("control_region")) > 0, self.steps)

    def _weights(self, boxes):
        def at(x):
            return reduce(lambda w, own: own.get("weight", 1) if inside(own, x) else w, boxes, 0)

        return np.array([at(x) if boxes else 1 for x in POINTS[self.kept]])

    def on_grid(self, vector):
        values = np.zeros((len(POINTS), self.steps))
        values[self.kept] = vector.reshape(-1, self.steps)
        return values.ravel()

    def optimum(self, bounds):
        """The fields, the figures, and whether a bound is reached."""
        root, inverse = scipy.linalg.cholesky(self.mass), np.linalg.inv(self.matrix)
        seen = root * self.roots
        rows = np.vstack([BETA * seen @ inverse, math.sqrt(GAMMA) * root])[:, self.free]
        wanted = np.append(seen @ (self.target - inverse @ self.load), np.zeros(len(root)))
        best = scipy.optimize.lsq_linear(rows, wanted, bounds, method="bvls", tol=1e-14)
        u = np.zeros(len(root))
        u[self.free] = best.x
        y = inverse @ (BETA * u + self.load)
        shortfall, volume = seen @ (self.target - y), self.tau * H.prod()
        p = np.linalg.solve(self.mass, inverse.T @ seen.T @ shortfall)
        figures = {
            "objective": volume * best.cost,
            "misfit": math.sqrt(volume * shortfall @ shortfall),
            "control_norm": math.sqrt(volume * u @ self.mass @ u),
        }
        return {"control": u, "state": y, "adjoint": p}, figures, best.active_mask.any()


@pytest.mark.parametrize("time", TIMES)
@pytest.mark.parametrize(
    ("operator", "limits"),
    [
        (operator, limits)
        for operator in OPERATORS
        for limits in ("none", "weights", "weights and bounds")
        if (operator, limits) != ("elements", "weights and bounds")
    ],
)
def test_the_optimum(operator, limits, time):
    case, bounds = posed(operator, time) | (WEIGHTED if limits != "none" else {}), (-np.inf, np.inf)
    case["problem"] |= {"beta": BETA, "gamma": GAMMA}
    if "bounds" in limits:
        case["problem"]["lower"], case["problem"]["upper"] = bounds = -0.3, 1.0
    dense, reference = Dense(operator, case), (Marching if TIMES[time] else FullGrid)(case)
    (exact, figures, is_bounded), fields = dense.optimum(bounds), reference.solve()

    assert is_bounded == ("bounds" in limits)
    for name, values in exact.items():
        assert relative_error(fields[name].ravel(), dense.on_grid(values)) < 1e-10, name
    assert reference.figures(fields["control"], fields["state"]) == pytest.approx(figures, 1e-10)


@pytest.mark.parametrize("operator", OPERATORS)
def test_a_simulation(operator):
    case = posed(operator, "Euler", equation) | {"time": {"end": 2, "steps": 5, "order": 0.4}}
    dense = Dense(operator, case)
    exact = dense.on_grid(np.linalg.solve(dense.matrix, dense.load + dense.target))
    assert relative_error(Marching(case).solve()["solution"].ravel(), exact) < 1e-12


def test_an_insulated_medium_keeps_its_heat():
    case = equation((15, 12), alpha=0.25, target=[], inclusion=[INCLUSION], time=TIMES["Euler"])
    case |= {"operator": {"boundary": "neumann"}, "initial": [gaussian([0.3, 0.6], 0.1)]}
    marching = Marching(case)
    heat = marching.solve()["solution"].sum(axis=(0, 1))
    assert heat == pytest.approx(marching.initial().sum(), rel=1e-12)


@pytest.mark.parametrize("operator", OPERATORS)
def test_the_iterations_for_larger_grids_find_the_weighted_optimum(monkeypatch, operator):
    """They meet the optimality condition. The control has too many points for least squares."""
    for module in (reference_media, reference_lattice):
        monkeypatch.setattr(module, "DENSE_POINTS", 0)
    grid = FullGrid(control((27, 23), gamma=0.1, **OPERATORS[operator], **WEIGHTED))
    fields, roots, free = grid.solve(), grid.observation(), grid.region("control_region")
    load = roots * grid.mass(roots * (grid.target() - grid.state(fields["control"])))
    adjoint = grid.inverse_power(grid.inverse_mass(load))
    assert free.sum() > 300
    assert relative_error(fields["adjoint"], adjoint) < 1e-9
    assert (
        relative_error(free * grid.mass(0.1 * fields["control"]), free * grid.mass(adjoint)) < 1e-8
    )
