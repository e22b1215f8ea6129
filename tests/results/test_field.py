import numpy as np
import pytest
from made_up import dense, made_up_result
from scipy.interpolate import RegularGridInterpolator

from fracmpi.errors import InputError

FIELD = made_up_result().control
FULL = dense(FIELD)


@pytest.mark.parametrize(
    "key",
    [
        np.s_[3, 2, 1],
        np.s_[-1, np.int32(0), -2],
        np.s_[4],
        np.s_[:, 2, 1],
        np.s_[..., 5],
        np.s_[2, ..., ::-2],
        np.s_[2:9:3, :, 1:2],
        np.s_[3:3],
        np.s_[...],
        np.s_[[0, 5, -1], [1, 1, 6], 3],
        np.ix_([1, 4], [0, 2, 3], [8]),
    ],
    ids=str,
)
def test_indexing_is_numpys(key):
    assert np.shape(FIELD[key]) == np.shape(FULL[key])
    np.testing.assert_allclose(FIELD[key], FULL[key], atol=1e-13)


@pytest.mark.parametrize(
    "key",
    [np.s_[11, 0, 0], np.s_[0, 0, 0, 0], np.s_[0.5], np.s_[[1, 2], :, 0], None, True, (..., ...)],
    ids=str,
)
def test_bad_indices_are_refused(key):
    with pytest.raises(IndexError):
        FIELD[key]


@pytest.mark.parametrize("shape", [(9,), (9, 5), (11, 7, 9), (5, 4, 6, 3)])
def test_interpolation_is_multilinear_up_to_the_sides_of_the_box(shape):
    result = made_up_result(shape)
    field = result.state
    reference = RegularGridInterpolator(field.points, dense(field), "linear", False, None)
    lower, upper = np.transpose(result.case.grid.domain)
    places = np.random.default_rng(1).uniform(lower, upper, (200, len(shape)))
    places[:2] = lower, upper
    np.testing.assert_allclose(field.at(*places.T), reference(places), atol=1e-12)


def test_many_points_go_by_in_pieces(monkeypatch):
    monkeypatch.setattr("fracmpi.results.evaluating._WORK_ENTRIES", 100)
    np.testing.assert_allclose(FIELD.at(*np.ix_(*FIELD.points)), FULL, atol=1e-12)


def test_sample_is_at_on_a_product_grid():
    x, z = np.linspace(-1, 2, 5), np.linspace(1, 2, 4)
    np.testing.assert_allclose(FIELD.sample(x, 0.9, z), FIELD.at(x[:, None], 0.9, z), atol=1e-12)
    assert isinstance(FIELD.sample(0, 1, 2), float)


def test_an_axis_of_one_point_is_constant():
    field = made_up_result((5, 1)).state
    np.testing.assert_allclose(field.at(field.points[0], 0.6), dense(field)[:, 0])


@pytest.mark.parametrize(
    ("place", "cause"),
    [((0, 1.6, 1), "y = 1.6 is outside"), ((np.nan, 1, 1), "x = nan"), ((0, 1), "2 coordinates")],
)
def test_bad_coordinates_are_refused(place, cause):
    with pytest.raises(InputError, match=cause):
        FIELD.at(*place)


def test_a_huge_field_gives_lines_and_refuses_the_rest_with_its_size():
    field = made_up_result((65535,) * 3).control
    assert field[:, 7, 9].shape == (65535,)
    with pytest.raises(InputError, match=r"65535 x 65535 values would take 34\.4 GB"):
        field[:, :, 0]
    with pytest.raises(InputError, match=r"2\.25 PB"):
        np.asarray(field)
    with pytest.raises(InputError, match=r"2\.25 PB"):
        field.at(*np.ix_(*field.points))


def test_tensorly_and_pyttb_hold_the_same_values():
    np.testing.assert_allclose(FIELD.to_tensorly().to_tensor(), FULL, atol=1e-13)
    np.testing.assert_allclose(FIELD.to_pyttb().full().data, FULL, atol=1e-13)
