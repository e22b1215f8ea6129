"""A library call limits threads only while it runs, and every library hears of the limit."""

import json
import subprocess
import sys

import pytest

from fracmpi.parallel import resources
from fracmpi.parallel.communicator import Communicator

CALLS = """
import contextlib, json, os
import fracmpi
from threadpoolctl import threadpool_info

def blas():
    return sorted({pool["num_threads"] for pool in threadpool_info()})

def target(x, y):
    import scipy.linalg
    during.update(blas())
    return x * y

variables, during = dict(os.environ), set()
case = {"grid": {"n": [255, 255]}, "problem": {"alpha": 0.5, "gamma": 1e-2}}
result = fracmpi.solve(case, target=target)
assert fracmpi.verify(result, target=target).passed
with contextlib.suppress(fracmpi.InputError):
    fracmpi.solve(case, target=lambda x, y: x * float("nan"))
    raise SystemExit("not refused")

import ducc0
print(json.dumps([sorted(during), blas(), ducc0.misc.thread_pool_size(), variables == os.environ]))
"""
UNTOUCHED = """
import ducc0, numpy, threadpoolctl
print([threadpoolctl.threadpool_info()[0]["num_threads"], ducc0.misc.thread_pool_size()])
"""


def python(program):
    return json.loads(subprocess.check_output([sys.executable, "-c", program], timeout=100))


@pytest.mark.skipif(sys.platform != "linux", reason="Accelerate does not tell its threads")
@pytest.mark.skipif(len(resources.usable_cores()) < 2, reason="one core is its own share")
def test_solve_and_verify_leave_the_threads_as_they_found_them(environment):
    environment(SLURM_CPUS_PER_TASK=1)
    blas, fft = python(UNTOUCHED)
    assert python(CALLS) == [[1], [blas], fft, True]


@pytest.mark.parametrize(
    ("variables", "threads"),
    [
        ({"PMI_SIZE": 4}, 2),
        ({"PMI_SIZE": 12}, 1),
        ({"PMI_SIZE": 4, "OMP_NUM_THREADS": 3}, 3),
        ({"PMI_SIZE": 4, "OMP_NUM_THREADS": 3, "VECLIB_MAXIMUM_THREADS": 5}, 5),
    ],
)
def test_a_command_on_macos_limits_accelerate_before_numpy_loads(environment, variables, threads):
    environment(**variables)
    program = """
import os, sys
from fracmpi.cli.session import world

class NumPyLoads:
    def find_spec(name, *_):
        if name == "numpy":
            print(os.environ.get("VECLIB_MAXIMUM_THREADS", 0), flush=True)
            os._exit(0)

sys.meta_path.insert(0, NumPyLoads)
sys.platform, os.cpu_count = "darwin", lambda: 8
world().__enter__()
"""
    assert python(program) == threads


@pytest.mark.parametrize("listed", ["cpu,cpuacct", "cpuacct,cpu", "cpuset,cpu,cpuacct"])
@pytest.mark.parametrize("mounted", ["cpu", "cpu,cpuacct", "cpuacct,cpu"])
def test_a_quota_is_found_however_its_controllers_are_listed(
    environment, tmp_path, monkeypatch, listed, mounted
):
    (tmp_path / "own").write_text(f"5:memory:/job\n4:{listed}:/job/step\n0::/\n")
    for mount, quota in (mounted, 300_000), ("cpuset", 100_000):
        (group := tmp_path / mount / "job").mkdir(parents=True)
        (group / "cpu.cfs_quota_us").write_text(f"{quota}\n")
        (group / "cpu.cfs_period_us").write_text("100000\n")
    monkeypatch.setattr(resources, "CGROUP_ROOT", tmp_path)
    monkeypatch.setattr(resources, "OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(resources, "usable_cores", lambda: frozenset(range(64)))
    assert resources.core_share(Communicator()) == 3
