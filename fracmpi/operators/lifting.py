"""The lift of the faces' values: `A lift = load`, in a form whose errors are not amplified.

The load of a Dirichlet value grows like `1/h^2`, so it is never formed on the grid. Let `A_l` be
the operator of a face's axis, and `sigma` the least eigenvalue of the rest of A. The profile `phi`
with `(A_l + sigma) phi = load` is as large as the lift itself, and

    lift = A^-1 (A_l + sigma) (phi times the face's value),

where the operator in front has a norm of at most 1. The tensor in brackets is the face's carrier.
"""

from collections.abc import Sequence
from functools import partial

from fracmpi.arrays import Array
from fracmpi.operators.functions import SpectralFunction
from fracmpi.operators.operator import Operator, Spectrum
from fracmpi.operators.space import ReducedSpace
from fracmpi.parallel.communicator import Communicator
from fracmpi.settings.case import Face
from fracmpi.tensors.tucker import Tucker


def carrier_profiles(operator: Operator, faces: Sequence[Face], comm: Communicator) -> list[Array]:
    """`phi`, for the value 1 on each face. Collective."""

    def profile(face: Face) -> Array:
        others = (low for m, (low, _) in enumerate(operator.extremes) if m != face.axis)
        return operator.axes[face.axis].boundary_layer(face.end, sum(others) + operator.shift)

    return comm.share([partial(profile, face) for face in faces])


def load_of(carrier: Tucker, mode: int, space: ReducedSpace) -> Tucker:
    """`(A_l + sigma) carrier`, in the reduced space. Only entrywise products may follow."""
    rest = space.operator.lowest * (1 - 1 / len(space.operator.axes))
    factors = list(carrier.factors)
    factors[mode] = (space.spectra[mode] + rest)[:, None] * factors[mode]
    return Tucker(carrier.core, tuple(factors))


def inverse_of(operator: Spectrum) -> SpectralFunction:
    return SpectralFunction(lambda rho: 1 / rho, 1 / operator.lowest)
