"""Errors on a `Modes`: of stored tensors, and those that doubtful data could cause."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from fracmpi.arrays import Array
from fracmpi.tensors.projected import Projected
from fracmpi.tensors.some_entries import Form
from fracmpi.tensors.tucker import Tucker
from fracmpi.verification.diagonal import exact_fields, spatial_operator
from fracmpi.verification.in_time import norms_in_time, time_basis
from fracmpi.verification.law import Points, stored_control
from fracmpi.verification.modes import Modes
from fracmpi.verification.original import Data, Original, may_be_rough
from fracmpi.verification.regions import (
    Defects,
    boxes_of,
    disjoint,
    error_bounds,
    holes_of,
    smoothing,
)
from fracmpi.verification.sums import Sum
from fracmpi.verification.verdict import Figures, Verification, judged, relative

# A datum is compressed whole, so if the holes leave less of it, errors are relative to this share.
_LEAST_OUTSIDE_HOLES = 0.1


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


def with_doubts(
    found: Verification, modes: Modes, forms: Mapping[str, Form], doubts: Data
) -> Verification:
    """With what the doubts about the data add to each uncertainty. Collective."""

    def size(form: Form) -> float:
        if isinstance(form, Projected):
            return Points(form).norm(stored_control(form))
        return modes.exact_norm(form)

    spreads = {
        name: relative(own, size(forms[name])) for name, own in _effects(modes, doubts).items()
    }
    most = max(spreads.values())  # for an equation's residual, which involves several fields
    total = {n: found.uncertainties.get(n, 0.0) + spreads.get(n, most) for n in found.errors}
    return judged(replace(found, uncertainties=total))


def with_data(
    found: Verification,
    modes: Modes,
    stored: Mapping[str, Tucker],
    data: Mapping[str, Original],
    estimate: float,
) -> Verification:
    """With a figure for each datum, and the notes on it. `estimate` is the solver's. Collective."""
    errors, notes = dict(found.errors), list(found.notes)
    for name, datum in data.items():
        notes += [datum.excuse] if datum.excuse else []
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

    Smoothing drops what is in a hole or is not observed, and divides each mode by its `A^alpha`,
    over that of the mode where this is least. No problem damps rough data more. What the datum's
    doubt can explain is then not counted.
    """
    case, modes = modes.case, _spanning(modes, [*datum.parts, (1.0, stored)])
    exact = modes.coefficients(datum.parts)
    least_size = _LEAST_OUTSIDE_HOLES * modes.norm(exact)
    for hole in disjoint(holes_of(case)):
        exact -= modes.coefficients(datum.parts, outer=hole)
    difference = modes.coefficients([(1.0, stored)]) - exact
    size = max(modes.norm(exact), least_size)
    plain = relative_error(modes, stored, modes.norm(difference), size)
    rough = may_be_rough(name, case)
    if not modes.job.comm.broadcast(rough and plain > case.solver.tolerance):
        return plain, False
    mu = np.abs(spatial_operator(case.problem, modes.rho))
    if time := case.time:  # a mode that does not decay is limited by the horizon
        mu += time.end**-time.order
    boxes, holes = boxes_of(case.observation_region * (name == "target"), case), holes_of(case)
    pieces = disjoint([*boxes, *holes])[: -len(disjoint(holes)) or None]

    def smoothed(parts: Sum) -> float:
        if not holes and not case.observation_region:
            return modes.norm(mu.min() / mu * modes.coefficients(parts))
        inside = (modes.coefficients(parts, inner=box) for box in pieces)
        return modes.norm(mu.min() / mu * sum(inside))

    error = smoothed([*datum.parts, (-1.0, stored)]) - smoothed(datum.doubt)
    return relative_error(modes, stored, max(error, 0.0), size), True


def _effects(modes: Modes, doubts: Data) -> Figures:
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
