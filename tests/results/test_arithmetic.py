"""Norms, sums and multiples of fields, against the same on full arrays."""

import numpy as np
import pytest
from cases import control
from made_up import dense, made_up_result
from reference import FullGrid

import fracmpi
from fracmpi.errors import InputError
from fracmpi.results.field import Field
from fracmpi.results.window import Window
from fracmpi.settings.geometry import grid_of
from fracmpi.tensors.tucker import Tucker

RESULT = made_up_result()
U, Y = RESULT.control, RESULT.state
CELL = 3 / 12 * 1 / 8 * 4 / 10


@pytest.mark.parametrize("discretization", ["fd", "fem"])
@pytest.mark.parametrize("n", [(9,), (7, 1), (8, 5, 6)])
def test_norms_are_those_of_the_objective(n, discretization, tmp_path):
    boundary = ["dirichlet", "neumann", "periodic"][: len(n)]
    case = control(n, operator={"boundary": boundary, "discretization": discretization})
    case["grid"]["domain"] = [[0, 1], [0.2, 0.7], [0, 1.5]][: len(n)]
    fracmpi.solve(case).save(tmp_path / "r.h5")
    result = fracmpi.load_result(tmp_path / "r.h5")
    assert result.control.norm() == pytest.approx(result.control_norm, rel=1e-12)
    assert (result.state - result.target).norm() == pytest.approx(result.misfit, rel=1e-10)
    expected = FullGrid(case).squared_norm(dense(result.state)) ** 0.5
    assert result.state.norm() == pytest.approx(expected, rel=1e-12)


def test_points_alone_give_the_cell_volume():
    expected = np.sqrt(CELL) * np.linalg.norm(dense(U))
    assert Field(U.tensor, U.points).norm() == pytest.approx(expected, rel=1e-13)
    assert (1e-200 * U).norm() == pytest.approx(1e-200 * expected, rel=1e-13, abs=0)


def test_a_window_has_the_norm_of_its_own_points():
    window = Window.parse(grid_of(RESULT.case), ["y=0.6:0.7"], ["z=1.3"]).thinned([4])
    expected = np.sqrt(3 * 3 / 12 * 1 / 8) * np.linalg.norm(dense(U)[::3, 0, 2])
    assert window.cut(U).norm() == pytest.approx(expected, rel=1e-13)


@pytest.mark.parametrize(
    "formula",
    [
        lambda u, y: u + y,
        lambda u, y: -u - y / 4,
        lambda u, y: np.float64(2.5) * u - y * np.int32(3),
        lambda u, y: np.float32(0.5) * u + np.uint8(2) * y - np.uint8(1),
        lambda u, y: np.float64(20) - u + 273,
        lambda u, y: sum([u, y, u]),
    ],
)
def test_arithmetic_is_that_of_the_full_arrays(formula):
    field = formula(U, Y)
    assert isinstance(field, Field)
    np.testing.assert_allclose(dense(field), formula(dense(U), dense(Y)), rtol=0, atol=1e-11)


def test_an_array_operand_still_gives_an_array():
    np.testing.assert_allclose(dense(Y) - U, -(U - dense(Y)), atol=1e-13)
    np.testing.assert_allclose(np.abs(U) * U, np.abs(dense(U)) * dense(U), atol=1e-12)


def test_a_small_difference_keeps_its_digits():
    result = made_up_result((20000, 3000, 9))
    u, y = result.control, result.state
    assert ((u + 1e-11 * y) - u).norm() == pytest.approx(1e-11 * y.norm(), rel=1e-3, abs=0)
    assert (u - u).norm() < 1e-14 * u.norm()
    assert (u - u).ranks == (1, 1, 1)


@pytest.mark.parametrize("shape", [(9,), (200, 300), (5000, 300, 90), (30, 20, 25, 15)])
def test_repeated_sums_keep_the_ranks_of_one(shape):
    result = made_up_result(shape)
    u, y = result.control, result.state
    total = sum(np.cos(k) * u + y for k in range(20))
    assert total.ranks == (u + y).ranks
    assert (total - 20 * y).norm() == pytest.approx(abs(np.cos(range(20)).sum()) * u.norm())


def test_fields_of_two_discretizations_are_compared_in_the_plain_norm():
    other = made_up_result(operator={"discretization": "fem"}).state
    expected = np.sqrt(CELL) * np.linalg.norm(dense(U) - dense(other))
    assert [(U - other).norm(), (other - U).norm()] == pytest.approx([expected] * 2)


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        (made_up_result((11, 7, 8)).state, "different grids, of 11 x 7 x 9 and 11 x 7 x 8"),
        (Field(Tucker.zeros((11, 7)), U.points[:2]), "different grids"),
        (made_up_result(operator={"boundary": "neumann"}).state, "x runs from -0.75 to 1.75"),
        (np.nan, "finite"),
    ],
)
def test_what_cannot_be_added_is_refused(other, cause):
    with pytest.raises(InputError, match=cause):
        U - other


def test_fields_are_not_multiplied():
    with pytest.raises(TypeError):
        U * Y
