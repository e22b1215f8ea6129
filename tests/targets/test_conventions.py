"""Missing values and the order of axes, in files and in the objects that open those files."""

import shutil
import sys
from functools import partial

import h5netcdf
import h5py
import netCDF4
import numpy as np
import pandas
import pytest
import scipy.io
import xarray
from file_targets import dense, expanded, loaded, opened, passed, points
from launching import ROOT, run
from numpy.testing import assert_allclose, assert_array_equal

from fracmpi.errors import InputError

SQUARE, CUBE = (4, 4), (4, 4, 4)
OPENERS = {
    "h5py": h5py.File,
    "h5netcdf": h5netcdf.File,
    "netCDF4": netCDF4.Dataset,
    "xarray": xarray.open_dataset,
    "undecoded xarray": lambda path: xarray.open_dataset(path, mask_and_scale=False),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "data.nc"


@pytest.fixture(params=["NETCDF4", "NETCDF3_CLASSIC", *OPENERS])
def way(request, path):
    """Writes the variable `t` with netCDF4, and reads it as a file or through an object."""
    name = request.param

    class Way:
        @staticmethod
        def create():
            return netCDF4.Dataset(path, "w", format="NETCDF4" if name in OPENERS else name)

        @staticmethod
        def read(shape, **keys):
            if name not in OPENERS:
                return loaded(path, shape, **keys)
            with OPENERS[name](path) as file:
                return expanded(passed(file["t"], shape, **keys))

    return Way


def write(file, values, dimensions, dtype="f8", **attributes):
    for name, n in zip(dimensions, values.shape, strict=True):
        file.createDimension(name, n)
    variable = file.createVariable("t", dtype, tuple(dimensions))
    variable.setncatts(attributes)
    variable[:] = values
    return variable


PACKED = {"scale_factor": 0.25, "add_offset": 100.0}


@pytest.mark.parametrize(
    "dtype, bad, attributes",
    [
        ("i2", np.ma.masked, PACKED),
        ("i4", np.ma.masked, {}),
        ("f4", np.ma.masked, PACKED),
        ("f8", -999, {"valid_range": [100.0, 115.0]}),
        ("f4", 99.5, {"valid_min": 100.0}),
        ("i2", 116, {"valid_max": np.int16(60), **PACKED}),
        ("i2", 116, {"valid_range": [100.0, 115.0], **PACKED}),
        ("i1", 150, {"valid_max": np.int8(-100), "_Unsigned": "true", "scale_factor": 0.25 * 3}),
    ],
)
def test_missing_values_are_never_data(way, dtype, bad, attributes):
    values = np.ma.array(100.0 + np.arange(16).reshape(SQUARE))
    values[2, 1] = bad
    with way.create() as file:
        write(file, values, "xy", dtype, **attributes)
    with pytest.raises(InputError, match=r"missing value at index \[2, 1\]"):
        way.read(SQUARE)
    values[2, 1] = -1
    assert_allclose(way.read(SQUARE, fill=-1.0), values, atol=0.3 * ("_Unsigned" in attributes))


def test_scipys_variables_are_unpacked(path):
    with netCDF4.Dataset(path, "w", format="NETCDF3_CLASSIC") as file:
        write(file, np.ma.masked_equal([[101, 0], [102, 103]], 0), "yx", "i2", **PACKED)
    with scipy.io.netcdf_file(path, mmap=False) as file:
        summand = passed(file.variables["t"], (2, 2), fill=5.0)
        assert_array_equal(expanded(summand), [[101, 102], [5, 103]])


def test_the_brightest_pixel_is_not_missing(path):
    with h5py.File(path, "w") as file:
        file["t"] = np.full(SQUARE, 65535, "u2")
        file["t"].dims[0].label = "x"
    assert_array_equal(loaded(path, SQUARE), 65535)
    xarray.Dataset({"t": (("x", "y"), np.full(SQUARE, 255, "u1"))}).to_netcdf(path)
    assert_array_equal(loaded(path, SQUARE), 255)
    made_here = xarray.DataArray(np.full(SQUARE, 65535, "u2"))
    assert_array_equal(expanded(passed(made_here, SQUARE)), 65535)


@pytest.mark.parametrize(
    "coordinates, order",
    [
        ({"depth": {}, "y": {}, "x": {}}, (2, 1, 0)),
        ({"y": {}, "level": {}, "X": {}}, (1, 2, 0)),
        ({"k": {"axis": "Z"}, "lat": {"axis": "Y"}, "lon": {"axis": "X"}}, (2, 1, 0)),
        (
            {"a": {"units": "degrees_north"}, "b": {"standard_name": "longitude"}, "c": {}},
            (1, 0, 2),
        ),
        ({"a": {"positive": "down"}, "b": {}, "c": {}}, (2, 0, 1)),
    ],
)
def test_axes_go_where_they_say(way, coordinates, order):
    with way.create() as file:
        write(file, dense(CUBE).transpose(order)[:, ::-1], coordinates)
        for mode, (name, attributes) in enumerate(coordinates.items()):
            coordinate = file.createVariable(name, "f8", (name,))
            coordinate[:] = points(CUBE)[0][:: -1 if mode == 1 else 1]
            coordinate.setncatts(attributes)
    assert_array_equal(way.read(CUBE), dense(CUBE))


@pytest.mark.parametrize("labels, titles", [("yx", ["", ""]), (["", ""], "yx"), ("yx", "ab")])
def test_labels_and_the_names_of_scales_count(path, labels, titles):
    with h5py.File(path, "w") as file:
        file["t"] = dense(SQUARE).T
        for mode, dimension in enumerate(file["t"].dims):
            scale = file.create_dataset(f"scale{mode}", data=points(SQUARE)[mode])
            scale.make_scale(titles[mode])
            dimension.attach_scale(scale)
            dimension.label = labels[mode]
    assert_array_equal(loaded(path, SQUARE), dense(SQUARE))
    assert not opened(path, SQUARE).warnings


def test_a_grid_that_follows_the_stored_order_still_works_with_a_warning():
    summand = passed(xarray.DataArray(dense(), dims=("depth", "y", "x")))
    assert_array_equal(expanded(summand), dense())
    assert "only in its stored order" in summand.warnings[0]
    with pytest.raises(InputError, match=r"z \(5\), y \(4\), x \(3\).*grid of \(3, 4, 5\).*grid.n"):
        passed(xarray.DataArray(dense(), dims=("z", "y", "x")))


@pytest.mark.parametrize("rival", [False, True])
def test_auxiliary_coordinates_order_and_turn_the_axes_unless_two_compete(way, rival):
    stored = dense(SQUARE).T[::-1]
    vectors = [("x", "i"), ("y", "j")] + rival * [("z", "i"), ("w", "j")]
    with way.create() as file:
        write(file, stored, "ji", coordinates=" ".join(name for name, _ in vectors))
        for name, along in vectors:
            step = -1 if along == "j" else 1
            file.createVariable(name, "f8", (along,))[:] = points(SQUARE)[0][::step]
    assert_array_equal(way.read(SQUARE), stored if rival else dense(SQUARE))


@pytest.mark.parametrize(
    ("last", "count", "warns"), [(1000, 9, True), (1000, 4001, False), (2, 2, False)]
)
def test_a_domain_that_is_an_unresolved_sliver_of_the_data_gives_a_warning(last, count, warns):
    x = np.linspace(0, last, count)
    summand = passed(xarray.DataArray(x, coords={"x": x}), (4,), resample="linear")
    assert_allclose(expanded(summand), points((4,))[0])
    assert ["units differ" in warning for warning in summand.warnings] == [True] * warns


def test_bare_latitudes_keep_their_order_with_a_warning():
    summand = passed(xarray.DataArray(dense(SQUARE), dims=("lat", "lon")), SQUARE)
    assert_array_equal(expanded(summand), dense(SQUARE))
    assert 'axis = "X"' in summand.warnings[0]


def write_virtual(path, rows):
    """Part k holds the `rows[k]` of the array."""
    layout = h5py.VirtualLayout(SQUARE, "f8")
    for number, some in enumerate(rows):
        with h5py.File(path.with_name(f"part{number}.h5"), "w") as file:
            file["rows"] = dense(SQUARE)[some]
        layout[some] = h5py.VirtualSource(f"part{number}.h5", "rows", dense(SQUARE)[some].shape)
    with h5py.File(path, "w") as file:
        file.create_virtual_dataset("t", layout)


@pytest.mark.parametrize("rows", [np.s_[:3, 3:], np.s_[::2, 1::2], ([0, 1, 3], [2])])
def test_an_absent_part_of_a_virtual_dataset_is_missing(path, rows):
    write_virtual(path, rows)
    expected = dense(SQUARE)
    assert_array_equal(loaded(path, SQUARE), expected)
    path.with_name("part1.h5").unlink()
    with pytest.raises(InputError, match=r'"rows" in part1\.h5'):
        loaded(path, SQUARE)
    expected[rows[1]] = 5
    assert_array_equal(loaded(path, SQUARE, fill=5.0), expected)
    with h5py.File(path) as file, pytest.raises(InputError, match="part1"):
        expanded(passed(file["t"], SQUARE))


def test_points_that_no_part_covers_are_missing(path):
    write_virtual(path, [slice(3)])
    with pytest.raises(InputError, match=r"\[3, 0\].*no part"):
        loaded(path, SQUARE)


@pytest.mark.parametrize(
    "opener",
    [
        *OPENERS.values(),
        lambda path: h5py.File(path, "r+"),
        lambda path: h5py.File(path, locking=True),
        lambda path: h5py.File(path, swmr=True),
        lambda path: netCDF4.Dataset(path, "a"),
        lambda path: xarray.open_dataset(path, engine="h5netcdf"),
    ],
)
def test_a_file_that_is_open_in_this_process_is_read(path, opener):
    xarray.Dataset({"t": (("x", "y"), dense(SQUARE))}).to_netcdf(path)
    with opener(path):
        assert_array_equal(loaded(path, SQUARE), dense(SQUARE))


def test_a_file_whose_parts_are_open_in_this_process_is_read(path):
    write_virtual(path, np.s_[:3, 3:])
    with h5py.File(path, "a") as file:
        file["linked"] = h5py.ExternalLink("part0.h5", "rows")
    with h5py.File(path.with_name("part0.h5")):
        assert_array_equal(loaded(path, SQUARE, "t"), dense(SQUARE))
        assert_array_equal(loaded(path, (3, 4), "linked"), dense(SQUARE)[:3])


READ_IN_A_NEW_PROCESS = """
import sys
from file_targets import loaded
sys.modules["hdf5plugin"] = None
try:
    loaded(sys.argv[1], (40, 40))
except Exception as error:
    print(error)
del sys.modules["hdf5plugin"]
print(loaded(sys.argv[1], (40, 40)).sum())
"""


def test_a_compression_filter_is_loaded_or_named(path):
    import hdf5plugin

    with h5py.File(path, "w") as file:
        file.create_dataset("t", data=np.ones((40, 40)), **hdf5plugin.Zstd())
    no_plugins = {"HDF5_PLUGIN_PATH": str(path.parent)}  # importing netCDF4 has set it
    done = run([sys.executable, "-c", READ_IN_A_NEW_PROCESS, path], 1, ROOT / "tests", no_plugins)
    refusal, total = done.stdout.splitlines()
    assert "(Zstandard); run `pip install hdf5plugin`" in refusal
    assert total == "1600.0"


@pytest.mark.parametrize("format", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_attributes_in_text(path, format):
    with netCDF4.Dataset(path, "w", format=format) as file:
        write(file, np.array([[1.0, -999], [3, 4]]), "xy").setncatts({"missing_value": "-999"})
        file.createVariable("flag", "f4", ("x",)).setncatts({"missing_value": "none"})
        file.createVariable("odd", "f4", ("y",)).setncatts({"scale_factor": "one"})
    assert_array_equal(loaded(path, (2, 2), fill=2.0), [[1, 2], [3, 4]])
    with pytest.raises(InputError, match="scale_factor cannot be 'one'"):
        opened(path, (2,), "odd")


@pytest.mark.parametrize("dataset", [None, "run", "run/t"])
def test_external_links(path, dataset):
    with h5py.File(path.with_name("moved.h5"), "w") as file:
        file["inner/t"] = dense()
    with h5py.File(path, "w") as file:
        file["run"] = h5py.ExternalLink("other.h5", "/inner")
    with pytest.raises(InputError, match=r'link to "/inner" in other\.h5'):
        opened(path, dataset=dataset)
    shutil.move(path.with_name("moved.h5"), path.with_name("other.h5"))
    assert_array_equal(loaded(path), dense())


@pytest.mark.parametrize("names", ["ny nx", "south_north west_east", "yc xc", "row col", "r phi"])
def test_names_that_declare_no_axis_give_a_warning(names):
    array = xarray.DataArray(dense(SQUARE), dims=names.split())
    assert "stored order" in passed(array, SQUARE).warnings[0]
    assert not passed(array, SQUARE, calibration="ignore").warnings


@pytest.mark.parametrize("names", ["nx ny", "lon lat", "xc depth", "i j", "dim_0 dim_1", "x r"])
def test_names_that_agree_with_the_stored_order_give_none(names):
    assert not passed(xarray.DataArray(dense(SQUARE), dims=names.split()), SQUARE).warnings


def test_the_names_and_labels_of_a_data_frame_are_reported():
    frame = pandas.DataFrame(dense(SQUARE))
    assert not passed(frame, SQUARE, resample="linear").warnings
    assert "y (4), x (4)" in passed(frame.rename_axis(index="y", columns="x"), SQUARE).warnings[0]
    uneven = frame.set_axis([0.0, 0.1, 0.2, 1.0])
    assert "'0.0' to '1.0'" in passed(uneven, SQUARE, resample="linear").warnings[0]
    assert not passed(frame.set_axis([8, 9, 10, 11]), SQUARE).warnings
    assert "'11' to '8'" in passed(frame.set_axis([11, 10, 9, 8]), SQUARE).warnings[0]


@pytest.mark.parametrize("format", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_dates_in_text_are_reported_where_their_places_matter(path, format):
    array = xarray.DataArray([1.0, 2, 3], {"x": ["2020-01-01", "2020-01-02", "2020-03-01"]})
    array.to_netcdf(path, format=format)
    for read in partial(passed, array), partial(opened, path):
        assert "'2020-01-01' to '2020-03-01'" in read((5,), resample="linear").warnings[0]
        assert not read((3,)).warnings
    assert "labels" in passed(array[::-1], (3,)).warnings[0]


@pytest.mark.parametrize("labels", [pandas.interval_range(0, 2), pandas.CategoricalIndex([*"ab"])])
def test_intervals_and_categories_may_label_an_array(labels):
    summand = passed(xarray.DataArray([1.0, 2.0], {"x": labels}), (2,))
    assert_array_equal(expanded(summand), [1, 2])
