"""The problem with regions on the full grid: conjugate gradients correct the stored control."""

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

from fracmpi.arrays import Array
from fracmpi.tensors.tucker import Tucker
from fracmpi.verification.diagonal import uncontrolled_state
from fracmpi.verification.modes import AxisModes, Modes
from fracmpi.verification.optimality import Optimality
from fracmpi.verification.original import Data
from fracmpi.verification.regions import allowed_defects, mask_gain
from fracmpi.verification.spectra import ListedSpectrum
from fracmpi.verification.sums import project_sum
from fracmpi.verification.window import Coordinates

_SHORT = 512  # up to here, a matrix product is quicker than a fast transform


def corrected_fields(
    modes: Modes, stored: dict[str, Tucker], data: Data
) -> tuple[dict[str, Array], bool]:
    """The coefficients of the exact fields, if `modes` are all the modes. Collective.

    Also says whether the residual fell far enough to bound each field's remaining error by a
    hundredth of the tolerance, rounding aside.
    """
    case, job = modes.case, modes.job
    system = Optimality(case, [_coordinates(axis) for axis in modes.axes], job.comm)
    points = [scipy.sparse.eye_array(n, format="csr") for n in modes.shape]
    target = project_sum(data.target, system.observed.bases(points), job)
    uncontrolled = uncontrolled_state(case.problem, modes.rho, data, modes.coefficients)
    start = project_sum([(1.0, stored["control"])], system.controlled.bases(points), job)
    sizes = {name: modes.exact_norm(tensor) for name, tensor in stored.items()}
    allowed = allowed_defects(modes, sizes, case.solver.tolerance / 100).adjoint / mask_gain(case)
    control = system.controlled.mask * start
    change, finished = system.correction(system.residual(control, target, uncontrolled), allowed)
    return system.fields(control + change, target, uncontrolled), finished


def _coordinates(axis: AxisModes) -> Coordinates:
    spectrum, n = axis.spectrum, axis.pencil.n
    if isinstance(spectrum, ListedSpectrum):
        vectors = spectrum.vectors
    elif n <= _SHORT:
        vectors = spectrum.synthesise(np.eye(n))
    else:
        vectors = LinearOperator(
            (n, n),
            matvec=lambda column: spectrum.synthesise(column.reshape(n, 1)),
            rmatvec=lambda column: spectrum.analyse(column.reshape(n, 1)),
            matmat=spectrum.synthesise,
            rmatmat=spectrum.analyse,
            dtype=float,
        )
    mass = axis.pencil.mass(scipy.sparse.eye_array(n)) if axis.pencil.elements else None
    return Coordinates(np.arange(n), spectrum.eigenvalues, vectors, mass)
