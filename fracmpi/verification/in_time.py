"""Time without regions or bounds: each mode of the operator has its own problem in time.

Few modes are each solved. For many, the answer is interpolated between exact solves: it is
analytic in `log mu` within pi/2 of the real line, so that errs by far less than the tolerance.
"""

import math
from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np
from numpy.polynomial import chebyshev

from fracmpi.arrays import Array
from fracmpi.tensors.linalg import left_singular, norm, row_products, triangular_factor
from fracmpi.tensors.terms import CHUNK_ENTRIES
from fracmpi.tensors.tucker import Tucker
from fracmpi.verification.exact_modes import Modes
from fracmpi.verification.problem_data import ProblemData
from fracmpi.verification.single_modes import Scheme, spatial_operator
from fracmpi.verification.term_sums import Sum, random_fibres

_BAND = 2.0  # in log mu; wider bands are fewer, but each needs more nodes
_GAIN = 3.4  # in accuracy, by each further node in a band
_SPARE_FIBRES = 8  # beyond a sum's rank in time; each makes a missed direction far less likely
_SLOWEST = 256  # modes that are each solved, and not interpolated, for a target at the final time

Norms = dict[str, Array]  # for each field: that of its error, and that of the exact field


def time_basis(modes: Modes, parts: Sum) -> Array:
    """Orthonormal columns that span a sum's functions of time. Collective."""
    assert modes.case.time
    steps, count = modes.case.time.steps, 2 * _SPARE_FIBRES
    floor = max(1e-6 * modes.case.solver.tolerance, 1e-14)
    while True:
        fibres = random_fibres(parts, (*modes.case.grid.n, steps), count, modes.job)[-1]
        vectors, sizes = modes.job.comm.on_root(partial(left_singular, fibres))
        rank = np.count_nonzero(sizes > floor * sizes[0])
        if rank <= count - _SPARE_FIBRES:
            return vectors[:, : max(rank, 1)]
        count *= 2


def norms_in_time(modes: Modes, data: ProblemData, stored: Mapping[str, Tucker]) -> Norms:
    """The norms of each field's error and exact value. Collective.

    A field that is not in `stored` counts as zero.
    """
    comparison = _Comparison(modes, data, stored)
    bands = [np.flatnonzero(comparison.bands == band) for band in np.unique(comparison.bands)]
    found = modes.job.comm.share([partial(comparison.norms, rows) for rows in bands])
    return {name: np.hypot.reduce([own[name] for own in found]) for name in found[0]}


class _Comparison:
    """Compares stored fields with each mode's exact solution in time, in `bands` of log mu.

    Mode i has the target `amplitudes[i] @ targets`, and the load `amplitudes[i] @ loads`. Each is
    scaled by the root of the number of modes that it stands for.
    """

    def __init__(self, modes: Modes, data: ProblemData, stored: Mapping[str, Tucker]) -> None:
        assert modes.case.time
        self._case, self._scheme = modes.case, Scheme(modes.case.time)
        mu, roots = spatial_operator(modes.case.problem, modes.rho), modes.roots.reshape(-1, 1)

        def split(parts: Sum, basis: Array) -> tuple[Array, Array]:
            coefficients = modes.over_time(basis).coefficients(parts)
            return roots * coefficients.reshape(mu.size, -1), basis.T

        drives = [split(parts, time_basis(modes, parts)) for parts in data.sums]
        if data.load:  # the lift acts as the source `mu lift`
            drives[-1][0][:] *= (mu / modes.rho).reshape(-1, 1)
        amplitudes, profiles = np.hstack([a for a, _ in drives]), np.vstack([p for _, p in drives])
        is_target = np.arange(len(profiles))[:, None] < len(drives[0][1])
        used = amplitudes.any(axis=0) | is_target[:, 0]
        self._amplitudes = amplitudes[:, used]
        self._targets, self._loads = (is_target * profiles)[used], (~is_target * profiles)[used]
        self._stored = {
            name: split([(1.0, tensor)], np.linalg.qr(tensor.factors[-1])[0])
            for name, tensor in stored.items()
        }
        self._mu, least = mu.ravel(), 0.0
        if modes.case.observes_final:  # what is left at the end can fall too steeply with mu
            least = np.sort(self._mu)[:_SLOWEST][-1]
        self._lowest = np.min(mu, where=mu > least, initial=np.inf)
        self._places = np.log(np.where(self._mu > least, self._mu / self._lowest, 0.5)) / _BAND
        self.bands = np.floor(self._places)  # -1 for modes that are each solved
        self._nodes = math.ceil(math.log(1e4 / modes.case.solver.tolerance, _GAIN))

    def norms(self, rows: Array) -> Norms:
        """Each field's `Norms` over the modes `rows`, which lie in one band."""
        few = len(rows) <= self._nodes * len(self._targets) or self.bands[rows[0]] < 0
        totals: Norms = {}
        for name, found, exact in self._each(rows) if few else self._interpolated(rows):
            totals[name] = np.hypot(totals.get(name, 0.0), [norm(found - exact), norm(exact)])
        return totals

    def _each(self, rows: Array) -> Iterator[tuple[str, Array, Array]]:
        for some in _chunks(rows, 4 * self._scheme.steps):
            target, load = (self._amplitudes[some] @ own for own in (self._targets, self._loads))
            fields = self._scheme.fields(self._case, self._mu[some, None], target, load)
            for name, exact in fields.items():
                amplitudes, profiles = self._stored_as(name)
                yield name, amplitudes[some] @ profiles, exact

    def _interpolated(self, rows: Array) -> Iterator[tuple[str, Array, Array]]:
        """Each field's stored and exact values, in an orthonormal basis of functions of time."""
        band, nodes = self.bands[rows[0]], chebyshev.chebpts1(self._nodes)
        solves = [
            self._scheme.fields(self._case, np.full((1, 1), mu), self._targets, self._loads)
            for mu in self._lowest * np.exp(_BAND * (band + (nodes + 1) / 2))
        ]
        lagrange = np.linalg.inv(chebyshev.chebvander(nodes, self._nodes - 1))
        for name in list(solves[0]):
            amplitudes, profiles = self._stored_as(name)
            short = triangular_factor(np.vstack([profiles, *(s.pop(name) for s in solves)]).T).T
            for some in _chunks(rows, len(short)):
                within = chebyshev.chebvander(2 * (self._places[some] - band) - 1, self._nodes - 1)
                mixes = row_products([within @ lagrange, self._amplitudes[some]], len(some))
                yield (
                    name,
                    amplitudes[some] @ short[: len(profiles)],
                    mixes @ short[len(profiles) :],
                )

    def _stored_as(self, name: str) -> tuple[Array, Array]:
        return self._stored.get(name, (self._amplitudes[:, :0], self._targets[:0]))


def _chunks(rows: Array, width: int) -> list[Array]:
    return np.array_split(rows, min(len(rows) * width // CHUNK_ENTRIES + 1, len(rows)))
