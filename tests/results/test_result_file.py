import json
import subprocess
import sys
import tracemalloc
from dataclasses import replace

import h5py
import numpy as np
import pytest
from made_up import dense, expand, made_up_result

import fracmpi
from fracmpi.errors import InputError
from fracmpi.results.reading import load_result, map_result
from fracmpi.results.summary import read_summary, render, summarize


@pytest.fixture
def path(tmp_path):
    made_up_result().save(tmp_path / "result.h5")
    return tmp_path / "result.h5"


def test_h5py_alone_reads_the_layout(path):
    result = made_up_result()
    with h5py.File(path) as file:
        assert (file.attrs["format_version"], file.attrs["status"]) == (1, "converged")
        assert (file.attrs["iterations"], file.attrs["objective"]) == (2, 0.125)
        assert (file.attrs["error_estimate"], file.attrs["solve_seconds"]) == (3e-7, 1.5)
        np.testing.assert_allclose(file["grid/x_0"], -1 + np.arange(1, 12) / 4)
        for name, field in result.fields.items():
            factors = [file[name][f"factor_{axis}"] for axis in range(3)]
            assert file[name].attrs["format"] == "tucker"
            np.testing.assert_allclose(expand(file[name]["core"], factors), dense(field))
            assert factors[1].dims[0][0] == file["grid/x_1"]
        assert file["adjoint/factor_2"] == file["control/factor_2"] != file["state/factor_2"]
        assert json.loads(file["input"][()])["problem"]["gamma"] == 0.01
        assert file["versions"].attrs["numpy"] == np.__version__


@pytest.mark.parametrize("read", [load_result, map_result])
@pytest.mark.parametrize(
    "result",
    [
        made_up_result(),
        made_up_result((40000,)),
        made_up_result((4, 5), problem={"kind": "equation", "function": "1 + rho"}),
        replace(made_up_result((3, 4, 5, 2)), history=(), status="max_rank", message="größer"),
    ],
)
def test_a_result_comes_back_whole(tmp_path, read, result):
    result.save(tmp_path / "r.h5")
    back = read(tmp_path / "r.h5")
    assert (back.case, back.usage, back.converged) == (result.case, result.usage, result.converged)
    assert repr(back.history) == repr(result.history)
    assert summarize(back) == summarize(result) == read_summary(tmp_path / "r.h5")
    assert render(read_summary(tmp_path / "r.h5")) == render(summarize(result))
    for name, field in result.fields.items():
        stored = getattr(back, name)
        np.testing.assert_equal(
            (stored.core, stored.factors, stored.points), (field.core, field.factors, field.points)
        )


def test_shared_factors_are_read_once(path):
    result = load_result(path)
    assert result.adjoint.factors[0] is result.control.factors[0]


def test_a_missing_field_names_those_there_are():
    with pytest.raises(AttributeError, match="no solution; it has control, state"):
        _ = made_up_result().solution


def test_neither_writing_nor_mapping_copies_a_factor(tmp_path):
    result = made_up_result((3, 2**19))
    factor_bytes = result.control.factors[1].nbytes
    tracemalloc.start()
    result.save(tmp_path / "r.h5")
    written = tracemalloc.get_traced_memory()[1]
    map_result(tmp_path / "r.h5")
    mapped = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert written < factor_bytes / 8
    assert mapped < factor_bytes / 2


def test_a_compressed_copy_can_be_mapped(path):
    with h5py.File(path, "r+") as file:
        values = file["state"].pop("factor_0")[()]
        file["state"].create_dataset("factor_0", data=values, compression="gzip")
    np.testing.assert_equal(map_result(path).state.factors[0], values)


def test_only_force_overwrites(path):
    other = replace(made_up_result(), iterations=9)
    with pytest.raises(InputError, match="force=True"):
        other.save(path)
    assert load_result(path).iterations == 2
    other.save(path, force=True)
    assert load_result(path).iterations == 9


@pytest.mark.parametrize("read", [load_result, read_summary])
def test_what_is_not_a_result_is_refused(path, read):
    def refusal(path):
        with pytest.raises(InputError, match=path.name) as caught:
            read(path)
        return str(caught.value)

    whole = path.read_bytes()
    assert "No such file" in refusal(path.with_name("absent.h5"))
    assert "is a directory" in refusal(path.parent)
    with h5py.File(path, "r+") as file:
        del file["state"]
    assert "damaged" in refusal(path)
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 4
    assert "upgrade fracmpi" in refusal(path)
    path.write_bytes(whole[: len(whole) // 2])
    assert "damaged" in refusal(path)
    path.write_text("[grid]")
    assert "not an HDF5 file" in refusal(path)
    h5py.File(path, "w").close()
    assert "not a fracmpi result" in refusal(path)


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("state/factor_1", np.ones((7, 3)), "factors of /state do not match"),
        ("state/factor_1", np.full((7, 4), np.nan), "not finite"),
        ("grid/x_0", np.ones(4), "/grid does not match"),
        ("input", "{", "stored input is damaged"),
    ],
)
def test_inconsistent_contents_are_refused(path, name, value, cause):
    with h5py.File(path, "r+") as file:
        del file[name]
        file[name] = value
    with pytest.raises(InputError, match=cause):
        load_result(path)


def test_info_prints_every_root_attribute_as_strict_json(tmp_path, cli):
    made_up_result((4, 5), problem={"kind": "equation", "alpha": 1}).save(tmp_path / "r.h5")
    printed = json.loads(
        cli("info", tmp_path / "r.h5", "--json").stdout, parse_constant=pytest.fail
    )
    with h5py.File(tmp_path / "r.h5") as file:
        assert set(file.attrs) - set(printed) == {"fracmpi_checksum"}
    assert printed["objective"] is None
    assert printed["ranks"]["solution"] == [3, 4]


def rendered(summary):
    return {" ".join(line.split()) for line in render(summary).splitlines()}


def test_the_summary_states_the_problem_and_keeps_warnings(tmp_path):
    region = {"lower": [0, 1, 2], "upper": [0.5, 1.25, 3]}
    result = made_up_result(
        operator={"boundary": ["dirichlet", "periodic", "dirichlet"], "coefficients": [1, "y", 2]},
        face=[{"side": "z+", "kind": "robin", "transfer": 10, "value": "20 + x"}],
        source=[{"kind": "box", **region}] * 2 + [{"kind": "formula", "expression": "x"}],
        control_region=[region],
        observation_region=[region] * 4,
    )
    fields = result.fields | {"source": 2 * result.target}
    result = replace(result, fields=fields, warnings=("first", "s\u00e9cond"))
    result.save(tmp_path / "r.h5")
    loaded, summary = load_result(tmp_path / "r.h5"), read_summary(tmp_path / "r.h5")
    assert loaded.warnings == result.warnings
    np.testing.assert_array_equal(loaded.source.core, 2 * result.target.core)
    assert summary == summarize(result)
    assert (summary["problem"]["gamma"], summary["domain"][2]) == (0.01, [0, 4])
    assert rendered(summary) >= {
        "warning s\u00e9cond",
        "problem control, alpha = 0.5, beta = 1, gamma = 0.01",
        "domain [-1, 2] x [0.5, 1.5] x [0, 4]",
        "boundary dirichlet on x, z-; periodic on y",
        "face z+ robin, transfer = 10, value = '20 + x'",
        "operator coefficients = [1, 'y', 2]",
        "control region [0, 0.5] x [1, 1.25] x [2, 3]",
        "observation region 4 boxes",
        "source 3 entries (2 box, 1 formula)",
    }


def test_an_equation_shows_the_parameters_of_its_function():
    result = made_up_result(problem={"kind": "equation", "alpha": 0.25})
    assert "problem equation, function = 'rho**alpha', alpha = 0.25" in rendered(summarize(result))


@pytest.mark.parametrize(
    ("section", "in_memory", "rows"),
    [
        ("source", None, set()),
        ("target", None, {"target ranks 1 x 1"}),
        ("source", np.eye(3), {"target ranks 3 x 3"}),
    ],
)
def test_an_equation_shows_the_ranks_of_a_target_only_if_it_has_one(section, in_memory, rows):
    case = {"grid": {"n": [3, 3]}, "problem": {"kind": "equation", "alpha": 0.5}}
    case[section] = [{"kind": "product", "factors": [1, 1]}]
    summary = summarize(fracmpi.solve(case, target=in_memory))
    assert {row for row in rendered(summary) if row.startswith("target ranks")} == rows
    assert "target" in summary["ranks"]


def test_a_plain_result_stores_neither_warnings_nor_a_source(tmp_path):
    made_up_result().save(tmp_path / "r.h5")
    with h5py.File(tmp_path / "r.h5") as file:
        assert not {"warnings", "source"} & set(file)
    assert load_result(tmp_path / "r.h5").warnings == ()


def test_the_rendering_shows_the_figures():
    assert {
        "status converged",
        "error estimate 3.0e-07 (tolerance 1e-06)",
        "objective 0.125",
        "control ranks 3 x 4 x 2",
        "iterate 0.250 s 0.500 s 0.750 s",
        "peak memory 100 MB 200 MB 3 GB",
        "bytes reduced 10 B 2 kB 3 kB",
    } <= rendered(summarize(made_up_result()))


@pytest.mark.parametrize(
    ("arguments", "absent"),
    [
        (["info"], ["mpi4py", "scipy", "matplotlib", "msgspec", "fracmpi.tensors"]),
        (["export", "-o", "r.nc"], ["mpi4py", "matplotlib"]),
        (["plot", "--field", "state"], ["mpi4py", "matplotlib.pyplot"]),
    ],
)
def test_commands_work_without_the_modules_they_should_not_need(path, arguments, absent):
    program = (
        f"import sys; sys.modules.update(dict.fromkeys({absent}));"
        "from fracmpi.cli import main; main()"
    )
    command = [sys.executable, "-c", program, *arguments, path]
    done = subprocess.run(command, cwd=path.parent, capture_output=True, text=True, timeout=100)
    assert done.returncode == 0, done.stderr
