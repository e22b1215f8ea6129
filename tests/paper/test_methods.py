from functools import reduce

import h5py
import numpy as np
import pytest

from fracmpi.errors import InputError
from fracmpi.methods import (
    Canonical,
    Mixed,
    Tucker,
    canonical_to_tucker,
    multigrid_tucker,
    sinc_power,
    tucker_to_canonical,
    tucker_to_mixed,
)


def expand(tensor):
    """By einsum, not by the kernels under test."""
    if isinstance(tensor, Mixed):
        return expand(Tucker(expand(tensor.core), tensor.factors))
    d = len(tensor.factors)
    if isinstance(tensor, Canonical):
        operands = [x for m, factor in enumerate(tensor.factors) for x in (factor, [m, d])]
        return np.einsum(tensor.weights, [d], *operands, range(d))
    operands = [x for m, factor in enumerate(tensor.factors) for x in (factor, [m, d + m])]
    return np.einsum(tensor.core, range(d, 2 * d), *operands, range(d), optimize=True)


def distance(tensor, array):
    return np.linalg.norm(expand(tensor) - array) / np.linalg.norm(array)


def eigenvalues(n):
    return 4 * (n + 1) ** 2 * np.sin(np.pi * np.arange(1, n + 1) / (2 * n + 2)) ** 2


def gaussians(shape, count):
    generator = np.random.default_rng(count)
    offsets = [np.linspace(0, 1, n)[:, None] - generator.random(count) for n in shape]
    return Canonical(generator.standard_normal(count), tuple(np.exp(-8 * x**2) for x in offsets))


def least_error(array, ranks):
    """No tensor of these ranks is closer, by the Eckart-Young theorem for each unfolding."""
    unfoldings = (np.moveaxis(array, m, 0).reshape(n, -1) for m, n in enumerate(array.shape))
    values = (np.linalg.svd(unfolding, compute_uv=False) for unfolding in unfoldings)
    tails = (np.linalg.norm(s[rank:]) for s, rank in zip(values, ranks, strict=True))
    return max(tails) / np.linalg.norm(array)


@pytest.mark.parametrize("tolerance", [0.5, 1e-3, 1e-8, 1e-13])
@pytest.mark.parametrize("exponent", [-4, -1, -0.5, -0.01, 0, 0.1, 1 - 1e-12, 1, 1.5, 4])
def test_sinc_power_keeps_its_bound_at_every_entry(exponent, tolerance):
    spectra = [np.geomspace(7, 1e13, 300), np.array([0, 1e5]), eigenvalues(3)]
    exact = reduce(np.add.outer, spectra) ** exponent
    assert np.abs(expand(sinc_power(spectra, exponent, tolerance)) / exact - 1).max() <= tolerance


def test_sinc_power_is_a_power_of_the_matrix():
    second_difference = 36 * (2 * np.eye(5) - np.eye(5, k=1) - np.eye(5, k=-1))
    laplacian = np.kron(second_difference, np.eye(5)) + np.kron(np.eye(5), second_difference)
    lam, vectors = np.linalg.eigh(second_difference)
    root = sinc_power([lam, lam], 0.5, 1e-12)
    matrix = sum(
        weight * np.kron((vectors * a) @ vectors.T, (vectors * b) @ vectors.T)
        for weight, a, b in zip(root.weights, *(factor.T for factor in root.factors), strict=True)
    )
    np.testing.assert_allclose(matrix @ matrix, laplacian, atol=1e-9)


def test_sinc_ranks_are_logarithmic_and_follow_the_lemma():
    small, large = ([eigenvalues(n)] * 3 for n in (63, 4095))
    inverse = sinc_power(small, -0.25).count
    assert sinc_power(large, -0.25).count < 2 * inverse < 100
    assert sinc_power(small, 0.75).count == 3 * inverse
    assert sinc_power(small, 1.75).count == 6 * inverse


@pytest.mark.parametrize("tolerance", [1e-2, 1e-6, 1e-12])
@pytest.mark.parametrize("shape", [(40,), (60, 45), (30, 25, 20), (9, 10, 11, 8)])
def test_canonical_to_tucker_keeps_its_bound_with_nearly_least_ranks(shape, tolerance):
    tensor = gaussians(shape, 2500 if len(shape) == 2 else 200)
    array, tucker = expand(tensor), canonical_to_tucker(tensor, tolerance)
    assert distance(tucker, array) <= tolerance
    assert least_error(array, [rank - 1 for rank in tucker.ranks]) > tolerance / 10
    for factor in tucker.factors:
        np.testing.assert_allclose(factor.T @ factor, np.eye(factor.shape[1]), atol=1e-13)


def test_no_terms_and_zero_cores_give_zero():
    tucker = canonical_to_tucker(gaussians((5, 6, 7), 0), 1e-6)
    np.testing.assert_array_equal(expand(tucker_to_canonical(tucker)), np.zeros((5, 6, 7)))


@pytest.mark.parametrize("ranks", [(3,), (5, 3), (4, 6, 3), (3, 5, 2, 4), (14, 2, 3)])
def test_tucker_to_canonical_keeps_its_bounds_with_skewed_factors(ranks):
    generator = np.random.default_rng(len(ranks))
    factors = tuple(generator.standard_normal((11, r)) * 3.0 ** np.arange(r) for r in ranks)
    tucker = Tucker(generator.standard_normal(ranks), factors)
    array, exact = expand(tucker), tucker_to_canonical(tucker)
    assert distance(exact, array) < 1e-14
    assert exact.count <= np.prod(ranks) / max(ranks)
    rough = tucker_to_canonical(tucker, 0.1)
    assert distance(rough, array) <= 0.1
    assert distance(rough.block(range(rough.count - 1)), array) > 0.1


def test_mixed_format_round_trip():
    tensor = gaussians((30, 25, 20), 50)
    array = expand(tensor)
    mixed = tucker_to_mixed(canonical_to_tucker(tensor, 1e-9), 1e-9)
    assert mixed.shape == array.shape
    np.testing.assert_allclose(mixed.full(), expand(mixed), atol=1e-13)
    assert distance(mixed, array) <= 2e-9
    assert distance(canonical_to_tucker(mixed, 1e-9), array) <= 3e-9


@pytest.mark.parametrize("rank", [1, 4, 9])
@pytest.mark.parametrize("shape", [(300, 257), (63, 80, 41), (24, 3, 20, 27)])
def test_multigrid_tucker_is_nearly_best(shape, rank):
    array = reduce(np.add.outer, map(eigenvalues, shape)) ** -0.5
    tucker = multigrid_tucker(array, rank)
    assert tucker.ranks == tuple(min(rank, n) for n in shape)
    assert distance(tucker, array) <= np.sqrt(len(shape)) * least_error(array, tucker.ranks)


def test_multigrid_tucker_finds_what_no_coarse_grid_sees(tmp_path):
    array = np.zeros((50, 60, 40), np.float32)
    array[37, 51, 29], array[11, 33, 39] = 1, -2
    with h5py.File(tmp_path / "array.h5", "w") as file:
        tucker = multigrid_tucker(file.create_dataset("a", data=array), (2, 3, 2))
    assert distance(tucker, array) < 1e-14


ONES = np.ones((4, 2))


@pytest.mark.parametrize(
    ("function", "arguments", "cause"),
    [
        (sinc_power, ([[0, 1], [0, 2]], -0.5), "singular"),
        (sinc_power, ([[-1, 1]], -0.5), "below zero"),
        (sinc_power, ([[1, np.nan]], -0.5), "NaN"),
        (sinc_power, ([[1, 2]], 7), "exponent"),
        (sinc_power, ([[1, 2]], 0.5, 0), "tolerance"),
        (canonical_to_tucker, (Canonical(np.ones(3), (ONES, ONES)), 0.1), r"\[3, 3\] columns"),
        (canonical_to_tucker, (Canonical(np.ones(2), (ONES, 1j * ONES)), 0.1), "factor 1 .* real"),
        (canonical_to_tucker, (ONES, 0.1), "not ndarray"),
        (tucker_to_canonical, (Tucker(np.ones((2, 2)), (ONES,)),), "core"),
        (multigrid_tucker, (ONES, 0), "rank"),
        (multigrid_tucker, (ONES, (1, 1, 1)), "rank"),
        (multigrid_tucker, (np.ones(5), 1), "two or more"),
        (multigrid_tucker, (np.inf * ONES, 1), "infinity"),
    ],
)
def test_bad_arguments_are_named(function, arguments, cause):
    with pytest.raises(InputError, match=cause):
        function(*arguments)
