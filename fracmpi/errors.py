"""The failures that fracmpi expects. Each is raised on every process together."""


class FracmpiError(Exception):
    """The base of the failures that fracmpi expects: bad input, a failed write, too little memory.

    Its message is all that a user needs. A collective call raises it on every process, so all of
    them can catch it and go on.

    Attributes:
        exit_status (int): The status with which the command line exits after this failure.

    Example:
        >>> import fracmpi
        >>> try:
        ...     fracmpi.load_result("absent.h5")
        ... except fracmpi.FracmpiError as error:
        ...     print(error)
        cannot read absent.h5: No such file or directory
    """

    exit_status = 1


class InputError(FracmpiError, ValueError):
    """Bad input. The message names the key, line or file, and the cause.

    It is both a `FracmpiError` and a `ValueError`.

    Example:
        >>> import fracmpi
        >>> try:
        ...     fracmpi.solve({"grid": {"n": [15, 15]}, "problem": {"gama": 0.01}})
        ... except fracmpi.InputError as error:
        ...     print(error)
        unknown key 'problem.gama': did you mean 'gamma'?
    """

    exit_status = 2


class OutputInUse(InputError):
    """Another job, which is still running, writes the same output."""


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
