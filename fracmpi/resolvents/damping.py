"""Bounds on a function of a coupled operator H that each need a single axis."""

import math
from dataclasses import replace

import numpy as np

from fracmpi.arrays import Function
from fracmpi.axes.damping import Damping
from fracmpi.kronecker.local import inner_conductance
from fracmpi.kronecker.operator import KroneckerOperator

_CUT_SHARE = 0.5  # of H, which the cut operator bounds. The least eigenvalue bounds the rest


def dampings_of(function: Function, operator: KroneckerOperator) -> list[Damping]:
    """For each axis, a W along it with `|function(H) x| <= |W x|` for any x. Not collective.

    One axis's stencil, cut between the cells, gives a G that is no larger than H. Powers up to 1
    keep that order, so `|H^-s x| <= |G^-s x|` for s up to 1/2.
    """
    likeness, lowest = operator.likeness, operator.lowest
    rho = np.geomspace(lowest, max(operator.highest, 2 * lowest), 4096)
    sizes = np.abs(function(rho))
    decay = np.clip(math.log(sizes.max() / sizes[-1], rho[-1] / lowest), 0, 0.5)
    height = (sizes * rho**decay).max()

    share = _CUT_SHARE * lowest / (lowest + max(-likeness.shift, 0))
    slope = share * likeness.stiffness[likeness.stiffness > 0].min()
    offset, dampings = share * likeness.shift + (1 - share) * lowest, []
    for stencil, intervals in zip(likeness.stencils, likeness.intervals, strict=True):
        slowest, fastest = stencil.eigenvalue_range
        eigenvalues = np.append(0, np.geomspace(slowest / 1000, fastest, 4096))
        ceilings = height * (slope * eigenvalues**likeness.power + offset) ** -decay
        whole = Damping.of(stencil, eigenvalues, ceilings)
        cut = replace(stencil, conductance=inner_conductance(stencil, intervals))
        dampings.append(replace(whole, stencil=cut))
    return dampings
