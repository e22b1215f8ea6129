from functools import reduce

import numpy as np
import pytest

from fracmpi.paper.positive_multiplier import low_rank_multiplier

FUNCTIONS = {
    "decreasing": lambda rho: 1 / (1 + rho),
    "increasing": lambda rho: 1 / (1e-6 + 1 / rho),
    "humped": lambda rho: 1 / (rho**-0.5 + 1e-5 * rho**0.5),
    "steep": lambda rho: rho**-4.0,
}


def spectrum(count, top, seed):
    """Shuffled, and off the nodes of any fit."""
    inside = np.random.default_rng(seed).uniform(np.log(10), np.log(top), count - 2)
    return np.concatenate([np.exp(inside), [top, 10.0]])


def ratios(function, spectra, rank):
    multiplier = low_rank_multiplier(function, spectra, rank)
    assert multiplier.count <= rank
    assert multiplier.shape == tuple(map(len, spectra))
    return multiplier.full() / function(reduce(np.add.outer, spectra))


def spread(values):
    assert values.min() > 0
    return values.max() / values.min()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", FUNCTIONS)
@pytest.mark.parametrize(("dimension", "count"), [(2, 300), (3, 60), (4, 25)])
def test_is_positive_at_low_ranks_and_close_at_high_ones(name, dimension, count):
    spectra = [spectrum(count + mode, 1e13, mode) for mode in range(dimension)]
    spectra[0][0] = 0.0
    low, high = (spread(ratios(FUNCTIONS[name], spectra, rank)) for rank in (2, 32))
    assert high < min(low, 1.5)


def test_rank_one_is_near_the_best_possible():
    """No outer product changes f(a, a) f(b, b) / f(a, b)^2, which bounds the spread from below."""
    lam, function = spectrum(400, 1e6, 0), FUNCTIONS["decreasing"]
    best = np.sqrt(function(20) * function(2e6)) / function(10 + 1e6)
    assert best <= spread(ratios(function, [lam, lam], 1)) < 1.1 * best


def test_ratio_is_centred_whatever_the_units():
    spectra = [1e-40 * spectrum(100, 1e6, mode) for mode in range(2)]
    ratio = ratios(lambda rho: 1e120 / rho**2, spectra, 3)
    assert ratio.min() * ratio.max() == pytest.approx(1, rel=0.1)


@pytest.mark.parametrize("others", [[], [np.array([3.0])], [np.zeros(2), np.full(3, 5.0)]])
def test_is_exact_when_only_one_axis_varies(others):
    ratio = ratios(FUNCTIONS["humped"], [*others, spectrum(50, 1e9, 0)], 1)
    np.testing.assert_allclose(ratio, 1, rtol=1e-13)


def test_short_and_constant_axes():
    spectra = [np.array([2.0, 1.0]), np.array([0.0]), spectrum(500, 1e9, 0)]
    assert spread(ratios(FUNCTIONS["decreasing"], spectra, 4)) < 1.05
