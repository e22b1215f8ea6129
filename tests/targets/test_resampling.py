"""`resample`, `extent`, `fill` and `select`, against interpolation of full arrays by SciPy."""

import tracemalloc

import h5py
import numpy as np
import pytest
import pyttb
import xarray
from file_targets import (
    canonical,
    dense,
    expanded,
    loaded,
    opened,
    passed,
    points,
    train,
    tucker,
)
from numpy.testing import assert_allclose
from scipy.interpolate import RegularGridInterpolator
from tensorly.cp_tensor import CPTensor
from tensorly.tt_tensor import TTTensor
from tensorly.tucker_tensor import TuckerTensor

import fracmpi
from fracmpi.errors import InputError
from fracmpi.parallel.job import Job
from fracmpi.tensors.truncation import Accuracy

DATA, GRID = (9, 4, 30), (23, 12, 7)  # the last axis is finer than the grid's
SPARSE = dense(DATA) * (dense(DATA) > 0.5)
FORMS = {
    "dense": (dense(DATA), dense(DATA)),
    "canonical": (CPTensor(canonical(shape=DATA)[:2]), canonical(shape=DATA)[2]),
    "tucker": (TuckerTensor(tucker(shape=DATA)[:2]), tucker(shape=DATA)[2]),
    "train": (TTTensor(train(shape=DATA)[0]), train(shape=DATA)[1]),
    "sparse": (pyttb.tensor(SPARSE).to_sptensor(), SPARSE),
}
every_form = pytest.mark.parametrize("given, values", FORMS.values(), ids=FORMS)


def interpolated(values, places, shape, method="linear", fill=np.nan):
    """The edge value holds for one spacing, and then comes `fill`."""
    wanted, outside = [], np.zeros(shape, dtype=bool)
    for own, new in zip(map(np.sort, places), np.ix_(*points(shape)), strict=True):
        outside |= (new < 2 * own[0] - own[1]) | (new > 2 * own[-1] - own[-2])
        wanted.append(np.clip(new, own[0], own[-1]))
    inside = RegularGridInterpolator(places, values, method)(tuple(wanted))
    return np.where(outside, fill, inside)


def evenly(shape, extent=((0, 1),) * 3):
    return [np.linspace(*ends, n) for n, ends in zip(shape, extent, strict=False)]


def labelled(values, places):
    return xarray.DataArray(values, dict(zip("xyz", places, strict=False)))


def assert_stands_for(summand, expected):
    assert_allclose(expanded(summand), expected, atol=1e-12)
    compressed = summand.compress(Accuracy(1e-11), Job(), "target")
    assert_allclose(compressed.tensor.full(), expected, atol=1e-8)


@every_form
@pytest.mark.parametrize("method", ["nearest", "linear"])
def test_every_form_is_interpolated_and_filled(given, values, method):
    extent = ((0.21, 0.83), (1.03, 0.41), (-0.5, 0.7))
    summand = passed(given, GRID, resample=method, extent=extent, fill=-3.0)
    assert_stands_for(summand, interpolated(values, evenly(DATA, extent), GRID, method, -3.0))


@every_form
def test_every_form_can_be_cut(given, values):
    assert_stands_for(passed(given, (9, 30), select={"1": 2}), values[:, 2])
    assert_stands_for(passed(given, (1, 4, 1), select={"0": -1, "2": 5}), values[-1:, :, 5:6])
    line = passed(given, (11, 1), select={"1": 0, "2": 3}, resample="linear")
    assert_stands_for(line, interpolated(values[:, 0, 3], evenly((9,)), (11,))[:, None])


@pytest.mark.parametrize("relative", [0.3, 1e-2, 1e-4])
def test_the_stated_error_is_a_bound_in_the_norm_of_the_grid(relative):
    """Most of the data lies in a corner that the grid hardly sees."""
    places = [np.linspace(0, 1, 24) ** 5] * 3
    values = np.exp(-30 * sum(np.ix_(*places)) ** 2) + 1e-3 * dense((24,) * 3)
    summand = passed(labelled(values, places), (40, 41, 42), resample="linear")
    result = summand.compress(Accuracy(relative), Job(), "target")
    exact = interpolated(values, places, (40, 41, 42))
    assert np.linalg.norm(result.tensor.full() - exact) <= (1 + 1e-9) * result.bound
    assert result.bound <= 1.001 * relative * np.linalg.norm(exact)


@pytest.mark.parametrize("count", [2, 3, 4, 5, 12])
def test_cubic_interpolation_reproduces_polynomials_at_any_points(count):
    places = np.random.default_rng(0).permutation(np.linspace(0, 1, count) ** 2)
    polynomial = np.polynomial.Polynomial([1, -2, 3, 5][:count])
    summand = passed(labelled(polynomial(places), [places]), (50,), resample="cubic")
    assert_allclose(expanded(summand), polynomial(points((50,))[0]), atol=1e-12)


@pytest.mark.parametrize("method, order", [("nearest", 1), ("linear", 2), ("cubic", 4)])
def test_the_order_of_each_method(method, order):
    def error(count):
        summand = passed(np.sin(7 * np.linspace(0, 1, count + 1)), (3000,), resample=method)
        return np.linalg.norm(expanded(summand) - np.sin(7 * points((3000,))[0]))

    assert np.log2(error(200) / error(400)) == pytest.approx(order, abs=0.15)


def test_long_axes_make_no_dense_matrix():
    count, n = 30_000, 50_000
    ramp = np.linspace(0, 1, count)[:, None]
    tracemalloc.start()
    summand = passed(CPTensor(([1.0], [ramp, ramp])), (n, n), resample="cubic")
    tensor = summand.compress(Accuracy(1e-9), Job(), "target").tensor
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    diagonal = np.einsum("ab,ia,ib->i", tensor.core, *tensor.factors)
    assert_allclose(diagonal, points((n,))[0] ** 2, atol=1e-9)
    assert peak < 2e8


def test_extent_keeps_uneven_spacing_and_warns_of_a_mirror():
    millimetres = np.array([50.0, 40, 20, 10])
    given = labelled(dense((4,)), [millimetres])
    summand = passed(given, (9,), resample="linear", extent=((1, 0),))
    assert_stands_for(summand, interpolated(dense((4,)), [(millimetres - 10) / 40], (9,)))
    assert not summand.warnings
    assert "mirrors" in passed(given, (9,), resample="linear", extent=((0, 1),)).warnings[0]


def test_the_edge_value_holds_for_one_spacing_and_no_further():
    given = labelled([1.0, 2.0], [[0.25, 0.5]])
    assert_allclose(expanded(passed(given, (3,), resample="cubic")), [1, 2, 2])
    with pytest.raises(InputError, match=r"covers x from 0.25 to 0.5.*x = 0.8.*`fill`"):
        passed(given, (4,), resample="cubic")
    observed = passed(given, (4,), resample="linear", observed=[((0,), (0.7,))])
    assert_allclose(expanded(observed)[:3], [1, 1.6, 2])


@pytest.mark.parametrize("method", ["nearest", "linear", "cubic"])
def test_a_gap_needs_a_fill_only_if_an_observed_point_feels_it(method):
    values, keys = dense((21, 21)), {"shape": (30, 30), "resample": method}
    whole = expanded(passed(values, **keys))
    values[4, 15] = np.nan
    felt = expanded(passed(values, fill=9.0, **keys)) != whole
    assert felt.any()
    x, y = points((30, 30))
    last, first = np.flatnonzero(felt.any(axis=1))[-1], np.flatnonzero(felt.any(axis=0))[0]
    beside = [((x[last + 1], 0), (1, 1)), ((0, 0), (1, y[first - 1]))]
    seen = expanded(passed(values, observed=beside, **keys))
    assert_allclose(seen[last + 1 :], whole[last + 1 :])
    assert_allclose(seen[:, :first], whole[:, :first])
    with pytest.raises(InputError, match=r"missing value at index \[4, 15\].*`fill`"):
        expanded(passed(values, observed=[((x[last], 0), (1, 1))], **keys))


@pytest.mark.parametrize("discretization", ["fd", "fem"])
def test_what_stands_in_an_unobserved_gap_does_not_change_the_control(discretization):
    case = {
        "grid": {"n": [12, 11]},
        "problem": {"alpha": 0.5, "gamma": 1e-2},
        "operator": {"discretization": discretization},
        "observation_region": [{"lower": [0.35, 0], "upper": [1, 1]}],
    }
    values = dense((12, 11))
    whole = fracmpi.solve(case, target=values)
    values[:4] = np.nan
    holed = fracmpi.solve(case, target=values)
    assert_allclose(holed.control[...], whole.control[...], atol=1e-5)
    assert holed.misfit == pytest.approx(whole.misfit, rel=1e-5)


def test_only_the_selected_snapshot_is_read(tmp_path):
    values = dense((3, 4, 5))
    values[0] = np.nan
    xarray.Dataset({"t": (("time", "y", "x"), values)}).to_netcdf(tmp_path / "a.nc")
    assert_allclose(loaded(tmp_path / "a.nc", (5, 4), select={"time": 1}), values[1].T)
    assert_allclose(loaded(tmp_path / "a.nc", (5, 4), select={"0": -1}), values[2].T)


@pytest.mark.parametrize(
    "shape, keys, cause",
    [
        ((5, 4), {}, r"time \(3\), y \(4\), x \(5\): use `select`"),
        ((5, 4), {"resample": "linear"}, "use `select`"),
        ((9, 9), {"select": {"time": 0}}, r"\(5, 4\) after `select`.*set `resample`"),
        ((5, 4), {"select": {"step": 0}}, r'no dimension "step".*time \(3\)'),
        ((5, 4), {"select": {"time": 3}}, "from 0 to 2"),
        ((5,), {"select": {"time": 1, "0": 1}}, "twice"),
        ((5, 4, 3, 2), {"resample": "linear"}, "needs 4 dimensions"),
    ],
)
def test_a_shape_error_offers_a_remedy(shape, keys, cause):
    with pytest.raises(InputError, match=cause):
        passed(xarray.DataArray(dense((3, 4, 5)), dims=("time", "y", "x")), shape, **keys)


def test_coordinates_that_contradict_the_grid_give_a_warning():
    uneven = [points((9,))[0] ** 2, points((4,))[0].astype("f4")]
    (warning,) = passed(labelled(dense((9, 4)), uneven), (9, 4)).warnings
    assert "along x:" in warning and "`resample`" in warning
    assert not passed(labelled(dense((9, 4)), uneven), (9, 4), resample="cubic").warnings
    with pytest.raises(InputError, match="repeat"):
        passed(labelled(dense((3,)), [[0, 1, 1]]), (3,), resample="linear")


def test_a_field_is_resampled_from_its_own_points(tmp_path):
    case = {"grid": {"n": [9, 6]}, "problem": {"kind": "equation", "alpha": 1}}
    result = fracmpi.solve(case, target=dense((9, 6)))
    result.save(tmp_path / "a.h5")
    field = result.fields["solution"]
    expected = interpolated(field[...], points((9, 6)), (20, 4))
    assert_stands_for(passed(field, (20, 4), resample="linear"), expected)
    assert_stands_for(opened(tmp_path / "a.h5", (20, 4), "solution", resample="linear"), expected)
    assert not opened(tmp_path / "a.h5", (9, 6), "solution").warnings


@pytest.mark.parametrize("transposed", [False, True])
def test_vectors_beside_an_array_are_its_coordinates(tmp_path, transposed):
    places, values = [np.linspace(0, 1, 6) ** 2, np.linspace(1, 0, 5)], dense((6, 5))
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update(x=places[0], y=places[1], t=values.T if transposed else values)
    summand = opened(tmp_path / "a.h5", (8, 9), resample="linear")
    assert_stands_for(summand, interpolated(values, places, (8, 9)))
