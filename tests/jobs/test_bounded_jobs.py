"""Every input with bounds on three processes, which takes too long for `make test`."""

import sys

import pytest
from bound_cases import CASES, CONSTANT, LARGE, NEVER_ACTIVE, bounded, keeps_the_law, small
from launching import ROOT, run, write_toml


def test_all_match_the_full_grid():
    paths = {"PYTHONPATH": f"{ROOT}:{ROOT / 'tests'}"}
    done = run([sys.executable, "-m", "mpi4py", __file__], processes=3, env=paths, timeout=300)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(("command", "upper"), [("solve", "1/(0.9 - x)"), ("check", "0.85 - x")])
def test_a_bad_bound_gives_one_message(cli, tmp_path, command, upper):
    path = write_toml(tmp_path / "in.toml", bounded(small((9, 7)), lower=0, upper=upper))
    done = cli(command, path, processes=3, cwd=tmp_path)
    assert (done.returncode, done.stderr.count("x = 0.9")) == (2, 1), done.stderr


if __name__ == "__main__":
    from mpi4py import MPI

    constant = (case for case, _ in CONSTANT.values())
    for case in (*CASES.values(), *constant, NEVER_ACTIVE, *LARGE.values()):
        keeps_the_law(case, MPI.COMM_WORLD)
