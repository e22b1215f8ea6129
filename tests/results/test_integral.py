"""A field's integral, against NumPy's sums over its values."""

import numpy as np
import pytest
from made_up import dense, made_up_result

from fracmpi import Field, InputError
from fracmpi.settings.geometry import grid_of, indices_of
from fracmpi.settings.section import Region

PLAIN = {"alpha": 0.5, "gamma": 0.01}
BOUNDED = PLAIN | {"lower": -1.0, "upper": 2.0, "sparsity": 0.003}
GRID = {"n": [9, 5, 8], "domain": [[0, 1], [-1, 1], [2, 6]]}
ENDS = {"boundary": ["dirichlet", "neumann", "periodic"]}
CELL = 0.1 * 0.4 * 0.5
every_kind = pytest.mark.parametrize("problem", [PLAIN, BOUNDED], ids=["plain", "bounded"])


def made_up(problem=PLAIN, **sections):
    return made_up_result(**{"grid": GRID, "operator": ENDS, "problem": problem} | sections)


def close(value):
    return pytest.approx(value, rel=1e-12)


@every_kind
def test_it_is_a_cell_times_the_sum_over_a_closed_box(problem):
    control = made_up(problem).control
    values = CELL * dense(control)
    assert control.integral() == close(values.sum())
    assert control.points[0][6] > 0.7  # by a rounding error
    assert control.integral([0.3, -0.4, 2.1], [0.7, 0.5, 9]) == close(values[2:7, 1:4, 1:].sum())
    assert control.integral(lower=[0.5, -np.inf, 0]) == close(values[4:].sum())
    assert control.integral(upper=np.array([1, 1, 2])) == close(values[:, :, 0].sum())


def test_a_box_holds_the_points_of_a_region_with_its_corners():
    result = made_up_result((49,), grid={"n": [49], "domain": [[0.1, 1.1]]})
    for face in np.arange(6, 55) / 50:
        (side,) = indices_of(Region(lower=(face,), upper=(face,)), grid_of(result.case))
        assert result.state.integral(face, face) == close(0.02 * dense(result.state)[side].item())


@every_kind
def test_a_field_in_time_is_integrated_over_time_and_a_snapshot_is_not(problem):
    control = made_up(problem, time={"end": 2.0, "steps": 5}).control
    values = CELL * dense(control)
    assert control.integral() == close(0.4 * values.sum())
    assert control.integral(lower=[0.5, -1, 2]) == close(0.4 * values[4:].sum())
    assert control.snapshot(1.2).integral() == close(values[..., 2].sum())


def test_finite_elements_give_the_integral_of_the_piecewise_linear_function():
    state = made_up_result((9, 4), grid={"n": [9, 4]}, operator={"discretization": "fem"}).state
    exact = np.trapezoid(np.trapezoid(np.pad(dense(state), 1), dx=0.2), dx=0.1)
    assert state.integral() == close(exact)


def test_a_field_without_a_measure_takes_its_cell_from_all_its_points():
    state = made_up().state
    bare = Field(state.tensor, state.points)
    assert bare.integral(upper=[0.1, 1, 6]) == close(CELL * dense(state)[0].sum())


@pytest.mark.parametrize(
    ("corners", "message"),
    [
        (([0, 0],), r"lower must have a number for each axis of space \(x, y, z\)"),
        ((None, [1, 1, 6, 2]), "upper must have a number"),
        (([0, np.nan, 0],), "lower must have a number"),
        (("abc",), "lower must have a number"),
        (([0.31, -1, 2], [0.39, 1, 6]), "no grid point: its x runs from 0.31 to 0.39"),
        (([0, 1, 2], [1, -1, 6]), "no grid point: its y runs from 1 to -1"),
    ],
)
def test_a_bad_box_is_refused(corners, message):
    with pytest.raises(InputError, match=message):
        made_up(time={"end": 2.0, "steps": 5}).state.integral(*corners)
