import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import along_axes

from fracmpi.parallel.job import Job
from fracmpi.tensors import linalg
from fracmpi.tensors.canonical import Canonical
from fracmpi.tensors.products import SeparableProduct, slice_product
from fracmpi.tensors.sketching import truncate
from fracmpi.tensors.truncation import Accuracy, add
from fracmpi.tensors.tucker import Tucker, inner

seeded = settings(derandomize=True, deadline=None, max_examples=60, database=None)
seeds = st.integers(0, 2**32).map(np.random.default_rng)
shapes = st.integers(1, 4).flatmap(
    lambda d: st.lists(st.integers(1, (90, 90, 45, 14)[d - 1]), min_size=d, max_size=d)
)
tolerances = st.sampled_from([1e-1, 1e-3, 1e-6, 1e-9, 1e-12])
scales = st.sampled_from([1.0, 1e-200, 1e200])


def random_canonical(random, shape, scale=1.0):
    count = random.integers(1, 120)
    weights = scale * random.uniform(0.2, 0.9) ** np.arange(count)
    return Canonical(weights, tuple(random.normal(size=(n, count)) for n in shape))


def random_tucker(random, shape):
    ranks = random.integers(1, 7, len(shape))
    factors = tuple(random.normal(size=size) for size in zip(shape, ranks, strict=True))
    return Tucker(random.normal(size=ranks), factors)


def dense(tensor):
    if isinstance(tensor, Tucker):
        return along_axes(tensor.factors, tensor.core)
    modes = "abcd"[: len(tensor.shape)]
    return np.einsum(
        f"k,{','.join(m + 'k' for m in modes)}->{modes}", tensor.weights, *tensor.factors
    )


def assert_within(truncated, exact, tolerance, scale=1.0):
    error = np.linalg.norm((dense(truncated.tensor) - exact) / scale)
    size = np.linalg.norm(exact / scale)
    assert error <= tolerance * size
    assert error <= 1.001 * truncated.bound / scale + 4e-15 * size
    for factor in truncated.tensor.factors:
        np.testing.assert_allclose(factor.T @ factor, np.eye(factor.shape[1]), atol=1e-13)


@seeded
@given(seeds, shapes, tolerances, scales)
def test_a_canonical_sum_is_truncated_within_its_bound(random, shape, tolerance, scale):
    terms = random_canonical(random, shape, scale)
    truncated = truncate([terms], Accuracy(tolerance), Job(), expected_rank=2)
    assert_within(truncated, dense(terms), tolerance, scale)


@seeded
@given(seeds, shapes, tolerances)
def test_both_forms_of_a_product_are_truncated_within_their_bound(random, shape, tolerance):
    tensor, multiplier = random_tucker(random, shape), random_canonical(random, shape)
    separable = truncate([SeparableProduct(multiplier, tensor)], Accuracy(tolerance), Job())
    assert_within(separable, dense(multiplier) * dense(tensor), tolerance)

    spectra = [random.uniform(1, 100, n) for n in shape]
    sliced = truncate([slice_product(np.sqrt, spectra, tensor)], Accuracy(tolerance), Job())
    assert_within(sliced, np.sqrt(sum(np.ix_(*spectra))) * dense(tensor), tolerance)


@seeded
@given(seeds, shapes)
def test_inner_products_match_dense_ones(random, shape):
    right = random_tucker(random, shape)
    for left in random_tucker(random, shape), random_canonical(random, shape):
        a, b = dense(left), dense(right)
        rounding = 1e-13 * np.linalg.norm(a) * np.linalg.norm(b)
        assert inner(left, right, Job()) == pytest.approx(np.vdot(a, b), abs=rounding)


def test_ranks_are_close_to_the_least_possible():
    x = np.linspace(0, 1, 120)
    bumps = np.exp(-(((x[:, None] - np.linspace(0, 1, 500)) / 0.08) ** 2))
    random = np.random.default_rng(0)
    terms = Canonical(
        random.normal(size=500), tuple(random.permutation(bumps, axis=1) for _ in "xyz")
    )
    values = np.linalg.svd(terms.full().reshape(120, -1), compute_uv=False)
    least = np.sum(np.sqrt(np.cumsum(values[::-1] ** 2)) > 1e-8 * np.linalg.norm(values))
    assert least <= truncate([terms], Accuracy(1e-8), Job()).tensor.ranks[0] <= least + 2


def test_a_difference_below_what_gram_matrices_resolve_is_measured():
    random = np.random.default_rng(0)
    large, small = (random_tucker(random, (40, 30, 20)) for _ in range(2))
    near = add([large, small.scaled(1e-11)], Accuracy(), Job()).tensor
    difference = add([near, large.scaled(-1)], Accuracy(1e-3), Job())
    assert difference.norm == pytest.approx(1e-11 * np.linalg.norm(dense(small)), rel=1e-2)


def test_a_capped_truncation_says_so_and_owns_its_error():
    random = np.random.default_rng(0)
    terms = Canonical(np.ones(200), tuple(random.normal(size=(60, 200)) for _ in "xyz"))
    truncated = truncate([terms], Accuracy(1e-6), Job(max_rank=10))
    assert truncated.capped
    assert truncated.tensor.ranks == (10, 10, 10)
    assert np.linalg.norm(dense(truncated.tensor) - dense(terms)) <= truncated.bound


def test_the_svd_falls_back_when_lapack_does_not_converge(monkeypatch):
    def fail(*args, **options):
        raise np.linalg.LinAlgError

    monkeypatch.setattr(np.linalg, "svd", fail)
    np.testing.assert_allclose(linalg.svd(np.diag([1.0, 3.0]))[1], [3, 1])
