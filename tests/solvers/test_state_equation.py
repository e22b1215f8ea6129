"""The optimiser needs nothing of an operator but the `StateEquation` interface."""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
import pytest
from cases import gaussian
from reference import FullGrid, expand, relative_error
from region_cases import with_regions

import fracmpi
from fracmpi.states import bases as bases_module
from fracmpi.adaptive.bases import Bases
from fracmpi.operators.modes import Modes
from fracmpi.states.sketched import sketched_defect
from fracmpi.operators.separable.galerkin import SpectralEquation
from fracmpi.adaptive.split_axes import RitzAxis
from fracmpi.tensors.tucker import Tucker

GAIN = 0.18  # below that of the Laplacian, which it replaces


def downstream(n):
    """`(I + d/dx / 5)^-1` with upwind differences: not symmetric, and of norm below 1."""
    return np.linalg.inv(np.eye(n) + n / 5 * (np.eye(n) - np.eye(n, k=-1)))


@dataclass(frozen=True)
class Transport:
    """S is `GAIN` times the Kronecker product of `matrices`, which act on the reduced axes."""

    matrices: list
    bases: Bases
    job: object
    gain = GAIN

    @classmethod
    def of(cls, _, space, job):
        rows = [axis.basis.lift(np.eye(len(axis.spectrum))) for axis in space.axes]
        matrices = [own @ downstream(len(own)) @ own.T for own in rows]
        return cls(matrices, Bases.smallest([*map(RitzAxis, space.split_axes)], job.comm), job)

    def solve(self, load, onto):
        pairs = zip(self.bases.axes, self.matrices, strict=True)
        return load.times([a.vectors.T @ m @ a.vectors for a, m in pairs], onto).scaled(GAIN)

    def transposed(self):
        return replace(self, matrices=[matrix.T for matrix in self.matrices])

    def defect(self, load, state, allowed):
        factors = map(np.matmul, self.matrices, self.bases.factors(load.rows))
        exact = Tucker(GAIN * load.whole(), tuple(factors))
        return sketched_defect(exact, state, self.bases, self.job)

    def grown(self, bases):
        return replace(self, bases=bases)

    def strongest_modes(self, count, least, per_axis):
        vectors = [np.linalg.svd(matrix)[2][:1].T for matrix in self.matrices]
        return Modes(vectors, (np.zeros(1, int),) * len(vectors), np.array([GAIN]), GAIN)

    def error_on_grid(self, load):
        return 0.0


@pytest.mark.parametrize("tolerance", [1e-3, 1e-9])
def test_regions_and_a_source_work_with_an_operator_that_is_not_symmetric(monkeypatch, tolerance):
    monkeypatch.setattr(SpectralEquation, "of", Transport.of)
    monkeypatch.setattr(bases_module, "_SMALL_CORE", 0)
    source = [gaussian([0.2, 0.4], 0.1, weight=30)]
    case = with_regions((40, 31), gamma=1e-4, tolerance=tolerance, source=source)
    result, grid = fracmpi.solve(case), FullGrid(case)

    s = GAIN * reduce(np.kron, map(downstream, case["grid"]["n"]))
    controlled, observed = (
        grid.region(f"{k}_region").ravel() > 0 for k in ("control", "observation")
    )
    wanted = grid.target().ravel() - s @ grid.source().ravel()
    b, u = s[np.ix_(observed, controlled)], np.zeros(len(s))
    u[controlled] = np.linalg.solve(b.T @ b + 1e-4 * np.eye(b.shape[1]), b.T @ wanted[observed])
    exact = {
        "control": u,
        "state": s @ (u + grid.source().ravel()),
        "adjoint": s.T @ (observed * (wanted - s @ u)),
    }
    assert result.converged
    for name, values in exact.items():
        assert relative_error(expand(result.fields[name]).ravel(), values) <= result.error_estimate
