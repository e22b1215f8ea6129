"""The shapes that a field can have along an axis, for a `Ladder`. Nothing here is collective.

Between two faces of the boxes, a field is made of the data smoothed at every scale, and of layers
of every width at those faces. Each is listed at about the size that it has in a field.
"""

import math
from collections.abc import Sequence

import numpy as np

from fracmpi.arrays import Array
from fracmpi.settings.case import Case
from fracmpi.settings.data_formulas import bound_formulas
from fracmpi.settings.formula import AXIS_NAMES
from fracmpi.tensors.linalg import column_norms, left_singular, norm, orthonormal_basis, tail_norms
from fracmpi.verification.conductivity import background
from fracmpi.verification.diagonal import symbols
from fracmpi.verification.lines import cuts_of
from fracmpi.verification.modes import axis_values
from fracmpi.verification.pencil import Pencil
from fracmpi.verification.piecewise import Piecewise

_SHIFT_STEP = 0.25  # in the logarithm; what lies between two shifts is spanned to rounding
_DEGREE, _DECAY = 64, 0.3  # of the polynomials that modulate the data in a smooth medium


def formulas_on_lines(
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
    return conductivity, [unit(np.nan_to_num(bound, posinf=0, neginf=0)) for bound in bounds]


def profiles_of(conductivity: Array) -> Array:
    return np.hstack([unit(conductivity), unit(1 / conductivity)])


def space_shapes(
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
        plain = np.hstack([*inside, unit(np.ones((pencil.n, 1)))])
        inside = [_products(plain, _modulations(profiles_of(conductivity)), count, generator)]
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
    others, operator = across(pencils, mode), case.operator
    widths = np.minimum(np.sqrt(lowests[mode] / shifts), 1.0)
    strength, filters = widths**2, []
    for scale in scales:
        rho = axis_values(operator, lam) + axis_values(operator, others + shifts)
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


def across(pencils: Sequence[Pencil], mode: int | None) -> float:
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
    return math.sqrt(count) * mixed(first, count, generator) * mixed(second, count, generator)


def mixed(matrix: Array, count: int, generator: np.random.Generator) -> Array:
    return matrix @ generator.standard_normal((matrix.shape[1], count)) / math.sqrt(count)


def unit(matrix: Array) -> Array:
    return matrix / size if (size := norm(matrix)) else matrix
