"""Bounds on the errors of a control, its state and its adjoint, from the true residual.

The true residual differs from the one on the bases only by what those miss of the data, of the
state and of the response. These defects are measured, and each cause of error is charged to each
field at the most that it can change it by.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fracmpi.arrays import EPSILON, ROUNDING, Array
from fracmpi.solvers.problem import relative_error
from fracmpi.solvers.regional.sensitivity import FIELDS, Sensitivity
from fracmpi.solvers.regional.tracking import Consequences, Tracking
from fracmpi.states.bases import Bases
from fracmpi.states.equation import Defect
from fracmpi.states.masks import Mask
from fracmpi.tensors.linalg import norm
from fracmpi.tensors.sliced import Sliced
from fracmpi.tensors.tucker import Tucker, weighted_factor


@dataclass(frozen=True, eq=False)
class Goal:
    """The data in the reduced space, and how errors reach the fields. `source` adds to u."""

    target: Tucker
    source: Tucker | None
    beta: float
    sensitivity: Sensitivity

    def defects(self, tracking: Tracking) -> dict[str, Defect]:
        """What the bases miss of the target where it is observed, and of any source."""
        everywhere = Mask.of(None, tracking.bases)
        masks = {"target": tracking.observed, "source": everywhere}
        return {
            name: self._defect(fibres, masks[name], tracking.bases)
            for name, fibres in self._fibres.items()
        }

    def _defect(self, fibres: Sequence[Array], mask: Mask, bases: Bases) -> Defect:
        parts = zip(bases.axes, fibres, mask.intervals, strict=True)
        missed = [axis.outside(own, intervals) for axis, own, intervals in parts]
        size = self.sensitivity.mask_gain * math.hypot(*map(norm, missed))
        rounding = ROUNDING * norm(fibres[0])
        if bases.comm.broadcast(size > 4 * rounding):
            return Defect(size, rounding, missed)
        return Defect(rounding=max(size, rounding))

    @cached_property
    def _fibres(self) -> dict[str, list[Array]]:
        data = {"target": self.target, "source": self.source}
        modes = range(len(self.target.shape))
        return {name: [weighted_factor(x, mode) for mode in modes] for name, x in data.items() if x}


@dataclass(frozen=True, eq=False)
class Certificate:
    """The fields of one iterate as `cores`, their `norms`, and the `causes` of their errors.

    `weights` turn the size of each cause into the largest relative error that it can make.
    """

    tracking: Tracking
    sensitivity: Sensitivity
    consequences: Consequences
    cores: dict[str, Sliced]
    norms: dict[str, float]
    causes: dict[str, Defect]
    weights: dict[str, float]

    @classmethod
    def of(
        cls, tracking: Tracking, goal: Goal, control: Sliced, resolution: float
    ) -> "Certificate":
        """Relative errors below `resolution` need not be told apart. Collective."""
        equation, bases, sensitivity = tracking.equation, tracking.bases, goal.sensitivity
        found = tracking.consequences(control, goal.target, goal.source, everywhere=True)
        adjoint = found.response.scaled(1 / goal.beta)
        cores = {"control": control, "state": found.state, "adjoint": adjoint}
        norms = {name: bases.norm(core) for name, core in cores.items()}
        residual = sensitivity.mask_gain * found.residual.norm()

        # Before the first step there is no control, but it is at least this large.
        least = residual / (tracking.gamma + equation.gain**2)
        guesses = {"control": least, "state": equation.gain * least, "adjoint": 0.0}
        sizes = {name: norms[name] or guesses[name] or 1.0 for name in FIELDS}
        weights = {
            cause: max(gains[name] / sizes[name] for name in FIELDS)
            for cause, gains in sensitivity.by_cause.items()
        }
        causes = {
            "residual": Defect(residual),
            **goal.defects(tracking),
            "state": equation.defect(found.load, found.state, resolution / weights["state"]),
            "response": equation.transposed().defect(
                tracking.weighted(found.misfit), found.response, resolution / weights["response"]
            ),
        }
        return cls(tracking, sensitivity, found, cores, norms, causes, weights)

    def error(self, name: str) -> float:
        """The part of a field's error that more work would lower."""
        gains = self.sensitivity.by_cause
        return sum(gains[cause][name] * each.size for cause, each in self.causes.items())

    def rounding(self, name: str) -> float:
        gains = self.sensitivity.by_cause
        return sum(gains[cause][name] * each.rounding for cause, each in self.causes.items())

    @property
    def bound(self) -> float:
        """On the relative error of every field."""
        return max(relative_error(self.error(f) + self.rounding(f), self.norms[f]) for f in FIELDS)

    @property
    def floor(self) -> float:
        """The least that rounding lets `bound` become, were the fields as large as they may be."""
        return max(relative_error(self.rounding(f), self.norms[f] + self.error(f)) for f in FIELDS)

    @property
    def from_residual(self) -> float:
        """The part of `bound` that more steps would remove."""
        return self.weights["residual"] * self.causes["residual"].size

    @property
    def from_defects(self) -> float:
        """The part of `bound` that larger bases would remove."""
        defects = (cause for cause in self.causes if cause != "residual")
        return sum(self.weights[cause] * self.causes[cause].size for cause in defects)

    @property
    def stride(self) -> float:
        """The most that one growth can be expected to lower the defects by."""
        return max(each.stride for each in self.causes.values())

    def is_noise(self) -> bool:
        """Whether the bound is mostly a residual that the rounding of two solves could leave."""
        noise = EPSILON * self.tracking.equation.gain**2 * self.consequences.load.norm()
        return self.from_residual > self.from_defects and self.causes["residual"].size < noise

    @property
    def directions(self) -> Sequence[Array]:
        """For each axis, those of all the defects, each as large as the error that it can make."""
        weighted = (
            [self.weights[cause] * columns for columns in each.directions]
            for cause, each in self.causes.items()
            if each.directions
        )
        return [np.hstack(own) for own in zip(*weighted, strict=True)]
