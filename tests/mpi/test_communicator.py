"""Each method, with the message limit at its real size and cut to a few hundred bytes."""

import tracemalloc

import numpy as np
import pytest

from fracmpi.errors import InputError
from fracmpi.parallel.mpi import MESSAGE_BYTES, MpiCommunicator, as_communicator
from fracmpi.parallel.resources import available_memory

pytestmark = pytest.mark.mpi


class Limited:
    """An mpi4py communicator that fails, as MPI does, on a message that is too long."""

    def __init__(self, comm, limit):
        self.comm, self.limit = comm, limit

    def __getattr__(self, name):
        def call(*arguments):
            for argument in arguments:
                message = argument[0] if isinstance(argument, list) and argument else argument
                if isinstance(message, np.ndarray | bytes):
                    assert memoryview(message).nbytes <= self.limit, name
            return getattr(self.comm, name)(*arguments)

        return call


@pytest.fixture(params=[MESSAGE_BYTES, 808])
def group(request):
    from mpi4py import MPI

    group = MpiCommunicator(Limited(MPI.COMM_WORLD, request.param))
    group.message_bytes = request.param
    return group


@pytest.mark.parametrize("shape", [(), (0, 3), (31, 17)])
def test_sum_accepts_any_layout(group, shape):
    values = np.arange(np.prod(shape), dtype=float).reshape(shape)
    mine = np.array(values * (group.process + 1), order="CF"[group.process % 2])
    mine.flags.writeable = group.process != 0
    total = group.sum(mine)
    np.testing.assert_array_equal(total, values * sum(range(group.size + 1)), strict=True)
    assert group.bytes_reduced == values.nbytes


def test_broadcast_carries_any_object_in_one_layout(group):
    matrix = np.random.default_rng(0).random((100, 120))
    value = {"c": matrix, "f": matrix.T, "cut": matrix[:, :90], "few": [matrix[0], "x" * 999, None]}
    root = group.size - 1
    received = group.broadcast(value if group.process == root else None, root)
    np.testing.assert_equal(received, value)
    layouts = [(received[key].strides, received[key].flags.writeable) for key in ("c", "f", "cut")]
    assert layouts == [((960, 8), True), ((8, 960), True), ((720, 8), True)]
    assert group.broadcast(group.process) == 0


def test_allgather_takes_values_of_uneven_size(group):
    values = ["x" * (2000 * (process % 2)) or None for process in range(group.size)]
    assert group.allgather(values[group.process]) == values


@pytest.mark.parametrize("everywhere", [False, True])
@pytest.mark.parametrize("shape", [(1, 3), (4, 0), (101, 7), (2, 300)])
def test_stack_rows_joins_uneven_and_empty_slices(group, shape, everywhere):
    matrix = np.asfortranarray(np.random.default_rng(1).random(shape))
    mine = group.slice_of(range(len(matrix)))
    stacked = group.stack_rows(matrix[mine.start : mine.stop], len(matrix), everywhere)
    np.testing.assert_equal(stacked, matrix if everywhere or group.process == 0 else None)


def test_large_arrays_are_not_copied_on_the_way(comm):
    matrix = np.ones((1000, 500))
    mine = comm.slice_of(range(len(matrix)))
    for transfer in (
        lambda: comm.broadcast({"factors": [matrix]}),
        lambda: comm.stack_rows(matrix[mine.start : mine.stop], len(matrix), everywhere=True),
    ):
        tracemalloc.start()
        transfer()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 1.1 * matrix.nbytes


def test_groups_work_apart_but_share_the_node(comm):
    half = comm.split(comm.process % 2)
    assert half.allgather(comm.process) == list(range(comm.process % 2, comm.size, 2))
    assert half.on_this_node() == comm.on_this_node() == comm.size
    assert len(set(comm.allgather(available_memory(comm)))) == 1


def test_an_error_on_one_process_is_raised_on_all(comm):
    with pytest.raises(InputError, match="only here"), comm.failing_together():
        if comm.process == comm.size - 1:
            raise InputError("only here")


def test_mpi4py_communicators_are_accepted(comm):
    from mpi4py import MPI

    assert as_communicator(MPI.COMM_WORLD).size == comm.size
    assert as_communicator(MPI.COMM_SELF).allgather(7) == [7]
    with pytest.raises(InputError):
        as_communicator(MPI.COMM_NULL)


@pytest.mark.parametrize("shape", [(7, 11), (1, 4), (6, 1), (4, 7, 3), (2, 1, 5)])
def test_shares_of_rows_become_shares_of_columns_and_back(comm, shape):
    matrix = np.arange(np.prod(shape), dtype=np.float32).reshape(shape)
    rows, columns = (list(comm.slice_of(range(n))) for n in shape[:2])
    turned = comm.rows_to_columns(matrix[rows], shape[0])
    np.testing.assert_array_equal(turned, matrix[:, columns], strict=True)
    np.testing.assert_array_equal(comm.columns_to_rows(turned, shape[1]), matrix[rows], strict=True)
