import json
import os
import subprocess
import sys

import numpy as np
import pytest

from fracmpi.parallel import resources
from fracmpi.parallel.communicator import Communicator

GIB = 2**30
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's accounting")


class Node(Communicator):
    """The view from one of several processes on a node, each confined to some cores."""

    def __init__(self, *cores):
        self.cores = [frozenset(each) for each in cores]

    def on_this_node(self):
        return len(self.cores)

    def allgather(self, value):
        if isinstance(value, tuple):
            return [(value[0], cores) for cores in self.cores] + [("elsewhere", self.cores[0])]
        return [value]


@pytest.fixture
def cgroup(tmp_path, monkeypatch):
    monkeypatch.setattr(resources, "CGROUP_ROOT", tmp_path)
    monkeypatch.setattr(resources, "OWN_CGROUPS", tmp_path / "own")

    def write(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    return write


def python(program):
    return json.loads(subprocess.check_output([sys.executable, "-c", program], timeout=60))


@pytest.mark.parametrize(
    ("cores", "variables", "files", "share"),
    [
        ([range(16)] * 4, {}, {}, 4),
        ([range(8), range(8), range(8, 16), range(8, 16)], {}, {}, 4),
        ([range(4), range(4, 8)], {}, {}, 4),
        ([range(2)] * 5, {}, {}, 1),
        ([range(64)] * 2, {"SLURM_CPUS_PER_TASK": 3}, {}, 3),
        ([range(64)] * 2, {}, {"own": "0::/job", "job/cpu.max": "600000 100000"}, 3),
        ([range(64)] * 2, {}, {"own": "0::/job", "job/cpu.max": "max 100000"}, 32),
    ],
)
def test_cores_are_shared(environment, cgroup, monkeypatch, cores, variables, files, share):
    environment(**variables)
    cgroup(files)
    monkeypatch.setattr(resources, "usable_cores", lambda: frozenset(cores[0]))
    assert resources.core_share(Node(*cores)) == share


@pytest.mark.skipif(len(resources.usable_cores()) < 2, reason="one core is its own share")
@pytest.mark.parametrize(
    ("variables", "fft", "blas"),
    [({}, 1, 1), ({"OMP_NUM_THREADS": 2}, 2, 2), ({"OPENBLAS_NUM_THREADS": 2}, 1, 2)],
)
def test_the_cap_reaches_a_later_blas_and_yields_to_the_user(environment, variables, fft, blas):
    environment(SLURM_CPUS_PER_TASK=1, **variables)
    program = """
from fracmpi.cli.session import world
from fracmpi.parallel.resources import fft_threads
with world():
    import scipy.linalg, threadpoolctl
    print([fft_threads(), *(pool["num_threads"] for pool in threadpoolctl.threadpool_info())])
"""
    counts = python(program)
    assert (counts[0], set(counts[1:])) == (fft, {blas})


@pytest.mark.parametrize(
    ("text", "count"),
    [("3", 3), (" +3 ", 3), ("3,1", 3), ("0", 0)]
    + [(text, None) for text in ("", " ", ",2", "-1", "1.5", "all", "2 3", "²", "9" * 30)],
)
def test_libraries_see_a_plain_count_or_none(environment, text, count):
    environment(DUCC0_NUM_THREADS=text, OMP_NUM_THREADS=1)
    with resources.sharing_cores(Communicator()):
        assert os.environ.get("DUCC0_NUM_THREADS") == (None if count is None else str(count))
    assert os.environ["DUCC0_NUM_THREADS"] == text


def test_the_cap_is_lifted_afterwards(environment):
    environment(SLURM_CPUS_PER_TASK=1)
    with resources.sharing_cores(Communicator()):
        assert resources.fft_threads() == 1
    assert "OMP_NUM_THREADS" not in os.environ
    assert resources.fft_threads() == len(resources.usable_cores())


@pytest.mark.parametrize(
    ("variables", "files"),
    [
        ({"SLURM_MEM_PER_NODE": 2048}, {}),
        ({"SLURM_MEM_PER_CPU": 512, "SLURM_CPUS_ON_NODE": 4}, {}),
        ({}, {"own": "0::/job/step", "job/memory.max": 2 * GIB, "job/step/memory.max": "max"}),
        ({}, {"own": "3:cpu:/a\n2:memory:/job", "memory/job/memory.limit_in_bytes": 2 * GIB}),
    ],
)
def test_a_limit_on_memory_is_shared(environment, cgroup, monkeypatch, variables, files):
    class Figures:
        available, rss, vms = 100 * GIB, GIB // 4, GIB

    monkeypatch.setattr("psutil.virtual_memory", Figures)
    monkeypatch.setattr("psutil.Process.memory_info", lambda process: Figures)
    assert resources.available_memory(Node([0], [1])) == 50 * GIB
    environment(**variables)
    cgroup(files)
    assert resources.available_memory(Node([0], [1])) == GIB - GIB // 4


@linux_only
def test_available_memory_respects_the_address_space():
    program = """
import resource, psutil
from fracmpi.parallel.resources import Communicator, available_memory
limit = psutil.Process().memory_info().vms + 10**8
resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
print(available_memory(Communicator()))
"""
    assert 0.5e8 < python(program) <= 1e8


@linux_only
def test_peak_memory_is_not_the_parents():
    ballast = np.ones(300_000_000 // 8)
    program = """
import numpy as np
from fracmpi.parallel.resources import peak_memory
before = peak_memory()
np.ones(50_000_000 // 8)
print([before, peak_memory()])
"""
    before, after = python(program)
    assert before < ballast.nbytes / 2
    assert after - before == pytest.approx(50e6, rel=0.2)
