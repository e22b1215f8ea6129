"""Long uniform axes, which the solver replaces by panels."""

from unittest import mock

import numpy as np
import pytest
import scipy.fft
from cases import box, control, equation, keeps_promise, on_panels_from_the_start, product

import fracmpi
from fracmpi.assembly.capacity import Memory
from fracmpi.assembly.long_problem import PanelSpace

REGIONS = {"control_region": [box([0.1], [0.45])], "observation_region": [box([0.3], [0.9])]}
FEATURES = {
    "nothing else": {},
    "regions": REGIONS,
    "bounds": {"problem": {"alpha": 0.5, "gamma": 1e-2, "upper": 2}},
    "a medium": {"inclusion": [box([0.3], [0.6], conductivity=10)]},
    "the integral operator": {"operator": {"fractional": "integral"}},
    "time": {"time": {"steps": 4, "end": 1}, **REGIONS},
}


@pytest.fixture
def sizes():
    """The shapes of the spaces on which the solves of a test are made."""
    found, make = [], PanelSpace.of

    def noted(grid, chosen):
        space = make(grid, chosen)
        found.append([axis.n for axis in space.grid])
        return space

    with mock.patch.object(PanelSpace, "of", noted):
        yield found


@pytest.mark.parametrize("feature", FEATURES)
def test_the_solver_sees_few_of_the_points(feature, sizes):
    result = fracmpi.solve(control([2**17 - 1], tolerance=1e-3) | FEATURES[feature])
    assert result.converged
    assert result.control.shape[0] == 2**17 - 1
    assert sizes and np.max(sizes) < 1500


@pytest.mark.parametrize("tolerance", [1e-3, 1e-9])
@pytest.mark.parametrize("alpha", [0.1, 1])
def test_the_control_is_that_of_the_sine_series(alpha, tolerance, sizes):
    n, spike = 2**17 - 1, "exp(-((x - 0.123)/1e-4)**2) + abs(x - 0.9)**1.5"
    case = control([n], alpha, 1e-4, tolerance)
    case["target"].append(product(spike))
    result, x = fracmpi.solve(case), np.arange(1, n + 1) / (n + 1)
    target = np.exp(-(((x - 0.123) / 1e-4) ** 2)) + abs(x - 0.9) ** 1.5 + (abs(x - 0.5) <= 0.3)
    response = (2 * (n + 1) * np.sin(np.pi / 2 * x)) ** (-2 * alpha)
    exact = scipy.fft.idst(scipy.fft.dst(target, 1) * response / (1e-4 + response**2), 1)
    error = np.linalg.norm(result.control[:] - exact) / np.linalg.norm(exact)
    assert sizes and error <= result.error_estimate <= tolerance


def test_a_coefficient_counts_only_where_the_grid_has_a_link(sizes):
    # Its cosine is -1 on every link, and up to 1 between them.
    with on_panels_from_the_start():
        keeps_promise(control([799], operator={"coefficients": "3 + cos(1600*pi*x) + x"}))
    assert sizes


def test_panels_are_split_where_a_control_jumps_between_its_bounds(sizes):
    case = control([300], 0.5, 1e-3, 1e-4, [product("0.3*sin(9*x)")])
    case["problem"] |= {"lower": -1, "upper": 1}
    with on_panels_from_the_start():
        keeps_promise(case)
    assert len(sizes) > 1


def test_holes_and_regions_keep_exact_zeros(sizes):
    case = control([4000, 9], tolerance=1e-3, hole=[box([0.4, 0], [0.5, 0.5])])
    result = fracmpi.solve(case | {"control_region": [box([0.1, 0], [0.7, 1])]})
    assert sizes and result.converged
    assert not result.state[1601:2000, :4].any() and result.state[1599, :4].all()
    assert not result.control[2801:].any() and result.control[2799].all()


def test_a_transform_still_gives_the_last_digits(sizes):
    assert fracmpi.solve(control([2**17 - 1], 0.1, 1e-4, 1e-13)).converged
    assert not sizes


def test_noise_is_solved_on_the_grid(sizes):
    noise = np.random.default_rng(0).standard_normal(400)
    with on_panels_from_the_start():
        keeps_promise(control([400], target=[], operator={"coefficients": "1 + x"}), target=noise)
    assert not sizes


def test_only_data_that_keep_the_points_need_the_memory_for_them():
    case = control([2**17 - 1], tolerance=1e-2) | FEATURES["a medium"]
    with mock.patch.object(Memory, "of", lambda comm: Memory(10**8)):
        assert fracmpi.solve(case).converged
        with pytest.raises(fracmpi.InputError, match="GB is available"):
            fracmpi.solve(case, target=np.random.default_rng(0).standard_normal(2**17 - 1))


@pytest.mark.parametrize(
    ("key", "text", "function"),
    [
        (
            "function",
            "1/(1 + 30*exp(-(log(rho/1e7)/0.05)**2))",
            lambda rho: 1 / (1 + 30 * np.exp(-((np.log(rho / 1e7) / 0.05) ** 2))),
        ),
        ("axis_function", "where(lam > 1e7, 1, lam)", lambda lam: np.where(lam > 1e7, 1, lam)),
    ],
)
def test_a_function_that_picks_out_high_frequencies_gets_the_true_ones(key, text, function):
    n = 2**17 - 1
    case = equation([n], tolerance=1e-5, target=[product("x + 1e-3*(x > 0.3)")], operator={})
    case["problem" if key == "function" else "operator"][key] = text
    x = np.arange(1, n + 1) / (n + 1)
    modes = scipy.fft.dst(x + 1e-3 * (x > 0.3), 1)
    exact = scipy.fft.idst(modes / function((2 * (n + 1) * np.sin(np.pi / 2 * x)) ** 2), 1)
    assert np.linalg.norm(fracmpi.solve(case).solution[:] - exact) < 1e-5 * np.linalg.norm(exact)
    with pytest.raises(fracmpi.InputError, match=f"{key} must"):
        fracmpi.solve(case | {"grid": {"domain": [[0, 1]]}})


def test_a_control_on_a_few_points_of_a_long_panel_is_found():
    n, x = 8000, np.arange(1, 8001) / 8001
    response = (2 * (n + 1) * np.sin(np.pi / 2 * x)) ** -0.5
    pull = scipy.fft.idst(scipy.fft.dst(np.sin(np.pi * x) * (1 + x), 1) * response, 1)
    case = control([n], 0.25, tolerance=1e-2, target=[product("sin(pi*x)*(1 + x)")])
    case["problem"]["sparsity"] = (1 - 1e-6) * pull.max()
    with on_panels_from_the_start():
        result = fracmpi.solve(case)
    found = result.control[:]
    left = pull - scipy.fft.idst(scipy.fft.dst(found, 1) * response**2, 1)
    optimal = np.maximum(left - case["problem"]["sparsity"], 0) / 1e-2
    assert result.converged and 0 < np.count_nonzero(found) < 10
    assert np.linalg.norm(found - optimal) < 1e-2 * np.linalg.norm(optimal)


@pytest.mark.parametrize(
    "bound", [{"lower": "300 - 1e8*(x - 0.33)**2"}, {"upper": "1e7*(x - 0.33)**2 - 50"}]
)
def test_a_large_bound_that_acts_only_between_the_first_nodes(bound, sizes):
    case = control([4000], tolerance=1e-3, target=[product("sin(pi*x)")])
    case["problem"] |= bound
    with on_panels_from_the_start():
        results = [fracmpi.solve(case), fracmpi.solve(case | {"grid": {"domain": [[0, 1]]}})]
    assert sizes
    x = np.arange(1, 4001) / 4001
    response, limit = 1 / (8002 * np.sin(np.pi / 2 * x)), (x - 0.33) ** 2
    limits = (300 - 1e8 * limit, None) if "lower" in bound else (None, 1e7 * limit - 50)
    exact, target = 0 * x, scipy.fft.dst(np.sin(np.pi * x), 1)
    for _ in range(300):  # projected gradients
        pull = scipy.fft.idst(response * (target - response * scipy.fft.dst(exact, 1)), 1)
        exact = np.clip(exact + 9 * (pull - 1e-2 * exact), *limits)
    state = scipy.fft.idst(response * scipy.fft.dst(exact, 1), 1)
    for result, allowed in zip(results, (1e-3, 3e-3), strict=True):  # with the grid's own error
        assert result.converged
        assert np.linalg.norm(result.state.at(x) - state) < allowed * np.linalg.norm(state)


@pytest.mark.parametrize("grid", [{"n": [2**20 - 1]}, {"domain": [[0, 1]]}], ids=["long", "none"])
@pytest.mark.parametrize("dip", ["(x - 0.33)**2", "7*((x - 0.33)*(x - 0.71))**2"])
def test_a_bound_that_forbids_zero_only_between_the_first_nodes(grid, dip):
    """The price on the control's magnitude is so high that it is the least that is allowed."""
    case = control([9], 0.5, 1e-3, 1e-3, [product("sin(pi*x)")]) | {"grid": grid}
    case["problem"] |= {"lower": f"1e-5 - {dip}", "sparsity": 0.4}
    result, x = fracmpi.solve(case), np.arange(1, 2**20, 8) / 2**20
    dips = 7 * ((x - 0.33) * (x - 0.71)) ** 2 if "0.71" in dip else (x - 0.33) ** 2
    exact = np.maximum(1e-5 - dips, 0)
    assert result.converged
    assert np.linalg.norm(result.control.at(x) - exact) < 1e-3 * np.linalg.norm(exact)


def test_a_conductivity_that_nearly_vanishes_keeps_the_points(sizes):
    operator = {"conductivity": "1e-3 + (x - 0.303)**2 + (y - 0.3)**2"}
    with on_panels_from_the_start():
        keeps_promise(equation([300, 3], tolerance=1e-2, operator=operator))
    assert not sizes


def test_a_faint_ripple_in_a_medium_counts_if_the_function_amplifies_it():
    n, ripple = 20_000, "1 + 5e-6*sin(3e4*x)"
    case = equation([n], "1/rho", tolerance=1e-2, target=[product("x*(1 - x)")])
    case |= {"operator": {"coefficients": ripple}, "inclusion": [box([0], [1], conductivity=1)]}
    x = np.arange(n + 2) / (n + 1)
    fluxes = (1 + 5e-6 * np.sin(3e4 * (x[1:] + x[:-1]) / 2)) * np.diff(x * (1 - x))
    exact, result = -np.diff(fluxes) * (n + 1) ** 2, fracmpi.solve(case)
    error = np.linalg.norm(result.solution[:] - exact) / np.linalg.norm(exact)
    assert result.converged and error <= result.error_estimate
