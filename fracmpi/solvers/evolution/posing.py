"""From data in space and time to a small space, and to each field's response there."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.axis import ReducedAxis
from fracmpi.axes.condensed import Condensing
from fracmpi.operators.functions import SpectralFunction
from fracmpi.operators.lifting import carrier_profiles, load_of
from fracmpi.operators.operator import Operator
from fracmpi.operators.space import ReducedSpace
from fracmpi.parallel.communicator import Communicator
from fracmpi.parallel.job import Job
from fracmpi.settings.case import Face
from fracmpi.solvers.data import Compressed, Given
from fracmpi.solvers.evolution.dynamics import Dynamics
from fracmpi.solvers.evolution.shrinking import Courses, shrunk_time
from fracmpi.solvers.evolution.slices import Load, Response
from fracmpi.solvers.evolution.table import Components, Panels, Table
from fracmpi.solvers.posed import Posed
from fracmpi.solvers.reduction import weights_of
from fracmpi.temporal.projection import Projection
from fracmpi.tensors.linalg import block_diagonal
from fracmpi.tensors.truncation import Accuracy, Truncated
from fracmpi.tensors.tucker import Tucker, mode_weights

_TIME_SHARE, _TABLE_SHARE, _SPACE_SHARE = 0.3, 0.03, 0.5  # of the accuracy
_NOISE_REACH = 8.0  # what the axes' errors may be too low by, in units of the components' noise
_CHEAP_ENTRIES = 20_000  # of a reduced space, which then is not worth shrinking again


@dataclass(frozen=True, eq=False, kw_only=True)
class PosedInTime(Posed[ReducedSpace]):
    """Its data are inside the `responses`. `driven` says whether any is not the target."""

    responses: dict[str, Response]
    driven: bool

    @property
    def has_offset(self) -> bool:
        return self.driven


@dataclass(frozen=True, eq=False)
class TimeReduction:
    """A `Posing`. Time becomes the last axis of the reduced space, on which A does nothing."""

    operator: Operator
    dynamics: Dynamics

    @property
    def reaches(self) -> dict[str, float]:
        evolution, reach = self.dynamics.evolution, self.dynamics.offset_reach
        return {"source": reach * evolution.gain, "initial": reach * evolution.initial_gain}

    def carriers(self, faces: Sequence[Face], comm: Communicator) -> list[tuple[Array, float]]:
        reach = self.dynamics.offset_reach * math.sqrt(self.dynamics.evolution.derivative.steps)
        return [(profile, reach) for profile in carrier_profiles(self.operator, faces, comm)]

    def posed(self, data: Compressed, axes: float, accuracy: Accuracy, job: Job) -> PosedInTime:
        tensors = [*map(self._in_time, data.given, data.tensors)]
        courses = _courses(data.given, tensors)
        dynamics = self.dynamics.driven() if len(tensors) > 1 else self.dynamics
        time, error = shrunk_time(dynamics, courses, _TIME_SHARE * axes, job)
        panels, values = _responses(dynamics, time, courses, _TABLE_SHARE * axes, job)
        tables, components = job.comm.on_root(partial(_fitted, panels, values, _TABLE_SHARE * axes))
        error += max(table.error for table in tables.values())
        error += 2 * components.error + _NOISE_REACH * components.noise

        # In these tensors the data are as large as their reach makes them.
        tensors = [x.scaled(given.reach) for given, x in zip(data.given, tensors, strict=True)]
        space, reduced = self._space_for(data.given, tensors, components, _SPACE_SHARE * axes, job)
        loads = [
            Load(load_of(x, given.face.axis, space) if given.face else x, bool(given.face))
            for given, x in zip(data.given, reduced, strict=True)
        ]
        *in_space, _ = space.axes
        rate, spectra = dynamics.evolution.rate, [axis.spectrum for axis in in_space]
        responses = {
            name: Response(gain, tables[name], rate, spectra, loads)
            for name, gain in dynamics.gains.items()
        }
        in_time = ReducedAxis(time, np.zeros(len(time.matrix)), np.empty(0), error)
        space, target = replace(space, axes=[*in_space, in_time]), Truncated(tensors[0])
        return PosedInTime(
            space,
            target,
            None,
            [],
            False,
            1.0,
            accuracy,
            responses=responses,
            driven=len(loads) > 1,
        )

    def _in_time(self, given: Given, datum: Truncated) -> Tucker:
        """With a last mode for time, if it has none: its load's course, or a lift's."""
        tensor, derivative = datum.tensor, self.dynamics.evolution.derivative
        if len(tensor.factors) > len(self.operator.axes):
            return tensor
        course = np.ones(derivative.steps) if given.face else derivative.weights
        return Tucker(tensor.core[..., None], (*tensor.factors, course[:, None]))

    def _space_for(
        self,
        given: Sequence[Given],
        tensors: Sequence[Tucker],
        components: Components,
        accuracy: float,
        job: Job,
    ) -> tuple[ReducedSpace, list[Tucker]]:
        evolution, axes = self.dynamics.evolution, self.operator.axes
        function = SpectralFunction(
            lambda rho: components(evolution.rate(rho)),
            1.0,
            evolution.smooth_above,
            components.noise,
        )
        short = int(_CHEAP_ENTRIES ** (1 / len(axes)))
        operator = replace(self.operator, axes=[Condensing(axis, short) for axis in axes])
        weights = [
            weight / each.reach for weight, each in zip(weights_of(given), given, strict=True)
        ]
        lifts = any(each.face for each in given)
        return ReducedSpace.of(operator, tensors, weights, [function], lifts, accuracy, job)


def _courses(given: Sequence[Given], tensors: Sequence[Tucker]) -> Courses:
    """For tensors that are still to be multiplied by their reach."""
    pairs, ranks = list(zip(given, tensors, strict=True)), [x.ranks[-1] for x in tensors]
    lifting = np.repeat([float(bool(each.face)) for each in given], ranks)
    tracking = np.repeat(np.eye(1, len(given))[0], ranks)
    # Errors are measured as a root sum of squares over the data, but they add up.
    weights = [len(given) ** 0.5 * g.reach * mode_weights(x, x.core.ndim - 1) for g, x in pairs]
    rows = np.vstack([x.factors[-1].T / each.reach for each, x in pairs])
    return Courses(rows, 1 - lifting - tracking, lifting, tracking, block_diagonal(weights))


def _responses(
    dynamics: Dynamics, time: Projection, courses: Courses, accuracy: float, job: Job
) -> tuple[Panels, dict[str, Array]]:
    """Each field over its gain, at every node and for each course. Collective."""
    small, each = courses.on(time), np.eye(len(courses.rows))
    panels = Panels.of(dynamics.evolution, accuracy)

    found, mine = [], job.comm.slice_of(range(panels.order))
    for rates in np.split(panels.rates, panels.count):
        job.journal.pause()
        own = dynamics.solved(time, rates[mine], small.drive(rates[mine, None], each))
        found.append({name: job.comm.all_rows(own[name].copy(), panels.order) for name in own})
    gains = dynamics.gains
    return panels, {name: np.vstack([x[name] for x in found]) / gains[name] for name in gains}


def _fitted(
    panels: Panels, values: dict[str, Array], allowed: float
) -> tuple[dict[str, Table], Components]:
    tables = {name: Table.of(panels, own, allowed) for name, own in values.items()}
    entries = [(own @ tables[name].span).reshape(len(own), -1) for name, own in values.items()]
    return tables, Components.of(panels, np.hstack(entries), allowed)
