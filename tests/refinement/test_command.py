"""What `fracmpi refine` prints, writes and refuses."""

import json

import pytest
from launching import write_toml
from PIL import Image

import fracmpi

CASE = {
    "grid": {"n": [63, 63]},
    "problem": {"alpha": 0.5, "gamma": 1e-2},
    "target": [{"kind": "gaussian", "center": [0.5, 0.5], "width": 0.1}],
}
LINE = CASE | {"grid": {"n": [63]}, "target": [{"kind": "product", "factors": ["x*(1 - x)"]}]}


@pytest.fixture
def refined(run_here, tmp_path, capsys):
    def found(case, *args, status=0):
        assert run_here("refine", write_toml(tmp_path / "in.toml", case), "--json", *args) == status
        return json.loads(capsys.readouterr().out, parse_constant=pytest.fail)

    return found


def test_the_text_has_the_figures_of_the_json(refined, run_here, capsys, tmp_path):
    found = refined(CASE, "--levels", 3)
    assert [grid["n"] for grid in found["space"]["grids"]] == [[63, 63], [31, 31], [15, 15]]
    assert found["objective_on_grid"] == pytest.approx(fracmpi.solve(CASE).objective)
    assert run_here("refine", "in.toml", "--levels", 3, "--plot", "orders.png") == 0
    text = capsys.readouterr().out
    assert "leave out grid.n" in text and all(found["space"]["measured"].values())
    assert f"{found['error']['state']:.1e}" in text and f"{found['objective']:.8g}" in text
    assert Image.open(tmp_path / "orders.png").format == "PNG"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.toml", "orders.png"]


def test_the_json_has_the_released_keys(refined):
    found = refined(LINE | {"time": {"end": 1, "steps": 64}}, "--levels", 3)
    assert found.keys() == {
        *("order", "error", "erratic", "objective", "objective_on_grid", "objective_error"),
        *("accuracy", "needed", "solver_error", "space", "time", "warnings", "notes"),
    }
    assert found["needed"]["state"].keys() == {"n", "steps"}
    for series in found["space"], found["time"]:
        assert series.keys() >= {"order", "error", "trend", "objective_order", "grids"}
        assert series["grids"][1].keys() >= {
            *("n", "steps", "spacing", "status", "objective", "solver_error", "seconds"),
            *("change", "order"),
        }


def test_a_finer_grid_is_announced_and_replaces_one_that_is_refused(run_here, tmp_path, capsys):
    """The least eigenvalue on 15 x 15 points is 19.68, and so the shift makes it negative."""
    path = write_toml(tmp_path / "in.toml", CASE | {"operator": {"shift": -19.7}})
    assert run_here("refine", path, "--levels", 3) == 0
    *_, coarser, notice, finer = capsys.readouterr().err.splitlines()
    assert coarser.startswith("31 x 31") and finer.startswith("127 x 127")
    assert notice.endswith("also solving on 127 x 127 points")


def test_a_region_of_no_volume_gets_a_warning_and_says_why_nothing_is_measured(refined):
    point = [{"lower": [0.5, 0.5], "upper": [0.5, 0.5]}]
    found = refined(CASE | {"grid": {"n": [39, 39]}, "observation_region": point})
    assert "vanishes with the spacing" in found["warnings"][0]
    assert "has no volume" in found["notes"][0] and "extrapolated" in found["notes"][0]
    assert found["space"]["continuous"] is None and not any(found["space"]["measured"].values())
    assert found["error"]["state"] > 0.5 and found["needed"]["state"] is None


def test_an_input_without_a_grid_has_only_its_steps_studied(refined, run_here, capsys):
    case = LINE | {"grid": {"domain": [[0, 1]]}, "time": {"end": 1, "steps": 32}}
    case["solver"] = {"tolerance": 1e-4}
    found = refined(case, "-o", "kept")
    assert "space" not in found and found["needed"]["state"].keys() == {"steps"}
    assert run_here("refine", "in.toml", "-o", "kept") == 0
    assert f"  {found['needed']['state']['steps']} steps" in capsys.readouterr().out


def test_a_zero_field_has_no_error_and_no_order(refined):
    found = refined(CASE | {"target": [CASE["target"][0] | {"weight": 0}]}, "--plot", "zero.png")
    assert set(found["error"].values()) == {0} and set(found["order"].values()) == {None}


def test_a_solution_that_every_grid_has_exactly_is_bounded_by_the_solvers_error(refined):
    parabola = {"problem": {"kind": "equation", "alpha": 1}, "grid": {"n": [63]}}
    found = refined(parabola | {"target": [{"kind": "product", "factors": ["1"]}]})
    assert found["space"]["trend"] == {"solution": "unresolved"}
    assert found["error"]["solution"] < 1e-5 and "upper bound" in found["notes"][1]


def test_a_feature_that_no_grid_resolves_is_reported(refined):
    found = refined(CASE | {"target": [CASE["target"][0] | {"width": 1e-3}]})
    assert min(found["error"].values()) > 0.5
    assert any("do not resolve" in note for note in found["notes"])


def test_a_solve_that_misses_its_tolerance_gives_status_3(refined):
    found = refined(CASE | {"solver": {"max_rank": 2}}, status=3)
    assert "not converged on 63 x 63 points" in found["warnings"][0]


def test_kept_results_are_reused_unless_the_input_changes(refined, run_here, tmp_path, capsys):
    first = refined(CASE, "-o", "kept")
    stamps = {path: path.stat().st_mtime_ns for path in (tmp_path / "kept").iterdir()}
    assert len(fracmpi.load_result(tmp_path / "kept/continuous_0.01.h5").panels) == 2
    assert fracmpi.load_result(tmp_path / "kept/63x63.h5").converged
    assert first["error"] == pytest.approx(refined(CASE)["error"], rel=1e-6)
    assert refined(CASE, "-o", "kept") == first
    assert run_here("refine", "in.toml", "-o", "kept", "--set", "problem.gamma=1") == 2
    assert "different input; pass --force" in capsys.readouterr().err
    assert stamps == {path: path.stat().st_mtime_ns for path in (tmp_path / "kept").iterdir()}
    forced = refined(CASE, "-o", "kept", "--set", "problem.gamma=1", "--force", "--extrapolate")
    assert forced["objective"] != first["objective"] and forced["space"]["continuous"] is None


def test_a_stopped_study_goes_on_to_the_same_figures(refined, run_here, capsys):
    case = LINE | {"solver": {"tolerance": 1e-4}}
    whole, statuses = refined(case, "--levels", 3), []
    while len(statuses) < 60 and 0 not in statuses:
        statuses.append(
            run_here("refine", "in.toml", "--levels", 3, "-o", "kept", "--time-limit", 0)
        )
    assert statuses[0] == 75 and set(statuses) == {75, 0}
    assert "run the same command again" in capsys.readouterr().err
    found = refined(case, "--levels", 3, "-o", "kept")
    assert found["error"] == pytest.approx(whole["error"], rel=1e-3)


def test_only_force_discards_the_checkpoint_of_another_input(refined, run_here, tmp_path):
    write_toml(tmp_path / "in.toml", CASE)
    assert run_here("refine", "in.toml", "-o", "kept", "--time-limit", 0) == 75
    assert run_here("refine", "in.toml", "-o", "kept", "--set", "problem.gamma=1") == 2
    refined(CASE, "-o", "kept", "--set", "problem.gamma=1", "--force")
    assert not [*tmp_path.glob("kept/*.ckpt")]


@pytest.mark.parametrize(
    ("args", "cause"),
    [
        (["--levels", 2], "--levels"),
        (["--accuracy", "nan"], "between 0 and 1"),
        (["--time-limit", 5], "needs -o DIR"),
        (["--plot", "orders.txt"], "extension"),
        (["-o", "in.toml"], "cannot make the directory"),
        (["--set", "operator.shift=-20"], "shift"),
    ],
)
def test_bad_input_names_its_cause(args, cause, run_here, tmp_path, capsys):
    assert run_here("refine", write_toml(tmp_path / "in.toml", CASE), *args) == 2
    assert cause in capsys.readouterr().err
