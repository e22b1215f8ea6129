"""An observation that the package does not have, against a solve on the full grid."""

from functools import reduce

import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.linalg import splu
from sensor_map import Sensors

import fracmpi
from fracmpi.assembly import setup
from fracmpi.axes.grid import cell_volume
from fracmpi.parallel.communicator import Communicator
from fracmpi.parallel.job import Job
from fracmpi.parallel.journal import Journal
from fracmpi.runs import solve_case
from fracmpi.settings.geometry import modes_of
from fracmpi.settings.loading import load_case

# Columns for x, y and t. A steady problem uses the first two.
CENTRES = np.array([[0.3, 0.3, 0.1], [0.7, 0.4, 0.25], [0.5, 0.8, 0.4], [0.4, 0.35, 0.45]])
WIDTHS = np.array([[0.05, 0.08, 0.05], [0.03, 0.03, 0.1], [0.1, 0.04, 0.05], [0.06, 0.06, 0.08]])
BOX = {"lower": [0.205, 0.405], "upper": [0.605, 0.705]}
PARTS = {
    "plain": {},
    "inclusion": {"inclusion": [BOX | {"conductivity": 10.0}]},
    "region": {"control_region": [{"lower": [0.105, 0.105], "upper": [0.805, 0.555]}]},
    "time": {"time": {"end": 0.5, "steps": 24}},
    "bounds": {},
}


def target(x, y, t=0.0):
    return np.sin(3 * x + 2 * y) + x * y * (1 + t)


def case_of(parts, alpha=1.0, gamma=1e-3, tolerance=1e-5, n=(90, 70)):
    bounds = {"lower": -5.0, "upper": 20.0} if "bounds" in parts else {}
    case = {
        "grid": {"n": [*n]},
        "problem": {"alpha": alpha, "gamma": gamma, **bounds},
        "solver": {"tolerance": tolerance},
    }
    return reduce(dict.__or__, (PARTS[part] for part in parts), case)


def sensors_of(case):
    modes = modes_of(load_case(case))
    return Sensors.gaussian(modes, CENTRES[:, : len(modes)], WIDTHS[:, : len(modes)])


def observe_with_sensors(case, monkeypatch):
    class Sensing(setup.Objective):
        observation, is_diagonal = sensors_of(case), False
        weight = observation.scale**2 / cell_volume(modes_of(load_case(case)))

    monkeypatch.setattr(setup, "Objective", Sensing)


def inside(box, points):
    sides = zip(box["lower"], points, box["upper"], strict=False)
    return reduce(np.multiply.outer, [(a <= x) & (x <= b) for a, x, b in sides])


def inverse_of(case, points, shift):
    """`(shift + A^alpha)^-1`, for a flat field. With an inclusion, alpha must be 1."""
    shape, alpha = [*map(len, points)], case["problem"]["alpha"]
    steps = [(n + 1) * (np.eye(n + 1, n) - np.eye(n + 1, n, -1)) for n in shape]
    if "inclusion" not in case:
        (a, u), (b, v) = (np.linalg.eigh(own.T @ own) for own in steps)
        rates = shift + np.add.outer(a, b) ** alpha
        return lambda f: (u @ (u.T @ f.reshape(shape) @ v / rates) @ v.T).ravel()
    assert alpha == 1
    (box,), matrix = case["inclusion"], shift * scipy.sparse.identity(np.prod(shape))
    for mode, n in enumerate(shape):  # a link has the conductivity at its midpoint
        factors = [steps[m] if m == mode else np.eye(shape[m]) for m in range(2)]
        flux = scipy.sparse.kron(*map(scipy.sparse.csr_array, factors))
        places = [(np.arange(n + 1) + 0.5) / (n + 1) if m == mode else points[m] for m in range(2)]
        links = np.where(inside(box, places), box["conductivity"], 1.0)
        matrix += flux.T @ scipy.sparse.diags(links.ravel()) @ flux
    return splu(matrix.tocsc()).solve


def exact(case, wanted=target):
    """The fields and the misfit, by Newton's method for the sensors' few misfits."""
    space = [np.arange(1, n + 1) / (n + 1) for n in case["grid"]["n"]]
    time, problem = case.get("time"), case["problem"]
    rate, steps = (time["steps"] / time["end"], time["steps"]) if time else (0.0, 1)
    points = [*space, np.arange(1, steps + 1) / rate] if time else space
    inverse, mesh = inverse_of(case, space, rate), np.meshgrid(*points, indexing="ij")

    def solved(load, direction):
        load, state, last = load.reshape(-1, steps), [], 0.0
        for own in load.T[::direction]:
            state.append(last := inverse(own + rate * last))
        return np.array(state[::direction]).T.ravel()

    def weight(centre, width):
        squares = sum(((x - c) / w) ** 2 for x, c, w in zip(mesh, centre, width, strict=False))
        return (bell := np.exp(-squares / 2).ravel()) / bell.sum()

    weights, volume = np.array([*map(weight, CENTRES, WIDTHS)]), np.prod([x[0] for x in points])
    boxes = case.get("control_region", [{"lower": [0, 0], "upper": [1, 1]}])
    acts = np.repeat(inside(boxes[0], space).ravel(), steps)
    adjoints = np.array([solved(own, -1) for own in weights])
    pulls = adjoints * acts / (volume * problem["gamma"])
    seen = weights @ (wanted(*mesh) if callable(wanted) else wanted).ravel()

    def at(misfit):
        control = np.clip(misfit @ pulls, problem.get("lower"), problem.get("upper", np.inf))
        return control, seen - adjoints @ control - misfit

    misfit = np.zeros(len(seen))
    for _ in range(200):
        control, residual = at(misfit)
        hessian = np.eye(len(seen)) + adjoints * (control == misfit @ pulls) @ pulls.T
        step = np.linalg.solve(hessian, residual)
        while at(misfit + step)[1] @ step < -0.1 * residual @ step:
            step /= 2
        misfit += step
        if np.linalg.norm(residual) < 1e-13 * np.linalg.norm(seen):
            break
    else:
        raise AssertionError("the reference has not converged")
    control = at(misfit)[0]
    fields = {
        "control": control,
        "state": solved(control, 1),
        "adjoint": misfit @ adjoints / volume,
    }
    return fields, np.linalg.norm(misfit)


def true_error(result, fields):
    return max(
        np.linalg.norm(result.fields[name].tensor.full().ravel() - own) / np.linalg.norm(own)
        for name, own in fields.items()
    )


@pytest.mark.parametrize(
    ("parts", "options"),
    [
        ("plain", {"alpha": 0.5, "tolerance": 1e-8}),
        ("plain", {"alpha": 0.5, "n": (400, 300)}),  # whose axes are reduced
        ("inclusion", {}),
        ("bounds", {"tolerance": 1e-4}),
        ("time", {"alpha": 0.75}),
        ("time inclusion region", {"tolerance": 1e-3, "gamma": 0.1, "n": (30, 24)}),
    ],
)
def test_the_estimate_bounds_the_true_error(parts, options, monkeypatch):
    case = case_of(parts.split(), **options)
    observe_with_sensors(case, monkeypatch)
    result, (fields, misfit) = fracmpi.solve(case, target=target), exact(case)
    assert result.converged
    assert true_error(result, fields) <= result.error_estimate <= case["solver"]["tolerance"]
    assert result.misfit == pytest.approx(misfit, abs=10 * case["solver"]["tolerance"])


class Remembering(Journal):
    def __init__(self):
        self.states = {}

    def recall(self, name):
        return self.states.get(name)

    def record(self, name, state):
        if name.startswith("field "):
            self.states[name] = state()


@pytest.mark.parametrize("observed", ["sensors", "weights"])
def test_a_checkpoint_keeps_the_misfit_of_a_bounded_control(observed, monkeypatch):
    case = case_of(["bounds"], tolerance=1e-4, n=(40, 30))
    case["target"] = [{"kind": "product", "factors": ["sin(3*x)", "1 + y"]}]
    if observed == "sensors":
        observe_with_sensors(case, monkeypatch)
    else:
        whole = {"lower": [0, 0], "upper": [1, 1]}
        case["observation_region"] = [whole, BOX | {"weight": 4.0}]
    journal = Remembering()
    first, resumed = (solve_case(load_case(case), Job(Communicator(), journal)) for _ in range(2))
    assert first.iterations > 2
    assert resumed.converged
    assert resumed.iterations <= 1  # its first estimate is a rough one
