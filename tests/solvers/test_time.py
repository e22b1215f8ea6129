"""Problems in time, against a full grid that marches, exact solutions and the steady answer."""

import numpy as np
import pytest
from cases import box, control, keeps_promise, letter_h
from reference import FullGrid, expand, relative_error
from reference_time import Marching, worst_error
from time_cases import CASES, exact_caputo, exact_heat, formula, over_time

import fracmpi
from fracmpi.exports.exporting import ExportOptions, export
from fracmpi.results.window import Window
from fracmpi.settings.geometry import modes_of


@pytest.mark.parametrize("name", CASES)
def test_against_the_full_grid(name):
    case = CASES[name]
    result, marching = keeps_promise(case), Marching(case)
    assert all(np.allclose(field.points[-1], marching.times) for field in result.fields.values())
    if "control" in result.fields:
        exact = marching.solve()
        for key, value in marching.figures(exact["control"], exact["state"]).items():
            assert getattr(result, key) == pytest.approx(
                value, rel=10 * case["solver"]["tolerance"]
            )


@pytest.mark.parametrize(
    ("problem", "order"),
    [
        (exact_heat, 1),
        (lambda n, steps: exact_caputo(n, steps, 0.5), 1.5),
        (lambda n, steps: exact_caputo(n, steps, 0.8), 1.2),
    ],
    ids=["heat", "Caputo 0.5", "Caputo 0.8"],
)
def test_convergence_to_an_exact_solution(problem, order):
    """The grid is so fine that only the steps' error shows."""
    errors = []
    for steps in (64, 128):
        case, in_space, in_time = problem(4095, steps)
        result, some = fracmpi.solve(case), slice(100, None, 300)
        assert result.converged
        x, y, t = result.state.points
        exact = {
            name: np.einsum("i,j,k", in_space(x[some]), in_space(y[some]), values)
            for name, values in in_time(t).items()
        }
        errors.append([relative_error(result.fields[k][some, some, :], exact[k]) for k in exact])
    assert np.log2(np.divide(*errors)) == pytest.approx([order] * 2, abs=0.1)


def test_a_long_horizon_is_steady_in_its_middle():
    steady = control((15, 12), target=letter_h(2), tolerance=1e-8)
    exact = FullGrid(steady).solve()["control"]
    found = expand(fracmpi.solve(steady | {"time": over_time(2000, end=20.0)}).control)
    assert relative_error(found[..., 1000], exact) < 1e-6
    assert min(relative_error(found[..., k], exact) for k in (0, -1)) > 0.1


@pytest.mark.parametrize(
    "origin",
    ["result", "field", "run.nc", "run.mat", "run.h5", "run.vtkhdf", "plane.nc", "plane.vtkhdf"],
)
def test_a_run_that_starts_from_a_snapshot_continues_it(origin, tmp_path):
    whole = CASES["decay"] | {"solver": {"tolerance": 1e-9}}
    half = whole | {"time": over_time(15, end=0.05)}
    first = fracmpi.solve(half)
    first.save(tmp_path / "result")
    entry = {"kind": "file", "path": tmp_path / origin, "select": {"t": -1}}
    if origin == "field":
        second = fracmpi.solve(half, initial=first.solution.snapshot(0.05))
    else:
        if origin == "result":
            entry["dataset"] = "solution"
        else:
            at_end = origin.startswith("plane")
            window = Window.parse(modes_of(first.case), planes=["t=0.05"] * at_end)
            export({"solution": first.solution}, window, entry["path"], ExportOptions(1e6))
            entry["select"] = None if at_end else entry["select"]
        second = fracmpi.solve(half | {"initial": [entry]})
    assert not second.warnings
    exact = Marching(whole).solve()["solution"][..., 15:]
    assert relative_error(expand(second.solution), exact) < 1e-8


@pytest.mark.parametrize("name", ["all data", "bounds"])
def test_a_stored_control_as_a_source_gives_its_state(name, tmp_path):
    case = CASES[name]
    if "source" in case:  # with faces midway between points, so that no warning is due
        case = case | {"source": [case["source"][0] | box([15 / 32, 0.12], [29 / 32, 0.44])]}
    steered = fracmpi.solve(case)
    steered.save(tmp_path / "run.h5")
    stored = {"kind": "file", "path": tmp_path / "run.h5", "dataset": "control", "profile": "beta"}
    problem = {"kind": "equation", "alpha": 0.5, "beta": case["problem"].get("beta", 1)}
    simulated = fracmpi.solve(case | {"problem": problem, "target": [stored]})
    assert not simulated.warnings
    assert relative_error(expand(simulated.solution), expand(steered.state)) < 1e-4


@pytest.mark.parametrize("origin", ["profile", "array", "function"])
def test_only_the_end_of_a_target_matters_but_all_of_it_is_stored(origin):
    fading = formula("1/(0.1 + x + y)", profile="exp(-25*t)")
    case = CASES["final, faded"] | {"target": [fading]}
    values = Marching(case).target()
    given = {"array": values, "function": lambda x, y, t: np.exp(-25 * t) / (0.1 + x + y)}
    result = fracmpi.solve(case, target=given.get(origin))
    assert result.converged
    assert worst_error(result.fields, case) < 1e-6
    assert relative_error(expand(result.target), values) < 1e-6
