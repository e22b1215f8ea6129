"""Every cell of the table in docs/combinations.md is true."""

import re

import pytest
from cases import box, control, gaussian, growing_from_the_start, keeps_promise, require_grown_bases
from launching import ROOT

from fracmpi.settings.combinations import CONFLICTS


def features(d):
    """What each feature adds to an input in d dimensions, and how a refusal names it."""
    low, middle, high = (box([a] * d, [a + 0.45] * d) for a in (0.1, 0.3, 0.55))
    equation, face = (
        {"kind": "equation"},
        {"side": "x-", "kind": "robin", "transfer": 3, "value": "y"},
    )

    def operator(**keys):
        return {"operator": keys}

    def ends(last):
        return operator(boundary=["dirichlet"] * (d - 1) + [last])

    return {
        "inclusions": ({"inclusion": [low | {"conductivity": 5}]}, "inclusion"),
        "conductivity formula": (operator(conductivity="1 + x*y"), "operator.conductivity"),
        "holes": ({"hole": [high]}, "hole"),
        "integral operator": (operator(fractional="integral"), "integral"),
        "faces": ({"face": [face]}, "face"),
        "regions": ({"control_region": [low], "observation_region": [middle]}, "_region"),
        "time": ({"time": {"end": 0.5, "steps": 4, "order": 0.7}}, r"\[time\]"),
        "bounds": ({"problem": {"lower": 0, "upper": 1, "sparsity": 1e-3}}, "problem.lower"),
        "weights": ({"observation_region": [middle | {"weight": 4}, low]}, "_region"),
        "sources": ({"source": [middle | {"kind": "box"}]}, "source"),
        "equations": ({"problem": equation}, "equation"),
        "other functions": ({"problem": equation | {"function": "1 + rho"}}, "function|equation"),
        "alpha from 1 to 2": ({"problem": {"alpha": 1.5}}, "problem.alpha"),
        "four dimensions": ({}, "dimension"),
        "Neumann axes": (ends("neumann"), "neumann"),
        "periodic axes": (ends("periodic"), "periodic"),
        "constant coefficients": (operator(coefficients=[1, 4]), "coefficients"),
        "coefficient formulas": (operator(coefficients=["1 + x", 1]), "coefficients"),
        "positive shift": (operator(shift=5), "shift"),
        "negative shift": (operator(shift=-5), "shift"),
        "finite elements": (operator(discretization="fem"), "fem"),
        "axis function": (operator(axis_function="lam**0.5"), "axis_function"),
        "the paper's method": ({"solver": {"method": "paper"}}, "paper"),
        "preconditioner rank": ({"solver": {"preconditioner_rank": 3}}, "preconditioner_rank"),
    }


def read_table():
    lines = (ROOT / "docs/combinations.md").read_text("utf-8").splitlines()
    rows = [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines if line[:1] == "|"]
    return {
        (row[0].partition(":")[0], column): cell
        for row in rows[2:]
        for column, cell in zip(rows[0][1:], row[1:], strict=True)
    }


TABLE = read_table()
PAIRS = [pair for pair in TABLE if pair[::-1] not in TABLE or pair[0] < pair[1]]
COUPLING = {"inclusions", "conductivity formula", "holes", "integral operator"}
ON_BASES = COUPLING | {"regions", "weights", "bounds"}


def sizes_for(pair):
    """As large as the reference can afford, which is less where it has to diagonalise.

    A medium fills the basis of an axis with a few dozen points, so there one axis is long.
    """
    if "four dimensions" in pair:
        return (48, 3, 3, 3) if COUPLING & {*pair} else (40, 6, 5, 4)
    return (130, 7) if COUPLING & {*pair} else (80, 56)


def test_the_table_is_whole_and_symmetric():
    assert {row for row, _ in TABLE} == set(features(2))
    assert len({column for _, column in TABLE}) == len(CONFLICTS)
    assert all(TABLE.get(pair[::-1], cell) == cell for pair, cell in TABLE.items())


@pytest.mark.parametrize("pair", PAIRS, ids=" with ".join)
def test_a_cell(pair, refusal):
    n = sizes_for(pair)
    case = control(n, tolerance=1e-3, target=[gaussian([0.4] * len(n), 0.2)], operator={})
    additions, names = zip(*map(features(len(n)).get, pair), strict=True)
    for sections in additions:
        for key, value in sections.items():
            is_table = isinstance(value, dict)
            case[key] = case.get(key, {}) | value if is_table else case.get(key, []) + value

    assert TABLE[pair] in ("yes", "no", "on other axes")
    if TABLE[pair] != "no":
        with growing_from_the_start():
            result = keeps_promise(case)
        if ON_BASES & {*pair}:
            require_grown_bases(result, case)
    if TABLE[pair] == "on other axes":
        case["operator"]["boundary"].reverse()
    if TABLE[pair] != "yes":
        message = refusal(case)
        assert all(re.search(name, message) for name in names), message
