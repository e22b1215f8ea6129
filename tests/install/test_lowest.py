"""The package works with the lowest versions that pyproject.toml allows, all at once."""

import json
import tomllib

import imagecodecs
import numpy as np
import pytest
import tifffile
from batch_cases import BOXES, Problem
from install.installation import INSTALLING, Installation
from launching import ROOT

pytestmark = INSTALLING

READS_IMAGES = """
import sys, numpy, fracmpi
for path in sys.argv[1:]:
    case = {"grid": {"n": [4, 3]}, "problem": {"alpha": 1, "gamma": 1}}
    result = fracmpi.solve(case | {"target": {"kind": "file", "path": path}})
    numpy.testing.assert_allclose(result.target[...], numpy.load("grey.npy"), rtol=1e-5)
"""


@pytest.fixture(scope="module")
def here(tmp_path_factory):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    declared = [*project["dependencies"], *extras["plot"], *extras["filters"], *extras["mpich"]]
    assert all(">=" in requirement for requirement in declared)
    pins = [requirement.replace(">=", "==") for requirement in declared]
    return Installation(tmp_path_factory.mktemp("lowest"), ROOT, *pins)


def test_the_main_job_and_what_follows_it(here):
    here.run("mpiexec", "-n", "2", "fracmpi", "doctor")
    solved = here.run("mpiexec", "-n", "2", "fracmpi", "solve", "in.toml", "-o", "out.h5", "--json")
    assert json.loads(solved.stdout)["status"] == "converged"
    here.run("fracmpi", "verify", "out.h5")
    here.run("fracmpi", "export", "out.h5", "-o", "out.mat")
    here.run("fracmpi", "plot", "out.h5", "-o", "out.png")
    assert (here.folder / "out.png").read_bytes().startswith(b"\x89PNG")


def test_images_that_need_codecs(here):
    counts = np.arange(36, dtype="u2").reshape(3, 4, 3)
    (here.folder / "deep.png").write_bytes(imagecodecs.png_encode(counts))
    grey = counts @ [0.299, 0.587, 0.114] / 65535
    np.save(here.folder / "grey.npy", grey[::-1].T)
    for name in "lzw", "zstd":
        tifffile.imwrite(here.folder / f"{name}.tif", grey, compression=name, predictor=True)
    here.run("python", "-c", READS_IMAGES, "deep.png", "lzw.tif", "zstd.tif")


@pytest.mark.parametrize(("room", "processes"), [(3000, "2"), (14_000, "1")])
def test_a_failing_write_is_reported_and_keeps_the_old_result(here, tmp_path, room, processes):
    """h5py 3.11 crashes in the first of these."""
    problem = Problem(tmp_path, BOXES)
    problem.output.write_text("old")
    fault = json.dumps({"at": "result", "action": "fill the disk", "amount": room})
    command = ("mpiexec", "-n", processes, "python", ROOT / "tests/faulty.py", fault)
    job = here.run(*command, *problem.solve, "--force", status=1)
    assert "out.h5: File too large; the earlier file is intact" in job.stderr
    assert "Traceback" not in job.stderr
    assert problem.output.read_text() == "old"
