import numpy as np
import pytest
from file_targets import dense, expanded, loaded, opened
from numpy.testing import assert_allclose, assert_array_equal

from fracmpi.errors import InputError

VALUES = [[1.5, -2, 3], [4, 0.25, 6e-3]]
PLAIN = "1.5,-2,3\n4,0.25,6e-3\n"


@pytest.fixture
def saved(tmp_path):
    def saved(text, encoding="utf-8"):
        (tmp_path / "matrix.csv").write_bytes(text.encode(encoding))
        return tmp_path / "matrix.csv"

    return saved


@pytest.mark.parametrize("delimiter", [" ", ",", ", ", "\t", ";"])
@pytest.mark.parametrize("shape", [(5, 3), (1, 4), (4,)])
def test_files_written_by_numpy(tmp_path, delimiter, shape):
    np.savetxt(tmp_path / "a", dense(shape), delimiter=delimiter, header="1 run, 2 days")
    assert_array_equal(loaded(tmp_path / "a", shape), dense(shape))


@pytest.mark.parametrize(
    "text, encoding",
    [
        (PLAIN.replace("\n", "\r\n"), "utf-8-sig"),
        (PLAIN.replace(",", "\t"), "utf-16"),
        ("sep=;\n" + PLAIN.replace(",", ";").replace(".", ","), "cp1252"),
        (PLAIN.replace(",", " ").replace(".", ","), "ascii"),
        ('"1,5","-2","3"\n"4","0,25","6e-3"', "ascii"),
        ("Température, run 3,,\n,,\n" + PLAIN + ",,\n", "cp1252"),
        ("a,b,c\n" + PLAIN, "ascii"),
        (PLAIN.replace("\n", ",\n"), "ascii"),
        (PLAIN.replace(",", "\t\t"), "ascii"),
        ("1.5 -2\t3#first\n4 0.25\t6e-3 #second", "ascii"),
        ("  1.5D0   -2  3  # first\n\n\t4 0.25\t6e-3", "ascii"),
    ],
)
def test_the_way_a_matrix_was_saved_does_not_matter(saved, text, encoding):
    assert_array_equal(loaded(saved(text, encoding), (2, 3)), VALUES)


@pytest.mark.parametrize("gap", ["", "nan", "NA", "#N/A"])
@pytest.mark.parametrize("separator", ",\t")
def test_gaps(saved, gap, separator):
    path = saved(f"{gap},{gap},3\n{gap},5,6\n{gap},8,{gap}".replace(",", separator))
    with pytest.raises(InputError, match=r"\[0, 0\].*`fill`"):
        loaded(path, (3, 3))
    assert loaded(path, (3, 3), fill=0.0).tolist() == [[0, 0, 3], [0, 5, 6], [0, 8, 0]]


def test_a_file_that_could_be_either_stays_entries_with_a_warning(saved):
    path, entries = saved("1 2 3\n2 3 1\n3 1 2\n"), [[0, 3, 0], [0, 0, 1], [2, 0, 0]]
    summand = opened(path, (3, 3))
    assert_array_equal(expanded(summand), entries)
    assert "`layout`" in summand.warnings[0]
    assert not opened(path, (4, 4)).warnings
    assert not opened(path, (3, 3), layout="entries").warnings
    assert_array_equal(loaded(path, (3, 3), layout="matrix"), np.loadtxt(path))
    with pytest.raises(InputError, match="`layout`"):
        opened(path, (9, 9), resample="linear")
    stretched = loaded(path, (3, 3), layout="entries", resample="nearest", extent=((0.2, 0.8),) * 2)
    assert_array_equal(stretched, entries)


def test_integers_that_cannot_be_indices_are_a_matrix(saved):
    assert loaded(saved("0 7 3\n2 3 1\n"), (2, 3)).tolist() == [[0, 7, 3], [2, 3, 1]]


def rows_of(table):
    return "\n".join(",".join(map(str, row)) for row in table)


@pytest.mark.parametrize(
    "text, cause",
    [
        ("1,2,3\n4,5\n", "line 2: there are 2 cells, but line 1 has 3"),
        ("1,2\n4,five\n", "line 2: the cell 'five' is not a number"),
        ("1,2\n4,inf\n", "line 2: the cell 'inf' is not finite"),
        ("x,y,t\n0.1,0.2,3\n0.7,0.4,5", "list of points"),
        (rows_of([x / 2, y / 3, 1] for x in range(3) for y in range(4)), "list of points"),
        (rows_of(dense((30, 3))), "list of points"),
        (rows_of([["", *range(4)], *([k, *dense((4,))] for k in range(4))]), "labels"),
        (rows_of([range(4), *dense((4, 4))]), "numbers of its columns"),
    ],
)
def test_what_is_not_a_matrix_is_not_stretched_over_the_grid(saved, text, cause):
    with pytest.raises(InputError, match=cause):
        opened(saved(text), (9, 9), resample="linear", fill=0.0)


def test_empty_margins_are_pointed_out_when_no_shape_confirms_them(saved):
    summand = opened(saved("0,0,\n4,4,\n"), (3, 3), resample="linear")
    assert_allclose(expanded(summand)[:, 2], [1, 2, 3])
    assert "empty rows or columns" in summand.warnings[0]


def test_an_empty_column_inside_is_missing(saved):
    summand = opened(saved("0,,4\n0,,4\n"), (3, 3), resample="linear", fill=6.0)
    assert_allclose(expanded(summand)[0], [3, 6, 5])
