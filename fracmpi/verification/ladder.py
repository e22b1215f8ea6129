"""Ever richer subspaces of one axis, which depend on the input alone and not on any solution.

Between two faces of the boxes, a field is made of the data smoothed at every scale, and of layers
of every width at those faces. These are listed, each at about the size that it has in a field.
A subspace holds their singular vectors down to some floor.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from fracmpi.arrays import EPSILON, Array
from fracmpi.parallel.job import Job
from fracmpi.settings.case import Case
from fracmpi.tensors.linalg import column_norms, left_singular, norm, orthonormal_basis, tail_norms
from fracmpi.verification.line_solve import symbols
from fracmpi.verification.lines import Line, cuts_of
from fracmpi.verification.medium import background
from fracmpi.verification.original import Data
from fracmpi.verification.pencil import Pencil
from fracmpi.verification.piecewise import Piecewise, graded
from fracmpi.verification.subspace import Subspace
from fracmpi.verification.sums import random_fibres

FINEST = 64 * EPSILON

_POLYNOMIALS_ACCURACY = 1e-4  # of the tolerance
_ENTRIES, _FIBRES = 2**24, (32, 192)  # of the data, per axis
_SHIFT_STEP = 0.25  # in the logarithm; what lies between two shifts is spanned to rounding
_DEGREE, _DECAY = 64, 0.3  # of the polynomials that modulate the data in a smooth medium


@dataclass(frozen=True, eq=False)
class Ladder:
    """`shapes` are columns in the polynomials of `whole`."""

    whole: Piecewise
    cuts: Array
    shapes: Array

    def rung(self, floor: float) -> Line:
        """The subspace for this floor. It contains those for all higher floors."""
        space = Subspace.of_constants(self.whole, self.cuts).holding(self.shapes, floor)
        return Line.of(self.whole, space.blocks, self.cuts)


def ladders(case: Case, pencils: Sequence[Pencil], data: Data, job: Job) -> list[Ladder]:
    """One for each axis, or none if an axis is cut too often or is too rough. Collective."""
    count = int(np.clip(_ENTRIES // max(case.grid.n), *_FIBRES))
    fibres = [random_fibres(parts, case.grid.n, count, job) for parts in data.sums]
    tasks = [
        partial(_ladder, case, pencils, mode, [_unit(matrices[mode]) for matrices in fibres])
        for mode in range(len(pencils))
    ]
    found = job.comm.share(tasks)
    return [ladder for ladder in found if ladder] if all(found) else []


def _ladder(case: Case, pencils: Sequence[Pencil], mode: int, fibres: list[Array]) -> Ladder | None:
    pencil, generator = pencils[mode], np.random.default_rng([4, mode])
    cuts, count = cuts_of(case, pencil.axis, mode), fibres[0].shape[1]
    lines = [generator.choice(p.axis.points, (1, count)) for p in pencils]
    lines[mode] = pencil.axis.points[:, None]
    conductivity = background(case, lines)
    conductivity[~(np.isfinite(conductivity) & (conductivity > 0))] = 1.0
    profiles = np.hstack([_unit(conductivity), _unit(1 / conductivity)])
    features = np.hstack([_mixed(matrix, 3, generator) for matrix in (*fibres, profiles)])
    aim = max(_POLYNOMIALS_ACCURACY * case.solver.tolerance, FINEST)
    if (whole := graded(pencil, cuts, features, aim, tries=1)) is None:
        return None

    *inside, on_faces = fibres
    if isinstance(case.operator.conductivity, str):
        plain = np.hstack([*inside, _unit(np.ones((pencil.n, 1)))])
        inside = [_products(plain, _modulations(profiles), count, generator)]
    conductivities = [float(np.median(conductivity)), *(i.conductivity for i in case.inclusion)]
    scales = {min(conductivities), max(conductivities)} if case.has_medium else {1.0}
    smoothing, spreading, layers = _filters(case, pencils, mode, whole, cuts, scales)
    size, spectrum = len(whole.places), whole.spectrum
    shapes, missed = [layers], 0.0
    for filters, matrix in [*((smoothing, matrix) for matrix in inside), (spreading, on_faces)]:
        if matrix.any():
            modes = spectrum.analyse(whole.basis.T @ matrix)
            shapes.append(_products(filters, modes, size + 32, generator))
            # The sample of fibres may have missed any direction that is weaker than its weakest.
            missed = max(missed, left_singular(modes)[1][-1])
    vectors, sizes = left_singular(np.hstack(shapes))
    sizes = sizes + missed
    return Ladder(whole, cuts, spectrum.synthesise((vectors * sizes)[:, sizes > FINEST]))


def _filters(
    case: Case,
    pencils: Sequence[Pencil],
    mode: int,
    whole: Piecewise,
    cuts: Array,
    scales: set[float],
) -> tuple[Array, Array, Array]:
    """On the modes of `whole`, as columns: filters for the data and for the faces, and the layers.

    They follow from what the problem does in uniform media, whose conductivities are `scales`.
    """
    lam = whole.spectrum.eigenvalues[:, None]
    lowests = [np.median(p.conductance) * (math.pi / (p.n + 1)) ** 2 for p in pencils]
    highest = 16 * max(p.conductance.max() for p in pencils) + lowests[mode]
    shifts = np.exp(np.arange(math.log(lowests[mode] / 4), math.log(highest), _SHIFT_STEP))
    across = sum(lowests[m] for m, p in enumerate(pencils) if m != mode and not p.singular)
    widths = np.minimum(np.sqrt(lowests[mode] / shifts), 1.0)
    strength, filters = widths**2, []
    for scale in scales:
        rho = scale * (across + lam + shifts) + max(case.operator.shift, 0.0)
        for symbol in np.nan_to_num(symbols(case.problem, "target", rho), posinf=0, neginf=0)[:2]:
            filters.append(symbol / (np.abs(symbol).max() or 1.0))
            strength = np.maximum(strength, np.abs(filters[-1]).max(axis=0))
    kinks, resolvents = np.maximum(strength, widths), shifts / (lam + shifts)
    sizes = 0.3 * kinks * np.sqrt(widths) if case.has_medium else np.sqrt(kinks * widths)
    # However thin, a layer at a corner holds energy, and so acts on the whole field.
    sizes = np.maximum(sizes, 0.1 * math.sqrt(case.solver.tolerance) * widths**0.25)
    points = whole.spectrum.analyse(whole.basis[cuts.clip(max=cuts[-1] - 1)].toarray().T)
    layers = [point[:, None] * resolvents for point in points.T]
    layers = [layer * (sizes / column_norms(layer)) for layer in layers]
    smoothing = np.hstack([*filters, strength * resolvents])
    return smoothing, np.sqrt(kinks) * resolvents, np.hstack(layers)


def _modulations(profiles: Array) -> Array:
    """What a smooth medium multiplies data by: its profiles, and the polynomials in them."""
    n = len(profiles)
    degrees = np.arange(min(n, _DEGREE))
    legendre = np.polynomial.legendre.legvander(np.linspace(-1, 1, n), degrees[-1])
    polynomials = orthonormal_basis(legendre)
    tails = tail_norms(column_norms(profiles.T @ polynomials))[:-1]
    return math.sqrt(n) * np.hstack([profiles, polynomials * np.maximum(tails, _DECAY**degrees)])


def _products(first: Array, second: Array, count: int, generator: np.random.Generator) -> Array:
    """Columns that stand for the entrywise products of all pairs of columns."""
    return math.sqrt(count) * _mixed(first, count, generator) * _mixed(second, count, generator)


def _mixed(matrix: Array, count: int, generator: np.random.Generator) -> Array:
    return matrix @ generator.standard_normal((matrix.shape[1], count)) / math.sqrt(count)


def _unit(matrix: Array) -> Array:
    return matrix / (norm(matrix) or 1.0)
