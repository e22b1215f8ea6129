import numpy as np
import pytest
import pyttb
from file_targets import SHAPE, canonical, dense, loaded, opened
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from fracmpi.errors import InputError
from fracmpi.parallel.job import Job
from fracmpi.tensors.truncation import Accuracy

KTENSOR = "ktensor\n2\n2 3\n2\n2 -1\nmatrix\n2\n2 2\n1 0\n0.5 1\nmatrix\n2\n3 2\n1 4\n2 5\n3 6\n"
KTENSOR_VALUES = [[2, 4, 6], [-3, -3, -3]]
SPTENSOR = "sptensor\n2\n2 3\n2\n1 2 1.5\n2 3 -2\n"
TENSOR = "tensor\n2\n2 3\n1\n2\n3\n4\n5\n6\n"
FROSTT = "# two entries\n1 2 1.5\n2 3 -2\n"

seeded = settings(
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=150,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)


@pytest.fixture
def read(tmp_path):
    def read(text, shape=(2, 3), name="target.tns", encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return loaded(tmp_path / name, shape)

    return read


def test_files_written_by_pyttb(tmp_path):
    weights, factors, full = canonical()
    inner = np.zeros(SHAPE)
    inner[1:-1, 1:-1, 1] = dense((3, 2))
    for tensor, values in [
        (pyttb.ktensor(factors, weights), full),
        (pyttb.tensor(dense()), dense()),
        (pyttb.tensor(inner).to_sptensor(), inner),
    ]:
        pyttb.export_data(tensor, str(tmp_path / "target.tns"))
        assert_allclose(loaded(tmp_path / "target.tns"), values, atol=1e-14)


@pytest.mark.parametrize(
    "text, encoding",
    [
        (KTENSOR, "utf-8-sig"),
        (KTENSOR.replace("\n", " \r\n\r\n").replace(" ", "\t"), "utf-16"),
        ("// résumé\n" + KTENSOR.replace("matrix", "facmatrix"), "cp1252"),
        (KTENSOR.upper().replace("0.5", "5.0D-1").rstrip(), "ascii"),
        (KTENSOR.replace("0.5", "0.5+000").replace("-1", "\N{MINUS SIGN}1"), "utf-8"),
    ],
)
def test_the_way_a_file_was_saved_does_not_matter(read, text, encoding):
    assert_array_equal(read(text, encoding=encoding), KTENSOR_VALUES)


def test_dense_orders(read):
    assert_array_equal(read(TENSOR), [[1, 3, 5], [2, 4, 6]])
    assert_array_equal(read("matrix\n2\n2 3\n1 2 3\n4 5 6"), [[1, 2, 3], [4, 5, 6]])
    assert_array_equal(read("matrix\n2\n1 3\n1\n2\n3", (3,)), [1, 2, 3])


@pytest.mark.parametrize(
    "header, entry, name, where",
    [
        ("sptensor", "0 2", "a.tns", (0, 2)),
        ("sptensor", "1 3", "a.txt", (0, 2)),
        ("sptensor", "1 2", "a.tns", (0, 1)),
        ("sptensor indices-start-at-zero", "1 2", "a.tns", (1, 2)),
        ("sptensor indices-start-at-one", "1 2", "a.txt", (0, 1)),
    ],
)
def test_where_sparse_indices_start(read, header, entry, name, where):
    assert read(f"{header}\n2\n2 3\n1\n{entry} 7", name=name)[where] == 7


@pytest.mark.parametrize("comment, name", [("", "a.txt"), ("// GenTen\n", "a.tns")])
def test_an_unclear_first_index_is_not_guessed(read, comment, name):
    with pytest.raises(InputError, match="indices-start-at-one"):
        read(f"{comment}sptensor\n2\n2 3\n1\n1 2 7", name=name)


def test_repeated_entries_add_up_and_none_make_zero(read):
    assert_array_equal(read(FROSTT + "1 2 0.5"), [[0, 2, 0], [0, 0, -2]])
    assert_array_equal(read("sptensor\n2\n2 3\n0\n", name="a.txt"), np.zeros((2, 3)))


def test_sparse_entries_on_a_huge_grid(tmp_path):
    generator = np.random.default_rng(0)
    lines = [generator.choice(30_000, 6, replace=False) for _ in range(3)]
    values = dense((6, 6, 6))
    rows = [[*(lines[m][k[m]] + 1 for m in range(3)), v] for k, v in np.ndenumerate(values)]
    np.savetxt(tmp_path / "a.tns", rows, fmt="%d %d %d %.17g")
    summand = opened(tmp_path / "a.tns", (30_000,) * 3)
    tensor = summand.compress(Accuracy(1e-10), Job(), "target").tensor
    picked = [factor[line] for factor, line in zip(tensor.factors, lines, strict=True)]
    assert tensor.ranks == (6, 6, 6)
    assert_allclose(np.einsum("abc,ia,jb,kc->ijk", tensor.core, *picked), values, atol=1e-10)


@pytest.mark.parametrize(
    "text, cause",
    [
        (TENSOR.replace("2 3", "3 2"), r"\(3, 2\), but the grid has \(2, 3\)"),
        (TENSOR.replace("2 3", "2 3 1"), "line 3: expected the lengths of 2 axes, found 3"),
        (TENSOR.replace("2 3", "2 3.5"), "line 3: expected the lengths"),
        (TENSOR[:-2], "ends after 5 of the 6"),
        (TENSOR + "7", "line 10: there is more data"),
        (TENSOR.replace("4", "nan"), 'line 7.*"nan" is not a finite number'),
        (TENSOR.replace("4", "4_0"), "line 7"),
        (TENSOR.replace("4", "4,5"), "line 7.*decimal points"),
        (TENSOR.replace("tensor", "matrix"), "MATLAB lists a matrix by columns"),
        (KTENSOR.replace("3 2\n", "2 3\n"), r"line 11.*\(2, 3\), but the header needs \(3, 2\)"),
        (KTENSOR.replace("2 -1", "2 -1 4"), "line 5: there are more than 2 weights"),
        (SPTENSOR + "1 1 1", "line 4: 2 entries are announced, but 3 follow"),
        (SPTENSOR.replace("1 2 1.5", "0 2 1.5"), "line 5: the index 0 is not"),
        (SPTENSOR.replace("sptensor", "sptensor zero"), "line 1: only indices-start"),
        (FROSTT + "1 4 1", r"line 4: the index 4 .* 1 to 3, as the shape \(2, 3\)"),
        (FROSTT + "1 1.5 1", "line 4: the index 1.5"),
        (FROSTT + "1 1 1 1", "line 4: expected 2 indices and a value"),
        ("x,y,value\n1,1,1", "like a list of points"),
        ("some words\nand more", 'line 1: expected "ktensor"'),
    ],
)
def test_refusals_name_the_line_and_the_cause(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


@seeded
@given(st.lists(st.floats(-1e300, 1e300), min_size=6, max_size=6), st.sampled_from("eEdD"))
def test_any_finite_numbers_are_read_exactly(read, values, letter):
    body = "\n".join(f"{value:.17e}".replace("e", letter) for value in values)
    assert_array_equal(read("tensor\n2\n2 3\n" + body).ravel(order="F"), values)


PIECES = ["", "\n", " ", "0", "-", "1e999", "9" * 30, ".", "nan", "matrix", "//", "²", "٣", ","]
EDIT = st.tuples(
    st.integers(0, 90), st.integers(0, 6), st.sampled_from(PIECES) | st.text(max_size=3)
)


@settings(seeded, max_examples=500)
@given(st.sampled_from([KTENSOR, SPTENSOR, TENSOR, FROSTT]), st.lists(EDIT, max_size=3))
def test_an_edited_file_gives_values_or_a_clean_refusal(read, text, edits):
    for position, length, piece in edits:
        position %= len(text) + 1
        text = text[:position] + piece + text[position + length :]
    try:
        values = read(text)
    except InputError as error:
        assert "target.tns" in str(error) and "\n" not in str(error)
    else:
        assert values.shape == (2, 3) and np.isfinite(values).all()
