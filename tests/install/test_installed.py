"""The package works when installed as users install it, away from the checkout."""

import json
import subprocess
import sys
from pathlib import Path
from urllib.parse import quote

from install.installation import INSTALLING, Installation
from launching import ROOT

pytestmark = INSTALLING


def test_a_wheel_works_with_no_mpi_library(tmp_path):
    # With no options, `build` makes the wheel from the source archive, which checks that too.
    subprocess.run([sys.executable, "-m", "build", "--outdir", tmp_path, ROOT], check=True)
    (wheel,) = tmp_path.glob("*.whl")
    here = Installation(tmp_path, wheel)
    no_mpi = {"MPI4PY_LIBMPI": str(tmp_path / "absent.so")}  # hides the machine's own, if any

    location = here.run("python", "-c", "import fracmpi; print(fracmpi.__file__)").stdout
    assert Path(location.strip()).is_relative_to(tmp_path)
    solve = ("fracmpi", "solve", "in.toml", "--set", "grid.n=[255,255,255]", "-o", "out.h5")
    assert "no MPI library" in here.run(*solve, status=2, PMI_SIZE="2", **no_mpi).stderr
    assert json.loads(here.run(*solve, "--json", **no_mpi).stdout)["status"] == "converged"
    here.run("fracmpi", "verify", "out.h5", **no_mpi)
    here.run("fracmpi", "export", "out.h5", "-o", "out.mat", **no_mpi)
    assert "converged" in here.run("python", "-m", "fracmpi", "info", "out.h5", **no_mpi).stdout
    assert "only one process" in here.run("fracmpi", "doctor", **no_mpi).stdout


def test_a_git_url_works_on_two_processes(tmp_path):
    here = Installation(tmp_path, f"fracmpi[mpich,plot] @ git+file://localhost{quote(str(ROOT))}")

    assert "correct" in here.run("mpiexec", "-n", "2", "fracmpi", "doctor").stdout
    run = here.run("mpiexec", "-n", "2", "fracmpi", "solve", "in.toml", "-o", "out.h5", "--json")
    assert json.loads(run.stdout)["status"] == "converged"
    here.run("fracmpi", "plot", "out.h5", "-o", "out.png")
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")
