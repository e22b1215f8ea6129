"""The integral operator: a power of the infinite lattice's, on the grid. Not collective.

Each axis is continued to infinity. Beyond a wall, every resolvent leaves a geometric sequence, and
a few dozen of those span all others. The power is taken on the eigenvectors of the longer axes.
Without a grid, the lattice outside has the spacing of the films, which tends to zero.
"""

import math
from functools import reduce

import numpy as np
import scipy.linalg

from fracmpi.arrays import Array
from fracmpi.settings.case import Case
from fracmpi.verification import iterative
from fracmpi.verification.axis_basis import AxisBasis, Bases
from fracmpi.verification.blocks import Blocks
from fracmpi.verification.conjugate import conjugate_gradients
from fracmpi.verification.spectra import Spectrum, decomposed, scale_modes
from fracmpi.verification.state_equation import Separable


class Lattice(iterative.IterativeOperator):
    """The integral operator B, to about a relative `accuracy`. A is defined by `A^alpha = B`."""

    def __init__(self, case: Case, space: Bases, accuracy: float) -> None:
        super().__init__(case, space)
        self.exponent = alpha = case.problem.alpha
        self.is_state_operator, self.preconditioner = True, Separable(case, space)
        self._endless = [_continued(basis, alpha, accuracy) for basis in space]
        self._walled = [basis.ritz for basis in space]  # near enough to precondition
        self._powers, self._walled_powers = (
            (reduce(np.add.outer, [axis.eigenvalues for axis in axes]) + case.operator.shift)
            ** alpha
            for axes in (self._endless, self._walled)
        )
        self.highest = float(self._powers.max())
        # On panels, the range of the spectrum is too wide for a dense matrix.
        if case.time and self.free.size <= iterative.DENSE_UNKNOWNS and not case.is_continuous:
            places = np.flatnonzero(self.free)
            units = np.eye(self.free.size)[places].reshape(-1, *self.free.shape)
            values, vectors = np.linalg.eigh([self.apply(unit)[self.free] for unit in units])
            rho = values ** (1 / alpha)
            self.blocks = Blocks({}, places[None], rho[None], vectors[None], self.free.size)

    def apply(self, values: Array) -> Array:
        return self.free * scale_modes(values, self._endless, self._powers)

    def resolve(self, load: Array, shift: float, accuracy: float | None = None) -> Array:
        factors = 1 / (self._walled_powers + shift)
        return conjugate_gradients(
            lambda values: self.apply(values) + shift * values,
            lambda residual: self.free * scale_modes(residual, self._walled, factors),
            load,
            accuracy / 4 if accuracy else 0.2,
        )


def _continued(basis: AxisBasis, alpha: float, accuracy: float) -> Spectrum:
    """The eigenpairs of the endless axis, with the vectors' rows on the grid alone."""
    pencil = basis.pencil
    points = round((pencil.axis.upper - pencil.axis.lower) / pencil.wall_spacing) - 1
    beyond = math.sqrt(pencil.conductance[0]) * _half_axis(_rates(points, alpha, accuracy))
    count = beyond.shape[1]
    root = scipy.linalg.block_diag(beyond[1:], basis.links[0], beyond[1:])
    root[count, :count] = root[-count - 1, -count:] = beyond[0]
    spectrum = decomposed(root)
    return Spectrum(spectrum.eigenvalues, spectrum.vectors[count:-count])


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
    """The differences of an orthonormal basis of the sequences (Takenaka and Malmquist's).

    Row 0 has the first values. The other differences lie in the same span, so have coefficients.
    """
    root, carried = np.zeros((len(rates) + 1, len(rates))), np.ones(1)
    for j, rate in enumerate(rates):
        size = 2 * math.sqrt(rate) / (1 + rate)
        root[: j + 2, j] = *(size * carried), -2 * rate / (1 + rate)
        carried = np.append((rate - 1) / (rate + 1) * carried, size)
    return root
