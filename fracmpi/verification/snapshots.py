"""The shapes that a field can have along one mode, as snapshots. Nothing is collective.

Between two cuts of an axis, a field is made of the data smoothed at every scale, and of layers of
every width at the cuts. In time it is made of single modes' responses. Each snapshot is listed at
about the relative size that it has in a field.
"""

import math
from collections.abc import Sequence

import numpy as np
import scipy.sparse

from fracmpi.arrays import Array
from fracmpi.axes.grid import GridAxis
from fracmpi.settings.case import Case
from fracmpi.settings.data_formulas import bound_formulas
from fracmpi.settings.formula import AXIS_NAMES
from fracmpi.tensors.linalg import column_norms, left_singular, orthonormal_basis, tail_norms
from fracmpi.verification.cuts import background
from fracmpi.verification.exact_modes import axis_values, is_linear_and_separable
from fracmpi.verification.matrices import Matrix, mixed, unit
from fracmpi.verification.pencil import Pencil
from fracmpi.verification.piecewise import Piecewise
from fracmpi.verification.single_modes import Scheme, spatial_operator, steady_fields

_SHIFT_STEP = 0.25  # in the logarithm; what lies between two shifts is spanned to rounding
_DEGREE, _DECAY = 64, 0.3  # of the polynomials that modulate the data in a smooth medium
_TIME_ENTRIES, _RATES = 2**22, (64, 192)  # of the responses in time; more rates cost only time
# The layers' sizes: beside kinks, where the expected loads hold them already, and at corners.
# Larger ones make the subspaces larger, and smaller ones need more levels.
_LAYERS, _SPARE_LAYERS, _CORNER_LAYERS = 0.3, 0.003, 0.1
_ECHOES, _FADING = 6, 0.5  # passes of a response through other modes, and what each keeps of it


def formulas_on_lines(
    case: Case, space: Sequence[Pencil], mode: int, count: int, generator: np.random.Generator
) -> tuple[Array, list[Array]]:
    """On random lines along `mode`: the conductivity, and each bound that varies."""
    if case.time and mode == len(space):
        return np.ones((case.time.steps, 1)), []
    lines = [
        generator.choice(x.points, (1, count), p=None if x.is_uniform else x.roots**2 / x.n)
        for x in (pencil.axis for pencil in space)
    ]
    lines[mode] = space[mode].axis.points[:, None]
    conductivity = background(case, lines)
    conductivity[~(np.isfinite(conductivity) & (conductivity > 0))] = 1.0
    points = dict(zip(AXIS_NAMES, lines, strict=False))
    bounds = (formula(**points) for formula in bound_formulas(case).values() if formula.names)
    roots = space[mode].axis.roots[:, None]
    return conductivity, [unit(roots * np.nan_to_num(own, posinf=0, neginf=0)) for own in bounds]


def snapshots_in_space(
    case: Case,
    space: Sequence[Pencil],
    mode: int,
    polynomials: Piecewise,
    cuts: Array,
    fibres: list[Array],
    loads: list[Array],
    medium: tuple[Array, float],
    generator: np.random.Generator,
) -> tuple[list[Array], float]:
    """Snapshots on the polynomials' eigenvectors, and the size of what `fibres` may have missed.

    The `fibres` are those of the data, with the target's first and the faces' last. Those of any
    expected `loads` take the target's place. `medium` has the profiles of the conductivity along
    this axis, and its typical value.
    """
    pencil, count, (profiles, typical) = space[mode], fibres[0].shape[1], medium
    *inside, on_faces = [*loads, *fibres[1:]] if loads else fibres
    if isinstance(case.operator.conductivity, str):
        plain = np.hstack([*inside, unit(pencil.axis.roots[:, None])])
        inside = [_products(plain, _modulations(profiles, pencil.axis), count, generator)]
    conductivities = [typical, *(inclusion.conductivity for inclusion in case.inclusion)]
    scales = {min(conductivities), max(conductivities)} if case.has_medium else {1.0}
    smoothing, spreading, layers = _filters(
        case, space, mode, polynomials, cuts, scales, bool(loads)
    )
    snapshots, missed = [layers], 0.0
    if pencil.elements and case.control_region:
        on_points = _mass_layers(pencil.n, cuts, polynomials.order)
        snapshots.append(polynomials.spectrum.analyse((polynomials.basis.T @ on_points).toarray()))
    for filters, matrix in [*((smoothing, matrix) for matrix in inside), (spreading, on_faces)]:
        if matrix.any():
            modes = polynomials.spectrum.analyse(polynomials.basis.T @ pencil.mass(matrix))
            snapshots.append(_products(filters, modes, len(modes) + 32, generator))
            # The sample of fibres may have missed any direction that is weaker than its weakest.
            missed = max(missed, left_singular(modes)[1][-1])
    return snapshots, missed


def snapshots_in_time(case: Case, space: Sequence[Pencil], fibres: Sequence[Array]) -> Array:
    """Snapshots in time, as columns, for data with these `fibres` (the target's first).

    They are the responses of single modes to the data, and the echoes of these, forwards and
    backwards in time, in other modes, to which regions and bounds couple them.
    """
    assert case.time
    scheme, generator = Scheme(case.time), np.random.default_rng(6)
    count = int(np.clip(_TIME_ENTRIES // scheme.steps, *_RATES))
    slowest = (_lowest_of_others(space, None) + max(case.operator.shift, 0.0)) ** case.problem.alpha
    # Modes that outlast the horizon are all alike. Only a separable operator's slowest is known.
    lowest = max(0.1 / case.time.end**case.time.order, slowest * case.is_separable)
    rates = scheme.column[0], lowest, slowest, case.problem.beta / math.sqrt(case.problem.gamma)
    mu = np.geomspace(lowest, 10 * max(rates), count)[:, None]
    forwards = scheme.transform(scheme.kernel(mu))

    def mixture(*rows: Array) -> Array:
        stack = np.vstack(list(map(unit, rows)))
        return generator.standard_normal((count, len(stack))) @ stack

    target, *loads = (matrix.T for matrix in fibres)
    first, none = np.eye(1, scheme.steps), np.zeros((count, scheme.steps))
    latest = [
        *scheme.fields(case, mu, mixture(target), none).values(),
        *scheme.fields(case, mu, none, mixture(*loads)).values(),
        scheme.convolved(forwards, first),
        scheme.convolved(forwards.conj(), first[:, ::-1]),
    ]
    snapshots = []
    for echo in range(_ECHOES):
        snapshots += [_FADING**echo * unit(rows) for rows in latest]
        latest = [scheme.convolved(way, mixture(*latest)) for way in (forwards, forwards.conj())]
    return np.vstack(snapshots).T


def _filters(
    case: Case,
    pencils: Sequence[Pencil],
    mode: int,
    polynomials: Piecewise,
    cuts: Array,
    scales: set[float],
    has_loads: bool,
) -> tuple[Array, Array, Array]:
    """Filters for the data and for the faces' load, and layers, on the polynomials' eigenvectors.

    They follow from what the problem does in uniform media, whose conductivities are `scales`.
    """
    lam = polynomials.spectrum.eigenvalues[:, None]
    lowests = [pencil.half_wave_eigenvalue for pencil in pencils]
    highest = 16 * max(p.conductance.max() for p in pencils) + lowests[mode]
    shifts = np.exp(np.arange(math.log(lowests[mode] / 4), math.log(highest), _SHIFT_STEP))
    others, operator = _lowest_of_others(pencils, mode), case.operator
    widths = np.minimum(np.sqrt(lowests[mode] / shifts), 1.0)
    strength, filters = widths**2, []
    for scale in scales:
        rho = axis_values(operator, lam) + axis_values(operator, others + shifts)
        rho = scale * rho + max(operator.shift, 0.0)
        with np.errstate(all="ignore"):
            mu = spatial_operator(case.problem, rho, checked=False)
            fields = list(steady_fields(case.problem, mu, 1.0, 0.0).values())[:2]
        functions = list(np.nan_to_num(fields, posinf=0, neginf=0))
        if case.time:  # what is given at one time lasts only for 1/rho^alpha
            functions.append(rho ** (-case.problem.alpha / 2))
        for symbol in functions:
            filters.append(symbol / (np.abs(symbol).max() or 1.0))
            strength = np.maximum(strength, np.abs(filters[-1]).max(axis=0))
    kinks, resolvents = np.maximum(strength, widths), shifts / (lam + shifts)
    smoothing = np.hstack([*filters, strength * resolvents])
    sizes, linear = _LAYERS * kinks * np.sqrt(widths), is_linear_and_separable(case)
    if has_loads:  # those have the regions' jumps, so the layers are only a safeguard
        sizes = _SPARE_LAYERS * kinks * widths
        smoothing *= np.tile(np.sqrt(widths), len(filters) + 1)
    if not (case.has_medium or linear):
        sizes = np.sqrt(kinks * widths)
    # However thin, a layer at a corner holds energy, and acts on the whole field. On panels, the
    # snapshots' norm sees to that.
    if not (linear or case.is_continuous):
        sizes = np.maximum(sizes, _CORNER_LAYERS * math.sqrt(case.solver.tolerance) * widths**0.25)
    pencil, spectrum = pencils[mode], polynomials.spectrum
    if pencil.axis.is_uniform:
        loads = spectrum.analyse(polynomials.basis[cuts.clip(max=cuts[-1] - 1)].toarray().T).T
    else:  # the loads at the walls, and K times a step at each cut
        steps = pencil.axis.roots[:, None] * (np.arange(pencil.n)[:, None] < cuts[1:-1])
        loads = np.vstack([*map(polynomials.face_load, (0, 1)), (lam * spectrum.analyse(steps)).T])
        sizes = np.maximum(sizes, widths * any(face.value for face in case.face))
    layers = [load[:, None] * resolvents for load in loads]
    layers = [layer * (sizes / column_norms(layer)) for layer in layers]
    return smoothing, np.sqrt(kinks) * resolvents, np.hstack(layers)


def _mass_layers(n: int, cuts: Array, depth: int) -> Matrix:
    """What inverting a mass matrix adds to a control beside its region's faces, as columns.

    That is a geometric layer at each cut, and near a corner, a faint change at each of its points.
    """
    offsets = np.arange(-depth, depth)
    decay = (math.sqrt(3) - 2) ** np.maximum(offsets, -1 - offsets)
    mixes = np.column_stack([decay / math.sqrt(n), np.diag(decay) / n])
    units = scipy.sparse.eye_array(n, format="csc")
    return scipy.sparse.hstack(
        [units[:, (cut + offsets) % n] @ scipy.sparse.csc_array(mixes) for cut in cuts]
    )


def _lowest_of_others(pencils: Sequence[Pencil], mode: int | None) -> float:
    """About the least that the axes other than `mode` add to an eigenvalue of A."""
    return sum(
        p.half_wave_eigenvalue for m, p in enumerate(pencils) if m != mode and not p.singular
    )


def _modulations(profiles: Array, axis: GridAxis) -> Array:
    """What a smooth medium multiplies data by: its profiles, and the polynomials in them."""
    n, roots = axis.n, axis.roots[:, None]
    places = np.interp(axis.points, axis.points[[0, -1]], [-1, 1])
    degrees = np.arange(min(n, _DEGREE))
    legendre = np.polynomial.legendre.legvander(places, degrees[-1])
    polynomials = orthonormal_basis(roots * legendre) / roots
    tails = tail_norms(column_norms((roots**2 * profiles).T @ polynomials))[:-1]
    return math.sqrt(n) * np.hstack([profiles, polynomials * np.maximum(tails, _DECAY**degrees)])


def _products(first: Array, second: Array, count: int, generator: np.random.Generator) -> Array:
    """Columns that stand for the entrywise products of all pairs of columns."""
    return math.sqrt(count) * mixed(first, count, generator) * mixed(second, count, generator)
