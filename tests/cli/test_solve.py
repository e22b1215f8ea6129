import json
import os
import pty
import subprocess
import termios
import tomllib

import h5py
import numpy as np
import pytest
from cases import control, keeps_promise, product, write_gaussians
from launching import FRACMPI, ROOT, write_toml
from reference import worst_error

from fracmpi.settings.loading import load_case

EXAMPLES = sorted((ROOT / "inputs").glob("*.toml"))


@pytest.mark.parametrize("processes", [1, 2])
def test_a_solve_writes_a_file_that_h5py_alone_reads(cli, tmp_path, processes):
    write_toml(tmp_path / "in.toml", control((40, 31, 23)))
    words = "solve", "in.toml", "-o", "out.h5", "--set", "problem.gamma=1e-4", "--json"
    done = cli(*words, processes=processes, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["status"] == "converged"
    assert done.stderr.count("true residual") == 1
    assert sorted(os.listdir(tmp_path)) == ["in.toml", "out.h5"]
    with h5py.File(tmp_path / "out.h5") as result:
        assert worst_error(result, control((40, 31, 23), gamma=1e-4)) <= 1e-6


def test_a_tolerance_out_of_reach_exits_with_3_and_keeps_the_best_result(cli, tmp_path):
    write_toml(tmp_path / "in.toml", control((40, 31, 23), solver={"max_rank": 4}))
    done = cli("solve", "in.toml", "-o", "out.h5", processes=2, cwd=tmp_path)
    assert done.returncode == 3
    assert done.stderr.count("Raise solver.max_rank") == 1
    with h5py.File(tmp_path / "out.h5") as result:
        assert result.attrs["status"] == "max_rank"


def nan_in_the_last_term(folder):
    with h5py.File(folder / "terms.h5", "w") as file:
        file["weights"], file["factor_0"] = np.ones(50), np.ones((9, 50))
        file["factor_1"] = np.column_stack([np.ones((9, 49)), np.full(9, np.nan)])
    return control((9, 9), target=[{"kind": "file", "path": "terms.h5"}])


@pytest.mark.parametrize(
    ("make", "output", "words"),
    [
        (lambda _: control((9, 9), solver={"tolerence": 1}), "out.h5", "tolerence"),
        (lambda _: control((9, 9), target=[product("open('f')", "1")]), "out.h5", "factors[0]"),
        (lambda _: control((10**11, 9)), "out.h5", "GB is available"),
        (
            lambda _: control((9, 9), target=[{"kind": "file", "path": "gone.h5"}]),
            "out.h5",
            "gone.h5",
        ),
        (nan_in_the_last_term, "out.h5", "terms.h5"),
        (lambda _: control((9, 9)), "in.toml", "the input itself"),
        (nan_in_the_last_term, "terms.h5", "--force"),
        (lambda _: control((9, 9)), "nowhere/out.h5", "nowhere"),
    ],
)
def test_bad_input_ends_every_process_with_one_message(cli, tmp_path, make, output, words):
    write_toml(tmp_path / "in.toml", make(tmp_path))
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    done = cli("solve", "in.toml", "-o", output, processes=3, cwd=tmp_path)
    assert done.returncode == 2
    # On a slow machine there may also be lines of progress, which start with the time.
    assert sum(not line.startswith("[0:") for line in done.stderr.splitlines()) == 1
    assert words in done.stderr
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_force_never_replaces_the_data_of_the_target(cli, tmp_path):
    write_toml(
        tmp_path / "in.toml", control((9, 9), target=[write_gaussians(tmp_path / "t.csv", 3, 2)])
    )
    done = cli("solve", "in.toml", "-o", "t.csv", "--force", cwd=tmp_path)
    assert (done.returncode, (tmp_path / "t.csv").read_text()[:4]) == (2, "x,y,")


def test_under_a_launcher_one_process_exports(cli, tmp_path):
    done = cli("export", ROOT / "tests/data/result_v1.h5", "-o", tmp_path / "u.npy", processes=3)
    assert (done.returncode, done.stderr.count("wrote")) == (0, 1)


def test_check_estimates_the_output_within_a_factor_of_two(cli, tmp_path):
    write_toml(tmp_path / "in.toml", control((8191,) * 3))
    report = cli("check", "in.toml", cwd=tmp_path).stdout.split()
    assert os.listdir(tmp_path) == ["in.toml"]
    cli("solve", "in.toml", "-o", "out.h5", cwd=tmp_path)
    assert report[-1] == "MB"
    assert 0.5 < float(report[-2]) * 1e6 / (tmp_path / "out.h5").stat().st_size < 2


def test_a_terminal_gets_a_bar_and_a_log_gets_plain_lines(cli, tmp_path):
    write_toml(
        tmp_path / "in.toml", control((9, 9), target=[write_gaussians(tmp_path / "t.csv", 9000, 2)])
    )
    words = ["solve", "in.toml", "-o", "out.h5", "--force"]
    plain = cli(*words, cwd=tmp_path).stderr
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 100))
    subprocess.run([*FRACMPI, *words], cwd=tmp_path, stderr=terminal, check=True, timeout=60)
    assert "compressing target, pass 1: 9,000 terms done" in plain
    assert "%|" not in plain
    assert "%|" in os.read(screen, 65536).decode()


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.stem)
def test_every_example_on_a_small_grid(example):
    text = example.read_text()
    assert "# Cost:" in text
    assert f"solve inputs/{example.name}" in text
    case = tomllib.loads(text)
    # The reference for an operator that is not separable is a dense matrix, and bounds need
    # thousands of its steps.
    loaded = load_case(case)
    shape = [31, 24, 19, 9] if loaded.is_separable and not loaded.has_bounds else [13, 9, 7]
    if "time" in case:
        shape, case["time"]["steps"] = [13, 9, 7], 6
    case["grid"]["n"] = shape[: len(case["grid"]["n"])]
    case.setdefault("solver", {}).setdefault("tolerance", 1e-6)
    keeps_promise(case)


def test_the_output_is_named_after_the_input_by_default(cli, tmp_path):
    plate = ROOT / "inputs/cooled_plate_3d.toml"
    done = cli("solve", plate, "--set", "grid.n=[50,30,10]", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert os.listdir(tmp_path) == ["cooled_plate_3d.h5"]
