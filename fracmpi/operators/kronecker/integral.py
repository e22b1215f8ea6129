"""The integral fractional Laplacian: a power on the infinite lattice, of fields in the box.

They are zero in any holes too.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fracmpi.arrays import EPSILON, Array
from fracmpi.axes.grid import GridAxis, PanelAxis
from fracmpi.axes.regions import Regions, on_cores, rows_of
from fracmpi.axes.stencil import Stencil
from fracmpi.operators.kronecker.cooling import Cooling, Transformed
from fracmpi.operators.kronecker.heat_kernels import HeatSum, Lattice
from fracmpi.operators.kronecker.interface import Equivalent, ResidualFibres
from fracmpi.operators.kronecker.local import LocalBasis, own_owners
from fracmpi.operators.kronecker.probes import SmoothedProbes
from fracmpi.operators.kronecker.surroundings import Surroundings
from fracmpi.parallel.communicator import Communicator
from fracmpi.tensors.linalg import multiply_mode
from fracmpi.tensors.stacks import Term, kronecker_sum


class _Factor(NamedTuple):
    """A combination of the identity and of a term's U."""

    identity: int
    cooling: int


_I, _U, _T = _Factor(1, 0), _Factor(0, 1), _Factor(1, -1)


@dataclass(frozen=True, eq=False)
class IntegralOperator:
    """A `KroneckerSum`. It stands for `A^alpha` itself, so the problem's power of it is 1."""

    lattice: Lattice
    equivalent: Equivalent
    rounding = 0.0
    of_constants = None

    @classmethod
    def of(
        cls, stencils: Sequence[Stencil], regions: Regions, alpha: float, shift: float
    ) -> "IntegralOperator":
        """`(A + shift)^alpha`, where A continues the constant `stencils` without end."""
        sizes, conductances = zip(*map(_as_lattice, stencils), strict=True)
        # By concavity, (rho + shift)^alpha is at least this share of rho^alpha + shift^alpha.
        share = 2 ** (alpha - 1) if shift else 1.0
        cells = np.full([*map(len, regions.intervals)], share)
        cells *= True if regions.free is None else regions.free
        equivalent = Equivalent(stencils, regions.intervals, cells, alpha, share * shift**alpha)
        return cls(Lattice(sizes, conductances, shift, alpha), equivalent)

    @property
    def lowest(self) -> float:
        return self.lattice.lowest

    @property
    def highest(self) -> float:
        return max(
            (self.lattice.fastest + self.lattice.shift) ** self.lattice.alpha, 2 * self.lowest
        )

    def coefficients(self, mode: int, accuracy: float) -> list[Array]:
        return []

    def on(self, equivalent: Equivalent) -> "IntegralOperator":
        return IntegralOperator(self.lattice, equivalent)

    def expanded(self, accuracy: float, comm: Communicator) -> "HeatTerms":
        rule = comm.on_root(lambda: HeatSum.of(self.lattice, accuracy))
        lines = [
            *zip(self.equivalent.grid, self.lattice.sizes, self.lattice.conductances, strict=True)
        ]
        coolings = {line: _cooling(*line, rule.times) for line in set(lines)}
        plain = 100 * EPSILON * rule.weights < accuracy * self.lowest
        return HeatTerms(self, rule, plain, [coolings[line] for line in lines])


def _as_lattice(stencil: Stencil) -> tuple[int, float]:
    """The size and the conductance of a uniform axis whose spectrum covers the stencil's."""
    axis, conductance = stencil.axis, float(stencil.conductance[1] * stencil.axis.link_lengths[1])
    if axis.is_uniform:
        return axis.n, conductance
    size = math.ceil(axis.n * math.sqrt(stencil.eigenvalue_range[1] / conductance / 2))
    return size, conductance * (size / axis.n) ** 2


def _cooling(axis: GridAxis, size: int, conductance: float, times: Array) -> Cooling | Surroundings:
    """For an axis that `_as_lattice` gives this `size` and `conductance`."""
    if not isinstance(axis, PanelAxis):
        return Cooling.of(size, conductance * times)
    return Surroundings.of(axis, conductance * ((axis.upper - axis.lower) / size) ** 2 * times)


@dataclass(frozen=True, eq=False)
class HeatTerms:
    """An `Expansion`: a `rule`, with each axis's `U = I - T`, where `T = exp(-t A_l)`.

    A term is `I - T x T x T`. That is cheapest, but loses digits to a large weight. So unless it
    is `plain`, it is formed as `U x I x I + T x U x I + T x T x U`.
    """

    operator: IntegralOperator
    rule: HeatSum
    plain: Array
    axes: Sequence[Cooling | Surroundings]

    @property
    def error(self) -> float:
        return self.rule.error

    def projected(self, bases: Sequence[LocalBasis], comm: Communicator) -> "ProjectedIntegral":
        own = slice(comm.process, None, comm.size)  # dealt in turn, since the first cost more
        cooling, transformed = [], []
        for axis, basis in zip(self.axes, bases, strict=True):
            transformed.append(rows := axis.transformed(basis.vectors.T))
            matrices = np.zeros((len(self.plain), len(basis.owners), len(basis.owners)))
            matrices[own] = axis.between(rows, rows, own)
            cooling.append(comm.sum(matrices))
        free = on_cores(self.operator.equivalent.stiffness > 0, own_owners(bases, comm))
        return ProjectedIntegral(self.operator, self, transformed, cooling, free, comm)

    def products(self) -> Iterator[tuple[int, float, Sequence[_Factor]]]:
        """The number, weight and factors of each term, but for a multiple of the identity."""
        d = len(self.axes)
        for k, weight in enumerate(self.rule.weights.tolist()):
            if self.plain[k]:
                yield k, -weight, [_T] * d
            else:
                yield from ((k, weight, [_T] * m + [_U] + [_I] * (d - 1 - m)) for m in range(d))

    @property
    def identity_weight(self) -> float:
        return self.rule.constant + float(self.rule.weights @ self.plain)


@dataclass(frozen=True, eq=False)
class ProjectedIntegral:
    """`ProjectedTerms`. `cooling[l][k]` is the projection of term k's U on axis l.

    The entries of a core that are not `free` lie in holes.
    """

    operator: IntegralOperator
    terms: HeatTerms
    bases: Sequence[Transformed]
    cooling: Sequence[Array]
    free: Array
    comm: Communicator

    @property
    def single_precision_error(self) -> float:
        largest = self.operator.highest + float(self.terms.rule.weights @ self.terms.plain)
        return self.operator.equivalent.single_precision_error(largest / self.operator.lowest)

    def coarsened(self, accuracy: float) -> "ProjectedIntegral":
        return self

    def apply(self, cores: Array) -> Array:
        image = kronecker_sum(cores, len(self.bases[0].rows), self._matrices, self.comm)
        image += self.terms.identity_weight * cores
        return image * self.free

    def residual_fibres(self, probes: SmoothedProbes) -> ResidualFibres:
        equivalent = self.operator.equivalent
        pieces = [
            (masks, self._seen(probes, masks))
            for masks in rows_of(equivalent.stiffness > 0, equivalent.intervals)
        ]

        def fibres(cores: Array, loads: Array, scales: slice) -> list[Array]:
            loads, totals = (
                loads - self.terms.identity_weight * cores,
                [np.zeros(())] * len(self.bases),
            )
            for masks, seen in pieces:
                found = self._without_holes(probes, seen, cores, loads, scales)
                totals = [a + mask * b for a, mask, b in zip(totals, masks, found, strict=True)]
            return [own / equivalent.stiffness.max() ** 0.5 for own in totals]

        return fibres

    def _seen(self, probes: SmoothedProbes, masks: Sequence[Array]) -> list[tuple[Array, Array]]:
        """For each axis, the masked probes times the basis, and times each U times it."""
        found = []
        for axis, basis, rows, mask in zip(
            self.terms.axes, self.bases, probes.rows, masks, strict=True
        ):
            flat = axis.transformed((rows * mask).reshape(-1, len(mask)))
            both = np.concatenate([[flat.rows @ basis.rows.T], axis.between(flat, basis)])
            both = both.reshape(len(both), *rows.shape[:-1], len(basis.rows))
            plain, *cooled = probes.gathered(both.swapaxes(0, 1)).swapaxes(0, 1)
            found.append((plain, np.array(cooled)))
        return found

    def _without_holes(
        self,
        probes: SmoothedProbes,
        seen: Sequence[tuple[Array, Array]],
        cores: Array,
        loads: Array,
        scales: slice,
    ) -> Iterator[Array]:
        """For each axis, the fibres of `loads` less the `products` times `cores`."""
        # They are first found in the coordinates of each basis, and of each U times it.
        plain = probes.contracted(loads, [own for own, _ in seen], scales)
        mixes = [np.zeros((len(self.terms.plain), *own.shape)) for own in plain]
        for k, weight, factors in self.terms.products():
            reduced = [a * one + b * u[k] for (a, b), (one, u) in zip(factors, seen, strict=True)]
            for m, found in enumerate(probes.contracted(cores, reduced, scales)):
                plain[m] -= weight * factors[m].identity * found
                mixes[m][k] -= weight * factors[m].cooling * found
        for axis, basis, own, mixed in zip(self.terms.axes, self.bases, plain, mixes, strict=True):
            cooled = axis.mixed(mixed.reshape(len(mixed), -1, own.shape[-1]), basis)
            yield multiply_mode(own, basis.rows.T, 3) + cooled.reshape(
                *own.shape[:-1], cooled.shape[1]
            )

    @cached_property
    def _matrices(self) -> list[Term]:
        def matrix(mode: int, k: int, factor: _Factor) -> Array:
            cooling = self.cooling[mode][k]
            return factor.identity * np.eye(len(cooling)) + factor.cooling * cooling

        return [
            [weight * matrix(0, k, first)]
            + [None if own is _I else matrix(m, k, own) for m, own in enumerate(others, start=1)]
            for k, weight, (first, *others) in self.terms.products()
        ]
