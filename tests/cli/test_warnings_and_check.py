import json

import pytest
from cases import box, control, gaussian
from launching import write_toml

import fracmpi
from fracmpi.cli.check import command as check
from fracmpi.errors import InputError

MISTAKEN = control(
    (9, 7),
    target=[gaussian([0.5, 0.5], 0.2)],
    source=[box([20, 20], [35, 80], kind="box"), gaussian([0.5, 0.5], 0.1)],
    face=[{"side": "y+", "kind": "robin", "transfer": 10, "value": "20 + x"}],
)
WARNING = "warning: source[0] is zero on the whole grid; the domain is [0, 1] x [0, 1]"


def test_check_lists_the_source_and_the_faces_and_warns(tmp_path, capsys):
    check.main([str(write_toml(tmp_path / "in.toml", MISTAKEN))], standalone_mode=False)
    out, err = capsys.readouterr()
    assert err.startswith(WARNING)
    assert {" ".join(line.split()) for line in out.splitlines()} >= {
        "boundary dirichlet on x, y-",
        "face y+ robin, transfer = 10, value = '20 + x'",
        "source 2 entries (1 box, 1 gaussian), 2 terms",
        "rank up to 7",
    }


@pytest.mark.parametrize("processes", [1, 2])
def test_check_speaks_of_other_processes_only_if_there_are_any(cli, tmp_path, processes):
    write_toml(tmp_path / "in.toml", MISTAKEN)
    lines = cli("check", "in.toml", processes=processes, cwd=tmp_path).stdout.splitlines()
    (memory,) = (line for line in lines if line.startswith("memory"))
    assert memory.endswith("MB" if processes == 1 else "MB on process 0, less on the others")


@pytest.mark.parametrize(
    "change", ["face.value=log(-x)", "source={kind='formula',expression='1/0'}"]
)
def test_check_evaluates_the_source_and_the_faces(tmp_path, change):
    path = write_toml(tmp_path / "in.toml", MISTAKEN)
    with pytest.raises(InputError, match="not finite"):
        check.main([str(path), "--set", change], standalone_mode=False)


def test_two_processes_warn_once_and_the_result_keeps_it(cli, tmp_path):
    write_toml(tmp_path / "in.toml", MISTAKEN)
    done = cli("solve", "in.toml", "-o", "out.h5", processes=2, cwd=tmp_path)
    assert (done.returncode, done.stderr.count(WARNING)) == (0, 1)
    (kept,) = json.loads(cli("info", "out.h5", "--json", cwd=tmp_path).stdout)["warnings"]
    assert f"warning: {kept}" in done.stderr.splitlines()


def test_a_sweep_prints_each_warning_once_whichever_group_meets_it(cli, tmp_path):
    write_toml(tmp_path / "in.toml", MISTAKEN)
    varied = "--vary", "problem.gamma=1,2", "--vary", "operator.coefficients='1','1+x'"
    done = cli("sweep", "in.toml", *varied, "-o", "study", processes=2, cwd=tmp_path)
    warnings = [line for line in done.stderr.splitlines() if line.startswith("warning:")]
    assert done.returncode == 0
    assert ["zero on the whole grid" in line for line in warnings] == [True, False]


def checked(case, tmp_path, capsys):
    check.main([str(write_toml(tmp_path / "in.toml", case))], standalone_mode=False)
    out, err = capsys.readouterr()
    assert not err
    return " ".join(out.split())


@pytest.mark.parametrize("n", [(9,), (9, 7, 5)])
def test_the_entry_offered_for_a_target_of_zero_can_be_pasted(tmp_path, n):
    case = control(n, source=[gaussian([0.5] * len(n), 0.1)])
    del case["target"]
    path = write_toml(tmp_path / "in.toml", case)
    with pytest.raises(InputError, match="target is missing") as refusal:
        check.main([str(path)], standalone_mode=False)
    path.write_text(path.read_text() + "\n" + str(refusal.value).partition("\n")[2])
    result = fracmpi.solve(path)
    assert (result.status, result.warnings, result.target[...].any()) == ("converged", (), False)


@pytest.mark.parametrize("coefficients", [1, ["1 + x", 2]])
@pytest.mark.parametrize("shift", [0, 1e-26])
def test_an_insulated_body_in_time_has_the_spectrum_that_was_asked_for(
    tmp_path, capsys, coefficients, shift
):
    operator = {"boundary": "neumann", "coefficients": coefficients, "shift": shift}
    case = control((9, 7), operator=operator, time={"end": 1, "steps": 4})
    case["target"] = [gaussian([0.5, 0.5], 0.2)]
    assert f"spectrum {shift} to " in checked(case, tmp_path, capsys)


def test_a_solve_gives_the_shares_of_the_points_outside_holes(cli, tmp_path):
    case = control((15, 15), hole=[box([0.5, 0.5], [1, 1])], solver={"tolerance": 1e-2})
    case |= {"target": [gaussian([0.3, 0.3], 0.2)]}
    case["problem"]["sparsity"] = 0.05
    write_toml(tmp_path / "in.toml", case)
    done = cli("solve", "in.toml", "--json", processes=2, cwd=tmp_path)
    zeros = (fracmpi.load_result(tmp_path / "in.h5").control[...] == 0).sum() - 8**2
    assert 0 < zeros < 15**2 - 8**2
    assert json.loads(done.stdout)["control_shares"] == {"at_zero": zeros / (15**2 - 8**2)}
