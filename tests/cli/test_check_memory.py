"""The memory that `fracmpi check` predicts, and what it refuses."""

import re

import numpy as np
import pytest
import scipy.fft
from cases import box, control
from launching import write_toml

import fracmpi
from fracmpi.targets.data.stored import Stored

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


def size(row, text):
    """The sizes in one row of what `check` prints, in bytes."""
    found = re.findall(r"(\S+) ([kMG]?)B\b", re.search(rf"(?m)^{row} .*", text)[0])
    return [float(number) * 1000 ** " kMG".index(prefix or " ") for number, prefix in found]


REGIONS = {
    "control_region": [box([0.1] * 3, [0.45] * 3), box([0.6] * 3, [0.9] * 3)],
    "observation_region": [box([0.3] * 3, [0.8] * 3)],
}
SOLVED = {
    "boxes": control((127,) * 3, target=scattered(100)),
    "ball": control((127,) * 3, tolerance=1e-4, target=BALL),
    "regions": control((127,) * 3, tolerance=1e-4, **REGIONS),
}


@pytest.mark.parametrize("name", SOLVED)
def test_the_range_holds(cli, tmp_path, name):
    write_toml(tmp_path / "in.toml", SOLVED[name])
    least, most = size("memory", cli("check", "in.toml", "--memory", "8GB", cwd=tmp_path).stdout)
    cli("solve", "in.toml", cwd=tmp_path)
    peak = fracmpi.load_result(tmp_path / "in.h5").usage.peak_memory_bytes.maximum
    assert least <= peak <= most < 2e9  # a bound of all the memory would say nothing


def test_the_range_includes_what_reading_the_values_takes(checked, monkeypatch):
    """An image is decoded only when its values are read, and here that takes 1 GB."""
    peaks, read = [0], Stored.with_gaps
    monkeypatch.setattr(Stored, "with_gaps", lambda *args: peaks.append(10**9) or read(*args))
    monkeypatch.setattr("fracmpi.parallel.resources.peak_memory", lambda: peaks[-1])
    np.save("a.npy", np.ones((9, 9)))
    case = control((9, 9), target=[{"kind": "file", "path": "a.npy"}])
    least, most = size("memory", checked(case, "--memory", "8GB")[1])
    assert least == 1e9 < most


def test_less_memory_than_the_least_is_refused(checked):
    status, text = checked(control((15, 15)), "--memory", "1M")
    assert status == 2 and "needs at least 50 MB, but only 1.05 MB" in text


@pytest.mark.parametrize("n", [(1000, 2), (2, 2, 1000), (1000,)], ids=str)
def test_the_output_is_bounded_by_the_ranks_that_the_grid_can_have(checked, n):
    most, least = size("output", checked(control(n))[1])
    assert least <= most and least <= 8 * 6 * np.prod(n)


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
    monkeypatch.setattr("fracmpi.assembly.capacity.available_memory", lambda comm: 10**8)
    status, text = checked(case)
    assert status == 2 and "--memory" in text and "is valid" not in text
    assert checked(case, "--memory", "100MB")[0] == 2
    assert checked(case, "--memory", "1T")[0] == 0


def test_many_boxes_of_low_rank_are_not_refused(checked):
    starts = np.linspace(0.1, 0.8, 6).tolist()
    corners = [(x, y, z) for x in starts for y in starts for z in starts]
    lattice = [box(own, [x + 0.1 for x in own], kind="box") for own in corners]
    assert checked(control((1023,) * 3, target=lattice), "--memory", "100MB")[0] == 0


def test_data_are_refused_only_if_the_rank_that_fits_misses_the_tolerance(checked):
    n, boxes = 127, scattered(150)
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
        return checked(case | {"problem": {"alpha": 0.5, "gamma": 1}}, "--memory", "75MB")

    rank = int(re.search(r"needs a rank above (\d+)", checked_at(1e-7)[1])[1])
    assert checked_at(float(np.linalg.norm(values[rank:]) / np.linalg.norm(values)))[0] == 0
