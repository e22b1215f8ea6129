"""The integral operator, on dense arrays over some `Line`s. Nothing here is collective.

Each axis is continued to infinity. Beyond a wall, every resolvent leaves a geometric sequence, and
a few dozen of those span all others. The power is taken on the eigenvectors of the longer axes.
"""

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np
import scipy.linalg

from fracmpi.arrays import Array, Function
from fracmpi.settings.case import Case
from fracmpi.verification.krylov import conjugate_gradients
from fracmpi.verification.lines import Line, covered
from fracmpi.verification.spectra import ListedSpectrum, decomposed
from fracmpi.verification.sums import Matrix
from fracmpi.verification.window import along


class Lattice:
    """The power of the infinite lattice's operator, to about a relative `accuracy`."""

    def __init__(self, case: Case, lines: Sequence[Line], accuracy: float) -> None:
        self.free = ~covered(case.hole, lines, [line.points for line in lines])
        self._alpha, shift = case.problem.alpha, case.operator.shift
        endless = [_continued(line, self._alpha, accuracy) for line in lines]
        walled = [line.space.coordinates for line in lines]
        self._endless, self._walled = [a.vectors for a in endless], [a.vectors for a in walled]
        self._rho = reduce(np.add.outer, [axis.eigenvalues for axis in walled]) + shift
        self._powers = (
            reduce(np.add.outer, [a.eigenvalues for a in endless]) + shift
        ) ** self._alpha

    def apply(self, values: Array) -> Array:
        return self.free * _scaled(values, self._endless, self._powers)

    def roughly(self, symbol: Function, load: Array, accuracy: float) -> Array:
        """A function of the operator with walls, which is near enough to precondition."""
        return self.free * _scaled(load, self._walled, symbol(self._rho))

    def inverse_power(self, load: Array, accuracy: float) -> Array:
        spectral = self._rho**-self._alpha
        return conjugate_gradients(
            self.apply, lambda r: self.free * _scaled(r, self._walled, spectral), load, accuracy / 4
        )


def _scaled(values: Array, vectors: Sequence[Matrix], factors: Array) -> Array:
    modes = along(values, {mode: matrix.T for mode, matrix in enumerate(vectors)})
    modes *= factors
    return along(modes, dict(enumerate(vectors)))


def _continued(line: Line, alpha: float, accuracy: float) -> ListedSpectrum:
    """The eigenpairs of the endless axis, with only the line's own rows of the vectors."""
    pencil = line.space.whole.pencil
    beyond = math.sqrt(pencil.conductance[0]) * _half_axis(_rates(pencil.n, alpha, accuracy))
    count = beyond.shape[1]
    root = scipy.linalg.block_diag(beyond[1:], line.root, beyond[1:])
    root[count, :count] = root[-count - 1, -count:] = beyond[0]
    spectrum = decomposed(root, None, False)
    return ListedSpectrum(spectrum.eigenvalues, spectrum.vectors[count:-count])


def _rates(n: int, alpha: float, accuracy: float) -> Array:
    """`(1 - z)/(1 + z)` for the sequences `z^i`, spaced as Zolotarev's points.

    A step d in their logarithm leaves the error `4 exp(-pi^2/d)`. The lattice at a distance of
    R times the axis matters only by `R^-(1 + 2 alpha)`, so the slowest sequences thin out.
    """
    rates, position, digits = [], 0.0, math.log(4 / accuracy)
    while digits > 0:
        step = math.pi**2 / max(digits, 4.0)
        rates.append(1 / math.cosh(position + step / 2))
        position += step
        digits = math.log(4 / accuracy * min(1.0, n * rates[-1]) ** (1 + 2 * alpha))
    return np.array(rates)


def _half_axis(rates: Array) -> Array:
    """The differences of an orthonormal basis of those sequences (Takenaka and Malmquist's).

    Row 0 has the first values. The other differences lie in the same span, so have coefficients.
    """
    root, carried = np.zeros((len(rates) + 1, len(rates))), np.ones(1)
    for j, rate in enumerate(rates):
        size = 2 * math.sqrt(rate) / (1 + rate)
        root[: j + 2, j] = *(size * carried), -2 * rate / (1 + rate)
        carried = np.append((rate - 1) / (rate + 1) * carried, size)
    return root
