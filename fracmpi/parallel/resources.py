"""Each process's share of the cores and the memory of its node."""

import os
import resource
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from importlib import import_module
from pathlib import Path

from fracmpi.parallel.communicator import Communicator
from fracmpi.parallel.environment import ACCELERATE_VARIABLE, integer_variable, with_variables

# Every BLAS but Accelerate obeys OMP_NUM_THREADS, unless its own variable is set.
BLAS_VARIABLES = {
    "openblas": "OPENBLAS_NUM_THREADS",
    "mkl": "MKL_NUM_THREADS",
    "blis": "BLIS_NUM_THREADS",
    "accelerate": ACCELERATE_VARIABLE,
}
THREAD_VARIABLES = ("OMP_NUM_THREADS", *BLAS_VARIABLES.values(), "DUCC0_NUM_THREADS")
# ducc0 raises an error, in its first transform, unless each of these is unset or one integer.
_PLAIN_VARIABLES = (*THREAD_VARIABLES, "DUCC0_PIN_DISTANCE", "DUCC0_PIN_OFFSET")
CGROUP_ROOT = Path("/sys/fs/cgroup")
OWN_CGROUPS = Path("/proc/self/cgroup")
# Not an environment variable, because ducc0 would size its pool of threads by that for good.
_fft_limit: ContextVar[int | None] = ContextVar("fft_limit", default=None)


def available_memory(comm: Communicator) -> int:
    """The bytes that every process can still take, all at once. Collective."""
    import psutil

    held, neighbours = psutil.Process().memory_info(), comm.on_this_node()
    room = [psutil.virtual_memory().available // neighbours]
    room += [limit // neighbours - held.rss for limit in _memory_limits()]
    if (address_space := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
        room.append(address_space - held.vms)
    return max(min(comm.allgather(min(room))), 0)


def peak_memory() -> int:
    """The most bytes that this process has had resident."""
    # On Linux, ru_maxrss starts from the size of the parent that forked this process.
    for line in _read(Path("/proc/self/status")).splitlines():
        if line.startswith("VmHWM:"):
            return int(line.split()[1]) * 1024
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit


def fft_threads() -> int:
    """The threads for a transform: the smallest count set by the user or by `sharing_cores`."""
    counts = [len(usable_cores()), _fft_limit.get(), *map(integer_variable, THREAD_VARIABLES)]
    return min(filter(None, counts))


def usable_cores() -> frozenset[int]:
    """The cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return frozenset(os.sched_getaffinity(0))
    return frozenset(range(os.cpu_count() or 1))


def core_share(comm: Communicator) -> int:
    """This process's cores, divided among the processes that may run on them too. Collective."""
    node, cores = os.uname().nodename, usable_cores()
    placements = comm.allgather((node, cores))
    sharers = sum(host == node and not cores.isdisjoint(theirs) for host, theirs in placements)
    limits = [len(cores) // sharers, integer_variable("SLURM_CPUS_PER_TASK") or len(cores)]
    neighbours = comm.on_this_node()
    limits += [quota // neighbours for quota in _core_quotas()]
    return max(min(limits), 1)


@contextmanager
def sharing_cores(comm: Communicator, owns_process: bool = False) -> Iterator[None]:
    """Keep BLAS and `fft_threads` to `core_share`, unless the user chose a count. Collective.

    Within the block, every library sees the variables as `integer_variable` reads them. Afterwards
    all is as before, unless a command `owns_process`: libraries that it loads keep the limit.
    """
    share = core_share(comm)
    counts = {name: integer_variable(name) for name in _PLAIN_VARIABLES}
    with ExitStack() as stack:
        stack.enter_context(with_variables(counts))
        if not counts["OMP_NUM_THREADS"] and share < len(usable_cores()):
            from threadpoolctl import ThreadpoolController

            if owns_process:
                stack.enter_context(with_variables({"OMP_NUM_THREADS": share}))
            else:
                import_module("scipy.linalg")  # its own BLAS must be loaded to be limited
            unset = [blas for blas, variable in BLAS_VARIABLES.items() if not counts[variable]]
            loaded = ThreadpoolController().select(internal_api=[*unset, "flexiblas"])
            stack.enter_context(loaded.limit(limits=share))
            stack.callback(_fft_limit.reset, _fft_limit.set(share))
        yield


def _memory_limits() -> Iterator[int]:
    """Limits in bytes that this node's processes share."""
    for folder in _cgroups("memory"):
        limit = _read(folder / "memory.max") or _read(folder / "memory.limit_in_bytes")
        if limit.isdecimal():
            yield int(limit)
    per_core, cores = integer_variable("SLURM_MEM_PER_CPU"), integer_variable("SLURM_CPUS_ON_NODE")
    if mebibytes := integer_variable("SLURM_MEM_PER_NODE") or (per_core or 0) * (cores or 0):
        yield mebibytes * 2**20


def _core_quotas() -> Iterator[int]:
    """Limits on processor time, in whole cores, as containers set them."""
    for folder in _cgroups("cpu"):
        quota, _, period = _read(folder / "cpu.max").partition(" ")
        quota = quota or _read(folder / "cpu.cfs_quota_us")
        period = period or _read(folder / "cpu.cfs_period_us")
        if quota.isdecimal() and period.isdecimal():
            yield int(quota) // int(period)


def _cgroups(controller: str) -> Iterator[Path]:
    """The folders of this process's control group and its ancestors, in versions 1 and 2."""
    # Version 1 names a mount after its controllers, but not always in the order that it lists them.
    mounts = [path for path in CGROUP_ROOT.glob("*") if controller in path.name.split(",")]
    for line in _read(OWN_CGROUPS).splitlines():
        _, controllers, name = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            group = Path(name.lstrip("/"))
            for root in mounts if controllers else [CGROUP_ROOT]:
                yield from (root / part for part in (group, *group.parents))


def _read(path: Path) -> str:
    with suppress(OSError):
        return path.read_text(errors="replace").strip()
    return ""
