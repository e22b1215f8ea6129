"""Bounds on a function of the separable operator that each need a single axis. Not collective."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fracmpi.arrays import Function
from fracmpi.axes.majorant import Majorant
from fracmpi.axes.stencil import Stencil
from fracmpi.operators.functions import ROUGHNESS_SAMPLES
from fracmpi.operators.separable.spectrum import AxisSum

_FAINTEST = 1e-12  # of a weight, which keeps it above its own rounding errors
_SAMPLES = 1024
_SLIGHTLY = 0.05  # the most that a weight may rise by in order to save a tridiagonal solve


def separate(function: Function, operator: AxisSum, stencils: Sequence[Stencil]) -> list[Majorant]:
    """For each axis, a W along it with `|function(A) x| <= |W x|` for any x."""
    rho = np.geomspace(operator.lowest, operator.highest, 4096)
    from_here_on = np.maximum.accumulate(np.abs(function(rho))[::-1])[::-1]

    def majorant(mode: int, stencil: Stencil) -> Majorant:
        eigenvalues = operator.axes[mode].eigenvalue_samples()
        least = operator.warp(mode, eigenvalues) + operator.least_of_others
        below = np.searchsorted(rho[1:], least).clip(max=len(rho) - 1)
        return Majorant.of(stencil, eigenvalues, from_here_on[below])

    return [*map(majorant, range(len(stencils)), stencils)]


def sharing(
    function: Function, operator: AxisSum, stencils: Sequence[Stencil]
) -> tuple[list[Majorant], int]:
    """Majorants, and the power G_l of each for which `sum_l 1/G_l <= 1/function^2`.

    Axis l takes the share `t_l / sum_m t_m` of that, with `t_l = (lam_l + offset)^slope`. Any slope
    from 0 to 1 is right, and that at which that square falls loses least.
    """
    d, lowest, highest = len(operator.axes), operator.lowest, operator.highest
    rho = np.geomspace(lowest, highest, ROUGHNESS_SAMPLES)
    squares = np.maximum.accumulate(np.maximum(function(rho) ** 2, _FAINTEST)[::-1])[::-1]
    knee, end = np.argmax(squares <= squares[0] / 2), np.argmax(squares <= squares[-1])
    start = (knee + end) // 2
    fall = math.log(squares[start] / squares[end]) / math.log(rho[end] / rho[start] + 1e-9)
    slope, offset, power = min(fall, 1.0), lowest / d, 1 if fall < 1.05 else 2

    own = np.geomspace(lowest / d, highest, _SAMPLES)
    others = own - lowest / d + lowest * (1 - 1 / d)
    rest = (d - 1) ** (1 - slope) * (np.append(others[1:], highest) + (d - 1) * offset) ** slope
    least = np.searchsorted(rho[1:], np.add.outer(own, others)).clip(max=len(rho) - 1)
    ceilings = (squares[least] * (1 + rest / (own[:, None] + offset) ** slope)).max(axis=1)

    def majorant(mode: int, stencil: Stencil) -> Majorant:
        eigenvalues = operator.axes[mode].eigenvalue_samples()
        below = np.searchsorted(own[1:], operator.warp(mode, eigenvalues)).clip(max=_SAMPLES - 1)
        return _thinned(Majorant.of(stencil, eigenvalues, ceilings[below] ** (1 / power)))

    return [*map(majorant, range(d), stencils)], power


def _thinned(majorant: Majorant) -> Majorant:
    """A majorant without the poles that a slightly larger weight on a lower one covers."""
    poles: list[float] = []
    weights: list[float] = []
    for pole, weight in zip(majorant.poles, majorant.weights, strict=True):
        if poles and (cover := weight * pole / poles[-1]) < _SLIGHTLY * weights[-1]:
            weights[-1] += cover
        else:
            poles.append(pole)
            weights.append(weight)
    return replace(majorant, poles=np.array(poles), weights=np.array(weights))
