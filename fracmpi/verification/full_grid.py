"""The problem with regions on the full grid: conjugate gradients correct the stored control."""

import scipy.sparse

from fracmpi.arrays import Array
from fracmpi.tensors.tucker import Tucker
from fracmpi.verification.diagonal import uncontrolled_state
from fracmpi.verification.modes import Modes
from fracmpi.verification.optimality import Optimality
from fracmpi.verification.original import Data
from fracmpi.verification.regions import allowed_defects, mask_gain
from fracmpi.verification.sums import project_sum
from fracmpi.verification.window import Coordinates


def corrected_fields(
    modes: Modes, stored: dict[str, Tucker], data: Data
) -> tuple[dict[str, Array], bool]:
    """The coefficients of the exact fields, if `modes` are all the modes. Collective.

    Also says whether the residual fell far enough to bound each field's remaining error by a
    hundredth of the tolerance, rounding aside.
    """
    case, job = modes.case, modes.job
    axes = [Coordinates.of_points(axis.pencil, axis.spectrum) for axis in modes.axes]
    system = Optimality(case, axes, job)
    points = [scipy.sparse.eye_array(n, format="csr") for n in modes.shape]
    target = project_sum(data.target, system.observed.bases(points), job)
    uncontrolled = uncontrolled_state(case.problem, modes.rho, data, modes.coefficients)
    start = project_sum([(1.0, stored["control"])], system.controlled.bases(points), job)
    sizes = {name: modes.exact_norm(tensor) for name, tensor in stored.items()}
    allowed = allowed_defects(modes, sizes, case.solver.tolerance / 100).adjoint / mask_gain(case)
    control = system.controlled.mask * start
    change, finished = system.correction(system.residual(control, target, uncontrolled), allowed)
    return system.fields(control + change, target, uncontrolled), finished
