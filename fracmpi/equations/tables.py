"""Matrices that depend on the rate, as piecewise polynomials in its logarithm.

A response is analytic wherever the rate has a positive real part. On a panel of ratio 4, each
further Chebyshev node therefore gains two thirds of a digit.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from fracmpi.arrays import Array
from fracmpi.equations.dynamics import Dynamics
from fracmpi.equations.evolution import Evolution
from fracmpi.equations.profiles import Profiles, basis_for
from fracmpi.equations.time_basis import TimeBasis
from fracmpi.operators.functions import SpectralFunction
from fracmpi.parallel.job import Job
from fracmpi.tensors.linalg import left_singular, tail_norms
from fracmpi.tensors.stacks import own_share

_WIDTH = math.log(4)
_GAIN_PER_NODE = 1.5  # in the logarithm of the error
_BETWEEN_NODES = 2**0.5  # an interpolant is at most this times its values' root sum of squares
_TABLE_SHARE = 0.09  # of the accuracy. The basis for time gets the rest
_NOISE_GAIN = 8.0  # what the axes' errors may be too low by, in units of the components' noise


@dataclass(frozen=True, eq=False)
class Panels:
    """`count` panels in `log(rate + offset)`, from `slowest` up, with `order` nodes each."""

    slowest: float
    offset: float
    count: int
    order: int

    @classmethod
    def of(cls, evolution: Evolution, accuracy: float) -> "Panels":
        slowest, offset = evolution.slowest, evolution.offset
        count = max(
            math.ceil(math.log((evolution.fastest + offset) / (slowest + offset)) / _WIDTH), 1
        )
        digits = -math.log(min(max(accuracy, 1e-13), 1e-3))
        return cls(slowest, offset, count, math.ceil(digits / _GAIN_PER_NODE) + 5)

    @property
    def rates(self) -> Array:
        """At all the nodes."""
        places = np.add.outer(np.arange(self.count), (1 + chebpts1(self.order)) / 2)
        return self.slowest + (self.slowest + self.offset) * np.expm1(_WIDTH * places.ravel())

    def coefficients(self, values: Array) -> Array:
        """The Chebyshev coefficients `(panels, order, entries)` of values `(nodes, ...)`."""
        inverse = np.linalg.inv(chebvander(chebpts1(self.order), self.order - 1))
        return inverse @ values.reshape(self.count, self.order, -1)

    def evaluated(self, coefficients: Sequence[Array], rates: Array) -> Array:
        """At each of the rates, the series whose panels have the `coefficients` (degrees, ...)."""
        values = np.empty((len(rates), *coefficients[0].shape[1:]))
        for panel, inside, places in self.located(rates):
            series = coefficients[panel]
            values[inside] = np.tensordot(chebvander(places, len(series) - 1), series, 1)
        return values

    def located(self, rates: Array) -> Iterator[tuple[int, Array, Array]]:
        """For each panel that holds any of the rates: its number, which, and where in [-1, 1]."""
        places = np.log((rates + self.offset) / (self.slowest + self.offset)) / _WIDTH
        places = np.clip(places, -0.1, self.count + 0.1)
        panels = np.clip(places, 0, self.count - 1).astype(int)
        for panel in range(panels.min(initial=self.count), panels.max(initial=0) + 1):
            if len(inside := np.flatnonzero(panels == panel)):
                yield panel, inside, 2 * (places[inside] - panel) - 1


@dataclass(frozen=True, eq=False)
class Table:
    """A matrix `F(mu) @ span.T`, within `error` in the Frobenius norm. `span` is orthonormal.

    `coefficients[p]` has the shape `(degrees, rows of F, columns of F)` for the panel p.
    """

    panels: Panels
    coefficients: list[Array]
    span: Array
    error: float

    @classmethod
    def of(cls, panels: Panels, values: Array, allowed: float) -> "Table":
        """Tabulate the matrices at the nodes, with as few columns and degrees as are `allowed`."""
        vectors, sizes = left_singular(values.reshape(-1, values.shape[2]).T)
        tails = _BETWEEN_NODES * tail_norms(sizes)
        rank = max(int(np.argmax(tails <= allowed / 2)), 1)
        kept, dropped = [], 0.0
        for own in panels.coefficients(values @ vectors[:, :rank]):
            rest = np.append(np.cumsum(np.linalg.norm(own, axis=1)[::-1])[::-1], 0.0)
            degrees = max(int(np.argmax(rest <= allowed / 2)), 1)
            kept.append(own[:degrees].reshape(degrees, -1, rank))
            dropped = max(dropped, rest[degrees])
        return cls(panels, kept, vectors[:, :rank], float(tails[rank] + dropped))

    def applied(self, rates: Array, columns: Array) -> Array:
        """Row i is `columns[:, i] @ F(rates[i])`."""
        products = np.empty((len(rates), self.span.shape[1]))
        for panel, inside, places in self.panels.located(rates):
            own = self.coefficients[panel]
            terms = chebvander(places, len(own) - 1).T[:, None] * columns.take(inside, axis=1)
            products[inside] = terms.reshape(-1, len(inside)).T @ own.reshape(-1, own.shape[2])
        return products


@dataclass(frozen=True, eq=False)
class Components:
    """A few scalar functions of the rate: the coordinates of some matrices in an orthonormal basis.

    Together they miss `error` of those. They are smooth only to within `noise`.
    """

    panels: Panels
    coefficients: Array
    error: float
    noise: float

    @classmethod
    def of(cls, panels: Panels, values: Array, allowed: float) -> "Components":
        """The leading components of the entries `(nodes, entries)` of all the matrices."""
        vectors, sizes = left_singular(values)
        last = panels.coefficients(vectors * sizes)[:, -2:]
        tails = _BETWEEN_NODES * tail_norms(sizes)
        noise = float(np.linalg.norm(last, axis=2).sum(axis=1).max())
        rank = max(int(np.argmax(tails <= max(allowed, noise))), 1)
        coefficients = panels.coefficients(vectors[:, :rank] * sizes[:rank])
        return cls(panels, coefficients, float(tails[rank]), noise)

    def __call__(self, rates: Array) -> Array:
        """Their values, along a new first axis."""
        values = self.panels.evaluated([*self.coefficients], rates.ravel())
        return values.T.reshape(values.shape[1], *rates.shape)


@dataclass(frozen=True, eq=False)
class TabulatedResponses:
    """`Responses` in time. The `tables` hold each field over its gain, on the basis `time`."""

    evolution: Evolution
    time: TimeBasis
    gains: dict[str, float]
    tables: dict[str, Table]
    components: Components
    error: float

    @classmethod
    def of(
        cls, dynamics: Dynamics, profiles: Profiles, accuracy: float, job: Job
    ) -> "TabulatedResponses":
        """Tabulate the responses to each of the `profiles`, to about `accuracy`. Collective."""
        comm, evolution, gains = job.comm, dynamics.evolution, dynamics.gains
        time, error = basis_for(dynamics, profiles, (1 - _TABLE_SHARE) * accuracy, job)
        small, each, found = profiles.on(time), np.eye(len(profiles.rows)), []
        panels = Panels.of(evolution, allowed := _TABLE_SHARE * accuracy)
        for rates in np.split(panels.rates, panels.count):
            job.journal.pause()
            rates = rates[own_share(panels.order, comm)]
            own = dynamics.solved(time, rates, small.right_sides(rates[:, None], each))
            found.append({name: comm.all_rows(own[name].copy(), panels.order) for name in own})
        values = {name: np.vstack([x[name] for x in found]) / gains[name] for name in gains}

        def fitted() -> tuple[dict[str, Table], Components]:
            tables = {name: Table.of(panels, own, allowed) for name, own in values.items()}
            entries = [
                (values[n] @ own.span).reshape(len(panels.rates), -1) for n, own in tables.items()
            ]
            return tables, Components.of(panels, np.hstack(entries), allowed)

        tables, components = comm.on_root(fitted)
        error += max(table.error for table in tables.values())
        error += 2 * components.error + _NOISE_GAIN * components.noise
        return cls(evolution, time, gains, tables, components, error)

    @property
    def functions(self) -> list[SpectralFunction]:
        rate, components = self.evolution.rate, self.components
        smooth_above = self.evolution.smooth_above
        return [
            SpectralFunction(lambda rho: components(rate(rho)), 1.0, smooth_above, components.noise)
        ]

    def matrices(self, name: str, rho: Array) -> Array:
        table = self.tables[name]
        return self.gains[name] * table.panels.evaluated(
            table.coefficients, self.evolution.rate(rho)
        )

    def applied(self, name: str, rho: Array, inputs: Array) -> Array:
        return self.tables[name].applied(self.evolution.rate(rho), self.gains[name] * inputs)

    def span(self, name: str) -> Array:
        """A misfit at the last step alone has just that row."""
        span = self.tables[name].span
        return self.time.columns @ span if len(span) == len(self.time.matrix) else span
