"""New environments, into which the package is installed as users install it."""

import os
import shutil
import subprocess
import sys

import pytest
from launching import ROOT

INSTALLING = [
    pytest.mark.skipif("FRACMPI_TEST_INSTALL" not in os.environ, reason="run its make target"),
    pytest.mark.timeout(1800),
]


class Installation:
    """A new environment with the requirements installed, and a folder with the example."""

    def __init__(self, folder, *requirements):
        self.folder = folder
        subprocess.run([sys.executable, "-m", "venv", folder / "venv"], check=True)
        self.run("pip", "install", "--quiet", *requirements)
        shutil.copy(ROOT / "inputs/h_shape_3d.toml", folder / "in.toml")

    def run(self, *command, status=0, **variables):
        path = os.pathsep.join([str(self.folder / "venv/bin"), os.defpath])
        environment = (
            os.environ | {"PATH": path, "PYTHONPATH": "", "MPIEXEC_TIMEOUT": "600"} | variables
        )
        run = subprocess.run(
            command, cwd=self.folder, env=environment, capture_output=True, text=True
        )
        assert run.returncode == status, run.stdout + run.stderr
        return run
