"""What the environment says about the program that started this process."""

import os
from dataclasses import dataclass

from fracmpi.parallel.environment import integer_variable
from fracmpi.parallel.interactive import only_inherits_a_launcher, without_stale_variables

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

    @property
    def is_cray(self) -> bool:
        """A build of mpi4py from source calls Cray's library plain MPICH."""
        return "cray mpich" in f"{self.vendor} {self.banner}".lower()

    @property
    def srun_command(self) -> str:
        """How srun starts processes that this library can join."""
        if self.is_cray:
            return "srun --mpi=cray_shasta"
        if self.vendor == "Intel MPI":
            return "I_MPI_PMI_LIBRARY=/path/to/slurm/libpmi2.so srun --mpi=pmi2"
        return "srun --mpi=pmix" if self.vendor == "Open MPI" else "srun --mpi=pmi2"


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
            return self.mismatch(library)
        plain_mpich = library.vendor == "MPICH" and not library.is_cray
        lacks_pmix = plain_mpich and "pmix" not in library.banner.lower()
        needs_pmix = library.vendor == "Open MPI" and library.version >= (5,)
        only_pmix = self.name == _OPEN_MPI or (self.name == _SRUN and self.speaks_pmix)
        if (lacks_pmix and only_pmix) or (needs_pmix and self.size and not self.speaks_pmix):
            return self.mismatch(library)
        return None

    def mismatch(self, library: Library | None) -> str:
        """The message for processes that cannot find each other."""
        if library is None:
            return f"started by {self.name}, but no MPI library was found. {NO_LIBRARY_REMEDY}"
        return (
            f"the launcher does not match the MPI library: the processes were started by "
            f"{self.name}, and {library} cannot join them into one job. Start them with "
            f"`{library.srun_command}` (in a jobscript, SLURM_MPI_TYPE sets --mpi) or with that "
            f"library's own launcher, or set MPI4PY_LIBMPI to the libmpi that belongs to this one."
        )


@without_stale_variables()
def find_launcher() -> Launcher | None:
    """The launcher of this process, or None if it was started by hand or by a batch script."""
    if only_inherits_a_launcher():
        return None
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
