import json
import shutil

import h5py
import pytest
from known_errors import case_of, regions

import fracmpi
from fracmpi.results.writing import write_result


@pytest.fixture(scope="module")
def good(tmp_path_factory):
    path = tmp_path_factory.mktemp("verify") / "good.h5"
    write_result(fracmpi.solve(case_of([5000, 4000])), path, force=False)
    return path


def test_a_good_result_passes_without_mpi(cli, good):
    done = cli("verify", good, env={"MPI4PY_LIBMPI": "no-such-library"})
    assert done.returncode == 0, done.stderr
    for word in ("sampled modes", "control", "state", "adjoint", "target", "passed"):
        assert word in done.stdout


def test_a_spoiled_result_fails_alike_on_any_number_of_processes(cli, good, tmp_path):
    path = shutil.copy(good, tmp_path)
    with h5py.File(path, "r+") as file:
        file["state/core"][...] *= 1 + 1e-4
        del file["state/core"].attrs["fracmpi_checksum"]
    reports = []
    for processes in (1, 3):
        done = cli("verify", path, "--json", processes=processes)
        assert done.returncode == 3, done.stderr
        reports.append(json.loads(done.stdout))
    assert not reports[0]["passed"]
    assert reports[0]["errors"]["state"] == pytest.approx(1e-4, rel=0.02)
    assert reports[1]["errors"] == pytest.approx(reports[0]["errors"], rel=1e-3)


@pytest.mark.parametrize(
    ("shape", "tolerance", "route"),
    [([31, 20], 1e-6, "full-grid solve"), ([2100, 8], 1e-2, "second solve")],
)
def test_regions_on_two_processes(cli, tmp_path, shape, tolerance, route):
    result = fracmpi.solve(case_of(shape, {"coefficients": ["1 + x", 1]}, tolerance, **regions(2)))
    write_result(result, tmp_path / "r.h5", force=False)
    done = cli("verify", tmp_path / "r.h5", "--json", processes=2)
    assert done.returncode == 0, done.stdout + done.stderr
    report = json.loads(done.stdout)
    assert report["route"] == route and report["confirmed"]


@pytest.mark.parametrize("problem", [{}, {"upper": 1}], ids=["modes", "bounds"])
def test_a_ball_in_time_on_two_processes(cli, tmp_path, problem):
    ball = {"kind": "ball", "center": [0.4, 0.5], "radius": 0.3, "profile": "t"}
    case = case_of([13, 10], target=[ball], time={"end": 1.0, "steps": 6})
    case["problem"] |= problem
    write_result(fracmpi.solve(case), tmp_path / "r.h5", force=False)
    done = cli("verify", tmp_path / "r.h5", "--json", processes=2)
    assert done.returncode == 0, done.stdout + done.stderr
    assert json.loads(done.stdout)["confirmed"]


def test_a_file_that_is_no_result_gives_one_message(cli, tmp_path):
    (tmp_path / "notes.h5").write_text("not HDF5")
    done = cli("verify", tmp_path / "notes.h5", processes=2)
    assert done.returncode == 2
    assert done.stderr.count("notes.h5") == 1 and "Traceback" not in done.stderr
