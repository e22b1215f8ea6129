import numpy as np
import pytest
import pyttb
import scipy.sparse
import xarray
from file_targets import SHAPE, canonical, dense, expanded, grid, passed, train, tucker
from numpy.testing import assert_allclose
from tensorly.cp_tensor import CPTensor
from tensorly.parafac2_tensor import Parafac2Tensor
from tensorly.tr_tensor import TRTensor
from tensorly.tt_matrix import TTMatrix
from tensorly.tt_tensor import TTTensor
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
CORES, TRAIN = train()
SPARSE = dense() * (dense() > 0.5)
COLUMNS_2 = [np.ones((5, 2)), np.eye(2), np.ones((3, 2))]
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
    "TTTensor": (TTTensor(CORES), TRAIN),
    "DataArray": (xarray.DataArray(dense().T, dims=("z", "y", "x")), dense()),
    "SciPy sparse": (scipy.sparse.coo_array(SPARSE), SPARSE),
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
        (xarray.Dataset({"t": ("x", [1.0])}), "one of its variables: 't'"),
        (Parafac2Tensor((None, COLUMNS_2, [np.eye(4, 2)] * 5)), "Parafac2Tensor.*full array"),
        (TRTensor(train((2, 3, 4, 2))[0]), "not a tensor train"),
        (TTMatrix([np.ones((1, 5, 4, 2)), np.ones((2, 3, 1, 1))]), "TTMatrix.*full array"),
        (np.ma.masked_less(dense(), 0), "masked value"),
        (Canonical(WEIGHTS * np.inf, tuple(COLUMNS)), "weights has an infinite value"),
        (Tucker(CORE[:1], tuple(FACTORS)), r"core has the shape \(1, 3, 2\).*\(2, 3, 2\)"),
    ],
)
def test_refusals(target, cause):
    with pytest.raises(InputError, match=cause):
        expanded(object_summand(target, Destination(grid(SHAPE))))


def test_parafac2_is_refused_even_where_its_factors_fit_the_grid():
    model = Parafac2Tensor((None, COLUMNS_2, [np.array([[0.0, 1], [1, 0]])] * 5))
    with pytest.raises(InputError, match="full array"):
        passed(model, (5, 2, 3))


class WithMask:
    """As the containers of astronomers have it: `__array__` gives the numbers alone."""

    def __init__(self, array):
        self.numbers, self.mask = array.data, array.mask

    def __array__(self, dtype=None, copy=None):
        return self.numbers


MASKED = np.ma.masked_greater(dense(), 1)


@pytest.mark.parametrize(
    "given",
    [
        MASKED,
        list(MASKED),
        [list(plane) for plane in MASKED],
        WithMask(MASKED),
        xarray.DataArray(MASKED),
        scipy.sparse.coo_array(MASKED.filled(np.nan)),
        lambda x, y, z: MASKED,
        lambda x, y, z: MASKED.filled(np.nan),
    ],
)
def test_a_mask_counts_wherever_it_is(given):
    with pytest.raises(InputError, match="`fill`"):
        expanded(passed(given))
    assert_allclose(expanded(passed(given, fill=7.0)), MASKED.filled(7.0))


def test_a_function_may_be_masked_where_it_is_not_observed():
    def root(x, y, z):
        return np.ma.sqrt(x - 0.4)

    values = expanded(passed(root, observed=[((0.45, 0, 0), (1, 1, 1))]))
    assert_allclose(values[2:, 0, 0], np.sqrt(POINTS[0][2:] - 0.4))
    with pytest.raises(InputError, match=r"x = 0.333.*masked"):
        expanded(passed(root, observed=[((0.3, 0, 0), (1, 1, 1))]))
