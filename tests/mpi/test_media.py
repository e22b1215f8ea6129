"""Media and the integral operator on several processes."""

import pytest
from cases import box, control
from media_cases import CASES, INTEGRAL, solved_on_growing_bases
from wall_cases import ZERO, has_no_control

import fracmpi

pytestmark = pytest.mark.mpi


@pytest.mark.parametrize("name", [name for name in CASES if "alpha" in name or "every" in name])
def test_against_the_full_grid(comm, on_three, name):
    solved_on_growing_bases(CASES[name], comm)


@pytest.mark.parametrize("name", ["a source and a face", "bounds that are formulas"])
def test_a_control_behind_a_wall_is_zero(comm, name):
    has_no_control(ZERO[name][0], comm)


def test_processes_share_the_cores_of_many_resolvents(comm):
    solved_on_growing_bases(CASES["a medium in three dimensions"], comm)


@pytest.mark.parametrize(
    "sections",
    [{"hole": [box([0.5, 0.5], [1, 1])]}, {"operator": INTEGRAL}],
    ids=["hole", "integral"],
)
def test_processes_may_own_nothing(comm, sections):
    solved_on_growing_bases(control((2, 3), tolerance=1e-4, **sections), comm)


@pytest.mark.parametrize(
    ("sections", "cause"),
    [
        ({"operator": {"conductivity": "1.8 - x - y"}}, "positive"),
        ({"hole": [box([0, 0], [1, 1])]}, "hole"),
    ],
)
def test_a_bad_medium_is_refused_by_all(comm, sections, cause):
    with pytest.raises(fracmpi.InputError, match=cause):
        fracmpi.solve(control((29, 19), **sections), comm)
