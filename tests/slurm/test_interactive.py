"""Commands in `srun --pty bash`, whose variables are those of a task among several."""

import os
import pty
import subprocess
import sys
import time
from contextlib import suppress

import pytest
from slurm.cluster import ON_THE_CLUSTER, slurm

pytestmark = ON_THE_CLUSTER
DOCTOR = '"$PYTHON" -m fracmpi doctor'
ALONE, JOINED, REFUSED = "1 on 1 node", "2 on 1 node", "does not match the MPI library"
TYPED = {
    DOCTOR: ALONE,
    f'echo "$({DOCTOR})"': ALONE,
    f"sh -c '{DOCTOR}; true'": ALONE,
    f"sbatch --wait --ntasks=1 --output=batch --wrap='{DOCTOR}; true'; cat batch": ALONE,
    f"mpiexec -launcher fork -n 2 {DOCTOR}": JOINED,
    f"srun --overlap --mpi=pmi2 -n 2 {DOCTOR}": JOINED,
}


def in_a_terminal(folder, *words, typed=""):
    """All that `srun --pty WORDS` shows, with two tasks."""
    user, terminal = pty.openpty()
    command, screen = ["srun", "--nodes=1", "--ntasks=2", "--time=5", "--pty", *words], b""
    environment = os.environ | {"PYTHON": sys.executable, "HISTFILE": ""}
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), terminal)
    with subprocess.Popen(command, cwd=folder, env=environment, **streams):
        os.close(terminal)
        os.write(user, typed.encode())
        with suppress(OSError):  # which is how a terminal ends
            while shown := os.read(user, 4096):
                screen += shown
    os.close(user)
    return screen.decode(errors="replace")


@pytest.mark.parametrize("plugin", ["none", "pmi2"])
def test_a_typed_command_runs_alone_unless_it_has_its_own_launcher(tmp_path, plugin):
    expected = TYPED | ({f"srun --overlap -n 2 {DOCTOR}": REFUSED} if plugin == "none" else {})
    lines = [f"{{ {line}; }} </dev/null &>{number}.log" for number, line in enumerate(expected)]
    typed = "\n".join([*lines, "exit\n"])
    screen = in_a_terminal(tmp_path, f"--mpi={plugin}", "bash", "--norc", typed=typed)
    for number, (line, outcome) in enumerate(expected.items()):
        assert outcome in (tmp_path / f"{number}.log").read_text(), f"{line}\n{screen}"


@pytest.mark.parametrize(("plugin", "outcome"), [("pmi2", JOINED), ("none", REFUSED)])
def test_a_script_with_a_terminal_is_still_a_task(tmp_path, plugin, outcome):
    assert outcome in in_a_terminal(tmp_path, f"--mpi={plugin}", "bash", "-c", f"{DOCTOR}; true")


SCRIPTS = {
    f"#!/usr/bin/env bash\n{DOCTOR}\ntrue": ALONE,
    f"#!/bin/bash\nexec {DOCTOR}": ALONE,
    f"#!/bin/bash -l\nexport PMIX_MCA_psec=^munge\nunset SLURM_STEP_ID\n{DOCTOR}\ntrue": ALONE,
    f"#!/usr/bin/env python3\nimport os\nos.system('{DOCTOR}')": ALONE,
    f"#!/usr/bin/env bash\nsrun --mpi=none -n 1 {DOCTOR}": ALONE,
    f"#!/usr/bin/env bash\nsrun --mpi=pmi2 {DOCTOR}": JOINED,
    f"#!/usr/bin/env bash\nexec mpiexec -launcher fork -n 2 {DOCTOR}": JOINED,
    f"#!/usr/bin/env bash\nmpiexec -n 2 {DOCTOR}": JOINED,
    f"#!/usr/bin/env bash\nsrun --mpi=none {DOCTOR}": REFUSED,
    f"#!/usr/bin/env bash\nsrun --mpi=pmix {DOCTOR}": REFUSED,
}


@pytest.mark.timeout(300)
@pytest.mark.parametrize(("plugin", "terminal"), [("none", True), ("pmi2", True), ("pmix", False)])
def test_a_job_script_is_no_task_of_the_step_that_submitted_it(tmp_path, plugin, terminal):
    for number, script in enumerate(SCRIPTS):
        (tmp_path / f"{number}.sh").write_text(f"{script}\n")
    submit = 'for job in *.sh; do sbatch -N 1 -n 2 -o "$job.log" "$job"; done'
    if terminal:
        in_a_terminal(tmp_path, f"--mpi={plugin}", "bash", "--norc", typed=f"{submit}; exit\n")
    else:
        first_task = (
            f'cd "{tmp_path}"; export PYTHON="{sys.executable}"; ((SLURM_PROCID)) || {submit}'
        )
        slurm("srun", f"--mpi={plugin}", "--ntasks=2", "bash", "-c", first_task)
    while slurm("squeue", "--noheader"):
        time.sleep(0.2)
    logs = {script: (tmp_path / f"{n}.sh.log").read_text() for n, script in enumerate(SCRIPTS)}
    assert {script: log for script, log in logs.items() if SCRIPTS[script] not in log} == {}
