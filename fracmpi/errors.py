"""The failures that fracmpi expects. Each is raised on every process together."""


class FracmpiError(Exception):
    """A failure whose message is all that a user needs."""

    exit_status = 1


class InputError(FracmpiError, ValueError):
    """Bad input. The message names the key, line or file, and the cause."""

    exit_status = 2


class StorageError(FracmpiError):
    """A write failed. Whatever the file held before is intact."""


class OutOfMemory(FracmpiError, MemoryError):
    """An allocation failed, although the estimate had allowed the run."""

    @classmethod
    def of(cls, error: MemoryError) -> "OutOfMemory":
        if isinstance(error, cls):
            return error
        return cls(
            f"the memory ran out{f' ({error})' * bool(str(error))}. Use a looser tolerance, a "
            "coarser grid, fewer boxes, a smaller solver.max_rank, or more memory per process"
        )


class Stopped(FracmpiError):
    """A signal or the time limit ended the run, and a checkpoint was written."""

    exit_status = 75
