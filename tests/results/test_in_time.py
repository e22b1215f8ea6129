"""Fields with time: their file, their values, and exports read by the tools that they are for."""

import h5py
import netCDF4
import numpy as np
import pytest
import scipy.io
import xarray
from file_targets import loaded
from made_up import dense, made_up_result
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline as Pipeline
from vtkmodules.vtkIOHDF import vtkHDFReader

from fracmpi import InputError, load_result
from fracmpi.parallel.communicator import Communicator
from fracmpi.parallel.job import Job
from fracmpi.results.over_time import norms_over_time
from fracmpi.results.summary import read_summary, summarize
from fracmpi.settings.geometry import grid_of
from fracmpi.settings.loading import load_case
from fracmpi.targets.assemble import InMemory, datum_of
from fracmpi.tensors.truncation import Accuracy

TIME, TIMES = {"end": 2.0, "steps": 5}, np.array([0.4, 0.8, 1.2, 1.6, 2.0])
PLAIN = {"alpha": 0.5, "gamma": 0.01}
BOUNDED = PLAIN | {"lower": -1.0, "upper": 2.0, "sparsity": 0.003}
every_kind = pytest.mark.parametrize("problem", [PLAIN, BOUNDED], ids=["plain", "bounded"])

# The shape of the grid, the options, and the indices that they select.
WINDOWS = [
    ((6, 4, 3), "", np.s_[:, :, :, :]),
    ((6, 4, 3), "--resolution 6,4,3,2", np.s_[:, :, :, 1::3]),
    ((6, 4, 3), "--box t=1.9:", np.s_[:, :, :, 4:]),
    ((6, 4, 3), "--plane z=2 --box t=0.8:1.6", np.s_[:, :, 1, 1:4]),
    ((6, 4, 3), "--plane y=0.9", np.s_[:, 1, :, :]),
    ((6, 4, 3), "--plane x=2,y=0.9,z=2", np.s_[5, 1, 1, :]),
    ((6, 4), "", np.s_[:, :, :]),
    ((6,), "", np.s_[:, :]),
]
every_window = pytest.mark.parametrize(("shape", "options", "key"), WINDOWS)


def in_time(shape=(6, 4, 3), problem=PLAIN, **sections):
    return made_up_result(shape, **{"time": TIME, "problem": problem} | sections)


def assert_close(actual, expected):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=1e-12, strict=True)


def as_data(name, result, entry=None, given=None):
    """What a run on the result's grid makes of an entry, or of an object, of that section."""
    grid = {"n": result.case.grid.n, "domain": result.case.grid.domain}
    case = load_case({"grid": grid, "problem": PLAIN, "time": TIME, name: [entry] * bool(entry)})
    datum = datum_of(name, case, grid_of(case), Communicator(), InMemory({name: given}))
    return datum.compressed(Accuracy(1e-14), Job()).tensor.full()


@pytest.mark.parametrize("shape", [(6,), (6, 4), (6, 4, 3)])
def test_the_file_has_time_as_the_last_mode(tmp_path, shape):
    result = in_time(shape)
    result.save(path := tmp_path / "result.h5")
    with h5py.File(path) as file:
        assert file.attrs["format_version"] == 2
        assert set(file["grid"]) == {"t", *(f"x_{axis}" for axis in range(len(shape)))}
        assert_close(file[f"state/factor_{len(shape)}"].dims[0]["t"][:], TIMES)
    assert_close(load_result(path).state[...], dense(result.state))
    assert read_summary(path) == summarize(result)


def test_at_sample_and_snapshot_take_a_time():
    state = in_time((6, 4)).state
    values, (x, y, _) = dense(state), state.points
    between = 0.75 * values[..., 1] + 0.25 * values[..., 2]
    assert_close(state.at(x[2], y[1], 0.9), between[2, 1])
    assert_close(state.sample(x, y, [0.9, 2.0]), np.stack([between, values[..., 4]], -1))
    assert_close(state.snapshot(0.9)[...], between)
    assert state.snapshot(0.9).norm() == pytest.approx(np.linalg.norm(between) * (3 / 35) ** 0.5)
    assert state.norm() == pytest.approx(np.linalg.norm(values) * (0.4 * 3 / 35) ** 0.5)
    assert_close((state - 2 * state).snapshot(2)[...], -values[..., 4])


def test_misplaced_times_are_refused():
    state, steady = in_time((6, 4)).state, made_up_result((6, 4, 5)).state
    for call, cause in [
        (lambda: state.at(0, 1, 2.1), "t = 2.1 is outside the time span"),
        (lambda: state.snapshot(-0.1), "t = -0.1 is outside"),
        (lambda: state.at(0, 1), "give x, y, t"),
        (lambda: state + steady, "only one of the fields depends on time"),
        (lambda: steady.snapshot(1), "does not depend on time"),
    ]:
        with pytest.raises(InputError, match=cause):
            call()


def test_norms_over_time_cover_the_observed_points():
    boxes = [{"lower": [-1, 0.5], "upper": [0.5, 1]}, {"lower": [0, 0.8], "upper": [2, 1.2]}]
    result = in_time((6, 4), observation_region=boxes)
    seen = np.zeros((6, 4), dtype=bool)
    seen[:3, :2] = seen[2:, 1:3] = True
    misfit = (dense(result.state) - dense(result.target))[seen]
    found = norms_over_time(result, np.arange(5))["misfit"]
    assert_close(found, np.linalg.norm(misfit, axis=0) * (3 / 35) ** 0.5)


@every_window
def test_vtk_steps_through_the_series(export, shape, options, key):
    result = in_time(shape, BOUNDED)
    reader = vtkHDFReader()
    reader.SetFileName(str(export(result, "f.vtkhdf", f"{options} --field control --field state")))
    reader.UpdateInformation()
    times = TIMES[key[-1]]
    assert reader.GetNumberOfSteps() == len(times)
    if len(times) > 1:
        assert_close(np.array(reader.GetOutputInformation(0).Get(Pipeline.TIME_STEPS())), times)
    for step, time in reversed([*enumerate(times)]):
        reader.UpdateTimeStep(time)
        image = reader.GetOutputDataObject(0)
        for name in ("control", "state"):
            expected = dense(result.fields[name])[key][..., step]
            found = vtk_to_numpy(image.GetPointData().GetArray(name))
            found = found.reshape(image.GetDimensions(), order="F")
            layer = found if found.size == expected.size else found[:, 1]
            assert_close(layer.ravel(), expected.ravel())


@every_window
def test_netcdf_has_an_unlimited_time_first(export, shape, options, key):
    result = in_time(shape, BOUNDED)
    path, expected = export(result, "f.nc", options), dense(result.control)[key]
    with netCDF4.Dataset(path) as dataset:
        assert [name for name, own in dataset.dimensions.items() if own.isunlimited()] == ["t"]
        assert (dataset["t"].axis, dataset["control"].dimensions[0]) == ("T", "t")
    for engine in ("netcdf4", "h5netcdf"):
        with xarray.open_dataset(path, engine=engine) as dataset:
            assert_close(dataset.t.values, TIMES[key[-1]])
            assert_close(dataset.control.transpose(..., "t").values, expected)


def test_the_other_formats_keep_time_last(export):
    result = in_time((6, 4))
    values = dense(result.control)
    assert_close(np.load(export(result, "f.npy")), values)
    table = np.genfromtxt(export(result, "f.csv", "--plane x=2,y=0.9"), delimiter=",", names=True)
    assert_close(table["t"], TIMES)
    assert_close(table["control"], values[5, 1])
    assert_close(scipy.io.loadmat(export(result, "f.mat"))["t"].ravel(), TIMES)
    with pytest.raises(InputError, match=r"t=2.5 is outside the time span \[0, 2\]"):
        export(result, "g.npy", "--plane t=2.5")


@pytest.mark.parametrize("suffix", ["vtkhdf", "nc", "npy", "mat", "h5", "tns"])
def test_an_export_is_the_data_of_the_next_run(export, suffix):
    result = in_time()
    values = dense(result.control)
    entry = {"kind": "file", "path": str(export(result, f"all.{suffix}"))}
    assert_close(as_data("target", result, entry), values)
    entry["path"] = str(export(result, f"one.{suffix}", "--plane t=1.25"))
    assert_close(as_data("initial", result, entry), values[..., 2])


def test_a_plane_in_time_is_not_taken_for_a_volume(export):
    result = in_time(grid={"n": [6, 4, 3]})
    path = export(result, "f.vtkhdf", "--plane y=0.4")
    assert_close(loaded(path, (6, 1, 3), select={"t": 3}), dense(result.control)[:, 1:2, :, 3])
    with pytest.raises(InputError):
        loaded(path, (6, 2, 3, 5))


@every_kind
def test_a_result_is_the_data_of_the_next_run(tmp_path, problem):
    result = in_time(problem=problem)
    result.save(path := tmp_path / "result.h5")
    values, entry = dense(result.control), {"kind": "file", "path": str(path), "dataset": "control"}
    assert_close(as_data("source", result, entry | {"profile": "t"}), values * TIMES)
    assert_close(as_data("target", result, given=result.control), values)
    assert_close(as_data("initial", result, entry | {"select": {"t": -1}}), values[..., -1])
    assert_close(as_data("initial", result, given=result.control.snapshot(0.8)), values[..., 1])
