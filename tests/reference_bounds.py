"""Full-grid solves with bounds and sparsity, written from the definitions and not from fracmpi."""

import math

import numpy as np


def has_bounds(case):
    return bool(case["problem"].keys() & {"lower", "upper", "sparsity"})


def bounds_of(grid):
    problem = grid.case["problem"]
    return [
        grid.formula(problem[key]) if key in problem else np.full(grid.shape, endless)
        for key, endless in (("lower", -np.inf), ("upper", np.inf))
    ]


def proximal_minimum(gradient, curvatures, bounds, sparsity, controlled):
    """Of a smooth function with that `gradient`, plus `sparsity |u|_1`, within the `bounds`.

    Its curvature lies between the two `curvatures`. The method is proximal gradients with
    Nesterov's momentum, whose steps grow like the root of their ratio.
    """
    flattest, steepest = curvatures
    root = math.sqrt(steepest / flattest)

    def step(v):
        v = v - gradient(v) / steepest
        v = np.sign(v) * np.maximum(np.abs(v) - sparsity / steepest, 0)
        return controlled * np.clip(v, *bounds)

    u = ahead = np.zeros(controlled.shape)
    for _ in range(round(50 * root)):
        new = step(ahead)
        # A step contracts by 1 - 1/root^2, so this bounds the distance from the optimum.
        if np.linalg.norm(new - ahead) <= max(1e-11 / root**2, 2e-15) * np.linalg.norm(new):
            return new
        u, ahead = new, new + (root - 1) / (root + 1) * (new - u)
    assert np.linalg.norm(step(u) - u) * root**2 <= 1e-9 * np.linalg.norm(u)
    return u


def solve_with_bounds(grid, target, source):
    """The exact fields by name, on a `FullGrid`."""
    _, beta, gamma = grid.parameters.values()
    controlled, weights = grid.region("control_region"), grid.observation() ** 2
    uncontrolled = grid.state(0, source)

    def adjoint(u):
        shortfall = target - uncontrolled - beta * grid.inverse_power(u)
        return grid.inverse_power(weights * shortfall)

    control = proximal_minimum(
        lambda u: gamma * u - beta * adjoint(u),
        (gamma, gamma + weights.max() * strongest_response(grid) ** 2),
        bounds_of(grid),
        grid.case["problem"].get("sparsity", 0),
        controlled * np.ones(grid.shape),
    )
    state = uncontrolled + beta * grid.inverse_power(control)
    return {"control": control, "state": state, "adjoint": adjoint(control)}


def strongest_response(grid):
    """Slightly above the norm of `beta A^-alpha`, by the power method."""
    v = np.ones(grid.shape)
    for _ in range(40):
        v = grid.inverse_power(v / np.linalg.norm(v))
    return 1.05 * grid.parameters["beta"] * np.linalg.norm(v)
