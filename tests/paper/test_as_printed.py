from functools import reduce

import h5py
import numpy as np
import pytest
from launching import write_toml
from reference import worst_error

import fracmpi
from fracmpi.paper.as_printed import truncated_multiplier


def eigenvalues(n):
    return 4 * (n + 1) ** 2 * np.sin(np.pi * np.arange(1, n + 1) / (2 * n + 2)) ** 2


def case_of(n, problem, operator=None, **solver):
    box = {"kind": "box", "lower": [0.2, 0.1, 0.3][: len(n)], "upper": [0.5, 0.8, 0.9][: len(n)]}
    return {
        "grid": {"n": n},
        "problem": problem,
        "operator": operator or {},
        "target": [box],
        "solver": {"method": "paper"} | solver,
    }


CONTROL = {"alpha": 0.5, "gamma": 1e-2}
SHIFTED = {"kind": "equation", "function": "1 + rho"}


@pytest.mark.parametrize("rank", [2, 8])
@pytest.mark.parametrize("shape", [(700, 400), (500, 90, 40)])
def test_merging_eigenvalues_leaves_the_hosvd_nearly_as_it_is(shape, rank):
    spectra = [eigenvalues(n) for n in shape]
    exact = projected = reduce(np.add.outer, spectra) ** -0.5
    for mode, n in enumerate(shape):
        unfolding = np.moveaxis(exact, mode, 0).reshape(n, -1)
        basis = np.linalg.eigh(unfolding @ unfolding.T)[1][:, -rank:]
        projected = np.moveaxis(np.tensordot(basis @ basis.T, projected, (1, mode)), 0, mode)

    multiplier, positive = truncated_multiplier(lambda rho: rho**-0.5, spectra, rank, spectra)
    assert multiplier.count <= rank ** (len(shape) - 1)
    assert positive == (multiplier.full().min() > 0)
    errors = [np.linalg.norm(array - exact) for array in (multiplier.full(), projected)]
    assert errors[0] == pytest.approx(errors[1], rel=0.03)


@pytest.mark.parametrize(
    "case",
    [
        case_of([300, 211], CONTROL, tolerance=1e-9),
        case_of([40, 33, 27], {"alpha": 0.1, "beta": 2.0, "gamma": 1.0}, preconditioner_rank=3),
        case_of([30, 1, 25], SHIFTED),
        case_of([200, 50], CONTROL, {"coefficients": ["1 + 9*(x > 0.4)", 2]}),
        case_of([64, 50], CONTROL, {"boundary": ["periodic", "neumann"], "shift": 1e-3}),
        case_of([64, 50], CONTROL, {"discretization": "fem", "axis_function": "lam**0.3"}),
    ],
)
def test_keeps_the_tolerance_and_reports_both_residuals(case):
    result = fracmpi.solve(case)
    assert result.status == "converged"
    assert worst_error(result.fields, case) <= case["solver"].get("tolerance", 1e-6)
    assert all(step.residual >= 0 and step.true_residual >= 0 for step in result.history)


def test_between_eigenvalues_the_factors_extend_the_svd():
    """A reduced axis has Ritz values. There, a singular vector is the kernel times its partner."""
    lam = eigenvalues(400)
    between = np.geomspace(lam[16], lam[-1], 50)
    left, values, right = np.linalg.svd(np.add.outer(lam, lam) ** -0.5)
    kernel = np.add.outer(between, lam) ** -0.5
    extended = (kernel @ right[:6].T / values[:6]) @ (kernel @ left[:, :6]).T

    multiplier, _ = truncated_multiplier(lambda rho: rho**-0.5, [lam, lam], 6, [between, between])
    np.testing.assert_allclose(multiplier.full(), extended, rtol=1e-4)


def test_an_indefinite_preconditioner_is_named_and_never_converges_falsely(cli, tmp_path):
    case = case_of([512, 512], SHIFTED, preconditioner_rank=3, max_iterations=5)
    done = cli("solve", write_toml(tmp_path / "in.toml", case), "-o", tmp_path / "out.h5")
    assert done.returncode == 3
    assert "indefinite" in done.stderr
    with h5py.File(tmp_path / "out.h5") as file:
        assert file.attrs["status"] == "max_iterations"
        assert 1e-6 < worst_error(file, case) <= file.attrs["error_estimate"]


def test_three_processes_keep_the_tolerance(cli, tmp_path):
    case = case_of([40, 33, 27], CONTROL, preconditioner_rank=5)
    path = write_toml(tmp_path / "in.toml", case)
    done = cli("solve", path, "-o", tmp_path / "out.h5", processes=3)
    assert done.returncode == 0, done.stderr
    with h5py.File(tmp_path / "out.h5") as file:
        assert worst_error(file, case) <= 1e-6
