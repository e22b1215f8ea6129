import subprocess
import sys

import pytest

from fracmpi.cli.session import is_first_process
from fracmpi.errors import InputError
from fracmpi.parallel.communicator import Communicator
from fracmpi.parallel.launcher import Library, find_launcher
from fracmpi.parallel.mpi import as_communicator

SRUN = {"SLURM_STEP_NUM_TASKS": 4, "SLURM_PROCID": 3, "SLURM_NTASKS": 4}
SRUN_PMIX = SRUN | {"PMIX_RANK": 3}
HYDRA = {"PMI_SIZE": 8, "PMI_RANK": 0}
MPIRUN = {"OMPI_COMM_WORLD_SIZE": 6, "OMPI_COMM_WORLD_RANK": 1, "PMIX_RANK": 1}
MPICH = Library("MPICH", (5, 0, 2))
OPEN_MPI = Library("Open MPI", (5, 0, 11))


@pytest.mark.parametrize(
    ("variables", "size", "process"),
    [(SRUN, 4, 3), (SRUN | HYDRA, 8, 0), (SRUN | MPIRUN, 6, 1), ({"PMIX_RANK": 2}, None, 2)],
)
def test_the_innermost_launcher_counts(environment, variables, size, process):
    environment(**variables)
    launcher = find_launcher()
    assert (launcher.size, launcher.process) == (size, process)
    assert is_first_process() == (process == 0)


def test_a_batch_script_is_not_a_launcher(environment):
    environment(SLURM_NTASKS=4, SLURM_PROCID=0, PMI_SIZE="")
    assert find_launcher() is None
    assert is_first_process()


@pytest.mark.parametrize(
    ("variables", "library", "remedy"),
    [
        (MPIRUN, MPICH, "--mpi=pmi2"),
        (SRUN_PMIX, MPICH, "--mpi=pmi2"),
        (HYDRA, OPEN_MPI, "--mpi=pmix"),
        (SRUN, OPEN_MPI, "--mpi=pmix"),
        (HYDRA, None, "pip install mpich"),
    ],
)
def test_pairs_that_cannot_start_are_refused_with_a_remedy(environment, variables, library, remedy):
    environment(**variables)
    assert remedy in find_launcher().conflict_with(library)


@pytest.mark.parametrize(
    ("variables", "library"),
    [
        (HYDRA, MPICH),
        (SRUN_PMIX | HYDRA, MPICH),
        (MPIRUN, OPEN_MPI),
        (SRUN_PMIX, OPEN_MPI),
        (SRUN_PMIX, Library("MPICH", (4, 2, 0), "configured --with-pmix")),
        (SRUN | HYDRA, Library("Open MPI", (4, 1, 4))),
    ],
)
def test_pairs_that_may_work_are_tried(environment, variables, library):
    environment(**variables)
    assert find_launcher().conflict_with(library) is None


@pytest.mark.parametrize(
    ("library", "remedy"),
    [
        (Library("Intel MPI", (2021, 10, 0)), "`I_MPI_PMI_LIBRARY=/path/to/slurm/libpmi2.so srun"),
        (Library("Cray MPICH", (8, 1, 28)), "`srun --mpi=cray_shasta`"),
        (Library("MPICH", (3, 4, 0), "CRAY MPICH version 8.1.28.2"), "`srun --mpi=cray_shasta`"),
    ],
)
def test_a_vendors_library_is_tried_and_has_its_own_remedy(environment, library, remedy):
    environment(**SRUN_PMIX)
    assert find_launcher().conflict_with(library) is None
    assert remedy in find_launcher().mismatch(library)


@pytest.mark.skipif(sys.platform != "linux", reason="as Slurm is")
def test_only_a_further_launcher_counts_in_an_interactive_shell(environment):
    """tests/slurm has the real thing."""
    environment(**SRUN, SLURM_PTY_PORT=1234, SLURM_STEP_ID=0, PYTHON=sys.executable)
    ask = '"$PYTHON" -c "from fracmpi.parallel.launcher import *; print(bool(find_launcher()))"'
    script = f"{ask}; trap '' TSTP TTOU; {ask}; SLURM_STEP_ID=1 {ask}; true"
    output = subprocess.check_output(["sh", "-c", script], text=True, timeout=60)
    assert output.split() == ["True", "False", "True"]


@pytest.mark.skipif(sys.platform != "linux", reason="as Slurm is")
@pytest.mark.parametrize(
    ("name", "answers"), [("slurm_script", "False True"), ("task", "True True")]
)
def test_a_job_script_only_inherits_the_step_that_submitted_it(
    environment, tmp_path, name, answers
):
    environment(**SRUN, SLURM_STEP_ID=0, PYTHON=sys.executable)
    ask = '"$PYTHON" -c "from fracmpi.parallel.launcher import *; print(bool(find_launcher()))"'
    script = tmp_path / name
    script.write_text(f"export PMIX_MCA_psec=none\n{ask}\nSLURM_STEP_ID=1 {ask}\ntrue\n")
    as_slurm_does = ["sh", "-c", 'SLURM_TASK_PID=$$ exec env bash "$0"', script]
    assert subprocess.check_output(as_slurm_does, text=True, timeout=60).split() == answers.split()


def test_the_pmi_variables_of_an_earlier_step_do_not_count(environment):
    environment(**SRUN, PMI_SIZE=2, PMI_RANK=0, PMI_JOBID="1.0", PMI_FD=999)
    assert (find_launcher().size, find_launcher().process) == (4, 3)


def test_one_process_never_imports_mpi4py(environment):
    program = """
import sys
from fracmpi.cli.session import world
from fracmpi.parallel.mpi import as_communicator
with world() as comm:
    print(comm.size, as_communicator(None).size, "mpi4py" in sys.modules)
"""
    output = subprocess.check_output([sys.executable, "-c", program], text=True, timeout=60)
    assert output.split() == ["1", "1", "False"]


def test_only_communicators_are_accepted():
    comm = Communicator()
    assert as_communicator(comm) is comm
    with pytest.raises(InputError, match="intracommunicator"):
        as_communicator(4)
