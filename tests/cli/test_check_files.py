"""What `fracmpi check` shows of each data file."""

import numpy as np
import pytest
import xarray
from cases import box, control
from file_targets import SHAPE, tucker
from launching import write_toml


def file(path, **keys):
    return [{"kind": "file", "path": path, **keys}]


@pytest.fixture
def shown(run_here, capsys):
    def lines(n, target, *options, **sections):
        write_toml("in.toml", control(n, target=target, **sections))
        assert run_here("check", "in.toml", *options) == 0
        return [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]

    return lines


def test_a_map_shows_its_axes_directions_values_and_gaps(shown):
    values = np.arange(24, dtype="f4").reshape(2, 3, 4)
    values[1, 1, 1] = np.nan
    points = {"y": [1, 0.5, 0], "x": [0, 0.1, 0.2, 0.3]}
    xarray.DataArray(values, points, ("time", "y", "x"), name="heat").to_netcdf("map.nc")
    entry = file("map.nc", resample="linear", fill=7)
    lines = shown((9, 9), entry, "--set", "target.select={time = -1}")
    assert lines[-8].startswith("target[0] is ") and lines[-8].endswith("map.nc:/heat'")
    assert lines[-7:] == [
        "format HDF5 or NetCDF-4, an array of float32",
        "shape 2 x 3 x 4",
        "x dimension 2 'x' (4), from x = 0 to 0.3, linear resampling; 5 of the grid's points "
        "beyond it",
        "y dimension 1 'y' (3), from y = 1 to 0, linear resampling",
        "held dimension 0 'time' (2) at index 1",
        "values 12 to 23",
        "missing 1 of 12, filled with 7",
    ]


def test_names_from_a_file_reach_the_terminal_without_control_characters(shown):
    array = xarray.DataArray(np.ones((2, 3)), dims=("a\x1b[2J", "y"), name="b\x1b[2J")
    array.to_netcdf("map.nc", engine="h5netcdf")
    text = "\n".join(shown((2, 3), file("map.nc")))
    assert "\x1b" not in text and r"a\x1b[2" in text and r"b\x1b[2J" in text


@pytest.mark.parametrize(
    ("shape", "row"),
    [
        ((3, 4), "t dimension 1 (4), from t = 0.5 to 2, point by point"),
        ((3,), "t no dimension, so the data is constant along it"),
    ],
)
def test_the_place_of_time_is_shown(shown, shape, row):
    np.save("a.npy", np.ones(shape))
    assert row in shown((3,), file("a.npy"), time={"end": 2, "steps": 4})


def test_entries_factors_and_gaussians_show_their_ranges(shown, tmp_path):
    core, factors, full = tucker()
    np.savez("a.npz", core=core, **{f"factor_{m}": own for m, own in enumerate(factors)})
    np.savez("b.npz", subs=[[1, 1, 1], [5, 4, 3], [2, 2, 2]], vals=[-2, 8, np.nan], size=SHAPE)
    (tmp_path / "a.csv").write_text("weight,width,z,y,x\n3,0.1,0.5,0.25,20\n-1,0.2,0.5,0.75,0.5\n")
    table = {"kind": "gaussians", "path": "a.csv"}
    assert set(shown(SHAPE, [*file("a.npz"), *file("b.npz", fill=99), table])) >= {
        f"values {full.min():.6g} to {full.max():.6g}",
        "values -2 to 8",
        "missing 1 of 3, filled with 99",
        "x 0.5 to 20",
        "y 0.25 to 0.75",
        "weight -1 to 3",
    }


def test_a_huge_array_is_sampled_and_says_so(shown, monkeypatch):
    monkeypatch.setattr("fracmpi.targets.file_reports._MOST_READ", 20)
    monkeypatch.setattr("fracmpi.tensors.slab.CHUNK_ENTRIES", 10)
    np.save("a.npy", np.arange(100.0).reshape(10, 10))
    assert "values 0 to 59, in a sample of 20 of the 100 points" in shown((10, 10), file("a.npy"))


def test_a_gap_in_any_slab_is_refused_unless_no_value_is_needed(shown, run_here, monkeypatch):
    monkeypatch.setattr("fracmpi.tensors.slab.CHUNK_ENTRIES", 9)
    np.save("a.npy", np.where(np.arange(81).reshape(9, 9) == 80, np.nan, 1))
    lines = shown((9, 9), file("a.npy"), hole=[box([0.8, 0.8], [1, 1])])
    assert "missing 1 of 81, where no value is needed" in lines
    assert run_here("check", "in.toml", "--set", "hole=[]") == 2
