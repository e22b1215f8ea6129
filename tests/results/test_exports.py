"""Exports of a non-cubic, asymmetric field, read back by the tools that they are for."""

import tracemalloc

import h5py
import numpy as np
import pytest
import pyttb
import scipy.io
import xarray
from file_targets import loaded
from made_up import dense, expand, made_up_result
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonCore import vtkVersion
from vtkmodules.vtkIOHDF import vtkHDFReader

from fracmpi.errors import InputError
from fracmpi.results.field import Field
from fracmpi.tensors.tucker import Tucker

# The shape of the grid, the options, and the indices that they select.
WINDOWS = [
    ((11, 7, 9), "", np.s_[:, :, :]),
    ((11, 7, 9), "--box x=-0.5:1,z=2:", np.s_[1:8, :, 4:]),
    ((11, 7, 9), "--resolution 4,7,3", np.s_[0::3, :, 1::3]),
    ((11, 7, 9), "--plane z=1.3", np.s_[:, :, 2]),
    ((11, 7, 9), "--plane y=0.75 --box x=:0 --resolution 5", np.s_[:4, 1, ::2]),
    ((11, 7, 9), "--plane x=-1", np.s_[0, :, :]),
    ((11, 7, 9), "--plane x=0.5 --plane y=1.5", np.s_[5, 6, :]),
    ((11, 7, 9), "--plane x=0.5 --plane z=1.3", np.s_[5, :, 2]),
    ((11, 7, 9), "--plane y=1.5 --plane z=1.3", np.s_[:, 6, 2]),
    ((11, 1, 9), "", np.s_[:, :, :]),
    ((11, 7), "", np.s_[:, :]),
    ((11,), "", np.s_[:,]),
    ((5, 4, 6, 3), "--plane w=2", np.s_[:, :, :, 1]),
]
every_window = pytest.mark.parametrize(("shape", "options", "key"), WINDOWS)


def assert_close(actual, expected):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=1e-12, strict=True)


def free_points(field, key):
    axes = zip("xyzw", field.points, key, strict=False)
    return {name: points[index] for name, points, index in axes if isinstance(index, slice)}


@pytest.mark.parametrize(("shape", "options", "key"), WINDOWS[3:7] + WINDOWS[10:12])
def test_csv_has_a_row_per_point(export, shape, options, key, monkeypatch):
    monkeypatch.setattr("fracmpi.exports.csv_lines.ROWS_AT_A_TIME", 10)
    result = made_up_result(shape)
    path = export(result, "f.csv", f"{options} --field state --field target")
    table, points = np.genfromtxt(path, delimiter=",", names=True), free_points(result.state, key)
    assert table.dtype.names == (*points, "state", "target")
    for name, mesh in zip(points, np.meshgrid(*points.values(), indexing="ij"), strict=True):
        np.testing.assert_array_equal(table[name], mesh.ravel())
    for name in ("state", "target"):
        assert_close(table[name], dense(result.fields[name])[key].ravel())


def test_csv_gives_every_digit_back(export):
    values = np.array([1 / 3, -5e-324, 1.7e308, 0.1 + 0.2])
    result = made_up_result((4,))
    result.fields["control"] = Field(Tucker(np.ones(1), (values[:, None],)), result.state.points)
    table = np.loadtxt(export(result, "f.csv"), delimiter=",", skiprows=1)
    np.testing.assert_array_equal(table[:, 1], values)


@pytest.mark.parametrize(
    ("shape", "cause"),
    [((5, 4, 6, 3), "line or a plane.* --plane z=2,w=2"), ((9999, 9999), "7.5 GB.*--resolution")],
)
def test_csv_refuses_volumes_and_huge_planes(export, shape, cause):
    with pytest.raises(InputError, match=cause):
        export(made_up_result(shape), "f.csv")


@every_window
def test_vtk_finds_each_value_at_its_place(export, shape, options, key):
    result = made_up_result(shape)
    reader = vtkHDFReader()
    reader.SetFileName(str(export(result, "f.vtkhdf", f"{options} --field state --field target")))
    reader.Update()
    image = reader.GetOutput()
    # VTK 9.3 to 9.5 do not apply the direction, so the places must not depend on it.
    assert image.GetDirectionMatrix().IsIdentity()
    places = np.array([image.GetPoint(i) for i in range(image.GetNumberOfPoints())])
    mesh = np.meshgrid(*result.state.points, indexing="ij")
    expected = np.zeros((mesh[0][key].size, 3))
    for axis, coordinates in enumerate(mesh[:3]):
        expected[:, axis] = coordinates[key].ravel("F")
    numbers = np.arange(len(places)).reshape(image.GetDimensions(), order="F")
    layers = [numbers] if len(places) == len(expected) else [numbers[:, 0], numbers[:, 1]]
    for count, layer in enumerate(layers):
        aside = [0, count * 1e-3 / (shape[1] + 1), 0] if count else 0
        assert_close(places[layer.ravel("F")], expected + aside)
    if (vtkVersion.GetVTKMajorVersion(), vtkVersion.GetVTKMinorVersion()) > (9, 5):
        assert image.GetPointData().GetScalars().GetName() == "state"
    for name in ("state", "target"):
        values = vtk_to_numpy(image.GetPointData().GetArray(name))
        for layer in layers:
            assert_close(values[layer.ravel("F")], dense(result.fields[name])[key].ravel("F"))


@pytest.mark.parametrize("plane", [0, 1, 2])
def test_a_vtk_plane_is_a_target_again(export, plane):
    result = made_up_result(grid={"n": [11, 7, 9]})
    path = export(result, "f.vtkhdf", f"--plane {'xyz'[plane]}=0.5")
    middle = dense(result.control).take([(5, 3, 4)[plane]], plane)
    assert_close(loaded(path, middle.shape), middle)


@every_window
@pytest.mark.parametrize("engine", ["netcdf4", "h5netcdf"])
def test_xarray_reads_values_and_coordinates(export, shape, options, key, engine):
    result = made_up_result(shape)
    path = export(result, "f.nc", f"{options} --field control --field adjoint")
    with xarray.open_dataset(path, engine=engine) as dataset:
        assert list(dataset.data_vars) == ["control", "adjoint"]
        assert dataset.control.dims == tuple(free_points(result.control, key))
        assert_close(dataset.control.values, dense(result.control)[key])
        assert_close(dataset.adjoint.values, dense(result.adjoint)[key])
        for name, points, index in zip("xyzw", result.control.points, key, strict=False):
            assert_close(dataset.coords[name].values, points[index])


@every_window
def test_numpy_reads_the_array(export, shape, options, key):
    result = made_up_result(shape)
    assert_close(np.load(export(result, "f.npy", options)), dense(result.control)[key])


@every_window
def test_pyttb_reads_the_ktensor(export, shape, options, key):
    result = made_up_result(shape)
    tensor = pyttb.import_data(str(export(result, "f.tns", options)))
    assert isinstance(tensor, pyttb.ktensor)
    assert_close(summed(tensor.weights, tensor.factor_matrices), dense(result.control)[key])


@every_window
def test_scipy_reads_both_mat_forms(export, shape, options, key):
    result = made_up_result(shape)
    tucker = scipy.io.loadmat(export(result, "tucker.mat", options))
    factors = list(tucker["u"].flat)
    core = tucker["core"].reshape([factor.shape[1] for factor in factors])
    assert_close(expand(core, factors), dense(result.control)[key])
    terms = scipy.io.loadmat(export(result, "terms.mat", f"{options} --canonical"))
    assert_close(summed(terms["lambda"][:, 0], list(terms["u"].flat)), dense(result.control)[key])
    for name, points in free_points(result.control, key).items():
        assert_close(tucker[name][:, 0], points)
        assert_close(terms[name][:, 0], points)


def summed(weights, factors):
    core = np.zeros([len(weights)] * len(factors))
    core[(np.arange(len(weights)),) * len(factors)] = weights
    return expand(core, factors)


@pytest.mark.parametrize(("tolerance", "most_terms"), [(0, 6), (0.3, 4)])
def test_canonical_hdf5_keeps_its_tolerance(export, monkeypatch, tolerance, most_terms):
    monkeypatch.setattr("fracmpi.exports.factor_formats._BLOCK_ENTRIES", 25)
    result = made_up_result()
    with h5py.File(export(result, "f.h5", f"--tolerance {tolerance}")) as file:
        values = summed(file["weights"], [file[f"factor_{axis}"] for axis in range(3)])
        assert len(file["weights"]) <= most_terms
        assert_close(file["grid/x_2"][()], result.control.points[2])
    exact = dense(result.control)
    assert np.linalg.norm(values - exact) <= (tolerance + 1e-14) * np.linalg.norm(exact)


@pytest.mark.parametrize("entries", [4, 20, 150])
def test_slabs_of_any_size_give_the_same_arrays(export, monkeypatch, entries):
    monkeypatch.setattr("fracmpi.exports.pointwise.SLAB_ENTRIES", entries)
    result = made_up_result()
    assert_close(np.load(export(result, "f.npy")), dense(result.control))
    with h5py.File(export(result, "f.vtkhdf")) as file:
        assert_close(file["VTKHDF/PointData/control"][()], dense(result.control).T)


def test_the_full_array_is_never_in_memory(export, monkeypatch):
    monkeypatch.setattr("fracmpi.exports.pointwise.SLAB_ENTRIES", 2**14)
    tracemalloc.start()
    path = export(made_up_result((2, 1000, 1000)), "f.nc")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < path.stat().st_size / 8


def test_an_equation_exports_its_solution(export):
    result = made_up_result((4, 5), problem={"kind": "equation", "alpha": 1})
    assert_close(np.load(export(result, "f.npy")), dense(result.solution))


def test_a_huge_grid_is_refused_with_its_size_and_an_option_that_fits(export, tmp_path):
    result = made_up_result((65535,) * 3)
    with pytest.raises(InputError, match=r"would take 2\.25 PB.*--resolution 512"):
        export(result, "f.vtkhdf")
    with pytest.raises(InputError, match="--resolution 32"):
        export(result, "f.npy", "--max-size 0.001")
    assert [path.name for path in tmp_path.iterdir()] == ["result.h5"]
    assert np.load(export(result, "f.npy", "--max-size 0.001 --resolution 32")).shape == (32,) * 3


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("f.xls", "", "use one of .vtkhdf"),
        ("f.npy", "--field solution", "this result has control, state, adjoint, target"),
        ("f.npy", "--field state --field control", "holds one field"),
        ("f.npy", "--box x=5:6", "holds no grid point"),
        ("f.npy", "--box x=1:0", "holds no grid point"),
        ("f.npy", "--box x=1", "give an interval"),
        ("f.npy", "--box x=0:nan", "not a finite number"),
        ("f.npy", "--box xy=0:1", "start with x= or y= or z="),
        ("f.npy", "--plane z=1,z=2", "names z twice"),
        ("f.npy", "--plane z=4.5", r"outside the domain \[0, 4\]"),
        ("f.npy", "--plane x=0,y=1,z=1", "fixes every axis"),
        ("f.npy", "--resolution 0", "positive whole numbers"),
        ("f.npy", "--resolution 3,3", "each of the 3 free axes"),
        ("f.npy", "--canonical", "apply to"),
        ("f.mat", "--tolerance 0.1", "only with --canonical"),
        ("f.tns", "--tolerance nan", "--tolerance must"),
        ("f.tns", "--max-size 1e-6", r"3\.89 kB.*--tolerance"),
        ("absent/f.npy", "", "no folder"),
        ("result.h5", "--force", "the result itself"),
    ],
)
def test_refusals(export, name, options, cause):
    with pytest.raises(InputError, match=cause):
        export(made_up_result(), name, options)


def test_vtk_has_no_fourth_axis(export):
    with pytest.raises(InputError, match="--plane w="):
        export(made_up_result((5, 4, 6, 3)), "f.vtkhdf")


def test_only_force_overwrites(export, tmp_path):
    (tmp_path / "f.npy").write_text("mine")
    with pytest.raises(InputError, match="--force"):
        export(made_up_result(), "f.npy")
    assert (tmp_path / "f.npy").read_text() == "mine"
    assert np.load(export(made_up_result(), "f.npy", "--force")).shape == (11, 7, 9)
