"""Errors on exact modes: of the fields where each mode is a problem of its own, and of the data."""

from collections.abc import Mapping
from dataclasses import replace
from functools import reduce

import numpy as np

from fracmpi.arrays import Array
from fracmpi.settings.case import DATA_SECTIONS
from fracmpi.tensors.tucker import Tucker
from fracmpi.verification.exact_modes import Modes
from fracmpi.verification.in_time import Norms, norms_in_time, time_basis
from fracmpi.verification.index_boxes import (
    boxes_of,
    disjoint,
    holes_of,
    largest_weight,
    observed_boxes,
)
from fracmpi.verification.original import Original, may_be_rough
from fracmpi.verification.problem_data import ProblemData
from fracmpi.verification.single_modes import spatial_operator, steady_fields
from fracmpi.verification.term_sums import Sum
from fracmpi.verification.verdict import Verification, by, judged, relative, widened

# A datum is compressed whole, so if the holes leave less of it, errors are relative to this share.
_LEAST_OUTSIDE_HOLES = 0.1
_SLOWEST_WITH_HOLES = 1e-3  # the lowest eigenvalue over the next, if only a tiny hole holds A


def by_exact_modes(modes: Modes, stored: Mapping[str, Tucker], data: ProblemData) -> Verification:
    """The solved fields' errors, for a separable operator and no regions or bounds. Collective."""
    modes.job.observer.doing(f"comparing with the exact solution on {by(modes.shape)} modes")
    solved = {name: tensor for name, tensor in stored.items() if name not in DATA_SECTIONS}
    errors = {
        name: _relative_error(modes, stored[name], *own.tolist())
        for name, own in _norms(modes, data, solved).items()
    }
    route, note = "all modes", "Every mode of the grid was compared with the exact solution."
    if not modes.complete:
        route = "sampled modes"
        note = f"The errors are estimates, from the exact solution on {by(modes.shape)} modes."
    found = Verification(route, modes.case.solver.tolerance, errors, (note,))
    if not data.uncertainty:
        return found
    effects = {
        name: relative(float(size), modes.exact_norm(stored[name]))
        for name, (_, size) in _norms(modes, data.uncertainty, {}).items()
    }
    return judged(widened(found, effects))


def _norms(modes: Modes, data: ProblemData, stored: Mapping[str, Tucker]) -> Norms:
    """The norms of each field's error and exact value. Collective.

    A field that is not in `stored` counts as zero.
    """
    if modes.case.time:
        return norms_in_time(modes, data, stored)
    problem, norms = modes.case.problem, {}
    mu = spatial_operator(problem, modes.rho)
    load = modes.coefficients(data.source) if data.source else 0.0
    if data.load:
        load = load + mu * (modes.coefficients(data.load) / modes.rho)
    for name, exact in steady_fields(problem, mu, modes.coefficients(data.target), load).items():
        size = modes.norm(exact)
        exact -= modes.coefficients([(1.0, stored[name])] if name in stored else [])
        norms[name] = np.array([modes.norm(exact), size])
    return norms


def _relative_error(modes: Modes, stored: Tucker, error: float, size: float) -> float:
    """`error / size`. A sample can miss much of a field, but its stored norm is known exactly."""
    return relative(error, max(size, modes.exact_norm(stored) - error))


def with_data(
    found: Verification,
    modes: Modes,
    stored: Mapping[str, Tucker],
    data: Mapping[str, Original],
    estimate: float,
) -> Verification:
    """`found`, with a figure and notes for each datum. `estimate` is the solver's. Collective."""
    errors, notes = dict(found.errors), list(found.notes)
    for name, datum in data.items():
        notes += [datum.note] if datum.note else []
        if datum.error is not None:
            errors[name] = datum.error
        elif name in stored and not any(terms is stored[name] for _, terms in datum.parts):
            errors[name], smoothed = _datum_error(modes, name, stored[name], datum)
            if smoothed:
                notes.append(
                    f"The stored {name} need be accurate only after smoothing by the state "
                    "equation, so its figure is the error that is left then."
                )
            if errors[name] > max(found.tolerance, estimate):
                notes.append(
                    f"The stored {name} differs from the input's. That is to be expected if a "
                    "data file has changed since the solve."
                )
    return replace(found, errors=errors, notes=tuple(notes))


def _datum_error(modes: Modes, name: str, stored: Tucker, datum: Original) -> tuple[float, bool]:
    """The error of the stored target or source, and whether it had to be smoothed. Collective.

    Smoothing drops what is in a hole, weights a target as it is observed, and divides each mode by
    its `A^alpha`, over the least of those. No problem damps rough data more. What the datum's
    uncertainty can explain is then not counted.
    """
    if (case := modes.case).time:
        modes = modes.over_time(time_basis(modes, [*datum.parts, (1.0, stored)]))
    exact = modes.coefficients(datum.parts)
    least_size = _LEAST_OUTSIDE_HOLES * modes.norm(exact)
    for hole in disjoint(holes_of(case, modes.grid)):
        exact -= modes.coefficients(datum.parts, outer=hole)
    difference = modes.coefficients([(1.0, stored)]) - exact
    size = max(modes.norm(exact), least_size)
    plain = _relative_error(modes, stored, modes.norm(difference), size)
    rough = may_be_rough(name, case)
    if not modes.job.comm.broadcast(rough and plain > case.solver.tolerance):
        return plain, False
    mu = np.abs(spatial_operator(case.problem, _rough_eigenvalues(modes)))
    if time := case.time:  # a mode that does not decay is limited by the horizon
        mu += time.end**-time.order
    pieces = [(1.0, box) for box in disjoint(boxes_of((), modes.grid), holes_of(case, modes.grid))]
    if name == "target":
        observed = observed_boxes(case, modes.grid)
        pieces = [(root**2 / largest_weight(case), box) for root, box in observed]

    def smoothed(parts: Sum) -> float:
        if not case.hole and not case.observation_region:
            return modes.norm(mu.min() / mu * modes.coefficients(parts))
        inside = (weight * modes.coefficients(parts, inner=box) for weight, box in pieces)
        return modes.norm(mu.min() / mu * sum(inside))

    error = smoothed([*datum.parts, (-1.0, stored)]) - smoothed(datum.uncertainty)
    return _relative_error(modes, stored, max(error, 0.0), size), True


def _rough_eigenvalues(modes: Modes) -> Array:
    """The eigenvalues of A, or for a medium those of a uniform one, made positive.

    A hole or a stiff inclusion can make a medium positive where the uniform one is not.
    """
    if not modes.case.has_medium:
        return modes.rho
    rho = reduce(np.add.outer, [axis.spectrum.eigenvalues for axis in modes.axes])
    first = np.min(rho, where=rho > 0, initial=rho.max() or 1.0)
    return np.maximum(rho, _SLOWEST_WITH_HOLES * first)
