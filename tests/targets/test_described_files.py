"""What VTKHDF, HDF5, MATLAB and NumPy files say of their arrays is applied or reported."""

import h5py
import hdf5storage
import numpy as np
import pytest
import scipy.io
import tifffile
from file_targets import expanded, loaded, opened, passed, points
from numpy.testing import assert_allclose

from fracmpi.errors import InputError

GRID = (4, 3, 2)
LINEAR = {"resample": "linear"}
X, Y, Z = -0.5 + 0.5 * np.arange(5), -1 + np.arange(4.0), -2 + 2 * np.arange(3.0)


def slope(x, y, z=(0.0,)):
    x, y, z = np.ix_(x, y, z)
    return x + 10 * y + 100 * z


@pytest.fixture
def vtkhdf(tmp_path):
    """Writes arrays that are indexed by any component, x, y, z and any time."""

    def vtkhdf(arrays, **attributes):
        with h5py.File(tmp_path / "a.vtkhdf", "w") as file:
            image = file.create_group("VTKHDF")
            image.attrs.update(Version=[2, 0], Type=np.bytes_("ImageData"), Spacing=[0.5, 1, 2])
            image.attrs.update(WholeExtent=[2, 6, 0, 3, 0, 2], Origin=[-1.5, -1, -2])
            image.attrs.update(attributes)
            image.update({name: np.transpose(values) for name, values in arrays.items()})
        return tmp_path / "a.vtkhdf"

    return vtkhdf


@pytest.mark.parametrize("component", ["component", "0"])
@pytest.mark.parametrize("kind", ["PointData", "CellData"])
@pytest.mark.parametrize("in_time", [False, True])
def test_a_vector_array_keeps_its_place(vtkhdf, component, kind, in_time):
    places = [X, Y, Z] if kind == "PointData" else [(p[1:] + p[:-1]) / 2 for p in (X, Y, Z)]
    vectors = np.multiply.outer([0, 1, 2], slope(*places))
    arrays, select = {f"{kind}/v": vectors}, {component: 1}
    if in_time:
        arrays = {f"{kind}/v": np.multiply.outer(vectors, [3, 1]), "Steps/Values": [0.0, 1.0]}
        select["t"] = -1
    values = loaded(vtkhdf(arrays), GRID, select=select, **LINEAR)
    assert_allclose(values, slope(*points(GRID)))


def test_a_quarter_turn_is_applied_despite_rounding(vtkhdf):
    zero = np.cos(np.pi / 2)
    path = vtkhdf(
        {"PointData/u": slope(Y[::-1], X, Z).transpose(1, 0, 2)},
        Direction=[zero, -1, 0, 1, zero, 0, 0, 0, 1],
        Origin=[2, -1.5, -2],
    )
    assert_allclose(loaded(path, GRID, **LINEAR), slope(*points(GRID)))


@pytest.mark.parametrize(
    "attributes, warning",
    [
        ({"Direction": [0.6, -0.8, 0, 0.8, 0.6, 0, 0, 0, 1]}, "oblique"),
        ({"WholeExtent": [0, 9, 0, 3, 0, 2]}, "shape of its image"),
    ],
)
def test_a_place_that_cannot_be_applied_is_reported(vtkhdf, attributes, warning):
    path = vtkhdf({"PointData/u": slope(X, Y, Z)}, **attributes)
    assert warning in opened(path, GRID, **LINEAR).warnings[0]
    assert not opened(path, GRID, calibration="ignore", **LINEAR).warnings


def test_a_rectilinear_grid_has_its_coordinates(vtkhdf):
    arrays = {"XCoordinates": X**3, "YCoordinates": Y, "ZCoordinates": Z}
    arrays["PointData/u"] = slope(X**3, Y, Z)
    path = vtkhdf(arrays, Type=np.bytes_("RectilinearGrid"), Dimensions=[5, 4, 3])
    assert_allclose(loaded(path, GRID, **LINEAR), slope(*points(GRID)))


@pytest.mark.parametrize(
    "name, shown, hidden", [("vtkGhostType", 1, 2), ("vtkValidPointMask", 1, 0)]
)
def test_points_that_vtk_hides_are_missing(vtkhdf, name, shown, hidden):
    values, flags = slope(X, Y, Z), np.full((5, 4, 3), shown, "u1")
    flags[3, 1, 0] = hidden
    path = vtkhdf({"PointData/u": values, f"PointData/{name}": flags})
    values[3, 1, 0] = 7
    assert_allclose(loaded(path, values.shape, "VTKHDF/PointData/u", fill=7.0), values)


def test_an_image_passed_as_an_h5py_dataset_is_reported(vtkhdf):
    with h5py.File(vtkhdf({"PointData/u": slope(X, Y, Z)})) as file:
        assert "z, y, x" in passed(file["VTKHDF/PointData/u"], GRID, **LINEAR).warnings[0]


@pytest.mark.parametrize("indexing", ["xy", "ij"])
@pytest.mark.parametrize("names", [("X", "Y"), ("x", "y"), ("lon", "lat")])
def test_the_arrays_of_meshgrid_are_offered_as_coordinates(tmp_path, indexing, names):
    x, y = np.meshgrid(X[1:], Y, indexing=indexing)
    scipy.io.savemat(path := tmp_path / "a.mat", {names[0]: x, names[1]: y, "u": x + 10 * y})
    assert "coordinates" in opened(path, (3, 2), "u", **LINEAR).warnings[0]
    assert len(opened(path, (4, 4), "u").warnings) == (indexing == "xy")
    applied = opened(path, (3, 2), "u", calibration="apply", **LINEAR)
    assert_allclose(expanded(applied), slope(*points((3, 2)))[..., 0])
    assert not applied.warnings


def save_with_attributes(path, u, **notes):
    with h5py.File(path, "w") as file:
        file["run/u"] = u
        file.attrs.update(notes)


def save_with_datasets(path, **arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)


@pytest.mark.parametrize("save", [np.savez, save_with_attributes, save_with_datasets])
@pytest.mark.parametrize("name, note", [("origin", [3, 4]), ("dx", 0.1), ("nodata", -1), ("x", Z)])
def test_other_notes_on_an_array_are_reported(tmp_path, save, name, note):
    save(path := tmp_path / "a.npz", u=slope(X, Y)[..., 0], **{name: note})
    assert f"called {name}" in opened(path, (3, 2), **LINEAR).warnings[0]
    assert len(opened(path, (5, 4)).warnings) == (name == "nodata")  # places matter if resampled
    assert not opened(path, (3, 2), calibration="ignore", **LINEAR).warnings


def test_what_only_looks_like_numbers_in_matlab_is_refused(tmp_path):
    hdf5storage.savemat(path := str(tmp_path / "a.mat"), {"table": np.ones((1, 6), "u4")})
    with h5py.File(path, "r+") as file:
        file["table"].attrs.update(MATLAB_class=np.bytes_("table"), MATLAB_object_decode=3)
        file.create_group("sparse").attrs["MATLAB_sparse"] = 6
    for name, cause in ("table", "an object"), ("sparse", "sparse matrix.*-v7"):
        with pytest.raises(InputError, match=cause):
            opened(path, (6,), name)


def test_a_files_control_characters_never_reach_the_terminal(tmp_path):
    odd = "a\x1b[2Jb"
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        array = file.create_dataset(odd, data=np.ones((4, 4)))
        array.attrs["coordinates"], array.dims[0].label = odd, odd
    keys = {"unit": odd, "cf": odd, "c0": 1}
    tifffile.imwrite(image := tmp_path / "a.tif", np.ones((4, 4), "u1"), imagej=True, metadata=keys)
    said = [*opened(path, (3, 3), **LINEAR).warnings, *opened(image, (3, 3), **LINEAR).warnings]
    for file, keys in (path, {}), (path, {"dataset": "u"}), (image, {"calibration": "apply"}):
        with pytest.raises(InputError) as caught:
            opened(file, (3, 3), **keys)
        said.append(str(caught.value))
    assert all(text.isprintable() and "\\x1b" in text for text in said)
