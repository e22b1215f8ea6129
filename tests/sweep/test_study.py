import csv
import os
import signal
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import h5py
import numpy as np
import pytest
from launching import write_toml
from reference import worst_error

from fracmpi import runs
from fracmpi.errors import InputError
from fracmpi.parallel import signals
from fracmpi.parallel.communicator import Communicator
from fracmpi.parallel.job import Observer
from fracmpi.sweep import running
from fracmpi.sweep.cases import plan
from fracmpi.sweep.study import SweepOptions, sweep
from fracmpi.targets.datum import Datum

GAMMAS = "problem.gamma=1e-1,1e-3,1e-5"


@pytest.fixture(autouse=True)
def document(tmp_path, monkeypatch):
    """The input in `in.toml`, whose target is a table of Gaussians."""
    monkeypatch.chdir(tmp_path)
    table = np.random.default_rng(0).uniform([0, 0, 0, 0.1, -1], [1, 1, 1, 0.3, 1], (20, 5))
    np.savetxt("blobs.csv", table, delimiter=",", header="x,y,z,width,weight", comments="")
    document = {
        "grid": {"n": [15, 12, 9]},
        "problem": {"alpha": 0.5, "gamma": 1.0},
        "target": [{"kind": "gaussians", "path": "blobs.csv"}],
    }
    write_toml("in.toml", document)
    return document


@pytest.fixture
def compressions(monkeypatch):
    """Grows by one for each compression of a target."""
    calls, compress = [], Datum._compress
    monkeypatch.setattr(Datum, "_compress", lambda *args: calls.append(1) or compress(*args))
    return calls


def run(*varied, overrides=(), **options):
    variants = plan("in.toml", varied, overrides)
    return sweep(variants, Path("study"), Communicator(), SweepOptions(**options), Observer())[1]


@pytest.mark.parametrize(
    ("varied", "coefficient", "count"),
    [("problem.alpha=0.5,1", 0.02, 1), ("problem.alpha=0.5,1", 1, 0), (GAMMAS, 0.02, 0)],
)
def test_varying_alpha_warns_of_a_coefficient_inside_the_power(varied, coefficient, count):
    observer, warnings = Observer(), []
    observer.warning = warnings.append
    variants = plan("in.toml", [varied], [f"operator.coefficients={coefficient}"])
    sweep(variants, Path("study"), Communicator(), SweepOptions(), observer)
    assert len([each for each in warnings if "raised to the power alpha" in each]) == count


def table():
    with open("study/summary.csv", newline="") as file:
        return list(csv.DictReader(file))


def statuses():
    return [row["status"] for row in table()]


def stamps():
    return {entry.name: entry.inode() for entry in os.scandir("study") if entry.name[-3:] == ".h5"}


def assert_all_within_tolerance(document):
    for row in table():
        varied = {name: row.get(f"problem.{name}", "0.5") for name in ("alpha", "gamma")}
        problem = {name: float(value) for name, value in varied.items()}
        with h5py.File(f"study/{row['file']}") as file:
            assert worst_error(file, document | {"problem": problem}) <= 1e-6
            assert row["status"] == file.attrs["status"] == "converged"
            for name in ("objective", "misfit", "control_norm", "iterations"):
                assert float(row[name]) == file.attrs[name]
            assert float(row["seconds"]) == file.attrs["solve_seconds"]
    assert set(os.listdir("study")) == {"summary.csv", *(row["file"] for row in table())}


def test_one_compression_serves_every_case(document, compressions):
    assert run(GAMMAS, "problem.alpha=0.5,1") == 0
    assert len(table()) == 6
    assert len(compressions) == 1
    assert_all_within_tolerance(document)


def test_a_shared_target_that_is_too_coarse_is_not_trusted(monkeypatch, document, compressions):
    monkeypatch.setattr("fracmpi.sweep.sharing._SHARED_MARGIN", 1e-5)
    assert run(GAMMAS) == 0
    assert len(compressions) > 1
    assert_all_within_tolerance(document)


def test_cases_with_other_targets_do_not_share(document):
    assert run("problem.gamma=1,0.1", "target.0.weight=1,3") == 0
    plain, tripled = np.reshape([float(row["control_norm"]) for row in table()], (2, 2)).T
    np.testing.assert_allclose(tripled, 3 * plain, rtol=1e-5)


def test_a_rerun_solves_only_what_is_new(compressions):
    run("problem.gamma=1e-3,1e-1")
    before = stamps()
    os.utime("blobs.csv")
    assert run("problem.gamma=1e-3,1e-1", overrides=["checkpoint.every_seconds=5"]) == 0
    assert len(compressions) == 1
    assert run(GAMMAS) == 0
    assert before.items() < stamps().items()
    assert statuses() == ["converged"] * 3


@pytest.mark.parametrize("change", ["input", "data", "damage"])
def test_a_result_that_no_longer_fits_is_replaced_only_by_force(change):
    run("problem.gamma=1")
    overrides = ["problem.beta=2"] if change == "input" else []
    if change == "data":
        with open("blobs.csv", "a") as file:
            file.write("0.5,0.5,0.5,0.2,1\n")
    if change == "damage":
        os.truncate("study/problem.gamma=1.h5", 3000)
    before = stamps()
    with pytest.raises(InputError, match=f"{change}.*--force"):
        run("problem.gamma=1", overrides=overrides)
    assert stamps() == before
    assert run("problem.gamma=1", overrides=overrides, force=True) == 0
    assert stamps() != before
    assert statuses() == ["converged"]


@pytest.mark.parametrize(
    ("varied", "cause"),
    [
        ("target.0.path=blobs.csv,absent.csv", "absent.csv is missing"),
        ("operator.boundary=dirichlet,neumann", "operator.boundary=neumann"),
        ("operator.coefficients=1,x-0.5", "operator.coefficients=x-0.5"),
    ],
)
def test_a_bad_case_is_refused_before_any_is_solved(varied, cause):
    with pytest.raises(InputError, match=cause):
        run(varied)
    assert not os.path.exists("study")


def test_somebody_elses_table_is_kept(tmp_path):
    (tmp_path / "study").mkdir()
    (tmp_path / "study/summary.csv").write_text("mine")
    with pytest.raises(InputError, match="--force"):
        run(GAMMAS)
    assert (tmp_path / "study/summary.csv").read_text() == "mine"


def test_an_unconverged_case_sets_the_status_on_a_rerun_too():
    assert run("solver.max_rank=2,50") == run("solver.max_rank=2,50") == 3
    assert statuses() == ["max_rank", "converged"]


def test_an_unexpected_failure_is_survived_and_retried(monkeypatch, document):
    solve = running.solve_and_write

    def faulty(case, *args, **options):
        if case.problem.gamma == 1e-3:
            raise ZeroDivisionError("injected")
        return solve(case, *args, **options)

    with monkeypatch.context() as patch:
        patch.setattr(running, "solve_and_write", faulty)
        assert run(GAMMAS) == 1
    assert statuses() == ["converged", "failed", "converged"]
    assert table()[1]["message"] == "ZeroDivisionError: injected"
    assert run(GAMMAS) == 0
    assert_all_within_tolerance(document)


def test_a_signal_stops_the_sweep_and_the_rerun_keeps_the_target(
    monkeypatch, document, compressions
):
    write = runs.write_result

    def write_and_signal(*args):
        result = write(*args)
        signal.raise_signal(signal.SIGUSR1)
        return result

    with monkeypatch.context() as patch, signals.catching():
        patch.setattr(runs, "write_result", write_and_signal)
        assert run(GAMMAS) == 75
    assert statuses() == ["converged", "pending", "pending"]
    assert run(GAMMAS) == 0
    assert len(compressions) == 1
    assert_all_within_tolerance(document)


def test_runs_with_no_time_at_all_still_finish(document):
    stops = 0
    while (status := run("problem.gamma=1,1e-3", time_limit=0)) == 75 and stops < 40:
        stops += 1
    assert status == 0
    assert stops >= 2
    assert_all_within_tolerance(document)


def test_a_checkpoint_of_another_input_is_discarded_only_by_force():
    assert run("problem.gamma=1", time_limit=0) == 75
    assert statuses() == ["stopped"]
    assert run("problem.gamma=1", overrides=["problem.beta=2"]) == 2
    assert "another problem" in table()[0]["message"]
    assert run("problem.gamma=1", overrides=["problem.beta=2"], force=True) == 0


def test_shards_divide_the_cases():
    for index, finished in [(3, 1), (0, 1), (1, 2), (2, 3)]:
        assert run(GAMMAS, shard=(index, 4)) == 0
        assert statuses().count("converged") == len(stamps()) == finished


def test_concurrent_shards_end_with_one_complete_table(cli, document):
    def task(index):
        return cli("sweep", "in.toml", "--vary", GAMMAS, "-o", "study", "--shard", f"{index}/3")

    with ThreadPoolExecutor(3) as pool:
        assert [done.returncode for done in pool.map(task, range(3))] == [0, 0, 0]
    assert len(table()) == 3
    assert_all_within_tolerance(document)


def test_groups_of_processes_share_the_cases(cli, document):
    arguments = ["in.toml", "--vary", GAMMAS, "--groups", "2", "-o", "study"]
    done = cli("sweep", *arguments, processes=3)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("converged") == 3
    assert_all_within_tolerance(document)
    processes = []
    for row in table():
        with h5py.File(f"study/{row['file']}") as file:
            processes.append(file["usage"].attrs["processes"])
    assert processes == [2, 1, 2]


def test_bad_data_fails_its_cases_and_no_others(cli, tmp_path):
    (tmp_path / "bad.csv").write_text("x,y,z,width,weight\n0.5,0.5,nan,0.1,1\n")
    varied = ["--vary", "target.0.path=bad.csv,blobs.csv", "--vary", "problem.gamma=1,0.1"]
    done = cli("sweep", "in.toml", *varied, "-o", "study", processes=2)
    assert done.returncode == 2
    assert "Traceback" not in done.stderr
    assert statuses() == ["failed", "failed", "converged", "converged"]
    assert "bad.csv" in table()[0]["message"]
