"""The operations between processes that fracmpi uses, here for a group of one process.

`mpi.py` overrides them for a real group, so the rest of the code is the same with and without MPI.
A call is "collective" if every process of the group must make it, in the same order.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

import numpy as np

from fracmpi.arrays import Array
from fracmpi.errors import FracmpiError, OutOfMemory

T = TypeVar("T")


class Communicator:
    """A group of one process, and the interface of larger groups.

    Every method but `slice_of` is collective.
    """

    process = 0
    size = 1
    bytes_reduced = 0
    bytes_exchanged = 0

    def sum(self, buffer: Array) -> Array:
        """The entrywise sum over processes. `buffer` may be overwritten."""
        self.bytes_reduced += buffer.nbytes
        return buffer

    def broadcast(self, value: T, root: int = 0) -> T:
        """The value that `root` passed."""
        return value

    def allgather(self, value: T) -> list[T]:
        """One small value from each process."""
        return [value]

    def stack_rows(self, rows: Array, total: int, everywhere: bool) -> Array | None:
        """Join each process's `slice_of(range(total))` of a matrix, on process 0 or everywhere."""
        return rows

    def rows_to_columns(self, rows: Array, total: int) -> Array:
        """From each process's share of the `total` rows of a matrix to its share of the columns.

        Its entries may be vectors, along a third axis.
        """
        return rows

    def columns_to_rows(self, columns: Array, total: int) -> Array:
        """The reverse, for a matrix of `total` columns."""
        return columns

    def split(self, group: int) -> "Communicator":
        """The processes that passed the same `group`."""
        return Communicator()

    def free(self) -> None:
        """Release a group that `split` made."""

    def on_this_node(self) -> int:
        """How many processes share this one's memory, counting the other groups of a `split`."""
        return 1

    def slice_of(self, items: range, process: int | None = None) -> range:
        """The contiguous, possibly empty, share of `items` that a process owns."""
        process = self.process if process is None else process
        base, extra = divmod(len(items), self.size)
        start = process * base + min(process, extra)
        return items[start : start + base + (process < extra)]

    def all_rows(self, rows: Array, total: int) -> Array:
        """`stack_rows`, on every process."""
        stacked = self.stack_rows(rows, total, everywhere=True)
        assert stacked is not None
        return stacked

    def by_columns(self, change: Callable[[Array], Array], matrix: Array) -> Array:
        """`change(matrix)`, where that acts on each column alone. Each process takes a share."""
        mine = self.slice_of(range(matrix.shape[1]))
        own = change(matrix[:, mine.start : mine.stop] if mine else matrix[:, :1])[:, : len(mine)]
        return self.all_rows(np.ascontiguousarray(own.T), matrix.shape[1]).T

    def any(self, flag: bool) -> bool:
        """Whether the flag is true on any process."""
        return bool(self.sum(np.array([float(flag)]))[0])

    @contextmanager
    def failing_together(self) -> Iterator[None]:
        """Raise everywhere an expected error that any process meets in the block.

        The block itself must make no collective call.
        """
        failure: FracmpiError | None = None
        try:
            yield
        except FracmpiError as error:
            failure = error
        except MemoryError as error:
            failure = OutOfMemory.of(error)
        if self.any(failure is not None):
            raise next(error for error in self.allgather(failure) if error is not None)

    def share(self, tasks: Sequence[Callable[[], T]], costs: Sequence[float] = ()) -> list[T]:
        """Run each task on one process and give all the results to all.

        Factorisations go through here: they are then not repeated, and their ranks and signs
        cannot differ between processes whose arithmetic does. `costs` help to balance the load.
        """
        owners = _balanced(costs or [1] * len(tasks), self.size)
        with self.failing_together():
            mine = {i: task() for i, task in enumerate(tasks) if owners[i] == self.process}
        shared = (self.broadcast(mine.get(i), owner) for i, owner in enumerate(owners))
        return list(shared)  # type: ignore[arg-type]

    def on_root(self, task: Callable[[], T]) -> T:
        """Run a task on process 0 and give its result, or its expected error, to all."""
        return self.share([task])[0]


def _balanced(costs: Sequence[float], processes: int) -> list[int]:
    """An owner for each task: the dearest first, each to the process that has least to do."""
    loads, owners = [0.0] * min(processes, len(costs)), [0] * len(costs)
    for task in sorted(range(len(costs)), key=lambda i: -costs[i]):
        owners[task] = loads.index(min(loads))
        loads[owners[task]] += costs[task]
    return owners
