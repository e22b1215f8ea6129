"""Errors on a `Modes`: of stored tensors, and those that doubtful data could cause."""

from collections.abc import Iterable, Mapping

import numpy as np

from fracmpi.arrays import Array
from fracmpi.tensors.tucker import Tucker
from fracmpi.verification.diagonal import exact_fields, spatial_operator
from fracmpi.verification.in_time import norms_in_time, time_basis
from fracmpi.verification.modes import Modes
from fracmpi.verification.original import Data, Original, may_be_rough
from fracmpi.verification.regions import Defects, disjoint, error_bounds, holes_of, smoothing
from fracmpi.verification.sums import Sum
from fracmpi.verification.verdict import Figures, relative


def field_errors(
    modes: Modes, stored: Mapping[str, Tucker], exact: Iterable[tuple[str, Array]]
) -> Figures:
    """Relative to the `exact` fields, which are given by their coefficients. Collective."""
    errors = {}
    for name, coefficients in exact:
        error = modes.norm(modes.coefficients([(1.0, stored[name])]) - coefficients)
        errors[name] = relative_error(modes, stored[name], error, modes.norm(coefficients))
    return errors


def relative_error(modes: Modes, stored: Tucker, error: float, size: float) -> float:
    """A sample can miss much of an oscillatory field, whose stored norm is known exactly."""
    return relative(error, max(size, modes.exact_norm(stored) - error))


def datum_error(modes: Modes, name: str, stored: Tucker, datum: Original) -> tuple[float, bool]:
    """The error of the stored target or source, and whether it had to be smoothed. Collective.

    Smoothing divides each mode by its `A^alpha`, over that of the mode where this is least. No
    problem damps rough data more. What the datum's doubt can explain is then not counted.
    """
    modes = _spanning(modes, [*datum.parts, (1.0, stored)])
    exact = modes.coefficients(datum.parts)
    for hole in disjoint(holes_of(modes.case)):
        exact -= modes.coefficients(datum.parts, outer=hole)
    difference, size = modes.coefficients([(1.0, stored)]) - exact, modes.norm(exact)
    plain = relative_error(modes, stored, modes.norm(difference), size)
    rough = may_be_rough(name, modes.case)
    if not modes.job.comm.broadcast(rough and plain > modes.case.solver.tolerance):
        return plain, False
    mu = np.abs(spatial_operator(modes.case.problem, modes.rho))
    error, doubt = (
        modes.norm(mu.min() / mu * own) for own in (difference, modes.coefficients(datum.doubt))
    )
    return relative_error(modes, stored, max(error - doubt, 0.0), size), True


def effects(modes: Modes, doubts: Data) -> Figures:
    """About how far the solved fields can move if the data changes by `doubts`. Collective."""
    case = modes.case
    if not (case.has_regions or case.has_bounds):
        if case.time:
            return {name: float(own[1]) for name, own in norms_in_time(modes, doubts, {}).items()}
        return {name: modes.norm(change) for name, change in exact_fields(modes, doubts)}

    def smoothed(parts: Sum) -> float:
        spanning = _spanning(modes, parts)
        return spanning.norm(smoothing(spanning) * spanning.coefficients(parts))

    weight = case.time.steps / case.time.end if case.time and case.observes_final else 1.0
    state = smoothed([*doubts.source, *doubts.initial]) / case.problem.beta
    return error_bounds(modes, Defects(state * weight**0.5, smoothed(doubts.target) * weight))


def _spanning(modes: Modes, parts: Sum) -> Modes:
    """With time, they get a mode whose basis holds the sum."""
    return modes.over_time(time_basis(modes, parts)) if modes.case.time else modes
