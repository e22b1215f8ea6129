"""A bounded and sparse control: its file, its values, its norm, its shares and its exports."""

import json
from dataclasses import replace

import h5py
import numpy as np
import pytest
import pyttb
import scipy.io
import xarray
from file_targets import expanded, loaded, passed
from made_up import dense, expand, made_up_result

from fracmpi import InputError, load_result
from fracmpi.cli.info import command as info
from fracmpi.results import approximating, shares, sums
from fracmpi.results.field import Field
from fracmpi.results.summary import read_summary, summarize
from fracmpi.tensors.projected import Projected
from fracmpi.tensors.some_entries import entries
from fracmpi.tensors.tucker import Tucker

LAW = {"alpha": 0.5, "gamma": 0.01, "lower": -1.0, "upper": 2.0, "sparsity": 0.003}
REGION = {"lower": [0.2, 0.2, 0.0], "upper": [0.8, 0.8, 0.65]}
INSIDE = np.s_[2:9, 1:6, :6]


def bounded(**sections):
    return made_up_result(**{"grid": {"n": [11, 7, 9]}, "problem": LAW} | sections)


def smooth(shape, region=slice(None)):
    """A field with kinks along curved surfaces, which is zero outside a `region` of x."""
    points = [np.arange(1, n + 1) / (n + 1) for n in shape]
    inside = [np.ones((n, 1)) for n in shape]
    inside[0] = np.isin(np.arange(shape[0]), np.arange(shape[0])[region])[:, None] * 1.0
    waves = [np.sin(np.outer(x, [3, 7, 11])) * own for x, own in zip(points, inside, strict=True)]
    argument = Tucker(np.random.default_rng(1).normal(size=[3] * len(shape)), tuple(waves))
    lower, upper = (Tucker(np.full([1] * len(shape), b), tuple(inside)) for b in (-1.0, 2.0))
    return Field(Projected(argument, lower, upper, 0.3), tuple(points))


def holding(field):
    result = made_up_result(field.shape, problem=LAW)
    return replace(result, fields=result.fields | {"control": field})


def assert_close(actual, expected):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=1e-12, strict=True)


@pytest.mark.parametrize("keys", [("lower", "upper", "sparsity"), ("upper",), ("sparsity",)])
def test_the_file_holds_the_law(tmp_path, keys):
    result = bounded(problem={name: LAW[name] for name in ("alpha", "gamma", *keys)})
    result.save(path := tmp_path / "result.h5")
    with h5py.File(path) as file:
        control = file["control"]
        assert (file.attrs["format_version"], control.attrs["format"]) == (2, "projected")
        assert control.attrs["threshold"] == pytest.approx(0.3 * ("sparsity" in keys))
        assert set(control) == {"argument", *keys} - {"sparsity"}
        assert {part.attrs["format"] for part in control.values()} == {"tucker"}
    assert_close(load_result(path).control[...], dense(result.control))
    assert read_summary(path) == summarize(result)
    with h5py.File(path, "r+") as file:
        file["control/argument/factor_1"][0, 0] += 1
    with pytest.raises(InputError, match="argument/factor_1 does not match its checksum"):
        load_result(path)


def test_every_way_to_its_values_gives_the_law():
    control = bounded().control
    values, (x, y, z) = dense(control), control.points
    for level in (-1, 0, 2):
        assert 20 < (values == level).sum() == (np.asarray(control) == level).sum()
    assert_close(control[3, ::2], values[3, ::2])
    assert_close(control[[1, 5], [0, 6], 2], values[[1, 5], [0, 6], 2])
    assert_close(control.sample(x, y[2], z), values[:, 2])
    assert_close(control.at(x[:7], y, z[3]), values[range(7), range(7), 3])
    assert control[:0].shape == (0, 7, 9)
    rows, fibre = np.array([[1], [4]]), np.arange(7)[None]
    assert_close(entries(control.tensor, [rows, fibre, rows]), values[rows, fibre, rows])


def test_between_the_points_it_obeys_its_bounds_to_the_last_bit():
    region = {"lower": [0.1, 0.2, 0.0], "upper": [0.9, 0.8, 0.65]}  # ends a point from the sides
    control = bounded(problem=LAW | {"lower": 0.0, "upper": 0.7}, control_region=[region]).control
    line = np.linspace(0, 1, 41)
    for values in control.sample(line, line, line), control.at(*np.meshgrid(line, line, line)):
        assert (values.min(), values.max()) == (0, 0.7)


def test_multiples_are_exact_and_what_needs_factors_names_the_way():
    result = bounded()
    control, values = result.control, dense(result.control)
    for weight in (0.5, -3, 0):
        assert_close((weight * control)[...], weight * values)
    wanting = (
        lambda: control.core,
        lambda: control.factors,
        control.to_tensorly,
        control.to_pyttb,
        lambda: control + 1,
        lambda: result.state - control,
    )
    for call in wanting:
        with pytest.raises(InputError, match="to_tucker"):
            call()
    assert_close((control.to_tucker(1e-13) - result.state)[...], values - dense(result.state))


def test_the_norm_is_exact_where_the_points_can_be_visited():
    control = bounded().control
    assert control.norm() == pytest.approx(np.linalg.norm(dense(control)) / 960**0.5, rel=1e-14)


@pytest.mark.parametrize("region", [slice(None), slice(1000, 1777), slice(40, 47)])
def test_the_norm_by_quadrature_has_its_accuracy(monkeypatch, region):
    field = smooth((2501, 1999), region)
    exact = np.linalg.norm(dense(field)) / (2502 * 2000) ** 0.5
    monkeypatch.setattr(sums, "MOST_VISITED", 0)
    assert field.norm() == pytest.approx(exact, rel=1e-5)


@pytest.mark.parametrize("region", [slice(None), slice(1000, 1777), slice(40, 47)])
def test_the_integral_by_quadrature_has_its_accuracy(monkeypatch, region):
    field = smooth((2501, 1999), region)
    values = dense(field) / (2502 * 2000)
    monkeypatch.setattr(sums, "MOST_VISITED", 0)
    for corners, own in ((), values), (([0, 0.25], [0.5, 0.6]), values[:1251, 499:1200]):
        assert field.integral(*corners) == pytest.approx(own.sum(), abs=1e-5 * abs(own).sum())


def test_a_quadrature_that_misses_its_accuracy_says_so(monkeypatch):
    monkeypatch.setattr(sums, "MOST_VISITED", 0)
    monkeypatch.setattr(sums, "MOST_NODES", 1000)
    with pytest.warns(RuntimeWarning, match="relative error may be"):
        smooth((2501, 1999)).norm()
    with pytest.warns(RuntimeWarning, match="integral's error may be"):
        smooth((2501, 1999)).integral()


def test_info_gives_the_shares_of_the_control_region(tmp_path, capsys):
    result = bounded(control_region=[REGION])
    result.save(path := tmp_path / "result.h5")
    inside = dense(result.control)[INSIDE]
    levels = {"at_lower": -1, "at_upper": 2, "at_zero": 0}
    expected = {name: (inside == level).mean() for name, level in levels.items()}
    info.main([str(path), "--json"], standalone_mode=False)
    assert json.loads(capsys.readouterr().out)["control_shares"] == expected
    info.main([str(path)], standalone_mode=False)
    text = capsys.readouterr().out
    assert f"{expected['at_upper']:.1%} of its points" in text
    assert "lower = -1, upper = 2, sparsity = 0.003" in text


def test_shares_from_subgrids_have_their_accuracy(monkeypatch):
    field = smooth((2501, 1999))
    result = holding(field)
    monkeypatch.setattr(shares, "_MOST_VISITED", 0)
    values = dense(field)
    expected = [(values == level).mean() for level in (-1, 2, 0)]
    assert [*shares.shares_of(result).values()] == pytest.approx(expected, abs=1e-3)


def test_pointwise_exports_are_exact(export):
    result = bounded()
    values = dense(result.control)
    assert_close(np.load(export(result, "u.npy")), values)
    with xarray.open_dataset(export(result, "u.nc", "--box x=0.5:")) as dataset:
        assert_close(dataset.control.values, values[5:])
    table = np.loadtxt(export(result, "u.csv", "--plane y=0.5"), delimiter=",", skiprows=1)
    assert_close(table[:, 2], values[:, 3].ravel())
    assert_close(loaded(export(result, "u.vtkhdf", "--plane y=0.5"), (11, 1, 9)), values[:, 3:4])


@pytest.mark.parametrize(("options", "tolerance"), [("", 1e-3), ("--tolerance 0.03", 0.03)])
def test_factored_exports_keep_and_record_their_tolerance(export, options, tolerance):
    field = smooth((61, 43))
    result = holding(field)
    values = dense(field)
    matlab = scipy.io.loadmat(export(result, "u.mat", options))
    text, canonical = export(result, "u.tns", options), export(result, "u.h5", options)
    with h5py.File(canonical) as file:
        assert file.attrs["tolerance"] == matlab["tolerance"].item() == tolerance
    assert text.read_text().endswith(f"# tolerance {tolerance}\n")
    forms = (
        expand(matlab["core"], matlab["u"].ravel()),
        pyttb.import_data(str(text)).full().data,
        loaded(text, field.shape),
        loaded(canonical, field.shape),
    )
    for found in forms:
        assert np.linalg.norm(found - values) <= tolerance * np.linalg.norm(values)
    assert tolerance < 0.01 or len(matlab["core"]) < 25


def test_a_grid_too_large_to_visit_is_sampled_or_refused(export, monkeypatch):
    monkeypatch.setattr(approximating, "_MOST_VISITED", 0)
    monkeypatch.setattr("fracmpi.targets.sampled.WHOLE_GRID_POINTS", 0)
    field = smooth((301, 251))
    values = dense(field)
    assert np.linalg.norm(field.to_tucker(1e-2)[...] - values) <= 1e-2 * np.linalg.norm(values)
    monkeypatch.setattr(approximating, "_MOST_ENTRIES", 301 * 8)
    result = holding(field)
    with pytest.raises(InputError, match=r"tolerance 0\.001; use --tolerance .*exact format"):
        export(result, "u.mat", "--tolerance 1e-3")
    monkeypatch.setattr("fracmpi.exports.exporting._DEFAULT_TOLERANCES", (1e-3, 0.3))
    assert scipy.io.loadmat(export(result, "u.mat"))["tolerance"] == 0.3


def test_it_is_a_target_from_its_file_or_from_memory(tmp_path):
    result = bounded(control_region=[REGION])
    result.save(path := tmp_path / "result.h5")
    values = dense(result.control)
    assert_close(loaded(path, (11, 7, 9), "control"), values)
    assert_close(expanded(passed(result.control, (11, 7, 9))), values)
    assert_close(loaded(path, (11, 1, 9), "control", select={"y": 3}), values[:, 3:4])
    assert_close(loaded(path, (5, 3, 4), "control", resample="linear"), values[1::2, 1::2, 1::2])
    with pytest.raises(InputError, match=r'"control" \(11, 7, 9\), "state"'):
        loaded(path, (11, 7, 9))
    with h5py.File(path, "r+") as file:
        del file["control/upper/core"]
    with pytest.raises(InputError, match="upper lacks a core"):
        loaded(path, (11, 7, 9), "control")


def test_a_huge_control_is_a_target_only_on_its_own_grid():
    field = smooth((2047,) * 3)
    indices = np.ix_([5, 900], [70, 1000, 1500], [300])
    assert_close(passed(field, field.shape).sample(indices), field[indices])
    with pytest.raises(InputError, match="too many points to resample"):
        passed(field, (5, 4, 3), resample="linear")
