"""The promise, against full-grid solves."""

import numpy as np
import pytest
import scipy.fft
from cases import (
    box,
    control,
    equation,
    gaussian,
    keeps_promise,
    letter_h,
    product,
    write_gaussians,
)
from reference import FullGrid, expand, relative_error, worst_error

import fracmpi


@pytest.mark.parametrize("alpha", [0.05, 0.5, 1, 2])
@pytest.mark.parametrize("gamma", [1, 1e-2, 1e-6, 1e-10])
@pytest.mark.parametrize("tolerance", [1e-2, 1e-6, 1e-10])
@pytest.mark.parametrize("n", [(150, 97), (70, 53, 41)], ids=str)
def test_every_field_is_within_the_tolerance(n, alpha, gamma, tolerance):
    case = control(n, alpha, gamma, tolerance)
    case["grid"]["domain"] = [[0, 1], [-0.5, 1.5], [0.1, 0.8]][: len(n)]
    case["problem"]["beta"] = 1.7
    keeps_promise(case)


WAVE = ["sin(37*pi*x)", "sin(30*pi*y)", "sin(25*pi*z)"]
AWKWARD = {
    "oscillatory": [product(*WAVE)],
    "a chirp": [product("cos(120*x*x)", "sin(90*y)", "z")],
    "a faint smooth part": [product(*WAVE), gaussian([0.5] * 3, 0.3, weight=1e-7)],
    "cancelling": [gaussian([0.5] * 3, 0.2), gaussian([0.5, 0.5, 0.50001], 0.2, weight=-1)],
    "huge": [entry | {"weight": 1e200} for entry in letter_h()],
    "tiny": [entry | {"weight": 1e-200} for entry in letter_h()],
    "badly scaled factors": [product("1e150*x", "1e-170*(1+y)", "z"), gaussian([0.3] * 3, 0.1)],
    "a far tail": [gaussian([3, 0.5, 0.5], 0.1)],
    "one point": [box([0.5] * 3, [0.5] * 3, kind="box")],
    "many entries": [gaussian(c, 0.1) for c in np.random.default_rng(0).random((40, 3)).tolist()],
}


@pytest.mark.parametrize("name", AWKWARD)
@pytest.mark.parametrize(("alpha", "gamma"), [(1, 1), (0.5, 1e-2), (1, 1e-10)])
def test_awkward_targets(name, alpha, gamma):
    keeps_promise(control((63, 47, 39), alpha, gamma, 1e-7, AWKWARD[name]))


@pytest.mark.parametrize("gamma", [1, 1e-10])
def test_an_oscillatory_target_to_the_tightest_tolerance(gamma):
    keeps_promise(control((63, 47, 39), 1, gamma, 1e-10, AWKWARD["oscillatory"]))


@pytest.mark.parametrize(("alpha", "gamma"), [(1, 1), (0.5, 1e-2), (0.05, 1e-10)])
def test_a_target_of_full_rank(alpha, gamma):
    noise = np.random.default_rng(0).normal(size=(40, 33, 29))
    keeps_promise(control(noise.shape, alpha, gamma, 1e-10, target=[]), target=noise)


def test_a_smooth_part_lost_in_compression_is_recovered():
    """It is a billionth of the target, but ten thousand times more of the state."""
    case = control((127, 127, 127), 1, 1, 1e-6, [product(*["sin(100*pi*x)"] * 3)])
    case["target"].append(gaussian([0.4] * 3, 0.2, weight=1e-9))
    assert min(keeps_promise(case).target.ranks) == 2


@pytest.mark.parametrize("tolerance", [1e-4, 1e-10])
def test_a_table_of_gaussians_on_an_axis_long_enough_to_interpolate(tmp_path, tolerance):
    table = write_gaussians(tmp_path / "table.csv", 300, dimension=2, widths=(0.03, 0.1))
    keeps_promise(
        control((700, 90), tolerance=tolerance, target=[table | {"weight": -2}, *letter_h(2)])
    )


@pytest.mark.parametrize(
    "target",
    [[product("0", "y", "z")], [*letter_h(), *(entry | {"weight": -1} for entry in letter_h())]],
    ids=["zero", "cancels exactly"],
)
@pytest.mark.parametrize("solver", [{}, {"preconditioner_rank": 4}], ids=str)
def test_a_zero_target_gives_zero_fields(target, solver):
    result = keeps_promise(control((30, 20, 10), target=target, solver=solver))
    assert result.objective == 0


@pytest.mark.parametrize("n", [(1, 1, 1), (1, 40, 2), (2, 3)], ids=str)
def test_the_smallest_grids(n):
    keeps_promise(control(n, target=[gaussian([0.4] * len(n), 0.3)]))


@pytest.mark.parametrize("rank", [1, 3, 8])
@pytest.mark.parametrize(("alpha", "gamma"), [(0.05, 1e-10), (0.5, 1e-3), (1, 1e-5)])
def test_pcg_with_a_preconditioner_of_low_rank(rank, alpha, gamma):
    case = control((40, 31, 23), alpha, gamma, 1e-8, solver={"preconditioner_rank": rank})
    assert keeps_promise(case).iterations > 1


def test_a_preconditioner_on_a_spectrum_that_is_almost_one_point():
    case = equation((36, 33, 21), "maximum(rho, 500)", solver={"preconditioner_rank": 8})
    keeps_promise(case | {"operator": {"axis_function": "lam**0.3"}})


def test_rounded_coordinates_far_from_the_origin_are_counted(tmp_path):
    (tmp_path / "table.csv").write_text("x,width,weight\n1000000.4,0.05,1\n")
    case = control(
        [999], tolerance=1e-10, target=[{"kind": "gaussians", "path": tmp_path / "table.csv"}]
    )
    case["grid"]["domain"] = [[1e6, 1e6 + 1]]
    result = fracmpi.solve(case)
    assert worst_error(result.fields, case) <= result.error_estimate


@pytest.mark.parametrize(("alpha", "gamma"), [(0.5, 1e-2), (0.05, 1e-10), (1, 1e-10)])
def test_the_objective(alpha, gamma):
    case = control((50, 41, 37), alpha, gamma)
    grid = FullGrid(case)
    exact = grid.objective(grid.solve()["control"], grid.target())
    assert fracmpi.solve(case).objective == pytest.approx(exact, rel=1e-5)


@pytest.mark.parametrize(
    ("alpha", "gamma", "tolerance"), [(0.5, 1e-2, 1e-6), (1, 1e-10, 1e-10), (2, 1e-14, 1e-10)]
)
def test_long_axes_against_a_full_sine_transform(alpha, gamma, tolerance):
    n = (20_000, 127)
    result = fracmpi.solve(control(n, alpha, gamma, tolerance))
    x, y = np.ix_(*(np.arange(1, m + 1) / (m + 1) for m in n))
    sides = [(entry["lower"], entry["upper"]) for entry in letter_h(2)]
    target = sum(1.0 * ((a <= x) & (x <= c)) * ((b <= y) & (y <= d)) for (a, b), (c, d) in sides)
    rho = sum((2 * (m + 1) * np.sin(np.pi / 2 * s)) ** 2 for m, s in zip(n, (x, y), strict=True))
    modes = scipy.fft.dstn(target, type=1) / (rho**-alpha + gamma * rho**alpha)
    assert result.converged
    for field, exact in (result.control, modes), (result.state, modes * rho**-alpha):
        assert relative_error(expand(field), scipy.fft.idstn(exact, type=1)) <= tolerance


def test_a_grid_too_large_to_store_against_its_eigenfunctions():
    n, waves = 65535, [(1, 2, 3), (40, 7, 300), (5000, 1, 60000)]
    target = [product(*(f"sin({k}*pi*x)" for k in wave)) for wave in waves]
    result = fracmpi.solve(control((n,) * 3, gamma=1e-8, tolerance=1e-8, target=target))
    some = slice(None, None, 1021)
    x = np.arange(1, n + 1)[some] / (n + 1)
    exact = 0
    for wave in waves:
        rho = sum((2 * (n + 1) * np.sin(np.pi * k / (2 * n + 2))) ** 2 for k in wave)
        shape = np.einsum("i,j,k", *(np.sin(k * np.pi * x) for k in wave))
        exact = exact + shape / (rho**-0.5 + 1e-8 * rho**0.5)
    assert result.converged
    assert relative_error(result.control[some, some, some], exact) <= 1e-8
