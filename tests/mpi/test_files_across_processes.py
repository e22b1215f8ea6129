from types import SimpleNamespace

import h5py
import numpy as np
import pytest
from file_targets import canonical, dense, expanded, opened, passed, train, write_factored
from numpy.testing import assert_allclose

from fracmpi.errors import InputError
from fracmpi.parallel.job import Job
from fracmpi.tensors.truncation import Accuracy

pytestmark = pytest.mark.mpi


@pytest.fixture
def path(comm, tmp_path):
    return comm.broadcast(tmp_path / "target.npy")


def test_each_process_reads_its_share_of_the_columns(comm, path, monkeypatch):
    weights, factors, full = canonical(rank=31)

    def write():
        with h5py.File(path, "w") as file:
            write_factored(file, factors, weights=weights)

    def counted(dataset, index):
        sizes.append((values := read(dataset, index)).size)
        return values

    comm.on_root(write)
    sizes, read = [], h5py.Dataset.__getitem__
    monkeypatch.setattr(h5py.Dataset, "__getitem__", counted)
    assert_allclose(expanded(opened(path, comm=comm), comm), full, atol=1e-13)
    assert sum(sizes) == len(comm.slice_of(range(31))) * (1 + sum(full.shape))


def test_fewer_slices_than_processes(comm, path):
    array = np.asfortranarray(dense((5, 4, 2)))
    comm.on_root(lambda: np.save(path, array))
    assert_allclose(expanded(opened(path, array.shape, comm=comm), comm), array)


def test_a_nan_that_one_process_sees_stops_them_all(comm, path):
    array = dense()
    array[4, 2, 1] = np.nan
    comm.on_root(lambda: np.save(path, array))
    with pytest.raises(InputError, match=r"NaN.*\[4, 2, 1\]"):
        expanded(opened(path, comm=comm), comm)


def test_a_file_that_one_process_lacks_stops_them_all(comm, path):
    comm.on_root(lambda: np.save(path, dense()))
    with pytest.raises(InputError, match="elsewhere"):
        opened(path.with_name("elsewhere") if comm.process == comm.size - 1 else path, comm=comm)


@pytest.mark.parametrize("given", [dense(), SimpleNamespace(factors=train()[0])])
def test_resampled_data_is_the_same_on_any_number_of_processes(comm, given):
    summand = passed(given, (21, 8, 13), resample="cubic", extent=((0.7, 0.3),) * 3, fill=2.0)
    result = summand.compress(Accuracy(1e-10), Job(comm), "target")
    assert_allclose(result.tensor.full(), expanded(summand), atol=1e-8)
