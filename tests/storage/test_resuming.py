"""Resumed runs skip finished work, including from checkpoints that earlier releases wrote."""

import shutil
from contextlib import suppress
from functools import partial

import pytest
import reference
from batch_cases import (
    BOUNDED,
    BOXES,
    EVERYTHING,
    IN_TIME,
    INTEGRAL_BOUNDS,
    MEDIUM,
    MEDIUM_REGIONS,
    REGIONS,
    Problem,
    gaussians,
)
from cases import box, control, gaussian, on_panels_from_the_start
from launching import ROOT
from rough_cases import as_if_large, ball, cylinder

from fracmpi import load_result
from fracmpi.assembly.capacity import Memory
from fracmpi.axes.grid_panels import GridPanels
from fracmpi.checkpoints import checkpoint
from fracmpi.checkpoints.file import read_checkpoint
from fracmpi.control.newton.dual import Dual
from fracmpi.control.newton.splitting import count_nodes
from fracmpi.errors import InputError, Stopped
from fracmpi.parallel.communicator import Communicator
from fracmpi.parallel.job import Observer
from fracmpi.runs import RunOptions, solve_to_file
from fracmpi.settings.loading import load_case

# Each is a problem and the number of shortest possible runs after which its checkpoint was kept.
KEPT = {
    "sketch": (partial(gaussians, count=5000, n=(140, 12), width=0.2), 1),
    "projection": (partial(gaussians, count=5000, n=(140, 12), width=0.2), 5),
    "pcg": (partial(Problem, case=REGIONS), 4),
    "bounds": (partial(Problem, case=BOUNDED), 4),
    "time": (partial(Problem, case=IN_TIME), 2),
    "medium": (partial(Problem, case=MEDIUM), 12),
    "medium_regions": (partial(Problem, case=MEDIUM_REGIONS), 2),
    "integral_bounds": (partial(Problem, case=INTEGRAL_BOUNDS), 4),
}


class Work(Observer):
    """Lists the rounds of terms and the iterations that were computed, with the last residual."""

    def __init__(self):
        self.rounds, self.iterations = [], []

    def progress(self, task, done, total):
        self.rounds.append((task, done))

    def iteration(self, step):
        self.iterations.append(step.number)
        self.residual = step.residual


def solve(problem, work, **options):
    with suppress(Stopped):
        case = load_case(problem.input)
        solve_to_file(case, problem.output, Communicator(), RunOptions(**options), work)
    return work


@pytest.fixture(autouse=True)
def any_machine_is_fast_enough(monkeypatch):
    monkeypatch.setattr(checkpoint, "GRACE_SECONDS", 1e9)


@pytest.mark.parametrize(
    "make", [partial(gaussians, count=7000), partial(Problem, case=BOXES)], ids=["table", "boxes"]
)
def test_a_series_of_the_shortest_runs_does_each_piece_of_work_once(tmp_path, make):
    problem, series = make(tmp_path), Work()
    whole = solve(problem, Work())
    problem.output.unlink()
    for _ in range(len(whole.rounds) + 5):
        solve(problem, series, resume=True, time_limit=0)
        if problem.output.exists():
            break
    problem.assert_solved()
    assert series.rounds == whole.rounds
    assert series.iterations[-1] == whole.iterations[-1]


# Its first aim falls just short, so each run must know what the last one aimed for.
SECOND_TRY = control((15, 13), tolerance=1e-3, target=[gaussian([0.4, 0.5], 0.2)]) | {
    "inclusion": [box([0.4, 0.4], [0.6, 0.6], conductivity=2)],
    "problem": {"alpha": 0.5, "gamma": 1e-2, "upper": 1},
}


@pytest.mark.parametrize("case", [EVERYTHING, SECOND_TRY], ids=["regions and loads", "second try"])
def test_the_shortest_runs_finish(tmp_path, case):
    problem, series = Problem(tmp_path, case), Work()
    for _ in range(20):
        solve(problem, series, resume=True, time_limit=0)
        if problem.output.exists():
            break
    problem.assert_solved()
    assert series.iterations == list(range(1, len(series.iterations) + 1))


def test_rough_data_resume_with_less_memory_than_their_ranks_took(tmp_path, monkeypatch):
    case = BOXES | {"grid": {"n": [150, 130]}, "target": [ball([0.47, 0.52], 0.4)]}
    problem = Problem(tmp_path, case)
    for _ in range(2):
        solve(problem, Work(), resume=True, time_limit=0)
    assert any(name.endswith(": ranges") for name in read_checkpoint(problem.checkpoint)[1])
    monkeypatch.setattr(Memory, "largest_rank", lambda *_: 20)
    solve(problem, Work(), resume=True)
    result = load_result(problem.output)
    assert result.status == "max_rank"
    assert reference.worst_error(result.fields, case) <= result.error_estimate


def test_the_shortest_runs_get_past_a_bound_of_high_rank(tmp_path):
    case = BOUNDED | {"grid": {"n": [40, 36]}}
    case["problem"] = case["problem"] | {"upper": "1 + abs(x - y)"}
    problem, series = Problem(tmp_path, case), Work()
    for _ in range(25):
        solve(problem, series, resume=True, time_limit=0)
        if series.iterations:
            break
    assert series.iterations


def test_a_checkpoint_of_other_face_values_is_refused(tmp_path):
    solve(Problem(tmp_path, EVERYTHING), Work(), time_limit=0)
    changed = EVERYTHING | {"face": [EVERYTHING["face"][0] | {"value": 2}]}
    with pytest.raises(InputError, match=r"face\[0\].value"):
        solve(Problem(tmp_path, changed), Work(), resume=True)


def test_pcg_goes_on_from_its_iterate(tmp_path):
    problem, series = Problem(tmp_path, EVERYTHING), Work()
    whole = solve(problem, Work())
    problem.output.unlink()

    class Interrupting(Work):
        def iteration(self, step):
            if step.number == len(whole.iterations) - 1:
                raise Stopped

    solve(problem, Interrupting())
    solve(problem, series, resume=True)
    assert series.rounds == []
    assert series.iterations[0] == len(whole.iterations) - 1
    assert series.iterations[-1] <= whole.iterations[-1] + 1  # the restart may cost one step
    problem.assert_solved()


@pytest.mark.parametrize("case", [REGIONS, BOUNDED], ids=["regions", "bounds"])
def test_residuals_keep_their_scale_across_a_resume(tmp_path, case):
    problem, resumed = Problem(tmp_path, case), Work()
    whole = solve(problem, Work())
    problem.output.unlink()
    late = len(whole.iterations) - 1  # the last one may only polish an iterate that is good enough

    class Interrupting(Work):
        def iteration(self, step):
            if step.number == late:
                raise Stopped

    solve(problem, Interrupting())
    solve(problem, resumed, resume=True)
    assert resumed.iterations[0] == late > 1
    assert resumed.residual < 30 * whole.residual


def test_a_bounded_solve_resumes_on_the_rules_that_it_had(tmp_path, monkeypatch):
    problem, nodes = Problem(tmp_path, BOUNDED | {"grid": {"n": [90, 70]}}), []
    monkeypatch.setattr("fracmpi.control.newton.splitting.WHOLE_GRID", 0)

    class Interrupting(Work):
        def iteration(self, step):
            if len(set(nodes)) == 2:
                raise Stopped

    def counted(self, *arguments, at=Dual.at):
        nodes.append(count_nodes(self.rules))
        return at(self, *arguments)

    monkeypatch.setattr(Dual, "at", counted)
    solve(problem, Interrupting())
    (edges,) = read_checkpoint(problem.checkpoint)[1]["field rules"].values()
    reached, nodes[:] = count_nodes([GridPanels(own, 4) for own in edges]), []
    solve(problem, Work(), resume=True)
    assert nodes[0] < reached == nodes[1]  # the first only finds the scale of the residuals
    problem.assert_solved()


@pytest.mark.parametrize("name", KEPT)
def test_a_version_1_checkpoint_resumes(tmp_path, name):
    problem = KEPT[name][0](tmp_path)
    shutil.copy(ROOT / f"tests/data/version_1_{name}.h5", problem.checkpoint)
    states = read_checkpoint(problem.checkpoint)[1]
    work = solve(problem, Work(), resume=True)
    problem.assert_solved()
    if "history" in states:
        assert work.iterations[0] == len(states["history"]["steps"]) + 1
    else:
        ((task, done),) = [(task, each["done"]) for task, each in states.items() if "done" in each]
        assert work.rounds[0][0] == task
        assert work.rounds[0][1] > done


LONG = control((400, 5), tolerance=1e-3, control_region=[box([0.1, 0.1], [0.6, 0.9])])


@pytest.mark.parametrize("more", [{}, {"problem": {"alpha": 0.5, "gamma": 1e-2, "upper": 3}}])
def test_the_shortest_runs_on_panels_do_each_iteration_once(tmp_path, more):
    problem, series, names = Problem(tmp_path, LONG | more), Work(), set()
    with on_panels_from_the_start():
        for _ in range(30):
            solve(problem, series, resume=True, time_limit=0)
            if problem.output.exists():
                break
            names |= read_checkpoint(problem.checkpoint)[1].keys()
    problem.assert_solved()
    assert series.iterations == list(range(1, len(series.iterations) + 1))
    assert {"field panels", "history"} < names


def test_the_shortest_runs_without_a_grid_solve_on_each_mesh_once(tmp_path):
    case = control((5, 5), tolerance=1e-2, inclusion=[box([0.3, 0.3], [0.6, 1], conductivity=5)])
    problem, series = Problem(tmp_path, case | {"grid": {"domain": [[0, 1]] * 2}}), Work()
    solve(problem, Work())
    whole = load_result(problem.output)
    problem.output.unlink()
    levels = []
    while not problem.output.exists() and len(levels) < 60:
        solve(problem, series, resume=True, time_limit=0)
        if problem.checkpoint.exists():
            levels.append(read_checkpoint(problem.checkpoint)[1]["mesh"]["number"])
    resumed = load_result(problem.output)
    assert levels == sorted(levels) and levels[-1] > 1
    assert resumed.converged and len(series.iterations) <= 2 * whole.iterations
    assert (resumed.control - whole.control).norm() < 2e-2 * whole.control.norm()


def test_work_on_the_points_of_a_long_axis_goes_on_there(tmp_path):
    """Earlier releases had no panels."""
    problem = Problem(tmp_path, LONG)
    whole = solve(problem, Work())
    problem.output.unlink()
    runs = (solve(problem, Work(), resume=True, time_limit=0) for _ in range(10))
    first = next(run for run in runs if run.iterations)
    with on_panels_from_the_start():
        rest = solve(problem, Work(), resume=True)
    problem.assert_solved()
    assert first.iterations + rest.iterations == whole.iterations


if __name__ == "__main__":
    # PYTHONPATH=tests python tests/storage/test_resuming.py NAME...
    # Released checkpoints must go on resuming: run this only while their format is unreleased.
    import sys
    import tempfile
    from pathlib import Path

    for name in sys.argv[1:]:
        make, runs = KEPT[name]
        with tempfile.TemporaryDirectory() as folder:
            problem = make(Path(folder))
            for _ in range(runs):
                solve(problem, Work(), resume=True, time_limit=0)
            shutil.copy(problem.checkpoint, ROOT / f"tests/data/version_1_{name}.h5")
            print(name, list(read_checkpoint(problem.checkpoint)[1]))


def test_the_shortest_runs_compress_rough_data_once(tmp_path):
    entries = [ball([0.47, 0.52], 0.3), cylinder([0.1, 0.2], [0.8, 0.6], 0.1), BOXES["target"][0]]
    problem = Problem(tmp_path, BOXES | {"grid": {"n": [150, 60]}, "target": entries})
    with as_if_large():
        whole, series = solve(problem, Work()), Work()
        problem.output.unlink()
        for _ in range(len(whole.rounds) + 12):
            solve(problem, series, resume=True, time_limit=0)
            if problem.output.exists():
                break
    problem.assert_solved()
    assert series.rounds == whole.rounds
