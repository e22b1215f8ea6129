import numpy as np
import pytest
from cases import box, control, keeps_promise
from reference import FullGrid, expand, worst_error
from region_cases import CASES, with_regions

import fracmpi


@pytest.mark.parametrize("name", CASES)
def test_against_full_grid_cg(name):
    case = CASES[name]
    result, grid = keeps_promise(case), FullGrid(case)
    u = expand(result.control)
    assert not u[grid.region("control_region") == 0].any()
    assert result.objective == pytest.approx(grid.objective(u, grid.target()), rel=1e-5)


def test_the_gradient_passes_a_taylor_test():
    """One step from the optimum, `C (gamma u - beta adjoint)` is the objective's gradient."""
    case = with_regions((15, 13, 11), gamma=1e-3, tolerance=1e-9)
    grid, result = FullGrid(case), fracmpi.solve(case)
    # For a larger gamma, this control is not optimal, but its adjoint is still its adjoint.
    other = FullGrid(case | {"problem": {"alpha": 0.5, "gamma": 0.1}})
    u, inside = expand(result.control), grid.region("control_region")
    gradient = inside * (0.1 * u - expand(result.adjoint))
    direction = inside * np.random.default_rng(0).random(u.shape)
    slope = np.prod([axis.h for axis in grid.axes]) * np.vdot(gradient, direction)

    steps = 0.5 ** np.arange(4, 10)
    changes = np.array([other.objective(u + s * direction, grid.target()) for s in steps])
    changes -= other.objective(u, grid.target())
    np.testing.assert_allclose(np.diff(np.log2(np.abs(changes))), -1, atol=0.1)
    np.testing.assert_allclose(np.diff(np.log2(np.abs(changes - steps * slope))), -2, atol=1e-3)


def test_the_preconditioner_saves_iterations_at_small_gamma():
    def iterations(**solver):
        return fracmpi.solve(with_regions((63, 63), alpha=1, gamma=1e-6, solver=solver)).iterations

    assert 3 * iterations() < iterations(preconditioner_rank=1)


def test_a_region_that_covers_the_grid_is_no_region():
    plain = control((29, 23), gamma=1e-10, tolerance=1e-10)
    result = fracmpi.solve(plain | {"control_region": [box([0, 0], [1, 1])]})
    assert result.converged
    assert worst_error(result.fields, plain) <= 1e-10


def test_a_region_between_grid_points_is_refused():
    case = with_regions((9, 9), [box([0.11, 0], [0.19, 1])])
    with pytest.raises(fracmpi.InputError, match=r"control_region\[0\].*no grid point"):
        fracmpi.solve(case)
