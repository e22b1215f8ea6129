import tracemalloc

import numpy as np
import pytest
from cases import box, control, letter_h
from launching import ROOT

import fracmpi
from fracmpi.errors import InputError
from fracmpi.parallel.job import Job
from fracmpi.settings.geometry import grid_of
from fracmpi.settings.loading import load_case
from fracmpi.targets import union
from fracmpi.tensors.truncation import Accuracy


def union_of(boxes, n):
    case = load_case(control(n, target=[{"kind": "union", "boxes": boxes}]))
    return union.Union(case.target[0], grid_of(case))


def indicator(boxes, n):
    values = np.zeros(n)
    for each in boxes:
        sides = zip(n, each["lower"], each["upper"], strict=True)
        points = ((np.arange(1, size + 1) / (size + 1), a, b) for size, a, b in sides)
        values[np.ix_(*((a - 1e-13 <= x) & (x <= b + 1e-13) for x, a, b in points))] = 1
    return values


def random_boxes(count, dimension, longest):
    random = np.random.default_rng(count)
    corners = random.uniform(-0.1, 1, (count, dimension))
    return [box(lower, lower + random.uniform(0, longest, dimension)) for lower in corners]


def test_the_shipped_h_is_one_on_its_seams():
    case = load_case(ROOT / "inputs/h_shape_3d.toml", ["grid.n=[99,99,99]"])
    expected = indicator(letter_h(), (99,) * 3)
    assert expected[34, 49, 49] == 1  # where the left post meets the bar
    np.testing.assert_allclose(fracmpi.solve(case).target[...], expected, rtol=0, atol=1e-14)


@pytest.mark.parametrize("few_cells", [0, 2**18], ids=["sketched", "direct"])
@pytest.mark.parametrize(
    ("n", "boxes"),
    [
        ((50,), random_boxes(5, 1, 0.2)),
        ((61, 47), random_boxes(40, 2, 0.3)),
        ((23, 31, 19), random_boxes(30, 3, 0.6)),
        ((9, 8, 11, 7), random_boxes(20, 4, 0.7)),
        ((9, 9), [box([0.2, 0.2], [0.6, 0.6])] * 2 + [box([0.3, 0.3], [0.3, 0.9])]),
        ((9, 9), [box([20, 20], [35, 80]), box([0.31, 0], [0.32, 1]), box([-1, 0.5], [2, 2])]),
        ((9, 9), [box([20, 20], [35, 80])]),
    ],
)
def test_boxes_that_overlap_or_miss_the_grid(n, boxes, few_cells, monkeypatch):
    monkeypatch.setattr(union, "_FEW_CELLS", few_cells)
    summand, expected = union_of(boxes, n), indicator(boxes, n)
    terms = summand.exact()
    np.testing.assert_array_equal(terms.block(range(terms.count)).full(), expected)
    for accuracy in 1e-10, 0.2:
        found = summand.compress(Accuracy(accuracy), Job(), "union")
        error = np.linalg.norm(found.tensor.full() - expected)
        assert error <= min(found.bound + 1e-13, accuracy * np.linalg.norm(expected))


def test_hundreds_of_boxes_in_four_dimensions_take_little_memory():
    tracemalloc.start()
    summand = union_of(random_boxes(300, 4, 0.2), (4095,) * 4)
    found = summand.compress(Accuracy(1e-6), Job(max_rank=8), "union")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found.capped
    assert peak < 1e8


def test_too_many_pieces_are_refused(monkeypatch):
    monkeypatch.setattr(union, "MOST_PIECES", 50)
    with pytest.raises(InputError, match="more than 50 pieces"):
        union_of([box([k / 99] * 3, [0.5 + k / 99] * 3) for k in range(40)], (98,) * 3)
