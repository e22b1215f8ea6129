"""Telling a command that was typed in `srun --pty bash` from a task that a launcher started.

That shell is task 0 of its step, and passes the step's variables to all that it starts, even to
the jobs that it submits. Only a further launcher changes them.
"""

import os
import signal
from collections.abc import Mapping
from pathlib import Path

# Every launcher changes one of these. MPICH's mpiexec may change only the last.
_PREFIXES = ("SLURM_JOB_ID", "SLURM_STEP_ID", "PMI", "OMPI_COMM", "MV2_COMM", "FLUX_", "MPI_LOCAL")


def only_inherits_a_launcher() -> bool:
    """Whether the launcher's variables were meant for a shell above this process."""
    if "SLURM_PTY_PORT" not in os.environ:
        return False
    import psutil

    try:
        for ancestor in psutil.Process().parents():
            if ancestor.name() == "slurm_script" or _controls_jobs(ancestor.pid):
                return _of_launchers(ancestor.environ()) == _of_launchers(os.environ)
    except (psutil.Error, OSError):  # the ancestors from here on belong to the system
        pass
    return False


def _controls_jobs(pid: int) -> bool:
    """Whether this is an interactive shell, which ignores the signals that would suspend it."""
    status = Path(f"/proc/{pid}/status").read_text(errors="replace")
    ignored = int(status.partition("SigIgn:")[2].split()[0], 16)
    return all(ignored >> (number - 1) & 1 for number in (signal.SIGTSTP, signal.SIGTTOU))


def _of_launchers(variables: Mapping[str, str]) -> dict[str, str]:
    return {name: value for name, value in variables.items() if name.startswith(_PREFIXES)}
