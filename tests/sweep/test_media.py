"""Sweeps over a medium and over the integral operator."""

import csv

import h5py
import pytest
from cases import box, control
from launching import write_toml
from media_cases import CORNER, HEAT, INTEGRAL, N
from reference import worst_error

from fracmpi.parallel.communicator import Communicator
from fracmpi.parallel.job import Observer
from fracmpi.sweep.cases import plan
from fracmpi.sweep.study import SweepOptions, sweep


def with_inclusion(conductivity):
    return {"inclusion": [box([0.2, 0.2], [0.6, 0.4], conductivity=conductivity)], "hole": CORNER}


# The cases of a sweep share their target and source, which a hole must not change for the others.
STUDIES = {
    "inclusion.0.conductivity=0.1,10": with_inclusion,
    "hole.0.lower.0=0.3,0.7": lambda x: {"hole": [box([x, 0.5], [1, 1])]},
    "operator.shift=0,50": lambda shift: {"operator": INTEGRAL | {"shift": shift}},
}


@pytest.mark.parametrize("varied", STUDIES)
def test_every_case_is_solved_with_its_own_operator(tmp_path, varied):
    def case(value, gamma):
        return control(N, gamma=gamma, tolerance=1e-4, source=HEAT, **STUDIES[varied](value))

    variants = plan(
        write_toml(tmp_path / "in.toml", case(1, 1)), [varied, "problem.gamma=1,1e-3"], ()
    )
    assert sweep(variants, tmp_path / "study", Communicator(), SweepOptions(), Observer())[1] == 0
    with open(tmp_path / "study/summary.csv", newline="") as table:
        rows = list(csv.DictReader(table))
    assert len(rows) == 4
    for row in rows:
        values = (float(row[key]) for key in (varied.partition("=")[0], "problem.gamma"))
        with h5py.File(tmp_path / "study" / row["file"]) as file:
            assert worst_error(file, case(*values)) <= 1e-4
