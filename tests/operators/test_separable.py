import numpy as np
import pytest

from fracmpi.operators.separable.exponentials import fit

FUNCTIONS = {
    "slow power": lambda rho: rho**-0.05,
    "steep power": lambda rho: rho**-2.0,
    "growing": lambda rho: 1 + rho**1.5,
    "humped": lambda rho: rho / (1 + 1e-10 * rho**2),
    "poles at 45 degrees": lambda rho: rho**2 / (1 + 1e-10 * rho**4),
}


@pytest.mark.parametrize("name", FUNCTIONS)
@pytest.mark.parametrize("tolerance", [1e-3, 1e-7, 1e-11])
def test_the_stated_relative_error_holds_in_every_dimension(name, tolerance):
    function, random = FUNCTIONS[name], np.random.default_rng(0)
    fitted = fit(function, 10, 1e13, tolerance)
    assert fitted.error <= tolerance
    for d, count in (1, 3000), (2, 100), (3, 25), (4, 10):
        spectra = [10 / d * 1e12 ** np.append([0, 1], random.random(count)) for _ in range(d)]
        ratio = fitted.on(spectra).full() / function(sum(np.ix_(*spectra)))
        assert np.abs(ratio - 1).max() <= fitted.error


@pytest.mark.parametrize(("terms", "span", "best"), [(10, 1e4, 9.296e-6), (20, 1e6, 2.911e-8)])
def test_sums_for_the_reciprocal_are_short_beside_the_best_possible(terms, span, best):
    """Braess and Hackbusch's best absolute errors. A relative one asks `span` times more."""
    fitted, x = fit(np.reciprocal, 1, span, best), np.geomspace(1, span, 20_000)
    assert np.abs(fitted(x) - 1 / x).max() <= best
    assert terms < len(fitted.weights) <= 2.5 * terms


def test_a_function_with_a_jump_reports_its_failure():
    assert fit(lambda rho: np.where(rho < 300, 1.0, 2.0), 10, 1e5, 1e-6).error > 0.1
