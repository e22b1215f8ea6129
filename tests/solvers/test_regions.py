import numpy as np
import pytest
from cases import box, control, gaussian, keeps_promise
from reference import FullGrid, expand, relative_error, worst_error
from region_cases import CASES, with_regions

import fracmpi
from fracmpi.assembly.capacity import Memory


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


APART = [box([0.6, 0.1], [0.7, 0.9]), box([0.1, 0.1], [0.15, 0.9])]


def test_a_target_that_is_zero_where_it_is_observed_needs_no_control():
    between = [box([0.2, 0.2], [0.55, 0.8], kind="box"), box([0.3, 0.1], [0.5, 0.4], kind="box")]
    case = with_regions((90, 70), observed=APART, target=between)
    result = fracmpi.solve(case)
    assert (result.status, result.error_estimate, result.objective) == ("converged", 0, 0)
    assert not any(expand(result.fields[name]).any() for name in ("control", "state", "adjoint"))
    assert relative_error(expand(result.target), FullGrid(case).target()) < 1e-12


@pytest.mark.parametrize("dense", [False, True])
def test_a_target_that_is_faint_where_it_is_observed_keeps_the_tolerance(dense):
    case = with_regions((90, 70), observed=APART, target=[gaussian([0.37, 0.5], 0.02)])
    grid = FullGrid(case)
    assert 0 < (grid.target() * grid.region("observation_region")).max() < 1e-25
    keeps_promise(case, target=grid.target() if dense else None)


def test_a_tight_tolerance_at_a_small_gamma_is_not_refused():
    """Rounding errors in the residual decide the estimate: 3e-9 to 1.3e-8, by the processor."""
    case = with_regions((61, 43), controlled=None, alpha=1, gamma=1e-9, tolerance=1e-8)
    result = fracmpi.solve(case)
    assert worst_error(result.fields, case) <= min(result.error_estimate, 1e-8)
    assert result.error_estimate < 2e-8


def test_a_problem_that_varies_along_one_axis_only_still_converges():
    """Its defects have one fibre each, so that they show the bases few directions to grow in."""
    operator = {"boundary": ["dirichlet", "neumann"]}
    slab = {"controlled": [box([0.1, 0], [0.5, 1])], "observed": [box([0.3, 0], [0.9, 1])]}
    target = [box([0.4, 0], [0.8, 1], kind="box")]
    keeps_promise(with_regions((600, 12), **slab, gamma=1e-5, target=target, operator=operator))


def scattered(count, dimension):
    corners = np.random.default_rng(0).uniform(0, 0.9, (count, dimension))
    return [box(lower, lower + 0.1) for lower in corners]


def test_hundreds_of_boxes():
    keeps_promise(with_regions((120, 90), scattered(300, 2), scattered(40, 2), gamma=1e-3))


def test_boxes_that_need_too_large_a_core_are_refused_at_once():
    with pytest.raises(fracmpi.InputError, match=r"with 3,001 boxes.*GB is available"):
        fracmpi.solve(with_regions((65535,) * 3, scattered(3000, 3)))


def test_bases_that_outgrow_the_memory_end_with_a_true_estimate(monkeypatch):
    monkeypatch.setattr(Memory, "largest_core", 1500)
    case = with_regions((200, 150))
    result = fracmpi.solve(case)
    assert result.status == "max_rank"
    assert "memory" in result.message
    assert 1e-6 < worst_error(result.fields, case) <= result.error_estimate


@pytest.mark.parametrize(("alpha", "tolerance"), [(0.5, 1e-4), (0.1, 1e-4), (1, 1e-2)])
def test_small_regions_in_opposite_corners(alpha, tolerance):
    """The first bases carry almost nothing from one to the other."""
    corners = [box([0, 0], [0.1, 0.1])], [box([0.9, 0.9], [1, 1])]
    target = [gaussian([0.5, 0.5], 0.2)]
    keeps_promise(with_regions((90, 70), *corners, alpha=alpha, tolerance=tolerance, target=target))


def test_a_weak_preconditioner_is_given_enough_steps():
    solver = {"preconditioner_rank": 2}
    case = with_regions((40, 36), gamma=1e-8, tolerance=1e-4, solver=solver)
    assert keeps_promise(case).iterations > 500
