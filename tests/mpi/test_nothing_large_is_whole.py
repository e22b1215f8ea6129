"""Cores and PCG's vectors stay spread over the processes.

Small ones are gathered on purpose. That is turned off here, so these small grids act as large ones.
"""

import inspect
import math
import zlib

import numpy as np
import pytest
from cases import box, control, equation, growing_from_the_start, keeps_promise, product
from combined_cases import HEATER, INCLUSION, INTEGRAL, WINDOW
from time_cases import over_time, steered

from fracmpi.operators.kronecker import eigenbasis
from fracmpi.tensors import stacks
from fracmpi.tensors.pcg import Untruncated
from fracmpi.tensors.sliced import Sliced

pytestmark = pytest.mark.mpi

LARGE = 100  # entries, which is more than there are cells
N, MEDIUM = (24, 18), {"inclusion": [INCLUSION], "alpha": 1, "tolerance": 1e-2}
REGIONS = {"control_region": HEATER, "observation_region": [WINDOW], "tolerance": 1e-2}
BOUNDED = {"problem": {"alpha": 0.5, "gamma": 1e-2, "upper": 2}}

CASES = {
    "regions": control((90, 60), **REGIONS | {"tolerance": 1e-5}),
    "a medium": control(N, **MEDIUM),
    "time in a medium": steered((16, 12), over_time(3), **MEDIUM),
    "bounds": control((60, 40), **REGIONS) | BOUNDED,
}


@pytest.fixture(autouse=True)
def as_if_large(monkeypatch):
    monkeypatch.setattr(stacks, "_GATHERED_ENTRIES", 0)
    monkeypatch.setattr(eigenbasis, "_MOST_ENTRIES", 0)
    with growing_from_the_start():
        yield


@pytest.fixture
def watched(monkeypatch):
    """For each large array that is gathered or that PCG multiplies: where, its shape, a CRC."""
    seen = {"gathered": set(), "in PCG": set()}

    def watch(owner, name, kind):
        original = getattr(owner, name)

        def watching(*args):
            answer, frame = original(*args), inspect.currentframe().f_back
            array, callers = getattr(answer, "slab", answer), [frame, frame.f_back]
            where = " in ".join(each.f_code.co_qualname for each in callers)
            # A truncated field is an answer, which every process gets.
            if np.count_nonzero(array) > LARGE and not where.startswith("truncate_sliced"):
                seen[kind].add((where, array.shape, zlib.crc32(array.tobytes())))
            return answer

        monkeypatch.setattr(owner, name, watching)

    watch(Sliced, "whole", "gathered")
    watch(stacks, "whole", "gathered")
    watch(Untruncated, "apply", "in PCG")
    watch(Untruncated, "plus", "in PCG")
    return seen


@pytest.mark.parametrize(
    "case",
    [
        pytest.param(equation((2, 5), hole=[box([0.5, 0.5], [1, 1])]), id="two rows"),
        pytest.param(equation((1, 5), hole=[box([0, 0.75], [1, 1])]), id="one row"),
        pytest.param(equation((2, 5), alpha=0.5, operator=INTEGRAL), id="integral"),
    ],
)
def test_exchanges_work_with_more_processes_than_rows(comm, case):
    keeps_promise(
        case | {"target": [product("1 + x", "1 + y")], "solver": {"tolerance": 1e-3}}, comm
    )


@pytest.mark.parametrize("name", CASES)
def test_a_solve_is_right_with_no_large_core_or_vector_on_every_process(comm, watched, name):
    if comm.size not in (2, 3):
        pytest.skip("one process holds everything, and many take long over so many exchanges")
    result = keeps_promise(CASES[name], comm)
    assert math.prod(result.history[-1].ranks) > LARGE
    assert comm.any(bool(watched["in PCG"])), "the watch saw nothing"
    replicated = watched["gathered"] | set.intersection(*comm.allgather(watched["in PCG"]))
    assert not sorted({(where, shape) for where, shape, _ in replicated})
