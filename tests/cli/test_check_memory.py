"""The memory that `fracmpi check` predicts, and what it refuses."""

import re

import numpy as np
import pytest
import scipy.fft
from cases import box, control
from launching import write_toml

import fracmpi

BALL = [{"kind": "ball", "center": [0.47] * 3, "radius": 0.3}]


def scattered(count):
    corners = np.random.default_rng(0).uniform(0, 0.9, (count, 3))
    return [box(own.tolist(), (own + 0.1).tolist(), kind="box") for own in corners]


@pytest.fixture
def checked(run_here, capsys):
    def status_and_text(case, *options):
        return run_here("check", write_toml("in.toml", case), *options), "".join(
            capsys.readouterr()
        )

    return status_and_text


def test_the_range_holds_for_data_of_high_rank(checked, cli, tmp_path):
    _, text = checked(control((127,) * 3, target=scattered(100)), "--memory", "8GB")
    least, most = map(float, re.search(r"memory +(\S+) MB to (\S+) MB", text).groups())
    cli("solve", "in.toml", cwd=tmp_path)
    peak = fracmpi.load_result("in.h5").usage.peak_memory_bytes.maximum / 1e6
    assert least <= peak <= most <= 5 * peak


def test_no_bound_is_given_where_the_ranks_cannot_be_known(checked):
    status, text = checked(control((4095,) * 3, tolerance=1e-2, target=BALL), "--memory", "8GB")
    assert status == 0 and "how much more cannot be known" in text


@pytest.mark.parametrize(
    "case",
    [control((2**18,) * 3), control((1023,) * 3, target=scattered(200))],
    ids=["long axes", "many boxes"],
)
def test_a_refusal_on_a_small_machine_gives_way_to_the_memory_of_the_job(
    checked, monkeypatch, case
):
    monkeypatch.setattr("fracmpi.solvers.setup.available_memory", lambda comm: 10**8)
    status, text = checked(case)
    assert status == 2 and "--memory" in text and "is valid" not in text
    assert checked(case, "--memory", "100MB")[0] == 2
    assert checked(case, "--memory", "1T", "--processes", "4")[0] == 0


def test_many_boxes_of_low_rank_are_not_refused(checked):
    starts = np.linspace(0.1, 0.8, 6).tolist()
    corners = [(x, y, z) for x in starts for y in starts for z in starts]
    lattice = [box(own, [x + 0.1 for x in own], kind="box") for own in corners]
    assert checked(control((1023,) * 3, target=lattice), "--memory", "100MB")[0] == 0


def test_data_are_refused_only_if_the_rank_that_fits_misses_the_tolerance(checked):
    n, boxes = 63, scattered(100)
    x, target = np.arange(1, n + 1) / (n + 1), np.zeros((n,) * 3)
    for own in boxes:
        sides = zip(own["lower"], own["upper"], strict=True)
        target[np.ix_(*((a <= x) & (x <= b) for a, b in sides))] += 1
    eigenvalues = (2 * (n + 1) * np.sin(np.pi * x / 2)) ** 2
    power = np.sqrt(sum(np.ix_(eigenvalues, eigenvalues, eigenvalues)))
    exact = scipy.fft.dstn(target, 1) / (1 / power + power)
    values = np.linalg.svd(exact.reshape(n, -1), compute_uv=False)

    def checked_at(tolerance):
        case = control((n,) * 3, tolerance=tolerance, target=boxes)
        return checked(case | {"problem": {"alpha": 0.5, "gamma": 1}}, "--memory", "4MB")

    rank = int(re.search(r"needs a rank above (\d+)", checked_at(1e-5)[1])[1])
    assert checked_at(float(np.linalg.norm(values[rank:]) / np.linalg.norm(values)))[0] == 0
