import sys

import pytest
from launching import FRACMPI, run, write_toml


@pytest.fixture(scope="session")
def cli():
    """Runs `fracmpi ARGS`, under mpiexec if `processes` is above 1."""
    return lambda *args, **options: run([*FRACMPI, *args], **options)


@pytest.fixture
def run_here(tmp_path, monkeypatch):
    """Runs `fracmpi ARGS` in this process and in `tmp_path`, and gives the exit status."""
    from fracmpi.cli import main, session

    def status(*args):
        monkeypatch.setattr(sys, "argv", ["fracmpi", *map(str, args)])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code or 0

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(session, "catch_signals", lambda: None)
    return status


@pytest.fixture
def refusal(run_here, tmp_path, capsys):
    """Runs a command on an input in this process, requires status 2, and gives the message."""

    def message(case, command="solve"):
        assert run_here(command, write_toml(tmp_path / "in.toml", case)) == 2
        assert [path.name for path in tmp_path.iterdir()] == ["in.toml"]
        return capsys.readouterr().err.partition("error: ")[2]

    return message


@pytest.fixture
def comm():
    from mpi4py import MPI

    from fracmpi.parallel.mpi import as_communicator

    return as_communicator(MPI.COMM_WORLD)


@pytest.fixture
def on_three(comm):
    if comm.size != 3:
        pytest.skip("one count of processes is enough for this long list")


def pytest_exception_interact(node, report):
    """A test that fails on one process would leave the others waiting in a collective call."""
    mpi = sys.modules.get("mpi4py.MPI")
    if node.config.getoption("--with-mpi") and mpi and mpi.COMM_WORLD.size > 1:
        print(f"process {mpi.COMM_WORLD.rank}: {report.longrepr}", file=sys.__stderr__, flush=True)
        mpi.COMM_WORLD.Abort(1)
