"""Resolvents in bands, each on bases of its own, against the full grid."""

import math
from unittest import mock

import numpy as np
import pytest
from cases import box, control, equation, gaussian, growing_from_the_start, keeps_promise
from reference import FullGrid, expand
from time_cases import over_time

import fracmpi
from fracmpi.assembly.capacity import Memory
from fracmpi.operators.kronecker.bands import Bands

N = (36, 6, 5)
INCLUSION = [box([0.2] * 3, [0.6] * 3, conductivity=30)]
SPOTS = [gaussian([0.1 * k, 0.5, 0.1 * k], 0.02 * k) for k in range(1, 9)]
CASES = {
    "a hole and a source": control(N, tolerance=1e-3, hole=[box([0.5] * 3, [1] * 3)], source=SPOTS),
    "a small misfit": control(N, 0.3, 1e-5, 1e-4, SPOTS, inclusion=INCLUSION),
    "an insulated body": equation(
        N,
        alpha=0.6,
        tolerance=1e-4,
        target=SPOTS,
        inclusion=INCLUSION,
        operator={"boundary": "neumann"},
        time=over_time(5),
    ),
}


def solved_in_bands(case):
    """The result, which keeps the promise, and the bands of its last cycle."""
    spy = mock.patch.object(Bands, "solve", autospec=True, side_effect=Bands.solve)
    with growing_from_the_start(), spy as solve:
        return keeps_promise(case), solve.call_args.args[0].each


@pytest.mark.parametrize("name", CASES)
def test_the_sum_of_the_bands_is_the_field(name):
    result, bands = solved_in_bands(CASES[name])
    assert len({band.bases.shape for band in bands}) > 1
    if "control" in result.fields:
        grid = FullGrid(CASES[name])
        misfit = grid.squared_norm(grid.solve()["state"] - grid.target()) ** 0.5
        assert result.misfit == pytest.approx(misfit, rel=1e-2)
        assert not np.any(expand(result.state)[~grid.kept])


def test_large_shifts_have_small_bases():
    with mock.patch.object(Bands, "solve", autospec=True, side_effect=Bands.solve) as solve:
        assert fracmpi.solve(control((99, 99, 99), tolerance=1e-3, inclusion=INCLUSION)).converged
    first, *_, last = (math.prod(band.bases.shape) for band in solve.call_args.args[0].each)
    assert last < first / 2


def test_the_bands_share_the_memory():
    case, room = control((60, 60, 60), tolerance=1e-6, inclusion=INCLUSION), 15_000
    limit = mock.patch.object(Memory, "largest_coupled_core", room)
    with limit, mock.patch.object(Bands, "solve", autospec=True, side_effect=Bands.solve) as solve:
        result = fracmpi.solve(case)
    entries = [math.prod(band.bases.shape) for band in solve.call_args.args[0].each]
    assert "memory" in result.message
    assert max(entries) <= room < sum(entries) <= 2 * room
