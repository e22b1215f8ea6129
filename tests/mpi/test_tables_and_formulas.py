import numpy as np
import pytest
from numpy.testing import assert_array_equal

from fracmpi.axes.grid import GridAxis
from fracmpi.errors import InputError
from fracmpi.parallel.job import Job
from fracmpi.targets import sampled, table
from fracmpi.tensors.truncation import Accuracy

pytestmark = pytest.mark.mpi


def written(comm, directory, rows):
    path = comm.broadcast(directory / "gaussians.csv")
    comm.on_root(lambda: np.savetxt(path, rows, delimiter=",", header="x,width,weight"))
    return path


@pytest.mark.parametrize("count", [1, 31])
def test_each_process_parses_its_share_and_gets_every_row(comm, tmp_path, monkeypatch, count):
    rows, parsed, parse = np.random.default_rng(0).random((count, 3)), [], table._plain_rows
    monkeypatch.setattr(table, "PIECE_CHARACTERS", 1)
    monkeypatch.setattr(table, "_plain_rows", lambda *args: parsed.append(1) or parse(*args))
    assert_array_equal(table.read_gaussians(written(comm, tmp_path, rows), 1, comm), rows)
    assert len(parsed) == len(comm.slice_of(range(count)))


def test_all_report_the_first_bad_line(comm, tmp_path, monkeypatch):
    monkeypatch.setattr(table, "PIECE_CHARACTERS", 1)
    rows = np.ones((31, 3))
    rows[[20, 30], 2] = np.nan
    with pytest.raises(InputError, match="line 22: weight"):
        table.read_gaussians(written(comm, tmp_path, rows), 1, comm)


@pytest.fixture(params=[0, 10**9], ids=["sampled", "whole"])
def grid(request, monkeypatch):
    monkeypatch.setattr(sampled, "WHOLE_GRID_POINTS", request.param)
    return GridAxis(150), GridAxis(101), GridAxis(90)


def test_all_get_the_same_approximation(comm, grid):
    def function(x, y, z):
        return 1 / (0.05 + x + y * z)

    result = sampled.callable_summand(function, grid).compress(Accuracy(1e-8), Job(comm), "target")
    exact = function(*np.ix_(*(axis.points for axis in grid)))
    assert np.linalg.norm(result.tensor.full() - exact) <= result.bound <= 1.001e-8 * result.norm
    assert len(set(comm.allgather((result.tensor.ranks, result.bound)))) == 1


def test_a_value_that_one_process_meets_stops_them_all(comm, grid):
    summand = sampled.callable_summand(lambda x, y, z: np.sqrt(2.9 - x - y - z), grid)
    with pytest.raises(InputError, match="not finite"):
        summand.compress(Accuracy(1e-8), Job(comm), "target")
