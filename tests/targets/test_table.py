import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from fracmpi.errors import InputError
from fracmpi.parallel.communicator import Communicator
from fracmpi.targets import table

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=200)
HEADER = "x,y,width,weight\n"
BODY = "0.25,0.5,0.001,-2.5\n0.75,0.125,0.02,1.125\n"
CLEAN = HEADER + BODY
ROWS = [[0.25, 0.5, 0.001, -2.5], [0.75, 0.125, 0.02, 1.125]]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("table") / "gaussians.csv"

    def read(text, encoding="utf-8"):
        path.write_bytes(text.encode(encoding))
        return table.read_gaussians(path, 2, Communicator())

    return read


@pytest.fixture(params=[1, 2**17], ids=["line by line", "at once"])
def pieces(request, monkeypatch):
    monkeypatch.setattr(table, "PIECE_CHARACTERS", request.param)


SAVED = {
    "clean": CLEAN,
    "no last newline": CLEAN.strip(),
    "decimal commas": EUROPEAN,
    "tabs": EUROPEAN.replace(";", "\t"),
    "aligned tabs": HEADER.replace(",", "\t") + BODY.replace(",", "\t\t"),
    "spaces": CLEAN.replace(",", "   "),
    "savetxt": "# " + HEADER + BODY.replace(",", " "),
    "quoted commas": '"' + EUROPEAN.replace(";", '","').replace("\n", '"\n"')[:-1],
    "case and units": "X (m), Y [m] ,Width,WEIGHT\n" + BODY,
    "spellings of a unit": "x [\u00b5m],y (Microns),width (sigma) [um],weight [kW]\n" + BODY,
    "units between blanks": "# x [mm] y (in mm) width [millimetres] weight\n"
    + BODY.replace(",", " "),
    "remarks that are no units": "x (east),y (north),width (std),weight\n" + BODY,
    "a unit on the coordinates only": "x [mm],y [mm],width,weight\n" + BODY,
    "another column's unit": "x [m],y [m],width [m],weight,max width [mm]\n" + BODY,
    "title": "sep=,\nHeaters, 2 of them: x y width weight\n\n" + CLEAN,
    "comment with the names": "# weight width y x\n" + CLEAN + "# weight,width,y,x\n",
    "empty rows": CLEAN.replace("\n", "\n,,,\n\n"),
    "comments": HEADER + "#1,1,1,1\n" + BODY.replace("\n", " # checked\n"),
    "joined files": HEADER + BODY.replace("\n", "\n" + HEADER),
    "markdown": "|x|y|width|weight|\n|-|-|-|-|\n|.25|.5|.001|-2.5|\n|.75|.125|.02|1.125|",
    "fortran": HEADER + "2.5D-1,+.5,1.d-3,\u22122.5\n0.75,0.125,0.02,1125.0E-003\n",
    "order and index": ",weight,y,x,width\n0,-2.5,0.5,0.25,0.001\n1,1.125,0.125,0.75,0.02\n",
    "notes": "name,"
    + HEADER
    + '"a, \n1,1,1,1,1\nb",0.25,0.5,0.001,-2.5\n5" pipe,0.75,0.125,0.02,1.125\n',
}


@pytest.mark.parametrize("name", SAVED)
def test_tables_as_people_save_them(read, pieces, name):
    assert_array_equal(read(SAVED[name]), ROWS)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_encodings(read, encoding):
    assert_array_equal(read(f"Wärme\n{EUROPEAN}".replace("\n", "\r\n"), encoding), ROWS)


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("1.234,5", 1234.5),
        ("1\u00a0234", 1234),
        ("1,234", 1.234),
        ("0.5", 0.5),
        ("1.5-100", 1.5e-100),
    ],
)
def test_numbers_beside_decimal_commas(read, cell, value):
    assert read(f"{EUROPEAN}0;0;1;{cell}")[-1, -1] == value


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        (HEADER, "no rows"),
        (BODY, "line 1: no header"),
        (BODY + CLEAN, "line 1: a row stands above the header"),
        ("title\nx,y,sigma,weight\n" + BODY, "line 2: .* no column width"),
        ("x,y,width,weight,X\n", "line 1: two columns are named x"),
        ("x,y,z,width,weight\n1,1,1,1,1\n", "line 1: there is a column z"),
        ("x [m],y [m],width [mm],weight\n" + BODY, "line 1: .* y in 'm', width in 'mm'"),
        ("title\nx(cm);y [Meters];width;weight\n", "line 2: .* x in 'cm', y in 'm', width without"),
        ("# x (m) y (m) width (sigma) (\u03bcm) weight\n", "line 1: .* width in 'um'"),
        ('"x [in]","y [in]","[ft] width",weight\n', "line 1: .* y in 'in', width in 'ft'"),
        ("x [m]\ty [m]\twidth [1e-3 m]\tweight\n", "line 1: .* width in '1e-3 m'"),
        ("x,y,width [mm],weight\n" + BODY, "line 1: the lengths may have different units"),
        (CLEAN + "x [m],y [m],width [mm],weight\n" + BODY, "line 4: .* different units"),
        (f"# x (m),{CLEAN[2:]}# x (mm),{CLEAN[2:]}", "line 4: .* 'm' above this line and 'mm'"),
        (CLEAN + "0,0,1,nan\n", "line 4: weight = 'nan' is not finite"),
        (CLEAN + "0,1e999,1,1\n", "line 4: y = '1e999' is not finite"),
        (CLEAN + "\n0,0,0,1\n", "line 5: width = '0' is not positive"),
        (CLEAN + "0,,1,1\n", "line 4: y = '' is empty"),
        (CLEAN + "#N/A,0,1,1\n", "line 4: x = '#N/A' is not a number"),
        (CLEAN + "1,1,1,1,null,1,1,1,1\n", "line 4: the header has 4 cells"),
        (CLEAN + "1,1,1\n1,1,1,1,1\n", "line 4: the header has 4 cells, and this line has 3"),
        (HEADER + BODY.replace(".", ","), "line 2: .* also decimal marks"),
        (CLEAN + '0,0,1,"1,500"\n', "line 4: weight = '1,500' is ambiguous"),
        (EUROPEAN + "0;0;1;1.500\n", "line 4: weight = '1.500' is ambiguous"),
        ("x;y;width;weight\n0;0;1;1,500\n", "line 2: weight = '1,500' is ambiguous"),
        ("id," + HEADER + "#1,0,0,1,1\n", "line 2: this may be a comment or a row"),
        ('x,y,width,weight,note\n0,0,1,1,"a\n0,0,1,1,b\n', "line 2: .* never closed"),
    ],
)
def test_refusals_name_the_line_and_the_cause(read, pieces, text, message):
    with pytest.raises(InputError, match=rf"gaussians\.csv.*{message}"):
        read(text)


@pytest.mark.parametrize("name", ["clean", "decimal commas", "tabs", "savetxt", "order and index"])
def test_plain_numbers_take_the_fast_path(read, name, monkeypatch):
    monkeypatch.delattr(table, "_any_rows")
    assert_array_equal(read(SAVED[name]), ROWS)


FINITE = st.floats(allow_nan=False, allow_infinity=False)


@seeded
@given(
    st.lists(st.tuples(FINITE, FINITE, st.floats(1e-300, 1e300), FINITE), min_size=1, max_size=3),
    st.sampled_from([",.", ";,", ";.", "\t,", " .", " ,"]),
    st.sampled_from(["{:.17e}", "{:+.17E}"]),
)
def test_any_numbers_come_back_exactly(read, rows, marks, form):
    text = HEADER + "\n".join(",".join(map(form.format, row)) for row in rows)
    assert_array_equal(read(text.translate(str.maketrans(",.", marks))), rows)


@seeded
@given(
    st.sampled_from(list(SAVED.values())),
    st.integers(0, 70),
    st.integers(0, 5),
    st.text(',;.\t\n "#-+eD01x[', max_size=3) | st.text(max_size=3),
)
def test_any_edit_gives_valid_rows_or_a_refusal(read, text, start, removed, inserted):
    try:
        rows = read(text[:start] + inserted + text[start + removed :])
    except InputError as error:
        assert "gaussians.csv" in str(error)
        assert str(error).isprintable()
    else:
        assert rows.shape[1] == 4 and np.isfinite(rows).all() and (rows[:, 2] > 0).all()
