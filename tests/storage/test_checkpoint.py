import math
import os
import shutil
import signal
from types import SimpleNamespace

import h5py
import numpy as np
import pytest

from fracmpi.checkpoints import checkpoint
from fracmpi.checkpoints import file as checkpoint_file
from fracmpi.checkpoints import fingerprint as checkpoint_fingerprint
from fracmpi.checkpoints.checkpoint import checkpointing
from fracmpi.errors import InputError, Stopped
from fracmpi.parallel.communicator import Communicator
from fracmpi.parallel.signals import STOP_SIGNALS
from fracmpi.settings.loading import load_case

TABLE = "x,y,width,weight\n0.5,0.5,0.1,1\n"
BOX = {"kind": "box", "lower": [0.1, 0.1], "upper": [0.6, 0.7]}


@pytest.fixture
def path(tmp_path):
    (tmp_path / "table.csv").write_text(TABLE)
    return tmp_path / "out.h5.ckpt"


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    monkeypatch.setattr(checkpoint, "time", clock)
    return clock


def opened(path, changes=None, boxes=1, **options):
    table = {"kind": "gaussians", "path": str(path.with_name("table.csv"))}
    settings = {
        "grid": {"n": [7, 9]},
        "problem": {"alpha": 0.5, "gamma": 0.01},
        "target": [table] + [BOX] * boxes,
        "checkpoint": {"every_seconds": 0},
    }
    return checkpointing(path, load_case(settings | (changes or {})), Communicator(), **options)


def save(path, states, **options):
    with opened(path, **options) as journal:
        for name, state in states.items():
            journal.record(name, state.copy)
        journal.pause()


def recall(path, name, **options):
    with opened(path, resume=True, **options) as journal:
        return journal.recall(name)


def test_states_come_back_exactly(path):
    name = "target 1 (../ä/b.csv): sketch"
    state = {
        "arrays": [np.random.default_rng(0).random((4, 3)).T, np.empty((5, 0)), np.arange(3)],
        "numbers": [0.1, 1e-310, math.inf, math.nan, 2**70, np.float64(1 / 3), np.True_],
        "a/b": {"array": 3, "dict": "text", "": [[], {}]},
    }
    save(path, {name: state})
    np.testing.assert_equal(recall(path, name), state)
    assert recall(path, "target 1") is None
    with h5py.File(path) as file:
        assert file.attrs["format_version"] == 1


def test_recalled_work_is_carried_on_until_it_is_dropped(path):
    save(path, {"a: 1": {"x": 1}, "a: 2": {"x": 2}, "ab": {"x": np.ones(2)}})
    with opened(path, resume=True) as journal:
        journal.recall("ab")["x"][:] = 0
        journal.record("a: 3", dict)
        journal.drop("a: ")
        assert journal.recall("a: 1") is None
        journal.record("c", lambda: {"x": 3})
        journal.pause()
    np.testing.assert_equal(
        checkpoint_file.read_checkpoint(path)[1], {"ab": {"x": np.ones(2)}, "c": {"x": 3}}
    )


def test_no_stop_falls_between_dropping_work_and_recording_its_outcome(path):
    with pytest.raises(Stopped), opened(path, time_limit=0) as journal:
        journal.record("work: pass", dict)
        journal.drop("work: ")
        journal.pause()
        journal.record("work", dict)
        journal.pause()
    assert checkpoint_file.read_checkpoint(path)[1] == {"work": {}}


def test_a_save_needs_both_the_interval_and_news(path, clock):
    saves = []
    with opened(path, {"checkpoint": {"every_seconds": 60}}) as journal:
        for clock.now, news in [(59, True), (61, False), (120, True), (122, True), (999, False)]:
            if news:
                journal.record("work", lambda: saves.append(clock.now) or {})
            journal.pause()
    assert saves == [61, 122]


def test_a_short_run_reads_no_data_and_leaves_nothing(path, monkeypatch):
    monkeypatch.delattr(checkpoint_fingerprint, "_block_digest")
    with opened(path, {"checkpoint": {}}, resume=True) as journal:
        journal.record("work", pytest.fail)
        journal.pause()
        journal.remove()
    assert os.listdir(path.parent) == ["table.csv"]


@pytest.mark.parametrize("number", STOP_SIGNALS)
def test_a_repeated_signal_saves_and_stops_once(path, number):
    before = signal.getsignal(number)
    with pytest.raises(Stopped, match=number.name), opened(path, {"checkpoint": {}}) as journal:
        journal.record("work", lambda: signal.raise_signal(number) or {"done": 5})
        signal.raise_signal(number)
        signal.raise_signal(signal.SIGTERM)
        journal.pause()
    assert signal.getsignal(number) is before
    assert recall(path, "work") == {"done": 5}
    save(path, {"later": {}}, resume=True)  # the request does not outlive its run


def test_a_run_with_nothing_to_save_gets_a_second_more(path, clock):
    with opened(path, time_limit=10) as journal:
        clock.now = 10.9
        journal.pause()
        clock.now = 11.1
        with pytest.raises(Stopped, match="time limit"):
            journal.pause()
    assert checkpoint_file.read_checkpoint(path)[1] == {}


def test_an_unfinished_run_needs_resume_or_force(path):
    save(path, {"work": {}})
    with pytest.raises(InputError, match=r"--resume.*--force"):
        save(path, {})
    with opened(path, force=True) as journal:
        assert journal.recall("work") is None
        journal.remove()
    assert not path.exists()


def test_any_damage_is_refused(path):
    save(path, {"work": {"x": np.ones(500)}})
    good = path.read_bytes()
    for place in [0, 40, 511, *np.random.default_rng(1).integers(len(good), size=20)]:
        flipped = good[:place] + bytes([good[place] ^ 1]) + good[place + 1 :]
        for bad in (flipped, good[:place]):
            path.write_bytes(bad)
            with pytest.raises(InputError, match=r"out\.h5\.ckpt is damaged"):
                recall(path, "work")


def test_a_later_format_is_refused(path, monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(checkpoint_file, "FORMAT_VERSION", 2)
        save(path, {"work": {}})
    with pytest.raises(InputError, match="format 2"):
        recall(path, "work")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"changes": {"problem": {"alpha": 0.5, "gamma": 0.1}}}, "gamma was 0.01 and is now 0.1"),
        ({"changes": {"grid": {"n": [7, 8]}}}, "grid.n was"),
        ({"changes": {"solver": {"tolerance": 1e-9}}}, "solver.tolerance was"),
        ({"changes": {"control_region": [{"lower": [0, 0], "upper": [1, 0.5]}]}}, "control_region"),
        ({"boxes": 2}, "has no target"),
        ({"boxes": 0}, "also has target"),
    ],
)
def test_another_problem_is_refused_by_name(path, options, cause):
    save(path, {"work": {}})
    with pytest.raises(InputError, match=cause):
        recall(path, "work", **options)


def test_changed_data_is_refused_even_with_the_old_size_and_date(path, monkeypatch):
    monkeypatch.setattr(checkpoint_fingerprint, "BLOCK_BYTES", 7)
    save(path, {"work": {}})
    table = path.with_name("table.csv")
    before = table.stat()
    table.write_text(TABLE.replace(",1\n", ",2\n"))
    os.utime(table, ns=(before.st_atime_ns, before.st_mtime_ns))
    with pytest.raises(InputError, match=r"table\.csv changed"):
        recall(path, "work")


def test_data_that_changed_before_the_first_save_is_refused(path):
    with opened(path) as journal:
        path.with_name("table.csv").write_text(TABLE + "0.2,0.2,0.1,1\n")
        journal.record("work", dict)
        journal.pause()
    with pytest.raises(InputError, match=r"table\.csv changed"):
        recall(path, "work")


def test_the_folder_and_the_limits_may_change(path, tmp_path_factory):
    save(path, {"work": {"x": 1}})
    moved = shutil.copytree(
        path.parent, tmp_path_factory.mktemp("moved") / "job", copy_function=shutil.copy
    )
    changes = {"checkpoint": {"every_seconds": 5}, "solver": {"max_iterations": 77}}
    assert recall(moved / path.name, "work", changes=changes) == {"x": 1}


def test_a_setting_newer_than_the_checkpoint_must_be_at_its_default(path):
    save(path, {"work": {"x": 1}})
    problem, states = checkpoint_file.read_checkpoint(path)
    del problem["solver.max_rank"]
    checkpoint_file.write_checkpoint(path, problem, states)
    assert recall(path, "work") == {"x": 1}
    with pytest.raises(InputError, match=r"solver\.max_rank"):
        recall(path, "work", changes={"solver": {"max_rank": 40}})
