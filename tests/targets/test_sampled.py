"""Sampled targets against every value of a grid, or against terms that are known exactly."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fracmpi.axes.grid import GridAxis
from fracmpi.errors import InputError, Stopped
from fracmpi.parallel.communicator import Communicator
from fracmpi.parallel.job import Job
from fracmpi.parallel.journal import Journal
from fracmpi.settings.entries import FormulaTarget
from fracmpi.targets import sampled
from fracmpi.targets.datum import Datum, Weighted
from fracmpi.targets.sampled import callable_summand, formula_summand
from fracmpi.targets.sampling.subgrids import Strata, graded
from fracmpi.targets.summand import Destination
from fracmpi.targets.vanishing import vanishing_entries
from fracmpi.tensors.truncation import Accuracy

pytestmark = pytest.mark.filterwarnings("error")


def grid(*shape):
    return tuple(map(GridAxis, shape))


def formula(expression, *shape):
    return formula_summand(FormulaTarget(expression=expression), Destination(grid(*shape)))


def compress(summand, relative, **job):
    return summand.compress(Accuracy(relative), Job(**job), "target")


def error_at_every_point(result, function, axes):
    first, *others = (axis.points for axis in axes)
    core = result.tensor.core
    for factor in result.tensor.factors[1:]:
        core = np.tensordot(core, factor, (1, 1))
    slices = zip(first, result.tensor.factors[0], strict=True)
    misses = (function(x, *np.ix_(*others)) - np.tensordot(row, core, 1) for x, row in slices)
    return math.hypot(*map(np.linalg.norm, misses))


def coordinates(columns):
    """The columns in an orthonormal basis of their span.

    Gram-Schmidt with pairwise sums, because LAPACK's QR of long columns loses 1e-14.
    """
    rows = columns.T.copy()
    triangle = np.zeros((len(rows), len(rows)))
    for k, row in enumerate(rows):
        triangle[k, k] = math.sqrt(np.sum(row * row))
        row /= triangle[k, k] or 1.0
        triangle[k, k + 1 :] = np.sum(rows[k + 1 :] * row, axis=1)
        rows[k + 1 :] -= np.outer(triangle[k, k + 1 :], row)
    return triangle


def error_against_terms(result, factors):
    """The distance to the 3D tensor with these canonical factors, in a joint orthonormal basis."""
    pairs = zip(factors, result.tensor.factors, strict=True)
    joint = [coordinates(np.hstack(pair)) for pair in pairs]
    count = factors[0].shape[1]
    exact = np.einsum("ak,bk,ck->abc", *(r[:, :count] for r in joint))
    found = np.einsum("ijk,ai,bj,ck", result.tensor.core, *(r[:, count:] for r in joint))
    return np.linalg.norm(exact - found)


def assert_meets(result, error, relative):
    assert not result.capped
    assert error <= result.bound <= relative * result.norm + result.rounding
    assert result.rounding <= 1e-13 * result.norm


@pytest.mark.parametrize("shape", [(1,), (500,), (30, 41), (9, 20, 1), (12, 31, 14), (5, 6, 7, 8)])
def test_small_grids_are_visited_whole(shape):
    def function(*coordinates):
        return 1 / (0.05 + sum((i + 1) * x for i, x in enumerate(coordinates)))

    summand = callable_summand(function, grid(*shape))
    result = compress(summand, 1e-9)
    assert_meets(result, error_at_every_point(result, function, summand.grid), 1e-9)
    assert summand.exact().count == max(shape)


@pytest.mark.parametrize(
    ("function", "shape", "relative"),
    [
        (lambda x, y, z: 1 / (0.05 + x + y * z), (341, 330, 321), 1e-12),
        (lambda x, y, z: 1 / np.sqrt(x * x + y * y + z * z), (341, 330, 321), 1e-8),
        (lambda x, y, z: np.tanh(10 * (x + y - z)), (2000, 6000, 3), 1e-4),
        (lambda x, y: np.sin(40 * x * y) * 1e-120, (5000, 7000), 1e-6),
        (lambda x, y, z, w: np.exp(-x * w / (0.3 + y + z)), (90, 80, 70, 75), 1e-7),
    ],
)
def test_the_error_of_sampling_is_within_its_bound(function, shape, relative):
    summand = callable_summand(function, grid(*shape))
    assert summand.exact() is None
    result = compress(summand, relative)
    assert_meets(result, error_at_every_point(result, function, summand.grid), relative)
    for factor in result.tensor.factors:
        assert_allclose(factor.T @ factor, np.eye(factor.shape[1]), atol=1e-13)


def bump(centre, width):
    return lambda t: np.exp(-((t - centre) ** 2) / (2 * width**2))


@pytest.mark.parametrize(
    "feature",
    [
        (bump(0.31, 1e-3), bump(0.62, 1e-3), bump(0.47, 1e-3)),
        (bump(0.31, 1e-4), np.cos, bump(0.47, 1e-4)),
        (np.sin, bump(0.62, 1e-5), np.cos),
    ],
    ids=["bump", "tube", "layer"],
)
def test_narrow_features_are_found_on_a_smooth_background(feature):
    terms = [(np.exp, np.cos, np.exp), (np.sqrt, np.exp, np.sin), feature]
    summand = callable_summand(
        lambda x, y, z: sum(f(x) * g(y) * h(z) for f, g, h in terms), grid(20000, 20000, 20000)
    )
    result = compress(summand, 1e-8)
    points = summand.grid[0].points
    factors = [np.column_stack([term[axis](points) for term in terms]) for axis in range(3)]
    assert_meets(result, error_against_terms(result, factors), 1e-8)


def test_a_formula_shows_where_a_feature_without_tails_is():
    summand = formula(
        "x + (0.3 < x & 0.2 < y < 0.2002 & x < 0.3002 & abs(z - 0.7) < 1e-4)", *[20000] * 3
    )
    result = compress(summand, 1e-10)
    t = summand.grid[0].points
    sides = [(t > 0.3) & (t < 0.3002), (t > 0.2) & (t < 0.2002), abs(t - 0.7) < 1e-4]
    factors = [np.column_stack(pair) for pair in zip([t, t**0, t**0], sides, strict=True)]
    assert_meets(result, error_against_terms(result, factors), 1e-10)


def test_the_values_needed_do_not_grow_like_the_grid():
    def function(x, y, z):
        counts.append(np.broadcast(x, y, z).size)
        return 1 / (0.05 + x + y * z)

    counts = []
    assert not compress(callable_summand(function, grid(65535, 65535, 65535)), 1e-8).capped
    assert sum(counts) < 1e8


def test_noise_in_the_values_is_rounding_and_is_not_chased():
    result = compress(formula("(x + y + 1e3) - 1e3", 6000, 6001), 1e-14)
    assert not result.capped
    assert max(result.tensor.ranks) < 10  # 2, and the strongest patterns in the rounding errors
    assert 1e-14 < result.rounding / result.norm < 1e-12


def test_a_ball_is_capped_with_the_accuracy_reached():
    def ball(x, y, z):
        return 1.0 * ((x - 0.41) ** 2 + (y - 0.52) ** 2 + (z - 0.47) ** 2 < 0.16)

    summand = callable_summand(ball, grid(8191, 8191, 8191))
    result = compress(summand, 1e-8)
    indices = np.random.default_rng(0).integers(8191, size=(3, 20000))
    rows = [factor[i] for factor, i in zip(result.tensor.factors, indices, strict=True)]
    found = np.einsum("abc,ia,ib,ic->i", result.tensor.core, *rows, optimize=("greedy", 10**9))
    error = math.sqrt(8191**3 * np.mean((ball(*summand.grid[0].points[indices]) - found) ** 2))
    assert result.capped
    assert result.bound / 4 < error < result.bound


def test_the_largest_rank_is_respected():
    summand = formula("1/(0.05 + x + y)", 6000, 6001)
    result = compress(summand, 1e-10, max_rank=4)
    assert result.capped and result.tensor.ranks == (4, 4)
    error = error_at_every_point(result, lambda x, y: 1 / (0.05 + x + y), summand.grid)
    assert error <= result.bound * (1 + 1e-9)


@pytest.mark.parametrize("shape", [(9,), (9, 9), (6000, 6000)])
def test_zero(shape):
    result = compress(formula("0*x", *shape), 1e-8)
    assert (result.norm, result.bound, result.capped) == (0, 0, False)


def test_a_stopped_run_resumes_from_its_last_round(monkeypatch):
    class Stopping(Journal):
        def record(self, name, state):
            saved[name] = state()
            rounds.append(saved[name]["round"])
            if len(rounds) == 1:
                raise Stopped

        def recall(self, name):
            return saved.get(name)

    monkeypatch.setattr(sampled, "WHOLE_GRID_POINTS", 0)
    saved, rounds, summand = {}, [], formula("sin(60*x*y)", 300, 400)
    with pytest.raises(Stopped):
        compress(summand, 1e-9, journal=Stopping())
    result = compress(summand, 1e-9, journal=Stopping())
    assert rounds[:2] == [1, 2]
    error = error_at_every_point(result, lambda x, y: np.sin(60 * x * y), summand.grid)
    assert_meets(result, error, 1e-9)


@pytest.mark.parametrize("n", [7, 8191])
def test_a_pole_at_one_grid_point_is_refused(n):
    with pytest.raises(InputError, match=r"inf at x = 0.5, y = 0.25, z = 0.75"):
        compress(formula("1/hypot(x - 0.5, y - 0.25, z - 0.75)", n, n, n), 1e-6)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda x: x, "given 2 arrays of coordinates, raised TypeError"),
        (lambda x, y: math.sin(x), "raised TypeError"),
        (lambda x, y: 1j * x, "real numbers, not complex128"),
        (lambda x, y: None, "real numbers"),
        (lambda x, y: x.ravel(), "returned the shape"),
        (lambda x, y: np.log(x - y), "not finite"),
    ],
)
def test_a_function_that_misbehaves_is_refused(function, message):
    with pytest.raises(InputError, match=message):
        compress(callable_summand(function, grid(5, 5)), 1e-6)


def test_strata_estimate_sums_of_squares_without_bias():
    random = np.random.default_rng(1)
    squares, density = random.random(1000) ** 4, graded(1000, [0, 300])
    draws = [Strata.draw(density, 40, random, alone=[777]) for _ in range(2000)]
    estimates = [strata.weights**2 @ squares[strata.indices] for strata in draws]
    assert abs(np.mean(estimates) - squares.sum()) < 4 * np.std(estimates) / math.sqrt(2000)
    assert all({0, 300, 777} <= set(strata.indices) for strata in draws)


def test_a_tube_that_one_search_met_is_in_every_later_fit():
    n = 2**14 - 1
    x = GridAxis(n).points
    i = round(5 * (n - 1) / 63 - 0.5)  # on the coarse subgrid of the search for zero data

    def tube(at_x, at_y, at_z):
        return (at_x == x[i]) * (at_y == x[i]) * (1 + 0 * at_z)

    summand, job = callable_summand(tube, grid(n, n, n)), Job(Communicator())
    datum = Datum("target", [Weighted("target", 1.0, summand)], summand.grid)
    assert not [*vanishing_entries(datum, job.comm)]
    assert summand.compress(Accuracy(1e-6), job, "").norm == pytest.approx(math.sqrt(n))


def test_every_one_of_many_narrow_boxes_in_a_formula_is_found():
    n = 2**14 - 1
    centres = GridAxis(n).points[np.random.default_rng(0).choice(n, (24, 3), replace=False)]
    boxes = (
        f"(abs(x - {x}) < 1e-5)*(abs(y - {y}) < 1e-5)*(abs(z - {z}) < 1e-5)" for x, y, z in centres
    )
    found = formula(" + ".join(boxes), n, n, n).compress(Accuracy(1e-3), Job(Communicator()), "")
    assert found.norm == pytest.approx(math.sqrt(len(centres)), rel=1e-3)


@pytest.mark.parametrize("shape", [(9000, 1, 1), (1, 9000, 1), (1, 1, 9000), (1, 1, 1)])
def test_a_line_across_any_axes_is_kept_whole_without_a_sketch(monkeypatch, shape):
    monkeypatch.delattr(sampled, "truncate_data")
    result = compress(formula("x - 2*y + 4*z**2", *shape), 1e-6)
    assert result.error == 0
    assert error_at_every_point(result, lambda x, y, z: x - 2 * y + 4 * z**2, grid(*shape)) < 1e-12
