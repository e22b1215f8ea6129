"""Powers of a Kronecker sum by sinc quadrature, with an error bound known beforehand."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fracmpi.arrays import Array
from fracmpi.errors import InputError
from fracmpi.methods.arguments import number_between, real_array
from fracmpi.operators.separable.exponentials import ExponentialSum
from fracmpi.tensors.canonical import Canonical


def sinc_power(spectra: Sequence[Array], exponent: float, tolerance: float = 1e-8) -> Canonical:
    r"""The eigenvalues of a power of A, where A is a sum of operators that each act on one axis.

    The entry `(i, j, ...)` is `(spectra[0][i] + spectra[1][j] + ...)**exponent`. A negative power
    is the trapezoidal (sinc) rule in `log(t)` for

    .. math:: \rho^{-a} = \frac{1}{\Gamma(a)} \int_0^\infty t^{a-1} e^{-t \rho} \, dt,

    which has `R = O(log(1/tolerance) log(cond(A)/tolerance))` terms. A positive power is
    `A^m A^(exponent - m)` with `m = ceil(exponent)`, as in the paper's Lemma 4.1. On d axes that
    has `d R` terms for m = 1, and `d (d + 1) R / 2` for m = 2. Not collective.

    Args:
        spectra: For each axis, a vector of its operator's eigenvalues. None may be negative.
        exponent: The power, from -4 to 4.
        tolerance: The relative error allowed in every single entry, from 1e-13 to 0.5.

    Returns:
        A `Canonical` tensor, none of whose terms is negative.

    Raises:
        InputError: If an argument is wrong, or A is singular.

    Example:
        >>> import numpy as np
        >>> from fracmpi.methods import sinc_power
        >>> spectrum = np.arange(1, 101) ** 2
        >>> power = sinc_power([spectrum, spectrum], -0.5, tolerance=1e-8)
        >>> exact = (spectrum[:, None] + spectrum) ** -0.5
        >>> print(np.abs(power.full() / exact - 1).max() <= 1e-8)
        True
    """
    exponent = number_between("exponent", exponent, -4, 4)
    tolerance = number_between("tolerance", tolerance, 1e-13, 0.5)
    spectra = [real_array(f"spectrum {axis}", values, 1) for axis, values in enumerate(spectra)]
    if not all(len(spectrum) and spectrum.min() >= 0 for spectrum in spectra):
        raise InputError("each spectrum must hold at least one eigenvalue, and none below zero")
    lowest, highest = (float(sum(map(end, spectra))) for end in (np.min, np.max))
    if lowest == 0:
        raise InputError("the operator is singular: its lowest eigenvalues add up to zero")

    whole = max(math.ceil(exponent), 0)
    rule = _quadrature(whole - exponent, highest / lowest, tolerance)
    scaled = replace(rule, weights=rule.weights * lowest**exponent, unit=lowest, power=whole)
    return scaled.on(spectra)


def _quadrature(a: float, span: float, tolerance: float) -> ExponentialSum:
    """`rho^-a` on `[1, span]`. The step and the two ends each get 0.3 of the tolerance."""
    if a == 0:
        return ExponentialSum(np.ones(1), np.zeros(1), error=0.0)
    share = 0.3 * tolerance
    step = _step(a, share)
    density = step / math.gamma(a)

    def sum_downwards(power: float) -> float:
        return density / -math.expm1(-power * step)

    # The nodes up to `first` are infinitely many, and decay slowly for a small `a`. One exponential
    # with their total weight and mean rate replaces them, with an error of second order.
    first = (2 * share / sum_downwards(a + 2)) ** (1 / (a + 2)) / span
    merged_weight = first**a * sum_downwards(a)
    merged_rate = first * sum_downwards(a + 1) / sum_downwards(a)

    # Past t = a, a term's relative size is largest at rho = 1.
    rates = np.exp(np.arange(math.log(first) + step, math.log(200), step))
    weights = density * rates**a
    tails = np.cumsum((weights * np.exp(-rates))[::-1])[::-1]
    kept = (tails > share) | (rates < a)
    return ExponentialSum(
        np.append(merged_weight, weights[kept]),
        np.append(merged_rate, rates[kept]),
        error=tolerance,
    )


def _step(a: float, error: float) -> float:
    """The longest h for which the infinite rule is within a relative `error` for every rho.

    The integrand is analytic for |Im u| < pi/2, and a strip of half-width s gives the bound
    `2 cos(s)^-a / (exp(2 pi s / h) - 1)`.
    """
    strips = np.linspace(0.5, 1.57, 108)
    return float(np.max(2 * np.pi * strips / np.log1p(2 * np.cos(strips) ** -a / error)))
