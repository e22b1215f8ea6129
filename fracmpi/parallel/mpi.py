"""The communicator over MPI. This is the only importer of mpi4py, and only when it is needed."""

import io
import math
import os
import pickle
import time
from collections.abc import Iterator
from typing import Any, NoReturn, TypeVar

import numpy as np

from fracmpi.arrays import Array
from fracmpi.errors import InputError
from fracmpi.parallel.communicator import Communicator
from fracmpi.parallel.launcher import Launcher, Library

T = TypeVar("T")

MESSAGE_BYTES = 2**30  # counts are 32-bit integers in most MPI libraries
INLINE_BYTES = 2**16  # below this, a copy costs less than another message


class MpiCommunicator(Communicator):
    """The processes of an mpi4py intracommunicator.

    No message exceeds `message_bytes`, but for a process's slab of a core, which the limit on a
    core's size keeps below 2^31 entries.
    """

    message_bytes = MESSAGE_BYTES

    def __init__(self, comm: Any) -> None:
        from mpi4py import MPI

        self._comm = comm
        self._mpi = MPI
        self._on_this_node: int | None = None
        self.process = comm.Get_rank()
        self.size = comm.Get_size()

    def sum(self, buffer: Array) -> Array:
        if not (buffer.flags.c_contiguous and buffer.flags.writeable):
            buffer = np.array(buffer, order="C")
        self.bytes_reduced += buffer.nbytes
        for piece in self._pieces(buffer):
            self._comm.Allreduce(self._mpi.IN_PLACE, piece)
        return buffer

    def broadcast(self, value: T, root: int = 0) -> T:
        # The root unpacks too, so that arrays have one memory layout, and so one rounding.
        parts = _pack(value) if self.process == root else []
        inline = len(parts) == 1 and parts[0].nbytes <= min(INLINE_BYTES, self.message_bytes)
        header = parts[0].tobytes() if inline else [part.nbytes for part in parts]
        header = self._comm.bcast(header, root)
        if isinstance(header, bytes):
            return pickle.loads(header)
        if self.process != root:
            parts = [np.empty(size, np.uint8) for size in header]
        for part in parts:
            for piece in self._pieces(part):
                self._comm.Bcast(piece, root)
        return pickle.loads(parts[0].data, buffers=[part.data for part in parts[1:]])

    def allgather(self, value: T) -> list[T]:
        packed = pickle.dumps(value, protocol=5)
        fits = len(packed) * self.size <= self.message_bytes
        return [
            self.broadcast(value, owner) if item is None else pickle.loads(item)
            for owner, item in enumerate(self._comm.allgather(packed if fits else None))
        ]

    def stack_rows(self, rows: Array, total: int, everywhere: bool) -> Array | None:
        receives = everywhere or self.process == 0
        stacked = np.empty((total if receives else 0, *rows.shape[1:]), rows.dtype)
        source, destination = np.ravel(rows), stacked.reshape(-1)
        starts = [self.slice_of(range(total), owner).start for owner in range(self.size)]
        edges = np.array([*starts, total]) * math.prod(rows.shape[1:])
        step = self.message_bytes // rows.itemsize
        for start in range(0, edges[-1], step):
            cuts = np.clip(edges, start, start + step)
            first, last = np.maximum(cuts[self.process : self.process + 2] - edges[self.process], 0)
            window = [destination[start : start + step], (np.diff(cuts), cuts[:-1] - start)]
            if everywhere:
                self._comm.Allgatherv(source[first:last], window)
            else:
                self._comm.Gatherv(source[first:last], window if receives else None)
        return stacked if receives else None

    def rows_to_columns(self, rows: Array, total: int) -> Array:
        if self.size == 1:
            return rows
        entry, shares = rows.shape[2:], self._shares(rows.shape[1])
        heights, widths = self._shares(total), math.prod(entry) * shares
        rows = rows.reshape(len(rows), widths.sum())
        packed = np.empty(rows.size, rows.dtype)
        for block, piece in zip(
            _blocks(packed, len(rows), widths), _cut(rows, widths), strict=True
        ):
            block[:] = piece
        columns = np.empty((total, widths[self.process]), rows.dtype)
        self._exchange(packed, len(rows) * widths, columns, heights * columns.shape[1])
        return columns.reshape(total, shares[self.process], *entry)

    def columns_to_rows(self, columns: Array, total: int) -> Array:
        if self.size == 1:
            return columns
        entry = columns.shape[2:]
        heights, widths = self._shares(len(columns)), math.prod(entry) * self._shares(total)
        height = heights[self.process]
        packed = np.empty(height * widths.sum(), columns.dtype)
        self._exchange(columns, heights * widths[self.process], packed, height * widths)
        return np.hstack(_blocks(packed, height, widths)).reshape(height, total, *entry)

    def split(self, group: int) -> Communicator:
        part = MpiCommunicator(self._comm.Split(group, self.process))
        part._on_this_node = self.on_this_node()
        return part

    def free(self) -> None:
        self._comm.Free()

    def on_this_node(self) -> int:
        if self._on_this_node is None:
            node = self._comm.Split_type(self._mpi.COMM_TYPE_SHARED)
            self._on_this_node = int(node.Get_size())
            node.Free()
        return self._on_this_node

    def _shares(self, total: int) -> Array:
        return np.array([len(self.slice_of(range(total), owner)) for owner in range(self.size)])

    def _exchange(self, sent: Array, sent_counts: Array, received: Array, counts: Array) -> None:
        self.bytes_exchanged += sent.nbytes
        self._comm.Alltoallv([np.ascontiguousarray(sent), sent_counts], [received, counts])

    def _pieces(self, buffer: Array) -> Iterator[Array]:
        entries, step = buffer.reshape(-1), self.message_bytes // buffer.itemsize
        for start in range(0, entries.size, step):
            yield entries[start : start + step]


def _cut(matrix: Array, widths: Array) -> list[Array]:
    return np.hsplit(matrix, np.cumsum(widths)[:-1])


def _blocks(packed: Array, height: int, widths: Array) -> list[Array]:
    """Views of matrices that lie one after the other."""
    pieces = np.split(packed, height * np.cumsum(widths)[:-1])
    return [piece.reshape(height, width) for piece, width in zip(pieces, widths, strict=True)]


class World(MpiCommunicator):
    """All the processes that a launcher started, and the means to end them."""

    def __init__(self, launcher: Launcher) -> None:
        """Start MPI, or raise `InputError` if the library cannot work with the launcher."""
        library = load_library()
        if problem := launcher.conflict_with(library):
            raise InputError(problem)
        from mpi4py import MPI

        if not MPI.Is_initialized():
            # At lower thread levels MPICH never yields a core, which crowded processes need.
            MPI.Init_thread(MPI.THREAD_MULTIPLE)
        super().__init__(MPI.COMM_WORLD)
        if launcher.size not in (None, self.size):
            raise InputError(launcher.mismatch(library))
        self._exit = MPI.COMM_WORLD.Dup()

    def all_leave_within(self, seconds: float) -> bool:
        """Whether every process calls this in time. Safe while others wait in a collective."""
        everyone, deadline = self._exit.Ibarrier(), time.monotonic() + seconds
        while not everyone.Test():
            if time.monotonic() > deadline:
                return False
            time.sleep(0.001)
        return True

    def abort(self, status: int) -> NoReturn:
        """End every process. Not collective."""
        self._comm.Abort(status)
        os._exit(status)  # MPICH may return while the launcher is still ending the job


def load_library() -> Library | None:
    """Load the MPI library without starting it, as a wrong launcher can make starting fatal."""
    import mpi4py

    mpi4py.rc(initialize=False, finalize=True)
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError):
        return None
    return Library(*MPI.get_vendor(), banner=MPI.Get_library_version())


def as_communicator(comm: Any) -> Communicator:
    """Accept a `Communicator`, an mpi4py intracommunicator, or None for this process alone."""
    if comm is None:
        return Communicator()
    if isinstance(comm, Communicator):
        return comm
    if not hasattr(comm, "Allreduce") or not comm or comm.Is_inter():
        raise InputError(f"comm must be an mpi4py intracommunicator or None, not {comm!r}")
    return MpiCommunicator(comm)


class _Pickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        # NumPy would copy a strided array into the pickle, and out of it again.
        if type(value) is np.ndarray and not value.flags.forc:
            return np.ascontiguousarray(value).__reduce_ex__(5)
        return NotImplemented


def _pack(value: object) -> list[Array]:
    """The bytes of a pickle, then views of the large arrays that were left out of it."""
    large: list[Array] = []

    def keep_inline(buffer: pickle.PickleBuffer) -> bool:
        if buffer.raw().nbytes < INLINE_BYTES:
            return True
        large.append(np.frombuffer(buffer.raw(), np.uint8))
        return False

    stream = io.BytesIO()
    _Pickler(stream, protocol=5, buffer_callback=keep_inline).dump(value)
    return [np.frombuffer(stream.getbuffer(), np.uint8), *large]
