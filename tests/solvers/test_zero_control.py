"""A control that holes or bounds make zero is exactly zero, and the other fields are right."""

from dataclasses import replace

import numpy as np
import pytest
from bound_cases import bounded, keeps_the_law
from cases import box, control, gaussian, keeps_promise, letter_h, product
from launching import write_toml
from reference import FullGrid, worst_error
from wall_cases import APART, EVERYWHERE, ON_RIGHT, RIGHT, RING, ZERO, has_no_control, walled

import fracmpi
from fracmpi.settings.loading import load_case


@pytest.mark.parametrize("name", ZERO)
def test_holes_that_leave_the_control_nothing_to_do(name):
    case, cause = ZERO[name]
    result = has_no_control(case)
    assert cause in " ".join(result.warnings)
    assert fracmpi.verify(result).passed


@pytest.mark.parametrize(
    "case",
    [
        pytest.param(walled(operator=RING), id="the way round a ring"),
        pytest.param(walled(hole=[box([0.45, 0], [0.55, 0.9])]), id="a gap"),
        pytest.param(
            walled(hole=[box([0.46, 0], [0.49, 1]), box([0.4, 0], [0.6, 0.1])]), id="thin"
        ),
        pytest.param(walled(operator={"fractional": "integral"}), id="the integral operator"),
        pytest.param(walled(ON_RIGHT, source=[EVERYWHERE], observation_region=[]), id="a source"),
    ],
)
def test_holes_that_do_not(case):
    result = keeps_promise(case)
    assert result.control_norm > 0
    assert not any("wall" in warning for warning in result.warnings)


def test_a_bound_that_forbids_zero_holds_behind_a_wall():
    result = keeps_promise(bounded(walled(), lower=0.5))
    assert result.control[0, 0] == 0.5


COLD = [entry | {"weight": -1} for entry in letter_h(2)]
NO_ROOM = {
    "sparsity": bounded(control((23, 19)), lower="-x", upper="where(x < y, 1, 0)", sparsity=0.5),
    "heating only where it is not wanted": bounded(
        control((23, 19), target=COLD), lower=0, upper="maximum(x - y, 0)"
    ),
    "cooling only outside the region": bounded(
        control((23, 19), target=COLD, control_region=[RIGHT]), lower="minimum(x - 0.5*y - 0.1, 0)"
    ),
}


@pytest.mark.parametrize("name", NO_ROOM)
def test_the_zeros_of_a_formula_bound_are_not_lost_to_compression(name):
    result = keeps_the_law(NO_ROOM[name])
    assert not result.control[...].any()
    assert fracmpi.verify(result).passed


def test_a_bound_far_below_its_own_rounding_errors_is_not_taken_for_zero():
    case = bounded(control((23, 19), target=COLD), lower="where(x < 0.5, -1e-20, 0)", upper=1)
    result = fracmpi.solve(case | {"solver": {"tolerance": 1e-3}})
    assert result.control[...].any() or not result.converged


@pytest.mark.parametrize("margin", [-1e-5, 1e-5])
def test_a_sparse_control_is_zero_only_beyond_its_threshold(margin):
    case = control((90, 80), tolerance=1e-2, target=[gaussian([0.4, 0.5], 0.15)])
    grid = FullGrid(case)
    threshold = grid.inverse_power(grid.target()).max()
    result = keeps_promise(bounded(case, sparsity=threshold * (1 + margin)))
    assert result.control[...].any() == (margin < 0)
    assert fracmpi.verify(result).passed


def test_verify_passes_zero_only_for_a_control_that_is_faint_beside_its_argument():
    bump, level = gaussian([0.4, 0.5], 0.15), box([0, 0], [1, 1], kind="box")
    case = bounded(control((23, 19), tolerance=1e-2, target=[bump]), lower=0)
    grid = FullGrid(case)
    offsetting = (grid.inverse_power(grid.target()) / grid.inverse_power(np.ones(grid.shape))).max()

    def leaving(share):
        return case | {"target": [bump, level | {"weight": (share - 1) * offsetting}]}

    zero = fracmpi.solve(leaving(-1e-8))
    assert not zero.control[...].any()
    for share, passes in {1e-8: True, 1e-3: False}.items():
        assert grid.inverse_power(FullGrid(leaving(share)).target()).max() > 0  # so is the control
        stored = replace(zero, case=load_case(leaving(share)))
        assert (fracmpi.verify(stored).errors["control"] <= 1e-2) == passes


def test_check_warns_of_a_wall(tmp_path, run_here, capsys):
    assert run_here("check", write_toml(tmp_path / "in.toml", walled())) == 0
    assert APART in capsys.readouterr().err


def test_a_zero_target_with_a_source_does_not_excuse_the_error_of_a_bound():
    case = control((41, 37), tolerance=1e-3, target=[product(0, 1)], solver={"max_rank": 14})
    case["source"], case["problem"]["lower"] = [gaussian([0.4, 0.5], 0.2)], "-0.3*(x + y < 1.01)"
    result = fracmpi.solve(case)
    assert result.status == "max_rank"
    assert worst_error(result.fields, case) <= result.error_estimate


@pytest.mark.parametrize(("weight", "tolerance"), [(1e-6, 1e-2), (1e-8, 1e-4)])
def test_a_tiny_control_beside_a_large_forbidden_one_is_not_taken_for_zero(weight, tolerance):
    case = control((19, 15), 1, tolerance=tolerance, target=[product("x - 0.5", 1)])
    case["observation_region"] = [box([0, 0], [0.4, 1]), box([0.6, 0], [1, 1], weight=weight)]
    case["hole"], case["problem"]["lower"] = [box([0.45, 0], [0.55, 1])], 0
    assert keeps_promise(case).control_norm > 0


def test_a_forbidden_control_for_a_target_that_has_all_but_vanished_where_it_is_observed():
    window = [box([0.06, 0.03], [0.458, 0.5])]
    case = control((23, 40), 1, 1e-3, 1e-3, [gaussian([1, 0.32], 0.04)], observation_region=window)
    case["problem"]["upper"] = 0
    assert keeps_promise(case).control_norm == 0
