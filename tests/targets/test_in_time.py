"""Targets, sources and initial values of a problem in time, from every kind of origin."""

import re

import h5py
import numpy as np
import pytest
import scipy.io
import xarray
from cases import box, gaussian, product, write_gaussians
from file_targets import expanded
from reference import relative_error
from reference_time import Marching
from time_cases import MOVING_SPOT, formula, over_time, steered

from fracmpi.errors import InputError
from fracmpi.parallel.communicator import Communicator
from fracmpi.parallel.job import Job
from fracmpi.settings.geometry import grid_of
from fracmpi.settings.loading import load_case, load_placement
from fracmpi.targets.assemble import InMemory, datum_of
from fracmpi.targets.warnings import warnings_of
from fracmpi.tensors.truncation import Accuracy

N, STEPS, END = (6, 5), 4, 2.0
X, Y, T = np.arange(1, 7) / 7, np.arange(1, 6) / 6, np.arange(1, 5) / 2
VALUES = np.random.default_rng(0).standard_normal((*N, STEPS))


@pytest.fixture(autouse=True)
def _in_a_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def datum(entries=(), name="target", given=None, n=N, time=None, **keys):
    document = steered(n, time or over_time(STEPS, end=END), target=[]) | {name: [*entries]}
    case = load_case(document)
    in_memory = InMemory({name: given}, load_placement(keys, len(n), timed=True))
    return case, datum_of(name, case, grid_of(case), Communicator(), in_memory)


def read(*arguments, warning=None, **keys):
    """All values, after checking that there is just the `warning`."""
    case, found = datum(*arguments, **keys)
    warnings = warnings_of(case, [found], Communicator())
    assert [warning in text for text in warnings] == [True] * bool(warning), warnings
    return found.compressed(Accuracy(1e-13), Job(Communicator())).tensor.full()


def file(path, **keys):
    return [{"kind": "file", "path": path, **keys}]


def saved(array, **keys):
    np.save("array.npy", array)
    return file("array.npy", **keys)


def refused(message):
    return pytest.raises(InputError, match=re.escape(message))


def same(found, wanted):
    return found.shape == wanted.shape and relative_error(found, wanted) < 1e-12


def plane(x, y, t):
    return np.add.outer(np.add.outer(x, 2 * y), -3 * t)


@pytest.mark.parametrize("profile", [{}, {"profile": "alpha + (t > 0.5)*t"}])
def test_every_kind_of_entry_takes_a_profile(profile):
    region = box([3 / 14, 1 / 12], [9 / 14, 9 / 12])
    for entry in [
        region | {"kind": "box"},
        {"kind": "union", "boxes": [region, box([7 / 14, 5 / 12], [13 / 14, 11 / 12])]},
        gaussian([0.3, 0.4], 0.2),
        product("x", "1 - y"),
        write_gaussians("table.csv", 5, 2),
        formula("1/(1 + x*y)"),
        formula(MOVING_SPOT + " + t"),
        formula("t"),
    ]:
        entries = [entry | profile | {"weight": -2.0}, entry | {"profile": "t**2"}]
        wanted = Marching(steered(N, over_time(STEPS, end=END), target=entries)).target()
        assert same(read(entries), wanted), entry
        summands = datum(entries)[1].summands
        assert same(sum(weight * expanded(each) for _, weight, each in summands), wanted), entry


def test_a_ball_with_a_profile():
    ball = {"kind": "ball", "center": [0.5, 0.5], "radius": 0.3, "profile": "t"}
    inside = np.hypot.outer(X - 0.5, Y - 0.5) <= 0.3
    assert same(read([ball]), np.multiply.outer(inside, T))


def test_the_terms_of_a_profiled_array_can_be_sketched():
    ((*_, summand),) = datum(saved(VALUES[..., 0], profile="t"))[1].summands
    terms, full = summand.exact(), VALUES[..., :1] * T
    probes = [np.random.default_rng(n).standard_normal((n, 3)) for n in full.shape]
    sketches = terms.block(range(terms.count)).sketch(probes)
    assert same(sketches[0], np.einsum("ijk,jr,kr->ir", full, *probes[1:]))
    assert same(sketches[2], np.einsum("ijk,ir,jr->kr", full, *probes[:2]))


def test_the_error_of_a_profiled_entry_is_as_stated_and_asked():
    entries = [formula("1/(0.1 + x + y)", profile="50*t")]
    wanted = Marching(steered((40, 30), over_time(STEPS, end=END), target=entries)).target()
    found = datum(entries, n=(40, 30))[1].compressed(Accuracy(absolute=0.1), Job(Communicator()))
    assert 1e-4 < np.linalg.norm(found.tensor.full() - wanted) <= found.bound <= 0.1


def test_grid_times_steps_is_never_formed():
    entries = [
        gaussian([0.5] * 3, 0.1, profile="t"),
        write_gaussians("t.csv", 3) | {"profile": "1"},
    ]
    _, found = datum(entries, n=[2**14] * 3, time=over_time(2**16))
    assert found.compressed(Accuracy(1e-8), Job(Communicator())).tensor.ranks == (4, 4, 4, 2)


def test_an_array_has_time_last_or_is_constant():
    assert same(read(saved(VALUES)), VALUES)
    assert same(read(saved(VALUES, profile="t")), VALUES * T)
    assert same(read(saved(VALUES[..., 0], profile="t")), VALUES[..., :1] * T)
    assert same(read(saved(VALUES, select={"2": 1})), VALUES[..., [1] * STEPS])
    assert same(read(given=VALUES, name="source"), VALUES)
    assert same(read(given=VALUES[..., 0]), VALUES[..., [0] * STEPS])
    assert same(read(saved(VALUES[..., :1]), time=over_time(1)), VALUES[..., :1])
    assert same(read(saved(VALUES[:, :1]), n=(6, 1)), VALUES[:, :1])


@pytest.mark.parametrize(
    ("name", "attributes"),
    [
        ("t", {}),
        ("Time", {}),
        ("frame", {"axis": "T"}),
        ("frame", {"standard_name": "time"}),
        ("frame", {"units": "seconds since 2020-01-01"}),
    ],
)
@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
def test_a_dimension_that_declares_time_may_stand_anywhere(name, attributes, engine):
    coordinates = {name: (name, T, attributes)}
    array = xarray.DataArray(VALUES.T, coordinates, (name, "y", "x"))
    array.to_netcdf("data.nc", engine=engine)
    assert same(read(file("data.nc")), VALUES)
    assert same(read(given=array), VALUES)
    for word in ("t", "time", name):
        assert same(read(file("data.nc", select={word: -1}), "initial"), VALUES[..., -1])
    with refused("set `select = {t = -1}`"):
        read(file("data.nc"), "initial")


def test_time_is_never_silently_taken_for_an_axis_nor_an_axis_for_time():
    with refused("needs 3 dimensions"):
        read(given=xarray.DataArray(VALUES, dims=("x", "y", "t")), n=(*N, STEPS))
    with refused("use `select`"):
        read(given=xarray.DataArray(VALUES, dims=("x", "y", "z")))
    members = xarray.DataArray(VALUES.T, dims=("member", "y", "x"))
    assert same(read(given=members, warning="member is taken as time"), VALUES)
    with refused("Time is the dimension called t or time, or else the last"):
        read(saved(VALUES[..., 1:]))
    with refused("taken to be number 2 of its dimensions"):
        read(saved(VALUES.T))
    with refused("leave out the value at t = 0"):
        read(saved(np.ones((*N, STEPS + 1))))
    early = xarray.DataArray(VALUES, {"t": T - 0.5}, ("x", "y", "t"))
    read(given=early, warning="along t: the coordinates contradict")

    case = load_case({"grid": {"n": [*N, STEPS]}, "problem": {"kind": "equation", "alpha": 1}})
    timed = InMemory({"target": early.drop_vars("t")})
    steady = datum_of("target", case, grid_of(case), Communicator(), timed)
    assert "its time is used as an axis" in warnings_of(case, [steady], Communicator())[0]


def test_resampling_in_time():
    ends, wanted = np.linspace(0, 1, 3), plane(X, Y, T)
    even, uneven = np.linspace(0, END, 7), np.array([0, 0.1, 1.3, 2.2])
    linear = {"resample": "linear"}
    assert same(read(saved(plane(ends, ends, even), **linear), warning="taken as time"), wanted)
    extent = [[0, 1], [0, 1], [-1, 3]]
    assert same(read(saved(plane(ends, ends, 2 * even - 1), extent=extent, **linear)), wanted)
    per_step = xarray.DataArray(plane(ends, ends, T), dims=("x", "y", "t"))
    assert same(read(given=per_step, extent=[0, 1], **linear), wanted)
    placed = per_step.copy(data=plane(ends, ends, uneven)).assign_coords(t=uneven)
    assert same(read(given=placed, **linear), wanted)
    dates = np.datetime64("2020-01-01") + (1000 * uneven).astype("m8[ms]")
    assert same(read(given=placed.assign_coords(t=dates), **linear), wanted)

    late = placed.assign_coords(t=uneven + 100)
    with refused("a value is needed at t = 0.5"):
        read(given=late, **linear)
    read(given=late, fill=1, warning="reaches no step", **linear)
    with refused("no dimension of time for the last pair of `extent`"):
        read(saved(np.ones((3, 3)), extent=extent, **linear))


def test_a_gap_matters_only_where_the_target_is_observed():
    values = np.where(T < END, np.nan, VALUES)
    final = over_time(STEPS, end=END, observe="final")
    assert same(read(saved(values), time=final), np.nan_to_num(values))
    for keys in ({}, {"name": "source", "time": final}):
        with refused("missing value"):
            read(saved(values), **keys)


def test_vectors_beside_an_array_give_its_order():
    for order in [(0, 1, 2), (1, 0, 2), (2, 0, 1), (2, 1, 0)]:
        scipy.io.savemat("data.mat", {"x": X, "y": Y, "t": T, "u": VALUES.transpose(order)})
        assert same(read(file("data.mat")), VALUES)
    np.savez("two.npz", start=VALUES[..., 0], later=VALUES)
    with refused("set `dataset`"):
        read(file("two.npz"))


def test_text_in_time():
    np.savetxt("matrix.txt", VALUES[:, 0])
    assert same(read(file("matrix.txt"), n=[6]), VALUES[:, 0])
    np.savetxt("matrix.txt", VALUES[..., 0])
    assert same(read(file("matrix.txt")), VALUES[..., [0] * STEPS])
    wanted = np.zeros(VALUES.shape)
    wanted[1, 2, 2] = 7
    np.savetxt("entries.tns", [[2, 3, 3, 7]], "%d")
    assert same(read(file("entries.tns"), warning="the first could be that too"), wanted)
    assert same(read(file("entries.tns", layout="entries")), wanted)
    np.savetxt("entries.tns", [[2, 3, 7]], "%d")
    assert same(read(file("entries.tns")), wanted[..., [2] * STEPS])


def test_a_time_lapse():
    import tifffile

    frames = VALUES.T[:, ::-1].astype("f4")
    tifffile.imwrite("film.tif", frames, imagej=True, metadata={"axes": "TYX"})
    assert same(read(file("film.tif")), VALUES.astype("f4").astype(float))


def test_factors_in_time():
    with h5py.File("terms.h5", "w") as terms:
        terms.update(weights=[2.0], factor_0=X[:, None], factor_1=Y[:, None], factor_2=T[:, None])
    assert same(read(file("terms.h5")), 2 * np.einsum("i,j,k", X, Y, T))


def test_a_function_takes_time_if_it_has_an_argument_for_it():
    changing, constant = plane(X, Y, T), plane(X, Y, 0 * T)
    assert same(read(given=lambda x, y, s: x + 2 * y - 3 * s), changing)
    assert same(read(given=lambda x, y, t=0: x + 2 * y - 3 * t), changing)
    assert same(read(given=lambda *at: at[0] + 2 * at[1] - 3 * at[2]), changing)
    assert same(read(given=lambda x, y: x + 2 * y), constant)
    assert same(read(given=lambda x, y, slope=2: x + slope * y), constant)
    assert same(read(given=lambda x, y: x + 2 * y, name="initial"), constant[..., 0])
    with refused("must take t by position, right after the coordinates"):
        read(given=lambda t, x, y: x)


def test_profiles_that_are_probably_mistakes():
    spot = formula("x*y")
    assert not read([spot | {"profile": "0.6 < t < 0.9"}], warning="zero at the end of every").any()
    final = over_time(STEPS, observe="final")
    read([spot | {"profile": "sin(pi*t)"}], time=final, warning='all that observe = "final" sees')
    read([formula("x > 2", profile="t")], warning="target[0] is zero on the whole grid")
    with refused("target[0].profile: '1/(t - 1)' is not finite: it is inf at t = 1"):
        read([spot | {"profile": "1/(t - 1)"}])


def test_a_table_with_times_is_not_taken_as_constant(tmp_path):
    (tmp_path / "table.csv").write_text("Time [s],x,y,width,weight\n0,0.5,0.5,0.1,1\n")
    with refused("has a column time"):
        read([{"kind": "gaussians", "path": "table.csv"}])
