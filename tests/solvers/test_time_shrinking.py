"""Problems in time that are long enough for every basis to be far from complete."""

import numpy as np
import pytest
from cases import box, equation, gaussian, growing_from_the_start, keeps_promise
from reference import expand, relative_error
from reference_time import Marching
from scipy.linalg import solveh_banded
from time_cases import CASES, over_time, steered

import fracmpi

START = [gaussian([0.3], 0.1)]
JUMP = [box([0.2], [0.6], kind="box", profile="1 - 3*(t > 0.3)")]


def test_control_over_many_steps():
    """Each sine's state solves the tridiagonal `(I + gamma L'L) y = target`, and `u = L y`."""
    n, steps, gamma = 15, 4096, 1e-3
    case = steered((n,), over_time(steps), target=JUMP, gamma=gamma, tolerance=1e-8)
    angles = np.pi * np.arange(1, n + 1) / (n + 1)
    sines = np.sin(np.outer(np.arange(1, n + 1), angles)) * np.sqrt(2 / (n + 1))
    controls = []
    for angle, wanted in zip(angles, sines @ Marching(case).target(), strict=True):
        own = steps + 2 * (n + 1) * np.sin(angle / 2)
        bands = np.outer([-gamma * own * steps, 1 + gamma * (own**2 + steps**2)], np.ones(steps))
        bands[1, -1] -= gamma * steps**2
        y = solveh_banded(bands, wanted)
        controls.append(own * y - steps * np.append(0, y[:-1]))
    result = fracmpi.solve(case)
    assert result.converged
    assert relative_error(expand(result.control), sines @ controls) <= result.error_estimate


@pytest.mark.parametrize(
    "operator",
    [{}, {"coefficients": ["where(x < 0.41, 1, 30)"], "discretization": "fem"}],
    ids=["sines", "elements"],
)
def test_a_long_axis_is_shrunk_twice(operator, monkeypatch):
    monkeypatch.setattr("fracmpi.operators.separable.images._CHEAP_ENTRIES", 1)
    data = {"target": JUMP, "initial": START, "operator": operator}
    keeps_promise(equation((400,), alpha=0.7, tolerance=1e-8, time=over_time(300, 0.6), **data))


@pytest.mark.parametrize("observe", ["always", "final"])
def test_the_basis_for_time_grows_with_regions(observe):
    time, heater = over_time(100, 0.8, observe=observe), [box([0.1], [0.5])]
    with growing_from_the_start():
        case = steered((30,), time, target=JUMP, initial=START, control_region=heater)
        assert keeps_promise(case).history[-1].ranks[-1] < 70


@pytest.mark.parametrize("name", ["a jump", "regions"])
def test_an_insulated_body(name):
    case = CASES[name] | {"face": [], "operator": {"boundary": ["neumann", "periodic"]}}
    with np.errstate(invalid="ignore"):
        marching = Marching(case)
    marching.rates.flat[np.argmin(marching.grid.rho)] = 0.0
    result = fracmpi.solve(case)
    assert result.converged
    for field, exact in marching.solve().items():
        assert relative_error(expand(result.fields[field]), exact) <= result.error_estimate + 1e-12


def test_a_flux_into_an_insulated_body_has_no_lift():
    flux = {"side": "x-", "kind": "neumann", "value": 1.0}
    case = steered((9,), over_time(4), face=[flux], operator={"boundary": ["neumann"]})
    with pytest.raises(fracmpi.InputError, match="singular"):
        fracmpi.solve(case)
