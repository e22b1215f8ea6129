"""Bounds on a function of the separable operator that each need a single axis."""

from collections.abc import Sequence

import numpy as np

from fracmpi.arrays import Function
from fracmpi.axes.damping import Damping
from fracmpi.axes.stencil import Stencil
from fracmpi.operators.operator import Operator


def dampings_of(
    function: Function, operator: Operator, stencils: Sequence[Stencil]
) -> list[Damping]:
    """For each axis, a W along it with `|function(A) x| <= |W x|` for any x. Not collective."""
    rho = np.geomspace(operator.lowest, operator.highest, 4096)
    from_here_on = np.maximum.accumulate(np.abs(function(rho))[::-1])[::-1]
    others, dampings = operator.lowest * (1 - 1 / len(stencils)), []
    for mode, stencil in enumerate(stencils):
        eigenvalues = operator.axes[mode].eigenvalue_samples()
        least = np.searchsorted(rho[1:], operator.warp(mode, eigenvalues) + others)
        ceilings = from_here_on[np.minimum(least, len(rho) - 1)]
        dampings.append(Damping.of(stencil, eigenvalues, ceilings))
    return dampings
