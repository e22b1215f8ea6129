"""Bounded and sparse controls, against full-grid proximal gradients and an exact solution."""

from unittest import mock

import numpy as np
import pytest
import reference
import reference_time
from bound_cases import (
    CASES,
    CONSTANT,
    LARGE,
    MIDDLING,
    NEVER_ACTIVE,
    bounded,
    keeps_the_law,
    small,
)
from cases import box, control, growing_from_the_start
from launching import write_toml
from random_bounds import on_rules_from_the_start
from time_cases import over_time, steered

import fracmpi
from fracmpi.axes.grid_panels import GridPanels
from fracmpi.axes.rule import Rule
from fracmpi.control.newton import step
from fracmpi.control.newton.quadrature_error import AxisMajorant
from fracmpi.control.newton.splitting import resolving


@pytest.mark.parametrize("name", CASES)
def test_against_the_full_grid(name):
    keeps_the_law(CASES[name])


@pytest.mark.parametrize("name", ["both bounds", "regions", "a source and faces"])
def test_on_bases_that_must_grow(name):
    with growing_from_the_start():
        keeps_the_law(CASES[name])


@pytest.mark.parametrize("name", CONSTANT)
def test_a_constant_control_keeps_every_bit(name):
    case, value = CONSTANT[name]
    assert (keeps_the_law(case).control[...] == value).all()


def test_bounds_that_are_never_active_change_nothing():
    free, held = fracmpi.solve(small()), keeps_the_law(NEVER_ACTIVE)
    for name in ("control", "state", "adjoint"):
        assert reference.relative_error(held.fields[name][...], free.fields[name][...]) <= 2e-8


@pytest.mark.parametrize("name", LARGE)
def test_on_rules_that_leave_points_out(name):
    with mock.patch.object(step, "count_nodes", wraps=step.count_nodes) as counted:
        result = keeps_the_law(LARGE[name])
    nodes = max(step.count_nodes(*call.args) for call in counted.call_args_list)
    assert nodes < np.prod(result.control.shape)


def test_an_exact_solution_is_met_at_second_order():
    """After Antil and Otarola, arXiv:1406.7460."""
    phi, power = "sin(2*pi*x)*sin(2*pi*y)", "(8*pi**2)**alpha"
    exact, errors = {"state": phi, "control": f"clip({phi}, 0, 0.5)"}, []
    target = [{"kind": "formula", "expression": f"(1 + {power})*{phi}"}]
    source = [{"kind": "formula", "expression": f"{power}*{phi} - {exact['control']}"}]
    for n in (15, 31, 63):
        case = control((n, n), gamma=1, target=target, source=source)
        result, grid = fracmpi.solve(bounded(case, lower=0, upper=0.5)), reference.FullGrid(case)
        assert result.converged
        errors.append(
            [reference.relative_error(result.fields[k][...], grid.formula(exact[k])) for k in exact]
        )
    assert -np.diff(np.log2(errors), axis=0) == pytest.approx(2, abs=0.2)


def test_a_faint_control_beside_a_source_is_not_taken_for_zero():
    case = control((23, 19), 1, 1, 1e-2, source=[box([0, 0], [1, 1], kind="box")])
    keeps_the_law(bounded(case, lower=0, upper="where(abs(x - 0.13) < 0.03, 1e-4, 0)"))


def test_the_error_of_a_bound_counts_at_every_step_in_time():
    rough = {"lower": "1 + 0.02*sin(777*x*y)"}
    case = steered(
        (20, 18), over_time(128), rough, gamma=10, tolerance=5e-3, solver={"max_rank": 10}
    )
    result = fracmpi.solve(case)
    assert 5e-3 < reference_time.worst_error(result.fields, case) <= result.error_estimate
    assert "problem.lower" in result.message


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_refining_ends_for_a_bound_whose_squares_overflow():
    jump = np.where(np.arange(300) < 141, 0, 1e160)[:, None]
    rule = Rule.of(GridPanels.of_points(300), [300], 10)
    rule = resolving(rule, jump, AxisMajorant(np.copy, rule), 1e-3)
    assert rule.lengths[np.searchsorted(rule.edges, 141, side="right") - 1] < 30


def test_too_many_nodes_end_with_a_remedy_and_a_true_estimate(monkeypatch, tmp_path, run_here):
    monkeypatch.setattr(step, "MOST_NODES", 3000)
    case = MIDDLING | {"solver": {"tolerance": 1e-7}}
    with on_rules_from_the_start():
        assert run_here("solve", write_toml(tmp_path / "in.toml", case), "-o", "out.h5") == 3
    result = fracmpi.load_result(tmp_path / "out.h5")
    assert "Use a coarser grid" in result.message
    assert 1e-7 < reference.worst_error(result.fields, case) <= result.error_estimate
