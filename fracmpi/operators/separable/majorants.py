"""Bounds on a function of the separable operator that each need a single axis. Not collective."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fracmpi.arrays import Array, Function
from fracmpi.axes.majorant import Majorant
from fracmpi.axes.stencil import Stencil
from fracmpi.operators.functions import ROUGHNESS_SAMPLES
from fracmpi.operators.separable.spectrum import AxisSum
from fracmpi.tensors.linalg import falling_envelope

_FAINTEST = 1e-12  # of a weight, which keeps it above its own rounding errors
_SAMPLES = 1024
_SLIGHTLY = 0.05  # the most that a weight may rise by in order to save a tridiagonal solve


def separate(function: Function, operator: AxisSum, stencils: Sequence[Stencil]) -> list[Majorant]:
    """For each axis, a W along it with `|function(A) x| <= |W x|` for any x."""
    shares = np.geomspace(operator.lowest / len(stencils), operator.highest, 4 * _SAMPLES)
    least = np.clip(shares + operator.least_of_others, operator.lowest, operator.highest)
    return _above(operator, stencils, shares, falling_envelope(np.abs(function(least))))


def sharing(
    function: Function, operator: AxisSum, stencils: Sequence[Stencil]
) -> tuple[list[Majorant], int]:
    """Majorants, and the power G_l of each for which `sum_l 1/G_l <= 1/function^2`.

    Axis l takes the share `t_l / sum_m t_m` of that, with `t_l = (lam_l + offset)^slope`. Any slope
    from 0 to 1 is right, and that at which that square falls loses least.
    """
    d, lowest, highest = len(operator.axes), operator.lowest, operator.highest
    rho = np.geomspace(lowest, highest, ROUGHNESS_SAMPLES)
    squares = falling_envelope(function(rho) ** 2)
    visible = np.maximum(squares, _FAINTEST)
    knee, end = np.argmax(visible <= visible[0] / 2), np.argmax(visible <= visible[-1])
    start = (knee + end) // 2
    fall = math.log(visible[start] / visible[end]) / math.log(rho[end] / rho[start] + 1e-9)
    slope, offset, power = min(fall, 1.0), lowest / d, 1 if fall < 1.05 else 2

    shares = np.geomspace(offset, highest, _SAMPLES)
    others = shares - offset + operator.least_of_others
    rest = (d - 1) ** (1 - slope) * (np.append(others[1:], highest) + (d - 1) * offset) ** slope
    least = _below(rho, np.add.outer(shares, others))
    ceilings = (squares[least] * (1 + rest / (shares[:, None] + offset) ** slope)).max(axis=1)
    ceilings = np.maximum(ceilings, _FAINTEST)
    return [*map(_thinned, _above(operator, stencils, shares, ceilings ** (1 / power)))], power


def _above(
    operator: AxisSum, stencils: Sequence[Stencil], shares: Array, ceilings: Array
) -> list[Majorant]:
    """For each axis, a W of at least `ceilings[i]` where its `warp` is `shares[i]` or just over."""

    def majorant(mode: int, stencil: Stencil) -> Majorant:
        eigenvalues = operator.axes[mode].eigenvalue_samples()
        places = _below(shares, operator.warp(mode, eigenvalues))
        return Majorant.of(stencil, eigenvalues, ceilings[places])

    return [*map(majorant, range(len(stencils)), stencils)]


def _below(knots: Array, values: Array) -> Array:
    """The index of the last of the rising `knots` below each value, or else 0."""
    return np.searchsorted(knots[1:], values)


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
