"""The state of a load that the bases need not hold, as a tensor of its own.

A rough load needs far more functions than its state does, and a state more than its adjoint.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol, runtime_checkable

from fracmpi.states.bases import Bases
from fracmpi.states.equation import Defect, StateEquation
from fracmpi.tensors.sliced import Sliced
from fracmpi.tensors.tucker import Tucker, weighted_factor


@runtime_checkable
class SolvesAnyLoad(Protocol):
    def image(self, load: Tucker, allowed: float) -> tuple[Tucker, Defect]:
        """`S load` and its error, which is about `allowed`. Collective."""


def image(equation: StateEquation, load: Tucker, allowed: float) -> tuple[Tucker, Defect]:
    """`S load` and its error. Both tensors have orthonormal factors. Collective.

    Unless the equation can do better, it solves on its own bases, widened to hold the load. The
    error then falls only as those grow.
    """
    if isinstance(equation, SolvesAnyLoad):
        return equation.image(load, allowed)
    bases, missed = holding(equation.bases, [load], allowed / equation.gain)
    wide = equation if bases.shape == equation.bases.shape else equation.grown(bases)
    core = bases.core_of(load, bases.all_rows)
    state = wide.solve(core, bases.all_rows)
    defect = wide.defect(core, state, allowed / 10)
    return as_tensor(state, bases), replace(defect, size=defect.size + equation.gain * missed)


def holding(bases: Bases, tensors: Sequence[Tucker], allowed: float) -> tuple[Bases, float]:
    """Bases that miss about `allowed` of each tensor, and what they miss of all. Collective."""
    if bases.complete:
        return bases, 0.0
    modes, missed = range(len(bases.axes)), 0.0
    for tensor in tensors:
        fibres = [weighted_factor(tensor, mode) for mode in modes]
        bases = bases.grown(fibres, allowed / math.sqrt(len(modes)))
        missed += math.sqrt(len(modes)) * bases.missing(fibres)
    return bases, missed


def as_tensor(core: Sliced, bases: Bases) -> Tucker:
    """On every process. Collective."""
    return Tucker(core.whole(), bases.factors(core.rows))
