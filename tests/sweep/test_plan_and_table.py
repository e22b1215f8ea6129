import csv
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fracmpi.errors import InputError
from fracmpi.sweep.cases import Variant, parse_shard, plan
from fracmpi.sweep.summary_csv import Outcome, publish, read_table

INPUT = {
    "grid": {"n": [7, 7]},
    "problem": {"alpha": 0.5, "gamma": 1},
    "target": [{"kind": "gaussian", "center": [0.5, 0.5], "width": 0.1}],
}


def test_the_cases_are_the_product_with_the_last_key_fastest():
    variants = plan(INPUT, ["grid.n=[3,5], [7,9]", "target[0].width=1e-1,0.2"], ["problem.beta=2"])
    assert [(v.case.grid.n, v.case.target[0].width, v.case.problem.beta) for v in variants] == [
        ((3, 5), 0.1, 2),
        ((3, 5), 0.2, 2),
        ((7, 9), 0.1, 2),
        ((7, 9), 0.2, 2),
    ]
    assert variants[2].values == {"grid.n": "[7,9]", "target[0].width": "1e-1"}


@pytest.mark.parametrize(
    ("varied", "cause"),
    [
        (["problem.gamma=1,-1"], r"in the case 'problem.gamma=-1'"),
        (["problem.gama=1,2"], "gamma"),
        (["problem.gamma"], "write key=value,value"),
        (["problem.gamma=1,,2"], "a value is missing"),
        (["problem.gamma=1,1"], "lists a value twice"),
        (["target.0.width=1", "target[0].width=2"], "twice"),
        ([f"{key}={','.join(map(str, range(200)))}" for key in "ab"], "40,000 cases"),
    ],
)
def test_bad_variations_are_refused(varied, cause):
    with pytest.raises(InputError, match=cause):
        plan(INPUT, varied)


@pytest.mark.parametrize("text", ["4/4", "0/0", "-1/4", "1", "/", "a/b"])
def test_bad_shards_are_refused(text):
    with pytest.raises(InputError, match="from 0 to N - 1"):
        parse_shard(text)


def name_of(*values):
    return Variant(dict(zip(["a.b", "c"], values, strict=False)), None).file_name


def test_plain_values_give_plain_names():
    assert name_of("1e-2", "0.5") == "a.b=1e-2_c=0.5.h5"


@settings(derandomize=True, deadline=None)
@given(st.sets(st.tuples(*[st.text("aA./\\_c= ü\n", min_size=1, max_size=3)] * 2), max_size=30))
def test_names_are_safe_and_distinct(pairs):
    pairs |= {("x_c=y", "z"), ("x", "y_c=z"), ("x" * 300, "1"), ("x" * 300, "2")}
    names = {name_of(*pair) for pair in pairs}
    assert len(names) == len(pairs)
    assert all(re.fullmatch(r"a\.b=[a-z0-9_.=+-]{1,140}\.h5", name) for name in names)


def test_text_stays_text_and_numbers_stay_numbers(tmp_path):
    typed = ["-x*y", "=1+1", "@a", "+cmd|x", "-1e-3", 'a,"b"', "größe"]
    rows = [({"key": text}, Outcome("failed", -0.5, iterations=3, message=text)) for text in typed]
    publish(tmp_path, lambda: rows)
    with open(tmp_path / "summary.csv", encoding="utf-8", newline="") as file:
        cells = list(csv.DictReader(file))
    expected = ["'-x*y", "'=1+1", "'@a", "'+cmd|x", "-1e-3", 'a,"b"', "größe"]
    assert [row["key"] for row in cells] == [row["message"] for row in cells] == expected
    assert (cells[0]["objective"], cells[0]["misfit"]) == ("-0.5", "")
    assert read_table(tmp_path) == rows


def test_a_late_writer_does_not_bury_what_another_job_finished(tmp_path):
    early, complete = [({"k": "1"}, Outcome("pending"))], [({"k": "1"}, Outcome("converged"))]
    surveys = []

    def overtaken_survey():
        surveys.append(complete if surveys else early)
        if len(surveys) == 1:
            publish(tmp_path, lambda: complete)
        return surveys[-1]

    publish(tmp_path, overtaken_survey)
    assert read_table(tmp_path) == complete
    assert [path.name for path in tmp_path.iterdir()] == ["summary.csv"]
