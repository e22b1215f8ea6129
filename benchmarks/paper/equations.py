"""The paper's test equations on the unit box, and Algorithm 1 on their whole spectrum."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.fourier import FourierAxis
from fracmpi.axes.grid import GridAxis
from fracmpi.methods import sinc_power
from fracmpi.operators.separable.exponentials import fit
from fracmpi.paper.arithmetic import LinearMap, Thresholds, TruncatedArithmetic, multiplying_by
from fracmpi.paper.as_printed import truncated_multiplier
from fracmpi.paper.positive_multiplier import low_rank_multiplier
from fracmpi.parallel.job import Job
from fracmpi.tensors.canonical import Canonical
from fracmpi.tensors.pcg import pcg_steps
from fracmpi.tensors.truncation import Accuracy, Truncated, add
from fracmpi.tensors.tucker import Tucker

CORES = {
    "g_1": lambda rho, alpha: rho**-alpha,
    "g_2": lambda rho, alpha: rho**-alpha + rho**alpha,
    "g_3": lambda rho, alpha: 1 / (rho**-alpha + rho**alpha),
    "g_4": lambda rho, alpha: 1 / (1 + rho ** (2 * alpha)),
}
# An equation is named after the core of its solution operator. Its matrix is the sum of A^alpha
# raised to these powers.
EQUATIONS = {"g_1": (1,), "g_4": (0, 2), "g_3": (1, -1)}

BOX = (0.25, 0.75)  # the right-hand side is 1 where every coordinate lies in this interval
RESIDUAL = 1e-6
MAX_ITERATIONS = 100
TRUNCATION = 1e-8
MAX_RANK = {2: 512, 3: 40}  # by dimension; the ranks of a stalled run grow, and with them its cost


def eigenvalues(n: int) -> Array:
    return FourierAxis(GridAxis(n)).eigenvalue_samples()


def box_modes(n: int) -> Array:
    """The sine coefficients of one factor of the right-hand side, as a unit column."""
    axis, indicator = GridAxis(n), np.zeros((n, 1))
    indicator[axis.within(*BOX)] = 1
    return FourierAxis(axis).to_modes(indicator / np.linalg.norm(indicator))


@dataclass(frozen=True)
class Count:
    """`iterations` is None if the updated residual never met its goal."""

    iterations: int | None
    true_residual: float


class Equation:
    """`x / core(A) = b` in the sine basis, with `|b| = 1`.

    The box is symmetric, so every second sine carries nothing. Unless `all_modes` are asked for,
    the iteration leaves those out, which changes only its cost.
    """

    def __init__(
        self, core: str, alpha: float, n: int, dimension: int, all_modes: bool = False
    ) -> None:
        self.modes = slice(None, None, 1 if all_modes else 2)
        self.inverse = lambda rho: CORES[core](rho, alpha)
        self.spectra = [eigenvalues(n)] * dimension
        self.operator = self._operator([alpha * power for power in EQUATIONS[core]])
        box = box_modes(n)[self.modes]
        self.load = Truncated(Tucker(np.ones((1,) * dimension), (box,) * dimension))

    def truncated(self, rank: int) -> tuple[Canonical, bool]:
        """The paper's preconditioner, and whether it is positive definite."""
        return truncated_multiplier(self.inverse, self.spectra, rank, self.spectra)

    def positive(self, rank: int) -> Canonical:
        """fracmpi's preconditioner."""
        return low_rank_multiplier(self.inverse, self.spectra, rank)

    def steps(self, preconditioner: Canonical) -> Iterator[tuple[Truncated, Truncated]]:
        """Each iterate and its updated residual, from a zero start."""
        job, relative = Job(max_rank=MAX_RANK[len(self.spectra)]), Accuracy(TRUNCATION)
        keep = Thresholds(relative, Accuracy(absolute=TRUNCATION), relative)
        zero = Truncated(Tucker.zeros(self.load.tensor.shape))
        fun, precond = self._map(self.operator, job), self._map(preconditioner, job)
        steps = pcg_steps(TruncatedArithmetic(fun, precond, keep, job), zero, self.load)
        return itertools.islice(steps, MAX_ITERATIONS)

    def count(self, preconditioner: Canonical) -> Count:
        for iterations, (x, r) in enumerate(self.steps(preconditioner), start=1):
            if r.norm <= RESIDUAL:
                exactly = Accuracy(absolute=RESIDUAL / 100)
                image = self._map(self.operator, Job())(x, exactly).tensor.scaled(-1)
                return Count(iterations, add([self.load.tensor, image], exactly, Job()).norm)
        return Count(None, math.nan)

    def _map(self, multiplier: Canonical, job: Job) -> LinearMap:
        factors = tuple(factor[self.modes] for factor in multiplier.factors)
        return multiplying_by(Canonical(multiplier.weights, factors), job)

    def _operator(self, exponents: list[float]) -> Canonical:
        """The shorter of sinc quadrature, which is exact for whole powers, and a fitted sum."""
        tolerance, ends = TRUNCATION / 10, len(self.spectra) * self.spectra[0][[0, -1]]
        fitted = fit(lambda rho: 1 / self.inverse(rho), *ends, tolerance)
        powers = [sinc_power(self.spectra, exponent, tolerance) for exponent in exponents]
        if fitted.error <= tolerance and len(fitted.weights) < sum(p.count for p in powers):
            return fitted.on(self.spectra)
        factors = zip(*(power.factors for power in powers), strict=True)
        return Canonical(np.hstack([p.weights for p in powers]), tuple(map(np.hstack, factors)))
