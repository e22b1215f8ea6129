import shutil
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from launching import ROOT

sys.path.insert(0, str(ROOT))

from benchmarks import page
from benchmarks.speed import boxes, catalogue, full_grid, inputs, no_grid, same_error, timings
from benchmarks.speed.comparing import require_close
from benchmarks.speed.running import run, solve
from benchmarks.speed.true_error import read, sine_series, worst_error

PAGE = ROOT / "docs/performance.md"
ONE_BOX = inputs.without_grid(inputs.letter_h(1)) | {
    "target": [{"kind": "box", "lower": [0.2, 0.3, 0.4], "upper": [0.6, 0.8, 0.7]}]
}


def test_the_page_shows_the_stored_timings(tmp_path):
    copy = shutil.copy(PAGE, tmp_path / "performance.md")
    page.rewrite(copy, catalogue.tables(timings.load()))
    assert copy.read_text(encoding="utf-8") == PAGE.read_text(encoding="utf-8")


def test_each_case_is_stored_once_under_a_benchmark_that_exists():
    measured = timings.load()
    cases = [timing.case for own in measured.values() for timing in own]
    assert len(cases) == len(set(cases))
    assert set(measured) <= set(catalogue.TIMED)


def test_a_stopped_method_gives_a_lower_bound_and_a_missing_time_no_ratio():
    timing = timings.Timing("case", command=0.5).against("PCG", 617.0, unfinished=True)
    assert timings.against_other_methods([timing]).endswith(
        "| case | PCG | over 617 s | over 1,200 | - |"
    )


def test_a_benchmark_times_the_command_and_the_full_grid(tmp_path):
    (timing,) = boxes.h_1023(tmp_path, n=15)
    assert timing.case == "H, n = 15"
    assert timing.command > timing.solve > 0
    assert timing.other_seconds > 0


def test_a_control_that_differs_from_the_full_grid_is_refused(tmp_path):
    case = inputs.letter_h(15)
    solved, exact = solve(case, tmp_path), full_grid.control(case)
    exact[3, 4, 5] += 3e-6 * np.linalg.norm(exact)
    with pytest.raises(RuntimeError, match="errs by"):
        require_close(solved, exact)


def test_the_summed_sine_series_agrees_with_a_solve_without_a_grid(tmp_path):
    assert worst_error(read(solve(ONE_BOX, tmp_path).file), sine_series(ONE_BOX)) < 1e-6


def test_coarse_finite_elements_come_near_the_sine_series(tmp_path):
    pytest.importorskip("ngsolve")
    design, exact = inputs.Design(3, 2, 5, 0, 6, 1e-6), sine_series(ONE_BOX)
    attempt = same_error.cheapest_elements(ONE_BOX, design, exact, 2e-2, tmp_path)
    assert 1e-4 < attempt.error < 2e-2


def test_only_a_commit_that_the_clone_has_gives_a_command_and_it_runs_that_code(tmp_path):
    assert no_grid.command_at("0" * 40, tmp_path) is None
    if not (ROOT / ".git").exists():
        pytest.skip("this is not a clone")
    command = no_grid.command_at("HEAD", tmp_path)
    (tmp_path / "old/fracmpi/__init__.py").write_text("print('old'); raise SystemExit")
    assert run(command)[1] == "old\n"


def test_a_command_is_ended_at_its_limit():
    with pytest.raises(TimeoutError):
        run(["sleep", 10], limit=0.1)


def test_a_long_grids_factors_are_told_from_start_up(monkeypatch, tmp_path):
    def timed(case, folder):
        command, alone = (9, 6) if "n" in case["grid"] else (4, 3)
        summary = {"phase_seconds": {"transforms": {"maximum": 1}}}
        return SimpleNamespace(command_seconds=command, solve_seconds=alone, summary=summary)

    monkeypatch.setattr(no_grid, "solve", timed)
    row = no_grid.long_grid_row(inputs.letter_h(15), tmp_path)
    assert row[2:] == ["1.00 s", "2.00 s", "2.2", "1.5"]
