from types import SimpleNamespace

import numpy as np
import pytest
from cases import box, control, gaussian, product

from fracmpi.parallel.communicator import Communicator
from fracmpi.settings.geometry import grid_of
from fracmpi.settings.loading import load_case
from fracmpi.targets.assemble import InMemory, datum_of
from fracmpi.targets.datum import Datum, Weighted
from fracmpi.targets.summand import TermsSummand
from fracmpi.targets.warnings import warnings_of
from fracmpi.tensors.slab import Slab

BUMP = gaussian([0.5, 0.5], 0.1)
IN_MILLIMETRES = box([20, 20], [35, 80])


def warnings_for(target=(BUMP,), n=(15, 9), given=None, **sections):
    case, comm = load_case(control(n, target=list(target), **sections)), Communicator()
    objects = InMemory({"target": given})
    data = [datum_of(name, case, grid_of(case), comm, objects) for name in ("target", "source")]
    return warnings_of(case, data, comm)


def formula(expression):
    return {"kind": "formula", "expression": expression}


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("zeros.npy", np.zeros((15, 9)))
    np.save("corner.npy", np.pad([[1e-300]], [(14, 0), (8, 0)]))
    far = "x,y,width,weight\n" + "300,650,5,1\n" * 200
    (tmp_path / "far.csv").write_text(far + "0.5,0.5,0.1,0\n")
    (tmp_path / "one_near.csv").write_text(far + "0.5,0.5,0.1,1e-30\n")


@pytest.mark.parametrize(
    "entry",
    [
        IN_MILLIMETRES | {"kind": "box"},
        box([0.51, 0], [0.52, 1], kind="box"),
        {"kind": "union", "boxes": [IN_MILLIMETRES] * 2},
        gaussian([300, 650], 50),
        gaussian([0.53, 0.5], 1e-200),
        product("x", "x > 20"),
        formula("x + y > 20"),
        {"kind": "gaussians", "path": "far.csv"},
        {"kind": "file", "path": "zeros.npy"},
    ],
    ids=str,
)
def test_an_entry_that_is_zero_is_named_with_the_domain(entry):
    (warning,) = warnings_for([BUMP, entry])
    assert warning.startswith("target[1] is zero on the whole grid")
    assert "[0, 1] x [0, 1]" in warning
    assert warnings_for(source=[entry])[0].startswith("source[0] is zero")
    assert warnings_for([BUMP, entry | {"weight": 0}]) == ()


@pytest.mark.parametrize(
    "entry",
    [
        box([15 / 32, 0.45], [17 / 32, 0.55], kind="box", weight=1e-300),
        {"kind": "union", "boxes": [IN_MILLIMETRES, box([0, 0], [3 / 32, 0.15])]},
        gaussian([1.5, 0.5], 0.1),
        gaussian([2, 0.5], 0.1, weight=1e30),
        gaussian([0.5, 0.5], 1e-9),
        product("1e-200", "1e-20 * (x > 0.85)"),
        formula("(x < 0.1) * (y > 0.85)"),
        {"kind": "gaussians", "path": "one_near.csv"},
        {"kind": "file", "path": "corner.npy"},
    ],
    ids=str,
)
def test_one_value_that_is_not_zero_is_enough(entry):
    assert warnings_for([entry]) == ()


@pytest.mark.parametrize("entry", [product(0, 0), product("1", "0.0"), formula("0")], ids=str)
@pytest.mark.parametrize("holes", [[], [box([0.25, 0.4], [0.5, 0.6])]], ids=["whole", "hole"])
def test_an_entry_that_is_written_as_zero_is_meant(entry, holes):
    assert warnings_for([entry], source=[BUMP], hole=holes) == ()
    assert warnings_for(source=[entry], hole=holes) == ()


def test_a_zero_beside_a_factor_that_varies_is_still_suspect():
    assert warnings_for([product("sin(x)", 0)])[0].startswith("target[0] is zero")


def test_many_entries_share_one_warning():
    (warning,) = warnings_for([box([k, k], [99, 99], kind="box") for k in range(2, 42)])
    assert warning.startswith("target[0], target[1], target[2] and 37 more are zero")


@pytest.mark.parametrize("given", [np.zeros((15, 9)), lambda x, y: x > 20])
def test_python_objects_are_looked_at_too(given):
    assert warnings_for(given=given)[0].startswith("the target is zero on the whole grid")


def test_a_formula_on_a_huge_grid_is_searched_as_the_solver_does():
    n = (8191, 8191)
    assert "zero at every grid point that was sampled" in warnings_for([formula("x > 20")], n)[0]
    assert warnings_for([formula("(abs(x - 0.3) < 1e-4) * (abs(y - 0.7) < 1e-4)")], n) == ()


class Slices:
    """Counts the slices of a matrix that are read."""

    shape, count, chunk, read = (1000, 2), 1000, 10, 0

    def __init__(self, filled):
        self.values = np.zeros(self.shape)
        self.values[filled] = 1

    def block(self, terms):
        self.read += len(terms)
        return Slab(self.values[terms.start : terms.stop], terms)


@pytest.mark.parametrize(("filled", "most"), [(np.s_[:], 1), (np.s_[800:900], 80), (0, 1003)])
def test_the_search_stops_at_the_first_value(filled, most):
    case, terms = load_case(control(Slices.shape, target=[])), Slices(filled)
    datum = Datum("target", [Weighted("target[0]", 1, TermsSummand(terms))], grid_of(case))
    assert warnings_of(case, [datum], Communicator()) == ()
    assert terms.read <= most


def test_a_readers_own_warnings_are_passed_on_once():
    case = load_case(control(Slices.shape, target=[]))
    summand = SimpleNamespace(exact=lambda: Slices(500), warnings=("x contradicts the grid",))
    datum = Datum("target", [Weighted("target[0]", 1, summand)] * 2, grid_of(case))
    assert warnings_of(case, [datum], Communicator()) == summand.warnings


@pytest.mark.parametrize(
    ("coefficients", "n", "warned"),
    [
        ("1 + x", (9, 9), True),
        (["1 + x", "1 + x"], (9, 9), True),
        (["1 + x", "1 + y"], (9, 9), False),
        (["1 + x", 1], (9, 9), False),
        ("2 * pi", (9, 9), False),
        ("1 + x", (9,), False),
    ],
)
def test_one_coefficient_formula_for_all_axes(coefficients, n, warned):
    found = warnings_for([product(*"1" * len(n))], n, operator={"coefficients": coefficients})
    assert ["copied to every axis" in warning for warning in found] == [True] * warned
