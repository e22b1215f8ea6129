"""Weights, and media in time, on several processes."""

import pytest
from cases import box, keeps_promise
from combined_cases import IN_MEDIA, WEIGHTS, keeps_every_promise
from time_cases import formula, over_time, steered
from wall_cases import ZERO_IN_TIME, has_no_control

pytestmark = pytest.mark.mpi


@pytest.mark.parametrize("name", ["three dimensions", "the final time, elements", "time, bounds"])
def test_weights(comm, name):
    keeps_every_promise(WEIGHTS[name], comm)


@pytest.mark.parametrize("name", ["the integral operator, simulated", "all data", "regions"])
def test_media_in_time(comm, name):
    keeps_every_promise(IN_MEDIA[name], comm)


def test_a_control_behind_a_wall_is_zero(comm):
    has_no_control(ZERO_IN_TIME["a wall"][0], comm)


def test_processes_may_own_nothing(comm):
    sections = {
        "hole": [box([0.5, 0.6], [1, 1])],
        "observation_region": [box([0, 0], [1, 1]), box([0, 0], [0.5, 0.6], weight=5)],
    }
    case = steered((2, 3), over_time(2), target=[formula("x + t")], tolerance=1e-4, **sections)
    keeps_promise(case, comm)
