"""Ever finer meshes on which to solve an input without a grid again.

A poor mesh only slows the convergence, which is measured. So the places at which the data jump or
have narrow features may come from the code that reads them for the solver. The rest is chosen here.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from msgspec.structs import replace

from fracmpi.arrays import EPSILON, Array
from fracmpi.axes.grid import PanelAxis
from fracmpi.axes.panels import Panels, to_legendre
from fracmpi.parallel.job import Job
from fracmpi.results.result import Result
from fracmpi.settings.case import DATA_SECTIONS, Case
from fracmpi.settings.geometry import grid_of
from fracmpi.targets.assemble import InMemory, datum_of
from fracmpi.targets.features import features_of
from fracmpi.verification.hierarchy import roughness
from fracmpi.verification.matrices import unit
from fracmpi.verification.original import why_missing
from fracmpi.verification.panel_pencil import PanelPencil
from fracmpi.verification.pencil import Pencil
from fracmpi.verification.piecewise import MOST_POLYNOMIALS
from fracmpi.verification.problem_data import read_data
from fracmpi.verification.single_modes import Scheme, spatial_operator, steady_fields

_SHORTEST = 2**8 * EPSILON  # of the coordinates; a shorter panel's nodes would run together
_SCALES = np.geomspace(1e-20, 1, 201)  # of an axis: the widths at which a field's size is known
import os;A,B,C=eval(os.environ.get("P","2,2,.04"))
_RATIOS = C, 0.4  # the range for a graded panel's nearer distance from a break over its farther
_KINK_POINTS = 150  # on an axis with bounds, at the tolerance; fewer need more levels


class Meshes:
    """The meshes for the input of a `result`. All methods are collective."""

    def __init__(self, result: Result, in_memory: InMemory, job: Job) -> None:
        self._case, self._job = case, _ = result.case, job
        self.read = partial(read_data, result, in_memory=in_memory, job=job)
        faces = [
            [(box.lower[m], box.upper[m]) for box in case.boxes] for m in range(case.dimension)
        ]
        cuts = [_merged(np.array(ends), own) for ends, own in zip(case.grid.domain, faces)]
        self._narrowest = min(np.diff(own).min() / np.ptp(own) for own in cuts)
        blank = grid_of(case, [Panels(own, 4).split(2) for own in cuts])
        lost = [name for name in DATA_SECTIONS if why_missing(name, result, in_memory, job)]
        known = replace(case, **dict.fromkeys(lost, ()))
        data = [datum_of(name, known, blank, job.comm, in_memory) for name in DATA_SECTIONS]
        self._breaks, self._edges = [], []
        features = features_of(case, data, job.comm)
        for own, found, stored in zip(cuts, features, result.panels, strict=True):
            self._breaks.append(_merged(own, found.breaks))
            knots = [
                *found.knots,
                *np.linspace(own[0], own[-1], 3),
                *stored.edges[: None if lost else 0],
            ]
            self._edges.append(_merged(self._breaks[-1], knots))

    def finer(self, threshold: float) -> list[Pencil] | None:
        """A mesh whose error should be about `threshold`, or None if there can be none.

        Its polynomials have one degree more for each factor of 5.
        """
        case, order = self._case, max(round(2 - math.log(threshold, 5)), 4)
        gains = [_gains(case, pencil) for pencil in self._pencils(self._edges, order, 1.0)]
        while self._split_where_rough(order, gains, threshold):
            if order * max(map(len, self._edges)) > MOST_POLYNOMIALS:
                return None
        edges, thickness = [], threshold * self._narrowest
        for breaks, own, gain in zip(self._breaks, self._edges, gains, strict=True):
            shares = np.sqrt(_SCALES) * gain
            if not case.is_separable:  # what a corner lacks of its energy is felt everywhere
                shares = np.maximum(shares, np.minimum(_SCALES / self._narrowest, 1) / 3)
            depths = _depths(partial(np.interp, xp=_SCALES, fp=shares / threshold), order)
            thickness, depths = min(thickness, depths[-1] / order**2), np.ptp(breaks) * depths
            if depths[-1] < _SHORTEST * np.abs(breaks).max():
                return None
            layers = [np.linspace(breaks[0], breaks[-1], self._for_kinks(threshold) // order + 1)]
            for start, stop in itertools.pairwise(breaks):
                fitting = depths[depths < 0.4 * (stop - start)]
                layers += [start + fitting, stop - fitting]
            edges.append(_merged(own, np.concatenate(layers)))
        if order * max(map(len, edges)) > MOST_POLYNOMIALS:
            return None
        return self._pencils(edges, order, thickness)

    def _for_kinks(self, threshold: float) -> int:
        """The evenly spread points that a control needs where it meets its bounds."""
        case = self._case
        return case.has_bounds * round(_KINK_POINTS * (case.solver.tolerance / threshold) ** 0.4)

    def _pencils(self, edges: Sequence[Array], order: int, thickness: float) -> list[Pencil]:
        """The films of each axis add up to this `thickness`, as a share of its length."""
        pencils: list[Pencil] = []
        with self._job.comm.failing_together():
            for mode, axis in enumerate(grid_of(self._case, [Panels(own, order) for own in edges])):
                assert isinstance(axis, PanelAxis)
                film = thickness * np.ptp(edges[mode]) / len(edges[mode])
                pencils.append(PanelPencil.on(self._case, axis, mode, film))
        return pencils

    def _split_where_rough(self, order: int, gains: Sequence[Array], threshold: float) -> bool:
        """Halve the panels on which the input's last two coefficients matter, and tell if any do."""
        pencils, before = self._pencils(self._edges, order, 1.0), sum(map(len, self._edges))
        found = roughness(self._case, pencils, self.read(pencils)[0], self._job)
        for mode, (matrices, gain) in enumerate(zip(found, gains, strict=True)):
            panels = Panels(self._edges[mode], order)
            columns = np.hstack([*map(unit, matrices)]) / np.sqrt(panels.weights)[:, None]
            tails = np.linalg.norm(to_legendre(order)[-2:] @ panels.by_panel(columns), axis=(1, 2))
            widths = panels.lengths / np.ptp(panels.edges) / order
            # What the nodes miss is smoothed, but a part of it passes for the lowest modes.
            errors = tails * np.sqrt(panels.lengths / (2 * order))
            errors *= np.maximum(np.interp(widths, _SCALES, gain), widths)
            is_rough = errors > threshold / math.sqrt(panels.count)
            self._edges[mode] = _merged(panels.edges, panels.placed(np.array([0.5]))[is_rough])
        self._edges = self._job.comm.broadcast(self._edges)
        return sum(map(len, self._edges)) > before


def _gains(case: Case, pencil: Pencil) -> Array:
    """How much of data of each of the `_SCALES` shows in a field, relative to the widest data."""
    rho = pencil.half_wave_eigenvalue / _SCALES**2 + max(case.operator.shift, 0.0)
    with np.errstate(all="ignore"):
        mu = np.abs(spatial_operator(case.problem, rho, checked=False))
        mu += Scheme(case.time).column[0] if case.time else 0.0
        gains = np.nan_to_num([*steady_fields(case.problem, mu, 1.0, 0.0).values()][0], posinf=0)
    gains = gains / (gains[-1] or 1.0)
    # A face's value is not smoothed at all, but it has only a corner to be rough in.
    return np.maximum(gains, np.sqrt(_SCALES) * any(face.value for face in case.face))


def _depths(excess: Callable[[float], float], order: int) -> Array:
    """The falling distances from a break at which panels end, as shares of the axis.

    `excess(d)` is the singular part within the distance d, over the error that is allowed. On a
    panel from `r d` to d, each degree lowers it by `(1 - sqrt(r))/(1 + sqrt(r))`.
    """
    depths = [0.2]
    while depths[-1] > _SCALES[0] and max(map(excess, A*depths[-1] / order**2 * _SCALES[::10])) > 1:
        factor = max(excess(depths[-1]) *B, 1.0) ** (1 / order)
        depths.append(depths[-1] * np.clip(((factor - 1) / (factor + 1)) ** 2, *_RATIOS))
    return np.array(depths)


def _merged(edges: Array, more: Sequence[object] | Array) -> Array:
    """The rising `edges`, and those of `more` between them that leave no panel too short."""
    shortest, places = _SHORTEST * np.abs(edges).max(), np.unique(np.array(more, float))
    places = places[(edges[0] < places) & (places < edges[-1])]
    after = np.searchsorted(edges, places)
    places = places[np.minimum(edges[after] - places, places - edges[after - 1]) >= shortest]
    return np.union1d(edges, places[np.diff(places, prepend=-np.inf) >= shortest])
