"""The load that a face's value puts on the points beside it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse

from fracmpi.parallel.job import Job
from fracmpi.settings.case import Case, Face
from fracmpi.settings.data_formulas import face_formula
from fracmpi.settings.formula import AXIS_NAMES
from fracmpi.targets.sampled import SampledSummand
from fracmpi.tensors.canonical import Canonical
from fracmpi.tensors.mapped import Mapped
from fracmpi.tensors.truncation import Accuracy
from fracmpi.tensors.tucker import Tucker
from fracmpi.verification.fresh_points import error_at_fresh_points
from fracmpi.verification.original import Original
from fracmpi.verification.pencil import Pencil

_ACCURACY = 1e-4  # of a formula that has to be compressed, as a fraction of the tolerance


def face_load(face: Face, case: Case, pencils: Sequence[Pencil], job: Job) -> Original:
    """Collective. The value is evaluated at every point of the face, unless there are too many."""
    formula = face_formula(face, case)
    varies = [name in formula.names for name in AXIS_NAMES[: len(pencils)]]
    # The value is evaluated with one point on each other axis, and then spread along those.
    grid = tuple(
        p.axis if v else replace(p.axis, n=1) for p, v in zip(pencils, varies, strict=True)
    )
    values = SampledSummand(formula.finite, grid, formula)
    spreads = [
        scipy.sparse.eye_array(p.n, format="csr") if v else np.ones((p.n, 1))
        for p, v in zip(pencils, varies, strict=True)
    ]
    spreads[face.axis] = pencils[face.axis].face_load(face.end)[:, None]

    if sum(varies) <= 1:
        with job.comm.failing_together():
            line = values.sample(np.ix_(*map(np.arange, values.shape))).reshape(-1, 1)
        factors = tuple(line if v else spread for spread, v in zip(spreads, varies, strict=True))
        return Original([(1.0, Canonical(np.ones(1) if any(varies) else line[0], factors))])
    if values.exact():
        return Original([(1.0, Mapped(values, spreads))])
    accuracy = Accuracy(relative=_ACCURACY * case.solver.tolerance)
    fitted = values.compress(accuracy, job, f"face {face.side}").tensor
    factors = tuple(spread @ f for spread, f in zip(spreads, fitted.factors, strict=True))
    excuse = (
        f"The value on the face {face.side} cannot be evaluated at every point, so it was "
        "compressed anew; that was compared with the formula at fresh random points."
    )
    error = error_at_fresh_points(fitted, [(1.0, values)], job)
    return Original([(1.0, Tucker(fitted.core, factors))], excuse, error)
