"""A file that is open, locked or unreadable is not called damaged, and damage never hangs."""

import errno
import subprocess
import sys
from contextlib import contextmanager

import h5py
import numpy as np
import pytest
from batch_cases import BOXES, Problem
from launching import run

import fracmpi

CASE = {"grid": {"n": [9, 7]}, "problem": {"alpha": 0.5, "gamma": 1e-2}}
WAYS_TO_OPEN = [
    {"mode": "r"},
    {"mode": "r+"},
    {"mode": "a", "locking": False},
    {"mode": "r", "locking": True},
    {"mode": "r", "locking": "best-effort"},
    {"mode": "r", "swmr": True},
    {"mode": "r", "driver": "core"},
]


@pytest.fixture(scope="module")
def result():
    return fracmpi.solve(CASE | {"target": BOXES["target"]})


@pytest.fixture
def path(result, tmp_path):
    result.save(tmp_path / "r.h5")
    return tmp_path / "r.h5"


def as_target(path):
    entry = {"kind": "file", "path": str(path), "dataset": "state"}
    return fracmpi.solve(CASE | {"target": [entry]}).target[...]


@contextmanager
def held_by_another_program(statements):
    program = f"import h5py\n{statements}\nprint(flush=True)\ninput()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", program], **pipes) as holder:
        assert holder.stdout.readline()
        yield
        holder.kill()


@pytest.mark.parametrize("options", WAYS_TO_OPEN, ids=str)
def test_a_result_that_h5py_has_open_is_read_and_stays_open(result, path, options):
    with h5py.File(path, **options) as file:
        core = file["state/core"]
        np.testing.assert_array_equal(fracmpi.load_result(path).state[...], result.state[...])
        assert fracmpi.verify(path).confirmed
        np.testing.assert_allclose(as_target(path), result.state[...], atol=1e-6)
        np.testing.assert_array_equal(core[()], result.state.core)


def test_a_dataset_that_outlives_its_file_object_is_no_obstacle(result, path):
    core = h5py.File(path)["state/core"]
    np.testing.assert_array_equal(fracmpi.load_result(path).state.core, core[()])


def test_a_checkpoint_is_resumed_unless_it_is_open_for_writing(
    tmp_path, run_here, monkeypatch, capsys
):
    monkeypatch.setattr("fracmpi.checkpoints.checkpoint.GRACE_SECONDS", 0)
    problem = Problem(tmp_path, BOXES)
    assert run_here(*problem.solve, "--time-limit", 0) == 75
    with h5py.File(problem.checkpoint, "r+"):
        assert run_here(*problem.solve, "--resume") == 2
    assert "out.h5.ckpt is open for writing; close it" in capsys.readouterr().err
    with h5py.File(problem.checkpoint):
        assert run_here(*problem.solve, "--resume") == 0
    problem.assert_solved()


def test_only_a_file_that_another_program_has_half_written_is_refused(result, path):
    half = path.with_name("half.h5")
    with held_by_another_program(
        f"whole, half = h5py.File({str(path)!r}, 'r+'), h5py.File({str(half)!r}, 'w')\n"
        "half['state'] = whole['state/core'][()]"
    ):
        assert fracmpi.load_result(path).objective == result.objective
        for read in fracmpi.load_result, as_target:
            with pytest.raises(fracmpi.InputError, match=r"half\.h5 is open for writing"):
                read(half)


@pytest.mark.parametrize("read", [fracmpi.load_result, as_target])
def test_a_failure_of_the_system_is_reported_in_its_words(path, monkeypatch, read):
    def fail(*_):
        raise OSError(errno.ESTALE, "Unable to open file (file read failed)")

    monkeypatch.setattr(h5py.h5f, "open", fail)
    with pytest.raises(fracmpi.InputError, match=r"cannot read \S*r\.h5: Stale"):
        read(path)


def test_a_flipped_size_in_any_heap_is_refused_and_does_not_hang(path):
    with h5py.File(path, "r+") as file:
        file.pop("warnings", None)
        file["warnings"] = ["long enough for a heap of its own " * 200, "and a short one"]
        length = file["input"].id.get_offset()
    content, names = path.read_bytes(), []
    # The size of a text in a heap, which precedes it, grows by 2048; a string's length by 2^27.
    for place in content.index(b"tucker") - 7, content.index(b"and a short one") - 7, length + 3:
        flipped = bytearray(content)
        flipped[place] ^= 8
        names.append(path.with_name(f"{len(names)}.h5"))
        names[-1].write_bytes(flipped)
    program = f"""
import sys, fracmpi
def as_target(path):
    fracmpi.solve({CASE} | {{"target": [{{"kind": "file", "path": path, "dataset": "state"}}]}})
for path in sys.argv[1:]:
    for read in fracmpi.load_result, as_target:
        try:
            read(path)
        except fracmpi.InputError as error:
            print(error)
"""
    printed = run([sys.executable, "-c", program, *names], timeout=30).stdout
    assert printed.count("its heap of text") == 4 and "2.h5 is damaged" in printed
