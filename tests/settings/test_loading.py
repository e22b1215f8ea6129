import json
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fracmpi.errors import InputError
from fracmpi.settings.case import Case
from fracmpi.settings.loading import case_from_json, case_to_json, load_case, split_values

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=300)
TOML = """\
# it's a "café", .5 m wide
[grid]
n = [7, 5]
[problem]
alpha = 0.5
gamma = 1e-2
[[target]]
kind = "gaussian"
center = [0.5, -0.5]
width = 0.1
[[target]]
kind = "file"
path = "data/1.D3.npy"
"""
REGION = "control_region=[{lower = [0, 0], upper = [1, 1]}]"


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("input").resolve() / "case.toml"
    path.write_text(TOML, encoding="utf-8")
    return path


def rewritten(path, text, encoding="utf-8"):
    path.with_name("other.toml").write_text(text, encoding=encoding)
    return load_case(path.with_name("other.toml"))


def test_defaults_are_filled_in_and_paths_follow_the_file(path):
    case = load_case(path)
    assert case.grid.domain == ((0, 1), (0, 1))
    assert case.operator.boundary == ("dirichlet", "dirichlet")
    assert case.operator.coefficients == (1, 1)
    assert (case.problem.beta, case.solver.tolerance, case.target[0].weight) == (1, 1e-6, 1)
    assert case.target[1].path == str(path.parent / "data" / "1.D3.npy")


def test_a_dictionary_may_hold_numpy_values_and_is_left_alone(path, monkeypatch):
    monkeypatch.chdir(path.parent)
    problem = {"alpha": np.float32(0.5), "gamma": 1}
    bump = {"kind": "gaussian", "center": (0.5, -0.5), "width": np.float64(0.1)}
    file = {"kind": "file", "path": Path("data/1.D3.npy"), "dataset": None}
    document = {"grid": {"n": np.array([7, 5])}, "problem": problem, "target": (bump, file)}
    assert load_case(document, ["problem.gamma=1e-2"]) == load_case(path)
    assert problem["gamma"] == 1


@pytest.mark.parametrize("changes", [[], [REGION], ["problem.kind=equation", "problem.function=2"]])
def test_json_keeps_everything(path, changes):
    case = load_case(path, changes)
    assert case_from_json(case_to_json(case)) == case
    assert load_case(json.loads(case_to_json(case))) == load_case(case) == case


@pytest.mark.parametrize("text", ["", "3", '"case.toml"', '{"grid": {}}'])
def test_damaged_json_is_refused(text):
    with pytest.raises(InputError, match="damaged"):
        case_from_json(text)


def test_overrides(path):
    changes = ["grid.n=[63,63]", "grid.n.1=9", "target.0.width=.2", "target[1].weight = -2"]
    changes += ["operator.boundary=[neumann,periodic]", "operator.coefficients=where(x==0,1,2)"]
    case = load_case(path, [*changes, "target.2.kind=product", "target.2.factors=[max(x,1),1]"])
    assert case.grid.n == (63, 9)
    assert (case.target[0].width, case.target[1].weight) == (0.2, -2)
    assert case.operator.boundary == ("neumann", "periodic")
    assert case.operator.coefficients == ("where(x==0,1,2)",) * 2
    assert case.target[2].factors == ("max(x,1)", "1")


def test_split_values():
    assert split_values("1e-2, 1e-4") == ["1e-2", "1e-4"]
    assert split_values("[31,31],[63,63]") == ["[31,31]", "[63,63]"]
    assert split_values("max(x,1),'a,b'") == ["max(x,1)", "'a,b'"]
    for text in ("", "1,,2", "[1,2", "1],[2"):
        with pytest.raises(InputError):
            split_values(text)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ("problem.gama=1", "unknown key 'problem.gama': did you mean 'gamma'"),
        ("solvr.tolerance=1", "did you mean 'solver'"),
        ("solver.gamma=1", "belongs in [problem]"),
        ("tolerance=1", "belongs in [solver]"),
        ("target.0.lower=[0,0]", "of kind box"),
        ("solver.upper=2", "belongs in [problem], or in a [[target]]"),
        ("solver.end=2", "belongs in [time], or in a [[target]]"),
        ("problem.bounds=[0,1]", "give 'lower' and 'upper'"),
        ("target.0.kind=gauss", "target[0].kind cannot be 'gauss'"),
        ("target.2.kind=box", "target[2].lower is missing"),
        ("target.3.kind=box", "target is a list of 2"),
        ("problem.alpha.x=1", "problem.alpha is a single value"),
        ("problem.alpha", "write key=value"),
        ("problem.alpha=true", "problem.alpha must be a number"),
        ("problem.alpha=nan", "problem.alpha must be finite"),
        ("problem.alpha=2.5", "problem.alpha must be above 0 and at most 2"),
        ("problem.beta=0", "problem.beta must be positive"),
        ("problem.gamma=-1", "problem.gamma must be positive"),
        ("problem.function=rho", "problem.function applies only"),
        ("problem.kind=equation; problem.function=lam", "problem.function: unknown name"),
        ("grid.n=7", "grid.n cannot be 7"),
        ("grid.n=[7,0]", "grid.n[1] must be 1 or more"),
        ("grid.n=[7,1.5]", "grid.n[1] must be a whole number"),
        ("grid.n=[3,3,3,3,3]", "only dimensions 1 to 4"),
        ("grid.n=[3,3,3]", "target[0].center must have one entry per axis"),
        ("grid.domain=[[0,1],[1,1]]", "grid.domain[1] must be [lower, upper]"),
        ("grid.domain=[1,1.0000000000000004]", "distinct"),
        ("operator.boundary=[neumann]", "operator.boundary must have one entry per axis"),
        ("operator.boundary=neuman", "did you mean 'neumann'"),
        ("operator.coefficients=[1,0]", "operator.coefficients[1] must be positive"),
        ("operator.coefficients=[y,y]", "operator.coefficients[0]: unknown name 'y'"),
        ("operator.axis_function=lam^2", "operator.axis_function: '^'"),
        ("target.0.width=0", "target[0].width must be positive"),
        ("target.1.path=''", "target[1].path"),
        ("target={kind='formula',expression='z'}", "target[0].expression: unknown name 'z'"),
        ("solver.tolerance=1e-15", "solver.tolerance must be at least 1e-14"),
        ("solver.max_rank=0", "solver.max_rank must be 1 or more"),
        ("grid.n=[3]; target=[]; solver.method=paper", "needs dimension 2 or 3"),
        ("checkpoint.every_seconds=-1", "checkpoint.every_seconds must be 0 or more"),
        (f"{REGION}; control_region.0.upper.1=-1", "control_region[0].lower[1] must be at most"),
        (f"{REGION}; problem.kind=equation", "control_region cannot be combined"),
        (f"{REGION}; solver.method=paper", "control_region cannot be combined"),
    ],
)
def test_refusals_name_the_key(path, changes, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load_case(path, changes.split("; "))


def test_a_parameter_is_required_only_where_it_is_used():
    def load(**problem):
        return load_case({"grid": {"n": [3]}, "problem": problem})

    assert load(kind="equation", function="1 + beta*rho").problem.kind == "equation"
    for problem in ({"gamma": 1}, {"kind": "equation"}):
        with pytest.raises(InputError, match="alpha is missing"):
            load(**problem)
    for problem in ({"alpha": 1}, {"kind": "equation", "function": "gamma*rho"}):
        with pytest.raises(InputError, match="gamma is missing"):
            load(**problem)


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        ("1e-2", "1.0D-2"),
        ("1e-2", "1.e\u22122"),
        ("0.5,", ".5,"),
        ("-0.5", "\u22120.5"),
        ('"file"', "\u201cfile\u201d"),
        (" = ", "\u00a0=\u00a0"),
        ("[grid]", "```toml\n[grid]"),
    ],
)
def test_slips_with_one_meaning_are_mended_outside_strings(path, clean, typed):
    assert rewritten(path, TOML.replace(clean, typed), "utf-16") == load_case(path)


@pytest.mark.parametrize(
    ("clean", "typed", "message"),
    [
        ("alpha = 0.5", "alpha = 0,5", "line 5 .* decimals with a point"),
        ("alpha = 0.5", "alpha = 1/2", "line 5 .* no arithmetic"),
        ('"gaussian"', "gaussian", "line 8 .* in quotes"),
        ("data/", "C:\\Users\\", "line 13 .*single quotes"),
        ("[[target]]", "[target]", "line 11 .* double brackets"),
        ("[7, 5]", "[" * 5000, "nested too deeply"),
    ],
    ids=lambda text: text[:20],
)
def test_other_slips_name_the_line_and_the_remedy(path, clean, typed, message):
    with pytest.raises(InputError, match=message):
        rewritten(path, TOML.replace(clean, typed))


@seeded
@given(
    st.integers(0, len(TOML)), st.integers(0, 9), st.text("[]{}=.,'\"\n#-1eD\u201c\\ ", max_size=4)
)
def test_any_edit_gives_a_case_or_a_refusal(path, start, removed, inserted):
    try:
        assert isinstance(rewritten(path, TOML[:start] + inserted + TOML[start + removed :]), Case)
    except InputError as error:
        assert str(error).isprintable()


KEYS = """grid grid.n grid.n.0 grid.domain problem problem.kind problem.gamma operator target
target.0 target.0.kind target.1.path target.0.center operator.boundary operator.coefficients
operator.shift control_region control_region.0.lower solver solver.max_rank"""
SCALARS = st.booleans() | st.integers() | st.floats() | st.text(max_size=3)


@seeded
@given(st.sampled_from(KEYS.split()), st.recursive(SCALARS, st.lists, max_leaves=4))
def test_any_override_gives_a_case_or_a_refusal(path, key, value):
    try:
        case = load_case(path, [f"{key}={json.dumps(value)}"])
    except InputError as error:
        assert str(error).isprintable()
    else:
        assert case_from_json(case_to_json(case)) == case
