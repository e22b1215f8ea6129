"""Data need no values where holes remove the points."""

import numpy as np
import pytest
from cases import box, control
from file_targets import dense, expanded
from numpy.testing import assert_allclose

from fracmpi.errors import InputError
from fracmpi.parallel.communicator import Communicator
from fracmpi.settings.geometry import grid_of
from fracmpi.settings.loading import load_case
from fracmpi.sweep.sharing import family_key
from fracmpi.targets.assemble import datum_of

HOLES = [box([0.2, 0.2], [0.4, 0.5]), box([0.4, 0.4], [0.7, 0.5])]


def case_with(tmp_path, name, values, keys=(), **sections):
    np.save(tmp_path / "data.npy", values)
    entries = {"target": [], name: [{"kind": "file", "path": tmp_path / "data.npy", **dict(keys)}]}
    return load_case(control((9, 9), **(entries | sections)))


def read(case, name):
    ((*_, summand),) = datum_of(name, case, grid_of(case), Communicator()).summands
    return expanded(summand)


@pytest.mark.parametrize("name", ["target", "source"])
def test_only_a_gap_outside_the_holes_needs_a_fill(tmp_path, name):
    values = dense((9, 9))
    values[1:4, 1:5] = values[3:7, 3:5] = np.nan
    case = case_with(tmp_path, name, values, hole=HOLES)
    assert_allclose(read(case, name), np.nan_to_num(values))
    assert family_key(case) != family_key(case_with(tmp_path, name, values, hole=HOLES[:1]))
    values[4, 2] = np.nan
    with pytest.raises(InputError, match=r"missing value at index \[4, 2\].*`fill`"):
        read(case_with(tmp_path, name, values, hole=HOLES), name)


def test_a_gap_may_lie_partly_in_a_hole_and_partly_where_nothing_observes(tmp_path):
    values = dense((9, 9))
    values[:2] = values[1:4, 1:5] = np.nan
    observed = [box([0.3, 0], [1, 1])]
    case = case_with(tmp_path, "target", values, hole=HOLES, observation_region=observed)
    assert_allclose(read(case, "target"), np.nan_to_num(values))


def test_data_need_not_reach_into_a_hole(tmp_path):
    keys, values = {"resample": "linear", "extent": [[0, 0.5], [0, 1]]}, np.ones((21, 5))
    case = case_with(tmp_path, "target", values, keys, hole=[box([0.6, 0], [1, 1])])
    assert_allclose(read(case, "target")[:5], 1)
    with pytest.raises(InputError, match=r"a value is needed at x = 0\.6"):
        read(case_with(tmp_path, "target", values, keys, hole=[box([0.6, 0], [1, 0.8])]), "target")
