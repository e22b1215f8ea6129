"""Ever finer meshes on which to solve an input without a grid again.

A poor mesh only slows the convergence, which is measured. So the places at which the data jump or
have narrow features, and the power of a medium's worst corner, may come from the solver's code.
"""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np
from msgspec.structs import replace

from fracmpi.arrays import EPSILON, Array
from fracmpi.axes.grid import panels_of, shape_of
from fracmpi.axes.mesh import merged
from fracmpi.axes.panels import Panels, to_legendre
from fracmpi.continuum.corners import corner_exponent
from fracmpi.parallel.job import Job
from fracmpi.results.result import Result
from fracmpi.settings.case import DATA_SECTIONS, Case
from fracmpi.settings.geometry import grid_of, regions_of, time_of
from fracmpi.targets.assemble import InMemory, datum_of
from fracmpi.targets.features import features_of
from fracmpi.verification.hierarchy import FINEST
from fracmpi.verification.matrices import unit
from fracmpi.verification.original import why_missing
from fracmpi.verification.panel_pencil import PanelPencil
from fracmpi.verification.pencil import Pencil, coefficient_at
from fracmpi.verification.piecewise import MOST_POLYNOMIALS
from fracmpi.verification.problem_data import read_data
from fracmpi.verification.single_modes import Scheme, spatial_operator, steady_fields
from fracmpi.verification.snapshots import formulas_on_lines
from fracmpi.verification.term_sums import random_fibres

_FIRST_AIM = 4.0  # in tolerances; a higher one adds meshes that are too rough to count
_AIM_RATIO = 8.0  # from one mesh to the next; a higher one overshoots the size needed
_LEAST_ORDER = 5  # a lower one needs many more panels for data that oscillate
_SHORTEST = 2**8 * EPSILON  # of the coordinates; a shorter panel's nodes would run together
_THINNEST_IN_MEDIA = 2e-10  # film; with a thinner one, rounding spoils the Krylov spaces
_SCALES = np.geomspace(1e-20, 1, 201)  # of an axis: the widths at which a field's size is modelled
_GRADINGS = 0.04, 0.4  # range of the geometric ratio; a lower one saves panels, but needs degrees
# With bounds, the points spread over an axis at the tolerance, by the dimension. A kink may lie
# anywhere, so fewer slow the convergence; more soon exceed the `limits`.
_KINK_POINTS = {1: 300, 2: 100, 3: 70, 4: 40}
_LINES = 16  # along each axis, on which roughness is measured; more miss less, but take longer


class Meshes:
    """The meshes for the input of a `result`. Making them is collective.

    All have edges at the input's breaks, where it jumps or a box ends, and at its knots, which mark
    narrow features. They are graded geometrically towards the breaks.
    """

    def __init__(self, result: Result, in_memory: InMemory, job: Job) -> None:
        case = self._case = result.case
        self._result, self._in_memory, self._job = result, in_memory, job
        faces = np.reshape([(box.lower, box.upper) for box in case.boxes], (-1, case.dimension))
        cuts = list(map(_merged, np.array(case.grid.domain), faces.T))
        self._narrowest = min(np.diff(own).min() / np.ptp(own) for own in cuts)
        blank = grid_of(case, [Panels(own, 4).split(2) for own in cuts])
        self._power = 1.0  # of the distance from a corner, in the energy that lies within it
        if case.has_medium:
            self._power = min(2 * corner_exponent(case, blank, regions_of(case, blank)), 1.0)
        lost = {name: () for name in DATA_SECTIONS if why_missing(name, result, in_memory, job)}
        known = replace(case, **lost)
        data = [datum_of(name, known, blank, job.comm, in_memory) for name in DATA_SECTIONS]
        features = features_of(case, data, job.comm)
        self._breaks = [_merged(own, x.breaks) for own, x in zip(cuts, features, strict=True)]
        # A stored copy that stands in for data may jump at any of its edges.
        knots = (
            np.append(x.knots, own.edges if lost else [])
            for x, own in zip(features, result.panels, strict=True)
        )
        self._knots = [
            Panels(own, 1).split(1 + (len(own) < 3)).edges
            for own in map(_merged, self._breaks, knots)
        ]

    def __iter__(self) -> Iterator[tuple[float, list[Pencil]]]:
        """Each mesh with the relative error that it aims at, for as long as there can be one."""
        aim = min(0.1, _FIRST_AIM * self._case.solver.tolerance)
        order = _LEAST_ORDER - 1
        while aim > FINEST:
            order = max(round(2 - math.log(aim, 5)), order + 1)  # a degree gains about a factor 5
            self._job.observer.doing("choosing a finer mesh")
            plain = self._resolving(aim, order)
            if not plain or not (pencils := self._graded(plain, aim, order)):
                return
            yield aim, pencils
            aim /= _AIM_RATIO

    def _resolving(self, aim: float, order: int) -> list[Pencil] | None:
        """Axes whose panels resolve the data and the coefficients, unless too many are needed."""
        edges = self._knots
        while pencils := self._pencils(edges, order, 1.0):  # nothing is solved, so any film serves
            before, edges = edges, self._job.comm.broadcast(self._split(pencils, aim))
            if sum(map(len, edges)) == sum(map(len, before)):
                break
        return pencils

    def _graded(self, plain: Sequence[Pencil], aim: float, order: int) -> list[Pencil] | None:
        """The `plain` axes, graded towards the breaks, unless panels get too many or too thin."""
        case, meshes = self._case, panels_of(tuple(pencil.axis for pencil in plain))
        points = _KINK_POINTS[case.dimension] * (case.solver.tolerance / aim) ** (1 / 3)
        for_kinks = case.has_bounds * round(points / order + 1)
        edges, film = [], aim * self._narrowest / 4
        for breaks, panels, pencil in zip(self._breaks, meshes, plain, strict=True):
            depths = _depths(self._singular_parts(pencil) / aim, order)
            film, depths = min(film, depths[-1] / order**2), np.ptp(breaks) * depths
            is_stiff = case.has_medium and case.dimension > 1 and film < _THINNEST_IN_MEDIA
            if is_stiff or depths[-1] < _SHORTEST * np.abs(breaks).max():
                return None
            layers = [np.linspace(breaks[0], breaks[-1], for_kinks)]
            for start, stop in itertools.pairwise(breaks):
                fitting = depths[depths < _GRADINGS[1] * (stop - start)]
                layers += [start + fitting, stop - fitting]
            edges.append(_merged(panels.edges, np.concatenate(layers)))
        return self._pencils(edges, order, min(film, aim / max(map(len, edges))))

    def _singular_parts(self, pencil: Pencil) -> Array:
        """About the relative error from leaving each of the `_SCALES` unresolved beside a break."""
        case = self._case
        sizes = np.sqrt(_SCALES) * _gains(case, pencil)
        if case.dimension > 1 and any(x.value and x.kind != "neumann" for x in case.face):
            sizes = np.maximum(sizes, _SCALES)  # a lift may jump at a corner
        energies = np.minimum(_SCALES / self._narrowest, 1) ** self._power / 3  # felt everywhere
        return np.asarray(np.maximum(sizes, energies * (not case.is_separable)))

    def _pencils(self, edges: Sequence[Array], order: int, film: float) -> list[Pencil] | None:
        """The axes with these `edges`, if they fit. A `film` takes that share of its axis."""
        if order * max(map(len, edges)) > MOST_POLYNOMIALS:
            return None
        with self._job.comm.failing_together():
            return PanelPencil.of_each_axis(self._case, [Panels(own, order) for own in edges], film)

    def _split(self, pencils: Sequence[Pencil], aim: float) -> list[Array]:
        """Each axis's edges, with those panels halved that resolve the input worse than `aim`."""
        case, job, generator = self._case, self._job, np.random.default_rng(3)
        data, _ = read_data(self._result, pencils, self._in_memory, job)
        grid = tuple(pencil.axis for pencil in pencils)
        shape = shape_of(grid + time_of(case))
        fibres, edges = [random_fibres(parts, shape, _LINES, job) for parts in data.sums], []
        for mode, pencil in enumerate(pencils):
            panels, axis = panels_of(grid)[mode], pencil.axis
            conductivity, bounds = formulas_on_lines(case, pencils, mode, _LINES, generator)
            resistance = axis.roots / coefficient_at(case.operator, mode, axis.points)
            *inside, on_faces = (own[mode] for own in fibres)
            inside += [*bounds, resistance[:, None] / conductivity]
            # What the nodes miss is smoothed, but a part of it passes for the lowest modes.
            widths = panels.lengths / np.ptp(panels.edges) / panels.order
            gains = np.maximum(np.interp(widths, _SCALES, _gains(case, pencil)), widths / 4)
            errors = gains * _tails(inside, panels) + np.sqrt(widths) * _tails([on_faces], panels)
            is_rough = errors > aim / math.sqrt(panels.count)
            edges.append(_merged(panels.edges, panels.placed(np.array([0.5]))[is_rough]))
        return edges


def _tails(matrices: Sequence[Array], panels: Panels) -> Array:
    """For each panel, about the relative size of the columns' two highest Legendre terms there."""
    values = np.hstack(list(map(unit, matrices))) / np.sqrt(panels.weights)[:, None]
    highest = to_legendre(panels.order)[-2:] @ panels.by_panel(values)
    return np.linalg.norm(highest, axis=(1, 2)) * np.sqrt(panels.lengths / (2 * panels.order))


def _gains(case: Case, pencil: Pencil) -> Array:
    """How much of data of each of the `_SCALES` shows in a field, relative to the widest data."""
    rho = pencil.half_wave_eigenvalue / _SCALES**2 + max(case.operator.shift, 0.0)
    with np.errstate(all="ignore"):
        mu = np.abs(spatial_operator(case.problem, rho, checked=False))
        mu += Scheme(case.time).column[0] if case.time else 0.0
        roughest, *_ = steady_fields(case.problem, mu, 1.0, 0.0).values()
    gains = np.nan_to_num(roughest, posinf=0)
    return np.asarray(gains / (gains[-1] or 1.0))


def _depths(excess: Array, order: int) -> Array:
    """The falling distances from a break at which panels end, as shares of the axis.

    `excess` is the singular part within each of the `_SCALES`, over the error that is allowed. On a
    panel from `r d` to d, each degree lowers it by `(1 - sqrt(r))/(1 + sqrt(r))`. The last panel
    resolves what lies beyond its first node.
    """
    depths, finest = [0.2], _SCALES[np.argmax(excess > 1)] if excess.max() > 1 else 1.0
    while 2 * depths[-1] / order**2 > finest:
        factor = max(2 * np.interp(depths[-1], _SCALES, excess), 1.0) ** (1 / order)
        depths.append(depths[-1] * np.clip(((factor - 1) / (factor + 1)) ** 2, *_GRADINGS))
    # Needless depth costs digits. Without it, no two meshes have the same graded panels either.
    steps = np.log(np.divide(depths, depths[0]))
    last = min(finest * order**2 / 2, depths[0])
    return np.asarray(depths[0] * (last / depths[0]) ** (steps / (steps[-1] or 1)))


def _merged(edges: Array, more: Array) -> Array:
    """The rising `edges`, and those of `more` between them that leave no panel too short."""
    return merged(edges, more, _SHORTEST * np.abs(edges).max())
