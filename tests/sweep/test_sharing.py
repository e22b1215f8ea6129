"""Cases share a compressed target or source only if it is the same tensor for all of them."""

import json
from pathlib import Path

import pytest
from cases import control, gaussian, product
from launching import write_toml
from reference import worst_error

import fracmpi
from fracmpi.parallel.communicator import Communicator
from fracmpi.parallel.job import Observer
from fracmpi.settings.loading import case_to_json
from fracmpi.sweep.cases import plan
from fracmpi.sweep.study import SweepOptions, sweep
from fracmpi.targets.datum import Datum

CASE = control(
    (21, 17),
    target=[product("sin(3*x)", "y**gamma")],
    source=[gaussian([0.3, 0.6], 0.2), product("alpha*x", "1")],
    face=[{"side": "x+", "kind": "robin", "transfer": 2, "value": "beta*y"}],
)


@pytest.mark.parametrize(
    ("varied", "targets", "sources"),
    [
        ("problem.gamma=0.1,0.2", 2, 2),
        ("problem.alpha=0.4,0.6", 1, 2),
        ("problem.beta=1,2", 1, 1),
        ("source.0.weight=1,-3", 1, 2),
        ("face.0.transfer=2,20", 1, 1),
        ("face.0.side=x+,x-", 2, 2),
    ],
)
def test_each_case_gets_its_own_data(tmp_path, monkeypatch, varied, targets, sources):
    names, compress = [], Datum._compress
    monkeypatch.setattr(
        Datum, "_compress", lambda x, *rest: names.append(x.name) or compress(x, *rest)
    )
    variants = plan(write_toml(tmp_path / "in.toml", CASE), [varied], ())
    assert sweep(variants, tmp_path / "study", Communicator(), SweepOptions(), Observer())[1] == 0
    assert (names.count("target"), names.count("source")) == (targets, sources)
    for variant in variants:
        result = fracmpi.load_result(Path(tmp_path, "study", variant.file_name))
        case = json.loads(case_to_json(variant.case))
        del case["operator"]
        assert worst_error(result.fields, case) <= 1e-6
