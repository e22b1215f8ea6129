"""Relative distances of a result's fields from a reference solution, and between two of those."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.grid import Grid, PanelAxis, panels_of
from fracmpi.axes.panels import Panels
from fracmpi.parallel.job import Job
from fracmpi.results.result import Result
from fracmpi.settings.geometry import grid_of, time_of
from fracmpi.tensors.linalg import multiply_modes, norm, orthonormal_basis, triangular_factor
from fracmpi.tensors.projected import Projected
from fracmpi.tensors.tucker import Tucker
from fracmpi.verification.axis_basis import AxisBasis, Bases, axes_of, prolongations
from fracmpi.verification.bounded_control import ComparisonGrid, ProximalMap, Values, stored_control
from fracmpi.verification.matrices import along
from fracmpi.verification.panel_pencil import values_on
from fracmpi.verification.reference_solve import Reference
from fracmpi.verification.verdict import Figures, relative


class Distances:
    """Compares solutions of the problem whose `result` is verified. All is collective.

    A control with bounds has kinks, and so lies in no subspace. It is formed from the adjoint, and
    compared point by point. Without a grid, that is on panels which hold all the polynomials.
    """

    def __init__(self, result: Result, job: Job) -> None:
        self._case, self._job, self._panels = result.case, job, result.panels
        self._stored = {name: field.tensor for name, field in result.fields.items()}
        self._grid: Grid = ()

    def of_result(self, solved: Reference) -> Figures:
        """Each stored field's distance from the reference, relative to the reference."""
        self._job.observer.doing("comparing the result with that solution")
        self._choose_points(solved)

        def error(name: str) -> Figures:
            if isinstance(tensor := self._stored[name], Projected):
                control = stored_control(values_on(self._grid, tensor, self._panels))
                return self._of_bounded(control, solved)
            return {name: _distance(tensor, self._panels, solved.fields[name], solved.bases)}

        found = self._job.comm.share([partial(error, name) for name in solved.fields])
        # The control comes first, and may have a figure for the state too.
        return {name: next(own[name] for own in found if name in own) for name in solved.fields}

    def between(self, old: Reference, new: Reference) -> Figures:
        """How far each field has moved. On a grid, the subspaces of `new` hold those of `old`."""
        self._choose_points(new)

        def change(name: str) -> float:
            field = new.fields[name]
            if name == "control" and self._case.has_bounds:
                if not field.any() and self._points.norm(self._control(new)):
                    return math.inf  # the whole control lies between the nodes
                return self._points.distance(self._control(old), self._control(new))
            if panels := panels_of(axes_of(old.bases)):
                values = tuple(basis.at(np.arange(basis.pencil.n)) for basis in old.bases)
                return _distance(Tucker(old.fields[name], values), panels, field, new.bases)
            prolonged = multiply_modes(old.fields[name], prolongations(old.bases, new.bases))
            return relative(norm(field - prolonged), norm(field))

        changes = self._job.comm.share([partial(change, name) for name in new.fields])
        if self._case.has_bounds:  # which field the kinks between the nodes move is down to chance
            return dict.fromkeys(new.fields, max(changes))
        return dict(zip(new.fields, changes, strict=True))

    def _choose_points(self, solved: Reference) -> None:
        """Where bounded controls are to be compared with that of this reference."""
        panels = map(Panels.joined, self._panels, panels_of(axes_of(solved.bases)))
        grid, control = grid_of(self._case, list(panels)), self._stored.get("control")
        if isinstance(control, Projected) and grid != self._grid:
            control, self._grid = values_on(grid, control, self._panels), grid
            self._points = self._job.comm.on_root(partial(ComparisonGrid, control, grid))
            self._map = ProximalMap(self._case, grid)

    def _of_bounded(self, control: Values, solved: Reference) -> Figures:
        """The error of a control with bounds, and of a state that is zero only because it is."""
        error = self._points.distance(control, self._control(solved))
        # Zero has no relative accuracy. Only sparsity tells it from a faint control by a margin.
        if not error or self._case.problem.sparsity or self._points.norm(control):
            return {"control": error}
        error = min(self._map.error_of_zero(self._adjoint(solved), self._points), 1.0)
        is_at_rest = isinstance(state := self._stored["state"], Tucker) and not state.core.any()
        return dict.fromkeys(["control", "state"] if is_at_rest else ["control"], error)

    def _control(self, solved: Reference) -> Values:
        return self._map.for_adjoint(self._adjoint(solved))

    def _adjoint(self, solved: Reference) -> Values:
        def values(indices: Sequence[Array]) -> Array:
            rows = map(AxisBasis.on, solved.bases, self._grid + time_of(self._case), indices)
            return along(solved.fields["adjoint"], dict(enumerate(rows)))

        return values


def _distance(stored: Tucker, panels: Sequence[Panels], field: Array, bases: Bases) -> float:
    """`|stored - field| / |field|` in the norm of the mass matrix, for a field over the `bases`.

    `stored` has values at the points of the grid, or of any `panels`. The difference is split into
    orthogonal parts: that inside all the subspaces, and for each axis, that outside its subspace
    but inside those before it. So no large squares cancel.
    """
    insides, outsides = [], []
    for mode, (basis, factor) in enumerate(zip(bases, stored.factors, strict=True)):
        matrix = basis.matrix
        if isinstance(axis := basis.pencil.axis, PanelAxis):
            both = axis.panels.joined(panels[mode])
            roots = np.sqrt(both.weights / axis.spacing)[:, None]
            matrix = roots * axis.panels.refined(basis.at(np.arange(axis.n)), both)
            factor = roots * panels[mode].refined(factor, both)
        inside = matrix.T @ basis.pencil.mass(factor)
        if basis.mass is None:
            outsides.append(triangular_factor(factor - matrix @ inside))
        else:  # it is the Ritz vectors that are orthonormal
            inside, field = basis.ritz.analyse(inside), along(field, {mode: basis.duals.T})
            rest = factor - matrix @ (basis.ritz.vectors @ inside)
            span = orthonormal_basis(rest)
            outsides.append(np.linalg.cholesky(span.T @ basis.pencil.mass(span)).T @ span.T @ rest)
        insides.append(inside)
    wholes = [triangular_factor(np.vstack(pair)) for pair in zip(insides, outsides, strict=True)]
    parts = [norm(multiply_modes(stored.core, insides) - field)]
    for mode, outside in enumerate(outsides):
        matrices = [*map(triangular_factor, insides[:mode]), outside, *wholes[mode + 1 :]]
        parts.append(norm(multiply_modes(stored.core, matrices)))
    return relative(math.hypot(*parts), norm(field))
