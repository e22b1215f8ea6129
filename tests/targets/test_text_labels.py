"""Labels, lists of points and the place of time in text files, through whole solves."""

from pathlib import Path

import numpy as np
import pandas
import pytest
from numpy.testing import assert_allclose

import fracmpi

VALUES = 20 + np.random.default_rng(0).integers(4, size=(5, 4))
X, Y = np.array([0, 0.1, 0.3, 0.6, 1]), np.linspace(0, 1, 4)
SLOPE = 20 + np.add.outer(X, 3 * Y)


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def solved(n, steps=0, **keys):
    """The target as it was read from a.csv, and the warnings."""
    case = {
        "grid": {"n": list(n)},
        "problem": {"alpha": 1, "gamma": 1e-2},
        "target": [{"kind": "file", "path": "a.csv", **keys}],
    }
    result = fracmpi.solve(case | ({"time": {"end": 1, "steps": steps}} if steps else {}))
    return result.target[...], " ".join(result.warnings)


def doubts(*arguments, **keys):
    """The warnings of a solve that is not refused."""
    return solved(*arguments, **keys)[1]


def refusal(*arguments, **keys):
    with pytest.raises(fracmpi.InputError) as caught:
        solved(*arguments, **keys)
    return str(caught.value)


def inner(n):
    return np.arange(1, n + 1) / (n + 1)


@pytest.mark.parametrize("layout", ["header", "index", "header and index"])
@pytest.mark.parametrize("scale", [1, 0.25])
def test_pandas_labels_are_pointed_out_and_can_be_set_aside(layout, scale):
    frame = pandas.DataFrame(scale * VALUES)
    frame.to_csv("a.csv", header="header" in layout, index="index" in layout)
    resampled = refusal if scale != 1 or layout == "header and index" else doubts
    for said in refusal((5, 4)), resampled((5, 4), resample="nearest"):
        assert "a.csv, line 1" in said and f'`layout = "{layout}"`' in said
    target, warnings = solved((5, 4), layout=layout)
    assert_allclose(target, scale * VALUES, rtol=1e-5)
    assert not warnings


@pytest.mark.parametrize("corner, flipped", [("", False), ("0", False), ("y\\x", True)])
def test_labels_that_do_not_count_are_coordinates(corner, flipped):
    frame = pandas.DataFrame(SLOPE, X, Y)
    (frame.T if flipped else frame).to_csv("a.csv", index_label=corner)
    said = doubts if corner == "0" else refusal
    assert '"header and index"' in said((6, 7), resample="linear")
    target, _ = solved((6, 7), resample="linear", layout="header and index")
    assert_allclose(target, 20 + np.add.outer(inner(6), 3 * inner(7)), rtol=1e-5)


def test_labels_may_be_words_but_not_one_word_among_coordinates():
    pandas.DataFrame(VALUES, [*"abcde"], [*"fghi"]).to_csv("a.csv")
    assert_allclose(solved((5, 4), layout="header and index")[0], VALUES, rtol=1e-5)
    pandas.DataFrame(VALUES, [0, 0.1, "?", 0.6, 1]).to_csv("a.csv", header=False)
    assert "coordinates that repeat or are missing" in refusal(
        (5, 4), layout="index", resample="linear"
    )


@pytest.mark.parametrize("values", [VALUES, SLOPE, np.arange(20).reshape(5, 4), np.outer(X, Y)])
def test_plain_values_raise_no_doubt(values):
    np.savetxt("a.csv", values)
    assert not doubts((5, 4)) and not doubts((6, 7), resample="linear")


def test_lists_of_points_with_more_columns_or_across_the_file():
    x, y = (places.ravel() for places in np.meshgrid(Y, Y[1:]))
    for table in np.c_[x, y, x + y, x - y, x * y], np.c_[:12, x, y, x + y], [x, y, x + y]:
        np.savetxt("a.csv", table, header="numbers")
        assert "line 2: this looks like a list of points" in doubts((6, 7), resample="linear")


def test_points_along_a_line():
    np.savetxt("a.csv", np.c_[X, 5 * X], header="x value")
    assert '`layout = "index"`' in refusal((7,), resample="linear")
    assert_allclose(solved((7,), resample="linear", layout="index")[0], 5 * inner(7), rtol=1e-5)


@pytest.mark.parametrize(
    "content, n, doubt",
    [
        ("4 4 2\n1 1 0.5\n2 3 1.5\n", (4, 4), "line 1: this is read as an entry"),
        ("4\n3.5\n4.5\n3.5\n4.5\n", (7,), "line 1: this is read as values"),
        ("0\n21.5\n22.5\n21.5\n", (7,), '`layout = "header"`'),
        ("5 2\n3 4\n\n5 3\n2 4\n", (6, 7), "line 3: empty lines"),
    ],
)
def test_sizes_and_blocks_are_pointed_out(tmp_path, content, n, doubt):
    (tmp_path / "a.csv").write_text(content)
    assert doubt in doubts(n, **({} if "entry" in doubt else {"resample": "linear"}))


def test_the_place_of_time_in_a_matrix():
    np.savetxt("a.csv", VALUES)
    assert not doubts((5,), steps=4)
    assert "time along each line" in doubts((7,), steps=3, resample="linear", extent=[[0, 1]] * 2)
    np.savetxt("a.csv", VALUES[:4])
    assert "time along each line" in doubts((4,), steps=4)
    assert not doubts((4,), steps=4, layout="matrix")
    pandas.DataFrame(VALUES[:4], [0.25, 0.5, 0.75, 1], [*"abcd"]).to_csv(
        "a.csv", index_label="time (s)"
    )
    target, warnings = solved((4,), steps=4, layout="index")
    assert_allclose(target, VALUES[:4].T, rtol=1e-5)
    assert not warnings


def test_a_first_row_and_column_that_both_count_may_be_values():
    values = VALUES / 3
    values[0], values[:, 0] = np.arange(4), np.arange(5)
    np.savetxt("a.csv", values)
    assert "may be labels" in doubts((6, 7), resample="linear")


def test_a_row_of_missing_values_is_kept_or_pointed_out():
    values = np.where(np.arange(5)[:, None] == 2, np.nan, VALUES)
    pandas.DataFrame(values).to_csv("a.csv", sep="\t", header=False, index=False)
    assert_allclose(solved((5, 4), fill=1)[0], np.nan_to_num(values, nan=1), rtol=1e-5)
    assert "missing value" in refusal((6, 7), resample="linear")
    pandas.DataFrame(values).to_csv("a.csv", sep=" ", index=False)
    assert "line 4: empty lines" in doubts((6, 7), resample="linear", layout="header")
    Path("a.csv").write_text("3.5\n2.5\n4.5\n\n1.5\n")
    assert "line 4: empty lines" in doubts((7,), resample="linear")


@pytest.mark.parametrize("labels", [pandas.date_range("2020", periods=5), [f"{x} m" for x in X]])
def test_labels_that_are_not_plain_numbers_are_reported(labels):
    pandas.DataFrame(VALUES, labels).to_csv("a.csv")
    keys = {"layout": "header and index", "resample": "linear"}
    assert "not used as coordinates" in doubts((6, 7), **keys)
    assert not doubts((6, 7), extent=[[0, 1]] * 2, **keys)


@pytest.mark.parametrize("corner, warns", [("lat", True), ("lon", False), ("id", False)])
def test_a_corner_that_suggests_another_order_is_reported(corner, warns):
    pandas.DataFrame(VALUES).to_csv("a.csv", index_label=corner)
    assert ("stored order" in doubts((5, 4), layout="header and index")) == warns
