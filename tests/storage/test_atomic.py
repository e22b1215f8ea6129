import errno
import os
import subprocess
import sys

import pytest

from fracmpi.errors import InputError, StorageError
from fracmpi.storage.atomic import atomic_write, check_writable


def write(path, text, force=True):
    with atomic_write(path, force) as temporary:
        temporary.write_text(text)


@pytest.mark.parametrize("name", ["out.h5", "a [b]*.h5", "n" * 250 + ".h5"])
def test_the_file_appears_whole_and_alone(tmp_path, name):
    path = tmp_path / name
    check_writable(path, force=False)
    assert os.listdir(tmp_path) == []
    with atomic_write(path, force=False) as temporary:
        temporary.write_text("new")
        assert temporary.suffix == ".h5"
        assert not path.exists()
    assert path.read_text() == "new"
    assert os.listdir(tmp_path) == [name]


@pytest.mark.parametrize(
    ("name", "force", "cause"),
    [
        ("file", False, "--force"),
        ("folder", True, "directory"),
        ("pipe", True, "not a regular file"),
        ("missing/out.h5", True, "no folder"),
        ("file/out.h5", True, "no folder"),
        ("n" * 300, True, "too long"),
    ],
)
def test_hopeless_paths_are_refused_in_advance(tmp_path, name, force, cause):
    (tmp_path / "file").write_text("old")
    (tmp_path / "folder").mkdir()
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match=cause):
        check_writable(tmp_path / name, force)
    assert sorted(os.listdir(tmp_path)) == ["file", "folder", "pipe"]


def test_a_file_that_appears_meanwhile_is_kept(tmp_path):
    path = tmp_path / "out"
    with pytest.raises(InputError, match="--force"), atomic_write(path, force=False) as temporary:
        temporary.write_text("mine")
        path.write_text("theirs")
    assert path.read_text() == "theirs"


def test_a_link_is_written_through(tmp_path):
    (tmp_path / "link").symlink_to("real")
    write(tmp_path / "link", "new")
    assert (tmp_path / "link").is_symlink()
    assert (tmp_path / "real").read_text() == "new"


def test_a_failure_that_only_fsync_reports_keeps_the_old_file(tmp_path, monkeypatch):
    def over_quota(descriptor):
        raise OSError(errno.EDQUOT, "")

    write(tmp_path / "out", "old")
    monkeypatch.setattr(os, "fsync", over_quota)
    with pytest.raises(StorageError, match="quota exceeded; the earlier file is intact"):
        write(tmp_path / "out", "new")
    assert (tmp_path / "out").read_text() == "old"
    assert os.listdir(tmp_path) == ["out"]


def test_the_leftovers_of_killed_writers_do_not_pile_up(tmp_path):
    program = """
import os, sys
from fracmpi.storage.atomic import atomic_write
with atomic_write(sys.argv[1], True) as temporary:
    temporary.write_text(sys.argv[1])
    os._exit(0)
"""
    for name in ("out", "out", "out.ckpt", "out"):
        subprocess.run([sys.executable, "-c", program, name], cwd=tmp_path, check=True, timeout=60)
    assert len(os.listdir(tmp_path)) == 2
    write(tmp_path / "out", "new")
    assert sorted(path.read_text() for path in tmp_path.iterdir()) == ["new", "out.ckpt"]


def test_hdf5_survives_running_out_of_room_at_any_byte(tmp_path):
    program = """
import resource
import numpy as np
from fracmpi.errors import StorageError
from fracmpi.storage.atomic import atomic_write
from fracmpi.storage.atomic_hdf5 import create_hdf5
for room in range(1, 30_000, 293):
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, resource.RLIM_INFINITY))
    try:
        with atomic_write("out.h5", True) as temporary, create_hdf5(temporary) as file:
            file.update(small=np.ones(100), large=np.ones(2000), text="words")
            file.create_dataset("chunked", data=np.ones(300), chunks=(50,))
        print("written")
    except StorageError as error:
        print(error)
"""
    run = subprocess.run(
        [sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True, timeout=60
    )
    assert (run.returncode, run.stderr) == (0, "")
    assert set(run.stdout.splitlines()) == {"written", "could not write out.h5: File too large"}
    assert os.listdir(tmp_path) == ["out.h5"]
