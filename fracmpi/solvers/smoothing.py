"""How much a problem smooths its data before they reach any field.

An error e in a datum changes no field by more than one of the norm `|F(A) e|` can, for a function F
that falls. That norm couples the axes, so it is bounded by weights that each need only one.
"""

import math
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from fracmpi.arrays import Array, Function
from fracmpi.axes.damping import Damping
from fracmpi.axes.regions import Regions
from fracmpi.axes.stencil import Stencil
from fracmpi.kronecker.operator import KroneckerOperator
from fracmpi.operators.operator import Operator, Spectrum, stencils_of
from fracmpi.operators.roughness import ROUGHNESS_SAMPLES
from fracmpi.resolvents.damping import dampings_of
from fracmpi.settings.case import Case
from fracmpi.settings.geometry import grid_of
from fracmpi.solvers.problem import Problem
from fracmpi.solvers.regional.control import Optimiser
from fracmpi.solvers.responses import in_own_operator, smoothing_of
from fracmpi.targets.rough.smoothing import Smoothing

_WORTH_WHILE = 0.5  # the largest F at the top of the spectrum for which weights beat the plain norm
_FAINTEST = 1e-12  # of a weight, which keeps it above its own rounding errors
_MOST_MASKS = 16
_SAMPLES = 1024
_SLIGHTLY = 0.05
_COLUMNS = 64  # that are damped at a time, to save memory


def smoothing_for(
    name: str, case: Case, operator: Spectrum, regions: Regions, problem: Problem
) -> Smoothing | None:
    """That of the "target" or "source", or None if its errors count whole. Not collective."""
    function = _damping_function(name, case, operator, problem)
    if function is None or function(np.array([operator.highest]))[0] > _WORTH_WHILE:
        return None
    masks = _masks(regions) if name == "target" and regions.observation is not None else None
    if masks and (case.operator.discretization == "fem" or max(map(len, masks)) > _MOST_MASKS):
        return None
    d = len(case.grid.n)
    if isinstance(operator, Operator):
        (dampings, power), scale = _sharing_dampings(function, operator, case), 1
    else:  # each bounds F alone, and a sum of d norms is at most sqrt(d) times their hypotenuse
        dampings, power, scale = dampings_of(function, cast(KroneckerOperator, operator)), 2, d
    return [
        _Weight(damping, power, scale, masks[mode] if masks else None)
        for mode, damping in enumerate(dampings)
    ]


def _damping_function(
    name: str, case: Case, operator: Spectrum, problem: Problem
) -> Function | None:
    """F. With regions it acts on the error once that is cut down to what is observed."""
    if case.time or any(each.narrow for each in problem.functions):
        return None
    if case.problem.kind == "control":
        response = smoothing_of(in_own_operator(case), operator)
        if name == "source":
            return response.normalised
        if isinstance(problem, Optimiser):  # an error e puts one of `S O e` in the response
            gains = problem.sensitivity.response
            ratio = max(gains[field] / gain for field, gain in problem.gains.items())
            return lambda rho: ratio * response.function(rho)
    return lambda rho: np.max([each.normalised(rho) for each in problem.functions], axis=0)


def _sharing_dampings(
    function: Function, operator: Operator, case: Case
) -> tuple[list[Damping], int]:
    """Dampings, and the power G_l of each for which `sum_l 1/G_l <= 1/F^2`.

    Axis l takes the share `t_l / sum_m t_m` of that, with `t_l = (lam_l + offset)^slope`. Any slope
    from 0 to 1 is right, and that at which F^2 falls loses least.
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

    def damping(mode: int, stencil: Stencil) -> Damping:
        eigenvalues = operator.axes[mode].eigenvalue_samples()
        below = np.searchsorted(own[1:], operator.warp(mode, eigenvalues)).clip(max=_SAMPLES - 1)
        return _thinned(Damping.of(stencil, eigenvalues, ceilings[below] ** (1 / power)))

    return [*map(damping, range(d), stencils_of(case, grid_of(case)))], power


def _thinned(damping: Damping) -> Damping:
    """Without the poles that a slightly larger weight on a lower one covers, to save solves."""
    poles: list[float] = []
    weights: list[float] = []
    for pole, weight in zip(damping.poles, damping.weights, strict=True):
        if poles and (cover := weight * pole / poles[-1]) < _SLIGHTLY * weights[-1]:
            weights[-1] += cover
        else:
            poles.append(pole)
            weights.append(weight)
    return replace(damping, poles=np.array(poles), weights=np.array(weights))


def _masks(regions: Regions) -> list[Array]:
    """For each axis, a row for each way in which the observation region cuts a line along it."""
    assert regions.observation is not None
    masks = []
    for mode, intervals in enumerate(regions.intervals):
        lines = np.moveaxis(regions.observation, mode, -1).reshape(-1, len(intervals))
        patterns = np.unique(lines[lines.any(axis=1)], axis=0)
        masks.append(np.repeat(patterns, [*map(len, intervals)], axis=1))
    return masks


@dataclass(frozen=True, eq=False)
class _Weight:
    """`scale * damping^power`. Any of the `masks` may cut a line, so all of them count."""

    damping: Damping
    power: int
    scale: float
    masks: Array | None

    def __call__(self, columns: Array) -> Array:
        if self.masks is None:
            return self._whole(columns)
        return np.asarray(sum(m[:, None] * self._whole(m[:, None] * columns) for m in self.masks))

    def _whole(self, columns: Array) -> Array:
        weighted = np.empty(columns.shape)
        for start in range(0, columns.shape[1], _COLUMNS):
            some = columns[:, start : start + _COLUMNS]
            for _ in range(self.power):
                some = self.damping(some)
            weighted[:, start : start + _COLUMNS] = self.scale * self.damping.stencil.mass(some)
        return weighted
