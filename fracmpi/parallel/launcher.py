"""What the environment says about the program that started this process."""

import os
from dataclasses import dataclass

# The variables that hold the job's size and this process's number. The first to match wins,
# since an mpirun inside a Slurm job also leaves Slurm's variables, with other values.
_OPEN_MPI = "Open MPI's mpirun"
_SRUN = "srun"
_LAUNCHERS = (
    (_OPEN_MPI, "OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("a PMI launcher (MPICH's mpiexec or srun --mpi=pmi2)", "PMI_SIZE", "PMI_RANK"),
    ("MVAPICH's mpirun_rsh", "MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK"),
    ("flux run", "FLUX_JOB_SIZE", "FLUX_TASK_RANK"),
)
# These launchers give a process its number, but only MPI can tell it the size.
_NUMBER_ONLY = ("PMI_ID", "PMIX_RANK", "PMI_RANK", "PALS_RANKID", "ALPS_APP_PE")

NO_LIBRARY_REMEDY = (
    "Load your site's MPI module, or set MPI4PY_LIBMPI to its libmpi, or `pip install mpich` "
    "and use the mpiexec that comes with it."
)


@dataclass(frozen=True)
class Library:
    """An MPI library, as it describes itself."""

    vendor: str
    version: tuple[int, ...]
    banner: str = ""

    def __str__(self) -> str:
        return f"{self.vendor} {'.'.join(map(str, self.version))}"


@dataclass(frozen=True)
class Launcher:
    """A launcher that started `size` processes, if it says how many, with this as `process`."""

    name: str
    size: int | None
    process: int
    speaks_pmix: bool = False

    def conflict_with(self, library: Library | None) -> str | None:
        """Why starting `library` is bound to fail, with the remedy; None if it may work."""
        if library is None:
            return f"started by {self.name}, but no MPI library was found. {NO_LIBRARY_REMEDY}"
        banner = library.banner.lower()
        lacks_pmix = library.vendor == "MPICH" and "pmix" not in banner and "cray" not in banner
        needs_pmix = library.vendor == "Open MPI" and library.version >= (5,)
        only_pmix = self.name == _OPEN_MPI or (self.name == _SRUN and self.speaks_pmix)
        if (lacks_pmix and only_pmix) or (needs_pmix and self.size and not self.speaks_pmix):
            return self.mismatch(library)
        return None

    def mismatch(self, library: Library | None) -> str:
        """The message for processes that cannot find each other."""
        plugin = "pmix" if library and library.vendor == "Open MPI" else "pmi2"
        return (
            f"the launcher does not match the MPI library: the processes were started by "
            f"{self.name}, and {library} cannot join them into one job. Start them with that "
            f"library's own mpiexec or with `srun --mpi={plugin}`, or set MPI4PY_LIBMPI to the "
            f"libmpi that belongs to the launcher."
        )


def find_launcher() -> Launcher | None:
    """The launcher of this process, or None if it was started by hand or by a batch script."""
    pmix = "PMIX_RANK" in os.environ
    for name, size_variable, number_variable in _LAUNCHERS:
        if size := integer_variable(size_variable):
            return Launcher(name, size, integer_variable(number_variable) or 0, pmix)
    # SLURM_NTASKS would not do: it is also set in the batch script itself.
    if size := integer_variable("SLURM_STEP_NUM_TASKS"):
        return Launcher(_SRUN, size, integer_variable("SLURM_PROCID") or 0, pmix)
    for variable in _NUMBER_ONLY:
        if (number := integer_variable(variable)) is not None:
            return Launcher(f"a launcher that sets {variable}", None, number, pmix)
    return None


def integer_variable(name: str) -> int | None:
    """The count in an environment variable; the first, if it lists several."""
    text = os.environ.get(name, "").partition(",")[0].strip()
    return int(text) if text.isdecimal() else None
