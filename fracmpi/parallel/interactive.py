"""Telling the variables that a launcher set for this process from those that it only inherited.

The shell of `srun --pty bash` is task 0 of its step, and passes the step's variables to all that
it starts. So does any task to a job that it submits. A further launcher replaces only its own.
"""

import os
import signal
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from fracmpi.parallel.environment import integer_variable, with_variables

# Every launcher changes one of these. MPICH's mpiexec may change only MPI_LOCALRANKID.
_SET_BY_LAUNCHERS = (
    *("SLURM_JOB_ID", "SLURM_STEP_ID", "FLUX_JOB_ID", "PALS_APID", "ALPS_APP_ID"),
    *("PMI_FD", "PMI_PORT", "PMI_RANK", "PMI_SIZE", "PMIX_NAMESPACE", "MPI_LOCALRANKID"),
    *("OMPI_COMM_WORLD_RANK", "MV2_COMM_WORLD_RANK"),
)


def only_inherits_a_launcher() -> bool:
    """Whether a job script or a user's shell started this process, with no launcher in between."""
    task = integer_variable("SLURM_TASK_PID")  # the process that Slurm itself started
    has_terminal = "SLURM_PTY_PORT" in os.environ
    if not (task or has_terminal):
        return False
    import psutil

    ours = {name: os.environ[name] for name in _SET_BY_LAUNCHERS if name in os.environ}
    ancestors: list[int] = []
    with suppress(psutil.Error):
        ancestors = [parent.pid for parent in psutil.Process().parents()]
    for pid in filter(None, [*ancestors, task]):  # `task` may be this process, or have disowned it
        with suppress(psutil.Error, OSError):  # it has ended, or belongs to the system
            if (pid == task and _is_job_script(pid)) or (has_terminal and _controls_jobs(pid)):
                return ours.items() <= psutil.Process(pid).environ().items()
    return False


@contextmanager
def without_stale_variables() -> Iterator[None]:
    """Unset, within the block, what is left of an earlier Slurm step that had another MPI plugin.

    An MPI library would try to reach that step's server, and crash.
    """
    stale: tuple[str, ...] = ()
    if (descriptor := integer_variable("PMI_FD")) is not None:
        if not _is_socket(descriptor):
            stale = ("PMI_",) if "PMI_JOBID" in os.environ else ()  # srun's, and not mpiexec's
        elif os.environ.get("PMIX_NAMESPACE", "").startswith("slurm."):
            stale = ("PMIX_",)
    with with_variables({name: None for name in os.environ if name.startswith(stale)}):
        yield


def _is_job_script(pid: int) -> bool:
    """Whether Slurm started this process as a job's script, in any language.

    A script that ends with `exec` loses its name, and some sites hide the parent from users.
    """
    import psutil

    process = psutil.Process(pid)
    if any(word.endswith("/slurm_script") for word in process.cmdline()):
        return True
    parent = " ".join(psutil.Process(process.ppid()).cmdline())
    return parent.startswith("slurmstepd") and ".batch" in parent


def _controls_jobs(pid: int) -> bool:
    """Whether this is an interactive shell, which ignores the signals that would suspend it."""
    status = Path(f"/proc/{pid}/status").read_text(errors="replace")
    ignored = int(status.partition("SigIgn:")[2].split()[0], 16)
    return all(ignored >> (number - 1) & 1 for number in (signal.SIGTSTP, signal.SIGTTOU))


def _is_socket(descriptor: int) -> bool:
    with suppress(OSError):
        return stat.S_ISSOCK(os.fstat(descriptor).st_mode)
    return False
