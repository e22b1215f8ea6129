"""Ever richer subspaces of one axis, which depend on the input alone and not on any solution.

Between two faces of the boxes, a field is made of the data smoothed at every scale, and of layers
of every width at those faces. These are listed, each at about the size that it has in a field.
Bounds add kinks at places that the input does not tell, and so waves of every length.
A subspace holds the singular vectors of all these down to some floor.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from fracmpi.arrays import EPSILON, Array
from fracmpi.parallel.job import Job
from fracmpi.settings.case import Case
from fracmpi.settings.data_formulas import bound_formulas
from fracmpi.settings.formula import AXIS_NAMES
from fracmpi.tensors.linalg import column_norms, left_singular, norm, orthonormal_basis, tail_norms
from fracmpi.verification.line_solve import symbols
from fracmpi.verification.lines import Line, cuts_of
from fracmpi.verification.medium import background
from fracmpi.verification.modes import axis_values
from fracmpi.verification.original import Data
from fracmpi.verification.pencil import Pencil
from fracmpi.verification.piecewise import Piecewise, graded
from fracmpi.verification.subspace import Lacking, Subspace
from fracmpi.verification.sums import random_fibres
from fracmpi.verification.time_ladder import time_shapes

FINEST = 64 * EPSILON

_POLYNOMIALS_ACCURACY = 1e-4  # of the tolerance
_ENTRIES, _FIBRES = 2**24, (32, 192)  # of the data, per axis
_SHIFT_STEP = 0.25  # in the logarithm; what lies between two shifts is spanned to rounding
_WAVES = {1: 1024, 2: 768, 3: 256, 4: 96}  # the most that are resolved, by the number of modes
_WAVE_DECAY, _WAVES_AT_TOLERANCE = 3.5, 58
_DEGREE, _DECAY = 64, 0.3  # of the polynomials that modulate the data in a smooth medium


@dataclass(frozen=True, eq=False)
class Ladder:
    """`shapes` are what the `constants` lack. Their polynomials can serve floors above `lowest`."""

    constants: Subspace
    cuts: Array
    shapes: Lacking
    lowest: float

    def rung(self, floor: float) -> Line:
        """The subspace for this floor. It contains those for all higher floors."""
        space = self.constants.holding(self.shapes, floor)
        return Line.of(space.whole, space.blocks, self.cuts)


def ladders(case: Case, pencils: Sequence[Pencil], data: Data, job: Job) -> list[Ladder]:
    """One for each axis, or none if an axis is cut too often or is too rough. Collective."""
    shape = [pencil.n for pencil in pencils]
    count = int(np.clip(_ENTRIES // max(shape), *_FIBRES))
    fibres = [random_fibres(parts, shape, count, job) for parts in data.sums]
    tasks = [
        partial(_ladder, case, pencils, mode, [_unit(matrices[mode]) for matrices in fibres])
        for mode in range(len(pencils))
    ]
    found = job.comm.share(tasks)
    return [ladder for ladder in found if ladder] if all(found) else []


def _ladder(case: Case, pencils: Sequence[Pencil], mode: int, fibres: list[Array]) -> Ladder | None:
    pencil, generator = pencils[mode], np.random.default_rng([4, mode])
    cuts, count = cuts_of(case, pencil.axis, mode), fibres[0].shape[1]
    space, waves = pencils[: len(case.grid.n)], _WAVES[len(pencils)] * case.has_bounds
    conductivity, bounds = _formulas_on_lines(case, space, mode, count, generator)
    fibres = [*bounds, *fibres]
    features = np.hstack([_mixed(m, 3, generator) for m in (*fibres, _profiles(conductivity))])
    aim = max(_POLYNOMIALS_ACCURACY * case.solver.tolerance, FINEST)
    whole = graded(pencil, cuts, features, aim, tries=1, fewest=2 * waves)
    if whole is None and waves:  # they also serve data that is rough everywhere
        whole = graded(pencil, cuts, features[:, :0], aim, tries=1, fewest=2 * waves)
    if whole is None:
        return None

    if mode < len(space):
        shapes, missed = _space_shapes(case, space, mode, whole, fibres, conductivity, generator)
    else:
        least = (_across(space, None) + max(case.operator.shift, 0.0)) ** case.problem.alpha
        in_time = whole.basis.T @ time_shapes(case, fibres, least or 1.0)
        shapes, missed = [whole.spectrum.analyse(in_time)], 0.0
    size, lowest = len(whole.places), FINEST
    if waves:
        strengths = (_WAVES_AT_TOLERANCE / np.arange(1.0, size + 1)) ** _WAVE_DECAY
        strengths = np.minimum(case.solver.tolerance * strengths, 1.0)
        shapes, missed = [*shapes, np.diag(strengths)], 0.0
        lowest = strengths[waves] if waves < size < pencil.n else lowest
    vectors, sizes = left_singular(np.hstack(shapes))
    sizes = sizes + missed
    listed = whole.spectrum.synthesise((vectors * sizes)[:, sizes >= max(lowest / 2, FINEST)])
    constants = Subspace.of_constants(whole, cuts)
    return Ladder(constants, cuts, constants.lacking(listed), lowest)


def _formulas_on_lines(
    case: Case, space: Sequence[Pencil], mode: int, count: int, generator: np.random.Generator
) -> tuple[Array, list[Array]]:
    """On random lines along `mode`: the conductivity, and each bound that varies."""
    if case.time and mode == len(space):
        return np.ones((case.time.steps, 1)), []
    lines = [generator.choice(p.axis.points, (1, count)) for p in space]
    lines[mode] = space[mode].axis.points[:, None]
    conductivity = background(case, lines)
    conductivity[~(np.isfinite(conductivity) & (conductivity > 0))] = 1.0
    points = dict(zip(AXIS_NAMES, lines, strict=False))
    bounds = (formula(**points) for formula in bound_formulas(case).values() if formula.names)
    return conductivity, [_unit(np.nan_to_num(bound, posinf=0, neginf=0)) for bound in bounds]


def _profiles(conductivity: Array) -> Array:
    return np.hstack([_unit(conductivity), _unit(1 / conductivity)])


def _space_shapes(
    case: Case,
    pencils: Sequence[Pencil],
    mode: int,
    whole: Piecewise,
    fibres: list[Array],
    conductivity: Array,
    generator: np.random.Generator,
) -> tuple[list[Array], float]:
    """On the modes of `whole`, and the size of any direction that the `fibres` may have missed."""
    pencil, count = pencils[mode], fibres[0].shape[1]
    cuts = cuts_of(case, pencil.axis, mode)
    *inside, on_faces = fibres
    if isinstance(case.operator.conductivity, str):
        plain = np.hstack([*inside, _unit(np.ones((pencil.n, 1)))])
        inside = [_products(plain, _modulations(_profiles(conductivity)), count, generator)]
    conductivities = [float(np.median(conductivity)), *(i.conductivity for i in case.inclusion)]
    scales = {min(conductivities), max(conductivities)} if case.has_medium else {1.0}
    smoothing, spreading, layers = _filters(case, pencils, mode, whole, cuts, scales)
    size, spectrum = len(whole.places), whole.spectrum
    shapes, missed = [layers], 0.0
    for filters, matrix in [*((smoothing, matrix) for matrix in inside), (spreading, on_faces)]:
        if matrix.any():
            modes = spectrum.analyse(whole.basis.T @ pencil.mass(matrix))
            shapes.append(_products(filters, modes, size + 32, generator))
            # The sample of fibres may have missed any direction that is weaker than its weakest.
            missed = max(missed, left_singular(modes)[1][-1])
    return shapes, missed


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
    lowests = list(map(_first_wave, pencils))
    highest = 16 * max(p.conductance.max() for p in pencils) + lowests[mode]
    shifts = np.exp(np.arange(math.log(lowests[mode] / 4), math.log(highest), _SHIFT_STEP))
    across, operator = _across(pencils, mode), case.operator
    widths = np.minimum(np.sqrt(lowests[mode] / shifts), 1.0)
    strength, filters = widths**2, []
    for scale in scales:
        rho = axis_values(operator, lam) + axis_values(operator, across + shifts)
        rho = scale * rho + max(operator.shift, 0.0)
        functions = list(
            np.nan_to_num(symbols(case.problem, "target", rho), posinf=0, neginf=0)[:2]
        )
        if case.time:  # what is given at one time lasts only for 1/rho^alpha
            functions.append(rho ** (-case.problem.alpha / 2))
        for symbol in functions:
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


def _first_wave(pencil: Pencil) -> float:
    """About the eigenvalue of half a wave on the axis."""
    return float(np.median(pencil.conductance)) * (math.pi / (pencil.n + 1)) ** 2


def _across(pencils: Sequence[Pencil], mode: int | None) -> float:
    """About the least that all the other axes add to an eigenvalue."""
    return sum(_first_wave(p) for m, p in enumerate(pencils) if m != mode and not p.singular)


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
