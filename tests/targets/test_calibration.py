"""What data says of its values, places and times is applied, or else reported."""

import h5py
import netCDF4
import numpy as np
import pandas
import pytest
import tifffile
import xarray
from solved_targets import assert_read, on_grid, solved

import fracmpi
from fracmpi import InputError

COUNTS = np.arange(100, 112, dtype="u2").reshape(3, 4)
RAMP = np.tile(np.arange(4, dtype="f4"), (3, 1)) + 10 * np.arange(3, dtype="f4")[::-1, None]
APPLY, IGNORE = {"calibration": "apply"}, {"calibration": "ignore"}
LINEAR = {"resample": "linear"}
SIZES, TIE, MATRIX, KEYS = 33550, 33922, 34264, 34735


@pytest.fixture
def path(tmp_path):
    return tmp_path / "data.tif"


def doubles(code, *numbers):
    return (code, "d", len(numbers), numbers)


def gdal(*items):
    texts = (f'<Item name="N" sample="{k}" role="{role}">{x}</Item>' for k, role, x in items)
    return (42112, "s", 0, f"<GDALMetadata>{''.join(texts)}</GDALMetadata>")


@pytest.mark.parametrize(
    "options, values, said",
    [
        ({"extratags": [gdal((0, "scale", 0.5), (0, "offset", 3))]}, 3 + COUNTS / 2, "3 + 0.5 * n"),
        ({"extratags": [doubles(SIZES, 1, 1, 0)]}, COUNTS, "measurements"),
        (
            {"imagej": True, "metadata": {"cf": 0, "c0": -32768, "c1": 1}},
            COUNTS - 32768.0,
            "-32768",
        ),
        ({"imagej": True, "metadata": {"cf": 1, "c0": 0, "c1": 0, "c2": 2}}, 2 * COUNTS**2, "n^2"),
    ],
)
def test_the_scale_of_an_image(path, options, values, said):
    tifffile.imwrite(path, COUNTS, **options)
    assert_read(solved(path, [4, 3]), on_grid(COUNTS / 65535), said)
    assert_read(solved(path, [4, 3], **IGNORE), on_grid(COUNTS / 65535))
    assert_read(solved(path, [4, 3], **APPLY), on_grid(values))


def test_each_band_has_its_own_scale_and_gaps_are_not_scaled(path):
    tags = [gdal((0, "scale", 2), (1, "scale", 3)), (42113, "s", 0, "100")]
    tifffile.imwrite(path, [COUNTS] * 2, photometric="minisblack", planarconfig=2, extratags=tags)
    found = solved(path, [4, 3], select={"band": 1}, fill=1, **APPLY)
    assert_read(found, on_grid(np.where(COUNTS == 100, 1, 3 * COUNTS)))


# Each puts the pixels' centres at x = 5, 15, 25, 35 and y = 10, 30, 50.
PLACED = {
    "tie point": {"extratags": [doubles(SIZES, 10, 20, 0), doubles(TIE, 1, 1, 0, 10, 40, 0)]},
    "pixel is point": {
        "extratags": [
            doubles(SIZES, 10, 20, 0),
            doubles(TIE, 0, 0, 0, 5, 50, 0),
            (KEYS, "H", 8, (1, 1, 0, 1, 1025, 0, 1, 2)),
        ]
    },
    "matrix": {"extratags": [doubles(MATRIX, 10, 0, 0, 0, 0, -20, 0, 60, *[0] * 7, 1)]},
    "ImageJ": {"imagej": True, "resolution": (0.1, 0.05), "metadata": {"unit": "um"}},
    "OME": {"ome": True, "metadata": {"PhysicalSizeX": 10, "PhysicalSizeY": 20}},
    "resolution": {"resolution": (0.1, 0.05), "resolutionunit": "centimeter"},
}


@pytest.mark.parametrize("options", PLACED.values(), ids=PLACED)
def test_the_place_of_an_image(path, options):
    tifffile.imwrite(path, RAMP, **options)
    part = {"n": [2, 2], "domain": [[10, 30], [0, 40]], **LINEAR}
    squeezed = np.add.outer([0.75, 2.25], [5, 15])
    assert_read(solved(path, **part), squeezed, "x runs from 5 to 35")
    assert_read(solved(path, **part, **IGNORE), squeezed)
    assert_read(solved(path, **part, extent=[[10, 30], [0, 40]]), squeezed)
    assert_read(solved(path, **part, **APPLY), np.add.outer([1, 2], [0, 10]))


def test_a_map_with_south_at_the_top_is_reported_even_on_its_own_grid(path):
    tifffile.imwrite(path, RAMP, extratags=[doubles(MATRIX, 1, 0, 0, 0, 0, 1, *[0] * 9, 1)])
    own = {"n": [4, 3], "domain": [[0, 4], [0, 3]]}
    assert_read(solved(path, **own), on_grid(RAMP), "y runs from 2.5 to 0.5")
    assert_read(solved(path, **own, **APPLY), RAMP.T)


@pytest.mark.parametrize(
    "options, beside, said",
    [
        ({"extratags": [doubles(MATRIX, 1, 1, 0, 0, 1, -1, *[0] * 9, 1)]}, "other", "turned"),
        ({"imagej": True, "metadata": {"cf": 4, "c0": 1, "c1": 2}}, "other", "function number 4"),
        ({}, "data.tfw", "data.tfw"),
        ({}, "data.tif.msk", "data.tif.msk"),
    ],
)
def test_what_cannot_be_applied_is_reported(path, options, beside, said):
    tifffile.imwrite(path, np.full((3, 4), 51, "u1"), **options)
    path.with_name(beside).touch()
    assert_read(solved(path, [2, 2], **LINEAR), 0.2, said)
    assert_read(solved(path, [2, 2], **LINEAR, **IGNORE), 0.2)
    with pytest.raises(InputError, match="cannot be applied"):
        solved(path, [2, 2], **LINEAR, **APPLY)


@pytest.mark.parametrize(
    "options",
    [
        {"imagej": True, "metadata": {"finterval": 30, "tunit": "min"}},
        {"ome": True, "metadata": {"TimeIncrement": 1800}},
        {"ome": True, "metadata": {"Plane": {"DeltaT": [0, 1800, 3600, 5400, 7200]}}},
    ],
)
def test_the_interval_between_frames(path, options):
    frames = np.arange(5, dtype="f4")[:, None, None] * np.ones((5, 6), "f4")
    tifffile.imwrite(path, frames, **options | {"metadata": options["metadata"] | {"axes": "TYX"}})
    assert_read(solved(path, [2, 2], (1, 2), **LINEAR), [2, 4], "time runs from 0 to")
    assert_read(solved(path, [2, 2], (1, 2), time_unit="hours", **LINEAR), [1, 2])


@pytest.mark.parametrize(
    "attributes, values",
    [
        ({"Slope": 0.5, "Intercept": 3}, 3 + COUNTS[:, :3] / 2),
        *(({name: 2}, 2 * COUNTS[:, :3]) for name in ("scale", "SCALE", "scaling_factor")),
        *(
            ({name: [100], "_FillValue": 7}, np.where(COUNTS == 100, 0, COUNTS)[:, :3])
            for name in ("nodata", "missing", "bad_value", "nodatavals")
        ),
        ({"axes": "yx"}, COUNTS[:, :3].T),
        ({"axisLabels": ["y", "x"]}, COUNTS[:, :3].T),
    ],
)
def test_attributes_of_other_conventions(path, attributes, values):
    with h5py.File(path, "w") as file:
        file["a"] = COUNTS[:, :3]
        file["a"].attrs.update(attributes)
    for data in path, xarray.DataArray(COUNTS[:, :3], attrs=attributes):
        assert_read(solved(data, [3, 3], fill=0), COUNTS[:, :3], next(iter(attributes)))
        assert_read(solved(data, [3, 3], fill=0, **APPLY), values)


@pytest.mark.parametrize("format", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_an_attribute_that_may_place_an_array_is_reported_unless_it_has_coordinates(path, format):
    bare = xarray.DataArray([1.0, 1.0], dims="x", name="a", attrs={"dx": 0.1})
    for array, warning in (bare, "called dx"), (bare.assign_coords(x=[0, 1]), None):
        array.to_netcdf(path, format=format)
        for data in path, array:
            assert_read(solved(data, [3], **LINEAR), 1, warning)


@pytest.mark.parametrize("format", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_a_curvilinear_grid_is_reported(path, format):
    bent = dict.fromkeys(("lon", "lat"), (("i", "j"), COUNTS[:2, :3] / 7))
    array = xarray.DataArray(np.ones((2, 3)), bent, ("i", "j"), "a")
    array.to_netcdf(path, format=format)
    for data, keys in (path, {"dataset": "a"}), (array, {}):
        assert_read(solved(data, [4, 4], **LINEAR, **keys), 1, "not one vector for each axis")
        assert_read(solved(data, [2, 3], **keys), 1)


def test_coordinates_in_different_units():
    coordinates = {"x": ("x", [0, 1], {"units": "km"}), "y": ("y", [0, 1], {"units": "metres"})}
    data = xarray.DataArray(np.ones((2, 2)), coordinates)
    assert_read(solved(data, [3, 3], **LINEAR), 1, "in km and in m")


HOURS = np.arange(0, 25, 6)
DAY = {"n": [2], "time": (1, 4), **LINEAR}


def in_time(times, **attributes):
    """Data whose values are the hours since its start."""
    return xarray.DataArray([HOURS] * 2, {"when": ("when", times, attributes)}, ("x", "when"))


@pytest.mark.parametrize("units", ["hours since 2001-01-01", "h"])
@pytest.mark.parametrize("format", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_the_unit_of_time_in_a_file(path, units, format):
    in_time(HOURS, units=units).to_netcdf(path, format=format)
    assert_read(solved(path, **DAY), HOURS[1:] / 24, units)
    assert_read(solved(path, **DAY, time_unit="hours"), HOURS[1:] / 24)
    assert_read(solved(path, **DAY, time_unit="days"), HOURS[1:])
    assert_read(solved(path, **DAY, extent=[[0, 1], [0, 1]]), HOURS[1:])
    with netCDF4.Dataset(path) as file:
        *_, variable = (each for each in file.variables.values() if each.ndim == 2)
        assert_read(solved(variable, **DAY, time_unit="days"), HOURS[1:])


def test_the_unit_of_times_that_lie_beside_an_array_or_label_its_rows(path):
    with h5py.File(path, "w") as file:
        file.update(a=[HOURS] * 2, x=[0, 1], t=HOURS)
        file["t"].attrs["units"] = "h"
    table = path.with_suffix(".csv")
    pandas.DataFrame({"left": HOURS, "right": HOURS}, HOURS).to_csv(table, index_label="time [h]")
    for data, keys in (path, {"dataset": "a"}), (table, {"layout": "index"}):
        assert_read(solved(data, **DAY, **keys), HOURS[1:] / 24, "time_unit")
        assert_read(solved(data, **DAY, **keys, time_unit="days"), HOURS[1:])


TIMES = {
    "NumPy": np.datetime64("2001-02-28T12") + HOURS.astype("m8[h]"),
    "durations": pandas.to_timedelta(HOURS, "h"),
    "periods": pandas.period_range("2001-02-28", periods=5, freq="6h"),
    "cftime": xarray.date_range("2001-02-30 12:00", periods=5, freq="6h", calendar="360_day"),
}


@pytest.mark.parametrize("times", TIMES.values(), ids=TIMES)
def test_dates_and_durations_count_in_seconds(times):
    assert_read(solved(in_time(times), [2], (43200, 2), **LINEAR), HOURS[1:3])
    assert_read(solved(in_time(times), **DAY), HOURS[1:] / 86400, "time_unit")
    assert_read(solved(in_time(times), **DAY, time_unit="days"), HOURS[1:])


def test_units_of_time_that_cannot_be_converted():
    with pytest.raises(InputError, match="no fixed length in days"):
        solved(in_time(HOURS, units="months since 2001-01-01"), **DAY, time_unit="days")
    unitless = in_time(HOURS, axis="T")
    assert_read(solved(unitless, **DAY, time_unit="days"), HOURS[1:] / 24, "no effect")


def test_verify_takes_the_same_keys():
    case = {"grid": {"n": [5]}, "problem": {"alpha": 1, "gamma": 1}, "time": {"end": 1, "steps": 4}}
    keys = {"target": in_time(HOURS, units="hours"), **LINEAR}
    result = fracmpi.solve(case, time_unit="days", **keys)
    assert fracmpi.verify(result, time_unit="days", **keys).passed
    assert not fracmpi.verify(result, **keys).passed


def test_an_array_that_would_fit_with_time_first_too():
    values = np.random.default_rng(0).random((3, 3, 3))
    assert_read(solved(values, [3, 3], (1, 3)), values, "taken as time")


@pytest.mark.parametrize("encoding", [{}, {"dtype": "i2", "scale_factor": 0.5, "_FillValue": -1}])
def test_a_valid_range_holds_only_until_arithmetic_changes_the_values(path, encoding):
    limits = np.array([400, 700], "i2") if encoding else [200.0, 350.0]
    values = np.array([280.0, 290, 300, 1000])
    array = xarray.DataArray(values, name="a", attrs={"valid_range": limits})
    array.to_netcdf(path, encoding={"a": encoding})
    with xarray.open_dataarray(path) as kelvin:
        assert_read(solved(kelvin, [4], fill=0), [280, 290, 300, 0])
        assert_read(solved(kelvin.load(), [4], fill=0), [280, 290, 300, 0])
        assert_read(solved(kelvin[[3, 3]], [2], fill=0), 0, "taken as missing")
    assert_read(solved(kelvin - 273.15, [4], fill=0), values - 273.15, "not applied")
    if not encoding:
        assert_read(solved(1.2 * kelvin, [4], fill=0), 1.2 * values, "valid range")
        assert_read(solved(kelvin.astype("f4"), [4], fill=0), [280, 290, 300, 0], "as missing")
    kelvin -= 273.15
    assert_read(solved(kelvin, [4], fill=0), values - 273.15, "not applied")


def test_the_valid_range_of_an_array_that_was_built_by_hand_is_applied():
    array = xarray.DataArray([1.0, -9999, 2, 3, 99], attrs={"valid_range": [0, 10]})
    assert_read(solved(array[:4], [4], fill=0), [1, 0, 2, 3], "taken as missing")
    assert_read(solved(array, [5], fill=0), [1, 0, 2, 3, 0], "taken as missing")


@pytest.mark.parametrize("encoding", [{}, {"dtype": "i2", "_FillValue": -1}])
def test_a_change_in_place_that_leaves_some_values_valid_is_pointed_out(path, encoding):
    values = np.arange(250.0, 300, 10)
    array = xarray.DataArray(values, name="a", attrs={"valid_range": [200, 350]})
    array.to_netcdf(path, encoding={"a": encoding})
    kelvin = xarray.load_dataarray(path)
    kelvin -= 65
    assert_read(solved(kelvin, [5], fill=0), [0, 0, 205, 215, 225], "valid range")
    kelvin -= 20
    assert_read(solved(kelvin, [5], fill=0), values - 85, "valid range")
    assert_read(solved(kelvin, [5], fill=0, **APPLY), [0, 0, 0, 0, 205])


@pytest.mark.parametrize("format", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_signed_bytes_have_no_default_fill(path, format):
    values = np.array([-128, -127, 0, 127], "i1")
    xarray.DataArray(values, name="a").to_netcdf(path, format=format)
    for data in path, xarray.load_dataarray(path):
        assert_read(solved(data, [4]), values)


def test_a_duration_is_time_only_if_the_grid_can_spare_it():
    values = np.arange(8.0).reshape(2, 2, 2)
    age = {"age": ("age", [0.25, 0.75], {"units": "years"})}
    aged = xarray.DataArray(values, age, ("x", "age", "time"))
    assert_read(solved(aged, [2, 2], (1, 2)), values)
    assert_read(solved(aged[..., 0], [2, 2], (1, 2)), values[..., :1], "constant in time")
    assert_read(solved(aged[..., 0], [2, 2], (1, 2), calibration="ignore"), values[..., :1])
    assert_read(solved(aged[..., 0], [2, 2]), values[..., 0])
    first = in_time(HOURS, units="h").T
    assert_read(solved(first, **DAY, time_unit="days"), HOURS[1:])


def test_a_unit_of_time_that_has_no_effect_is_reported():
    data, keys = in_time(HOURS, units="h"), {"time_unit": "days"}
    assert_read(solved(data[:, 1], [2], **keys), 6, "no effect")
    assert_read(solved(data, **DAY, extent=[[0, 1], [0, 1]], **keys), HOURS[1:], "no effect")


def test_attributes_that_change_nothing_are_not_reported():
    attributes = {"nodatavals": (np.nan,), "scales": (1.0,), "offsets": (0.0,)}
    assert_read(solved(xarray.DataArray(RAMP, attrs=attributes), [3, 4]), RAMP)


def test_what_can_be_applied_is_although_something_else_cannot():
    array = xarray.DataArray(RAMP, attrs={"gain": 2, "mask": "sea"})
    assert_read(solved(array, [3, 4], **APPLY), 2 * RAMP, "called mask")


def test_a_unit_may_be_called_unit():
    assert_read(solved(in_time(HOURS, unit="hours"), **DAY, time_unit="days"), HOURS[1:])


@pytest.mark.parametrize("format", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_a_mask_or_a_global_attribute_beside_a_variable_is_reported(path, format):
    plain = xarray.Dataset(dict.fromkeys(("a", "slope"), (("x", "y"), RAMP)))
    for file, warning in [
        (plain, None),
        (plain.assign(land_mask=plain.a > 1), "called land_mask"),
        (plain.assign_attrs(missing_value=0), "called missing_value"),
    ]:
        file.to_netcdf(path, format=format)
        assert_read(solved(path, [3, 4], dataset="a"), RAMP, warning)


def test_the_fill_value_of_chunks_that_were_never_written(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("a", (4,), "f4", chunks=(2,), fillvalue=-9)[:2] = 1
    assert_read(solved(path, [4], fill=0), [1, 1, -9, -9], "fillvalue = -9")
    assert_read(solved(path, [4], fill=0, **APPLY), [1, 1, 0, 0])


def test_the_scale_of_a_virtual_datasets_source_is_reported(path):
    with h5py.File(path, "w") as file:
        file["part"] = HOURS
        file["part"].attrs["scale_factor"] = 2
        layout = h5py.VirtualLayout(HOURS.shape, HOURS.dtype)
        layout[:] = h5py.VirtualSource(file["part"])
        file.create_virtual_dataset("a", layout)
        file.create_virtual_dataset("b", layout).attrs["scale_factor"] = 2
    assert_read(solved(path, [5], dataset="a"), HOURS, "sources called scale_factor")
    assert_read(solved(path, [5], dataset="b"), 2 * HOURS)


def test_coordinates_in_a_group_above_the_array_are_offered(path):
    with h5py.File(path, "w") as file:
        file.update({"x": [0, 2], "y": [0, 1], "run/a": [[0, 0], [2, 2]]})
    assert_read(solved(path, [2, 2], **LINEAR), [[0.5], [1.5]], "coordinates x, y")
    assert_read(solved(path, [2, 2], **LINEAR, **APPLY), [[0.25], [0.75]])


def test_two_scales_are_not_applied_as_one():
    array = xarray.DataArray([1.0, 2.0], attrs={"gain": 2.0, "scale": 3.0})
    assert_read(solved(array, [2]), [1, 2], "gain, scale. This cannot be applied")
