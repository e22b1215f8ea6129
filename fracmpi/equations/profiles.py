"""A small basis for time, which holds the responses to the data at every rate."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from fracmpi.adaptive.bases import SplitBasis
from fracmpi.adaptive.split_axes import PointAxis
from fracmpi.arrays import Array
from fracmpi.axes.sampling import random_mixes
from fracmpi.equations.derivative import SOLVE_ROUNDING
from fracmpi.equations.dynamics import Dynamics, RightSides
from fracmpi.equations.time_basis import TimeBasis
from fracmpi.parallel.job import Job
from fracmpi.tensors.linalg import block_diagonal, column_norms, norm

_SAFETY = 2.0  # on a measured error, which is random
_LEFT_OUT = 1e-5  # of the errors' directions, the share that one round leaves out
_NEAR_ROUNDING = 100 * SOLVE_ROUNDING
_MOST_FUNCTIONS = 2000


class Profile(NamedTuple):
    """One datum's functions of time, as a "source", a "lift" or a "target". See `Profiles`."""

    role: str
    rows: Array
    weights: Array

    @classmethod
    def single(cls, role: str, row: Array, size: float) -> "Profile":
        return cls(role, row[None], np.array([[size]]))


@dataclass(frozen=True, eq=False)
class Profiles:
    """The data's functions of time, one in each of `rows`.

    Row a is a load times `loading[a] + mu * lifting[a]`, and a target times `tracking[a]`.
    The columns of `weights` mix the rows as the data's fibres do.
    """

    rows: Array
    loading: Array
    lifting: Array
    tracking: Array
    weights: Array

    @classmethod
    def of(cls, data: Sequence[Profile]) -> "Profiles":
        roles = np.repeat([each.role for each in data], [len(each.rows) for each in data])
        loading, lifting, tracking = (1.0 * (roles == own) for own in ("source", "lift", "target"))
        # Errors are measured as a root sum of squares over the data, but they add up.
        weights = math.sqrt(len(data)) * block_diagonal([each.weights for each in data])
        return cls(np.vstack([each.rows for each in data]), loading, lifting, tracking, weights)

    def right_sides(self, rates: Array | float, mixes: Array) -> RightSides:
        """The load and the target for each row of `mixes`, which broadcast with the `rates`."""
        loading = self.loading + np.multiply.outer(rates, self.lifting)
        loads, targets = np.broadcast_arrays(mixes * loading, mixes * self.tracking)
        return RightSides(loads @ self.rows, targets @ self.rows)

    def on(self, time: TimeBasis) -> "Profiles":
        return replace(self, rows=self.rows @ time.columns)


def basis_for(
    dynamics: Dynamics, profiles: Profiles, accuracy: float, job: Job
) -> tuple[TimeBasis, float]:
    """A basis on which each field errs by about `accuracy` times its gain, and that error.

    Collective. Each round measures the errors at fresh rates, which the processes share out, and
    adds their leading directions. Their root sum of squares stands for the worst mix of rates.
    """
    comm, derivative = job.comm, dynamics.evolution.derivative
    generator, errors, worst = np.random.default_rng(0), [math.inf] * 2, dynamics.evolution.slowest
    seeds = dynamics.seeds(profiles.right_sides(1.0, np.eye(len(profiles.rows)))).T
    time = _extended(TimeBasis.empty(derivative), seeds / (column_norms(seeds) + 1e-300), 0.0, job)
    while True:
        job.journal.pause()
        if len(time.matrix) == derivative.steps:
            return time, SOLVE_ROUNDING
        rates = dynamics.evolution.samples(generator, worst)
        mixes = random_mixes(generator, len(rates), profiles.weights.shape[1]) @ profiles.weights.T
        mine = comm.slice_of(range(len(rates)))
        own = _missed(dynamics, profiles, time, rates[mine], mixes[mine])
        missed = comm.all_rows(own, len(rates))
        sizes = comm.broadcast(np.linalg.norm(missed, axis=2).sum(axis=1))
        errors.append(_SAFETY * norm(sizes))
        worst = rates[np.argmax(sizes)]
        stalled = errors[-3] / 2 < errors[-1] < _NEAR_ROUNDING
        if errors[-1] <= accuracy or stalled or len(time.matrix) > _MOST_FUNCTIONS:
            break
        allowed = max(_LEFT_OUT * errors[-1], accuracy / 50, SOLVE_ROUNDING / 10)
        known = len(time.matrix)
        time = _extended(time, missed.reshape(-1, derivative.steps).T, allowed, job)
        if len(time.matrix) == known:
            break
    return time, errors[-1] + SOLVE_ROUNDING


def _missed(
    dynamics: Dynamics, profiles: Profiles, time: TimeBasis, rates: Array, mixes: Array
) -> Array:
    """The `errors` of Galerkin's solutions, with the shape `(rates, kinds, steps)`."""
    solved = dynamics.solved(
        time, rates, profiles.on(time).right_sides(rates[:, None], mixes[:, None])
    )
    found = {name: own[:, 0] @ time.columns.T for name, own in solved.items() if name != "misfit"}
    return np.stack(dynamics.errors(rates, profiles.right_sides(rates, mixes), found), axis=1)


def _extended(time: TimeBasis, directions: Array, allowed: float, job: Job) -> TimeBasis:
    axis = PointAxis([len(directions)])
    basis = SplitBasis(axis, time.columns, np.zeros(len(time.matrix), int))
    fresh, _ = job.comm.on_root(partial(basis.new_functions, directions, allowed))
    return time.on(np.hstack([time.columns, fresh]), job.comm)
