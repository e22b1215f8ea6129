import numpy as np
import pytest
import pyttb
from file_targets import SHAPE, canonical, dense, expanded, grid, tucker
from numpy.testing import assert_allclose
from tensorly.cp_tensor import CPTensor
from tensorly.tucker_tensor import TuckerTensor

from fracmpi.errors import InputError
from fracmpi.parallel.job import Job
from fracmpi.results.field import Field
from fracmpi.targets.objects import object_summand
from fracmpi.targets.summand import Destination
from fracmpi.tensors.canonical import Canonical
from fracmpi.tensors.truncation import Accuracy
from fracmpi.tensors.tucker import Tucker

WEIGHTS, COLUMNS, CANONICAL = canonical()
CORE, FACTORS, TUCKER = tucker()
SPARSE = dense() * (dense() > 0.5)
POINTS = tuple(axis.points for axis in grid(SHAPE))


class CallableTensor(Canonical):
    def __call__(self, *coordinates):
        raise AssertionError("a tensor must not be sampled")


OBJECTS = {
    "array": (dense(), dense()),
    "permuted array": (dense((3, 5, 4)).transpose(1, 2, 0), dense((3, 5, 4)).transpose(1, 2, 0)),
    "strided array": (dense((10, 4, 3))[::-2], dense((10, 4, 3))[::-2]),
    "broadcast array": (np.broadcast_to(2, SHAPE), np.full(SHAPE, 2)),
    "unmasked array": (np.ma.array(dense()), dense()),
    "lists": (dense().tolist(), dense()),
    "Canonical": (Canonical(WEIGHTS, tuple(COLUMNS)), CANONICAL),
    "callable tensor": (CallableTensor(WEIGHTS, tuple(COLUMNS)), CANONICAL),
    "Tucker": (Tucker(CORE, tuple(FACTORS)), TUCKER),
    "Field": (Field(Tucker(CORE, tuple(FACTORS)), POINTS), TUCKER),
    "CPTensor": (CPTensor((WEIGHTS, COLUMNS)), CANONICAL),
    "TuckerTensor": (TuckerTensor((CORE, FACTORS)), TUCKER),
    "ktensor": (pyttb.ktensor(COLUMNS, WEIGHTS), CANONICAL),
    "ttensor": (pyttb.ttensor(pyttb.tensor(CORE), FACTORS), TUCKER),
    "sparse ttensor": (pyttb.ttensor(pyttb.tensor(CORE).to_sptensor(), FACTORS), TUCKER),
    "tensor": (pyttb.tensor(dense()), dense()),
    "sptensor": (pyttb.tensor(SPARSE).to_sptensor(), SPARSE),
    "empty sptensor": (pyttb.sptensor(shape=SHAPE), np.zeros(SHAPE)),
}
every_object = pytest.mark.parametrize("target, values", OBJECTS.values(), ids=OBJECTS)


@every_object
def test_objects_give_their_values(target, values):
    summand = object_summand(target, Destination(grid(SHAPE)))
    assert_allclose(expanded(summand), values, atol=1e-13)
    compressed = summand.compress(Accuracy(1e-12), Job(), "target")
    assert_allclose(compressed.tensor.full(), values, atol=1e-10)


@every_object
def test_a_wrong_shape_names_both(target, values):
    with pytest.raises(InputError, match=r"\(5, 4, 3\).*\(5, 4, 6\)"):
        object_summand(target, Destination(grid((5, 4, 6))))


def test_a_function_is_sampled():
    summand = object_summand(lambda x, y, z: 1 / (1 + x + y * z), Destination(grid(SHAPE)))
    x, y, z = np.ix_(*POINTS)
    compressed = summand.compress(Accuracy(1e-10), Job(), "target")
    assert_allclose(compressed.tensor.full(), 1 / (1 + x + y * z), atol=1e-8)


@pytest.mark.parametrize(
    "target, cause",
    [
        ("target.npy", "type str"),
        ((CORE, FACTORS), "type tuple"),
        ([[1, 2], [3]], "not an array of numbers"),
        (1j * dense(), "complex"),
        (np.ma.masked_less(dense(), 0), "masked value"),
        (Canonical(WEIGHTS * np.inf, tuple(COLUMNS)), "weights has an infinite value"),
        (Tucker(CORE[:1], tuple(FACTORS)), r"core has the shape \(1, 3, 2\).*\(2, 3, 2\)"),
    ],
)
def test_refusals(target, cause):
    with pytest.raises(InputError, match=cause):
        expanded(object_summand(target, Destination(grid(SHAPE))))
