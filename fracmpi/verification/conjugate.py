"""Conjugate gradients on dense arrays. Nothing here is collective."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fracmpi.arrays import Array, Function
from fracmpi.errors import FracmpiError
from fracmpi.tensors.linalg import norm


class Unfinished(FracmpiError):
    """An iteration reached its limit. In a shared task, that is raised on every process."""


def conjugate_gradients(
    apply: Function,
    precondition: Function,
    load: Array,
    reduction: float,
    inner: Callable[[Array, Array], Any] = np.vdot,
    by_residual: bool = False,
    steps: int = 2000,
) -> Array:
    """The solution of `apply(x) = load`, from zero. The preconditioner need not be exactly linear.

    The steps lower the preconditioned residual by `reduction`, in both energy and length; or if
    `by_residual`, the residual's own length. An `inner` product that gives a number for each row
    solves each row's own system.
    """
    scale = norm(load) or 1.0  # so that no inner product overflows
    residual, total = load / scale, np.zeros(load.shape)
    direction = preconditioned = precondition(residual).copy()
    energy = inner(residual, direction)
    energy_goal = reduction**2 * energy
    length_goal = 0.0 if by_residual else reduction * norm(direction)
    for _ in range(steps):
        if np.all(energy <= energy_goal) and norm(preconditioned) <= length_goal:
            return scale * total
        image = apply(direction)
        curvature = inner(direction, image)
        # The usual `energy / curvature` can blow up in a row whose residual is only rounding.
        step = _ratio(inner(residual, direction), curvature)
        total += step * direction
        residual -= step * image
        if by_residual and norm(residual) <= reduction:
            return scale * total
        preconditioned = precondition(residual)
        energy = inner(residual, preconditioned)
        direction = preconditioned - _ratio(inner(preconditioned, image), curvature) * direction
    raise Unfinished


def _ratio(top: Array, bottom: Array) -> Array:
    """`top / bottom`, or zero for a row that is solved already."""
    return top / np.where(bottom, bottom, np.inf)
