"""The optimiser needs nothing of an operator but the `Galerkin` interface."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from cases import growing_from_the_start
from reference import along_axes, relative_error

from fracmpi.adaptive.bases import Bases, fibres_of
from fracmpi.adaptive.budget import Error
from fracmpi.adaptive.split_axes import PointAxis
from fracmpi.control.cg import by_conjugate_gradients
from fracmpi.control.maps import Region
from fracmpi.control.penalty import Penalty
from fracmpi.control.problem import Problem
from fracmpi.control.sensitivity import Sensitivities
from fracmpi.operators.interface import Galerkin, Solution, Space
from fracmpi.operators.modes import Modes
from fracmpi.parallel.job import Job
from fracmpi.tensors.truncation import exact_sum
from fracmpi.tensors.tucker import Tucker

GAMMA, WIDTHS = 1e-3, ([12, 14, 14], [16, 15])
CONTROLLED = np.array([[1, 1], [1, 0], [0, 0]], bool)
OBSERVED = np.array([[0, 0], [0.5, 1], [1, 1]])


def downstream(n):
    """`(I + d/dx / 5)^-1` with upwind differences: not symmetric, and of norm below 1."""
    return np.linalg.inv(np.eye(n) + n / 5 * (np.eye(n) - np.eye(n, k=-1)))


@dataclass(frozen=True)
class Transport(Galerkin):
    """S is the Kronecker product of two `matrices`."""

    matrices: list
    bases: Bases
    norm = 1.0

    def solve(self, load, rtol, onto=None, start=None):
        pairs = zip(self.bases.axes, self.matrices, strict=True)
        projected = [axis.vectors.T @ matrix @ axis.vectors for axis, matrix in pairs]
        state = load.times(projected, onto or self.bases.all_rows)

        def error(allowed):
            given, found = (self.bases.tensor_of(core).full() for core in (load, state))
            missed = along_axes(self.matrices, given) - found
            return Error(np.linalg.norm(missed), directions=lambda: [missed, missed.T])

        return Solution(state, error)

    def transposed(self):
        return replace(self, matrices=[matrix.T for matrix in self.matrices])

    def extended(self, bases):
        return replace(self, bases=bases)

    def strongest_modes(self, count, least, per_axis):
        vectors = [np.linalg.svd(matrix).Vh[:1].T for matrix in self.matrices]
        return Modes(vectors, (np.zeros(1, int),) * 2, np.ones(1), 1.0)


def problem_of(matrices, target, source):
    job, control, observation, penalty = Job(), Region(CONTROLLED), Region(OBSERVED), Penalty(GAMMA)
    with growing_from_the_start():
        bases = Bases.smallest([*map(PointAxis, WIDTHS)], job.comm)
    target, source = (
        exact_sum([Tucker(values, tuple(map(np.eye, values.shape)))], job)
        for values in (target, source)
    )
    return Problem(
        galerkin=Transport(matrices, bases),
        space=Space(),
        free=None,
        control=control,
        observation=observation,
        penalty=penalty,
        sensitivities=Sensitivities.of(Transport.norm, control, observation, penalty),
        target=target,
        source=source,
        wanted={
            "target": observation.directions(target, bases),
            "source": fibres_of(source, job.comm),
        },
        job=job,
        observation_error=0.0,
    )


@pytest.mark.parametrize("tolerance", [1e-3, 1e-9])
def test_regions_and_a_source_work_with_an_operator_that_is_not_symmetric(tolerance):
    x, y = np.ix_(*(np.linspace(0, 1, sum(widths)) for widths in WIDTHS))
    target, source = np.sin(3 * x * y), np.exp(-50 * ((x - 0.2) ** 2 + (y - 0.4) ** 2))
    matrices = [*map(downstream, target.shape)]
    outcome = by_conjugate_gradients(problem_of(matrices, target, source), None, tolerance).outcome

    c, o = (a.repeat(WIDTHS[0], 0).repeat(WIDTHS[1], 1).ravel() for a in (CONTROLLED, OBSERVED))
    s, z, f = np.kron(*matrices), target.ravel(), source.ravel()
    b, u = o[:, None] * s[:, c], np.zeros(len(s))
    u[c] = np.linalg.solve(b.T @ b + GAMMA * np.eye(c.sum()), b.T @ (o * (z - s @ f)))
    exact = {"control": u, "state": s @ (u + f), "adjoint": s.T @ (o**2 * (z - s @ (u + f)))}
    assert outcome.obstacle is None
    for name, values in exact.items():
        field = outcome.fields[name]
        assert np.linalg.norm(field.tensor.full().ravel() - values) <= field.bound
        assert relative_error(field.tensor.full().ravel(), values) <= tolerance
