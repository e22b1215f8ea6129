"""The integral fractional Laplacian: a power on the infinite lattice, of fields in the box.

They are zero in any holes too.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fracmpi.arrays import EPSILON, Array
from fracmpi.axes.grid import Grid
from fracmpi.axes.regions import Regions, disjoint_products
from fracmpi.kronecker.cooling import Cooling, Transformed
from fracmpi.kronecker.heat_kernels import HeatSum, Lattice
from fracmpi.kronecker.local import LocalBasis, on_cores
from fracmpi.kronecker.operator import Likeness, contract_stack, single_precision_error
from fracmpi.operators.operator import require_definite, stencil_of
from fracmpi.parallel.communicator import Communicator
from fracmpi.settings.case import Case
from fracmpi.tensors.linalg import multiply_mode


class _Factor(NamedTuple):
    """A combination of the identity and of a term's U."""

    identity: int
    cooling: int


_I, _U, _T = _Factor(1, 0), _Factor(0, 1), _Factor(1, -1)


@dataclass(frozen=True, eq=False)
class IntegralOperator:
    """A `KroneckerOperator`. It stands for `A^alpha` itself, so the problem's power of it is 1."""

    lattice: Lattice
    likeness: Likeness
    rounding = 0.0

    @classmethod
    def of(cls, case: Case, grid: Grid, regions: Regions) -> "IntegralOperator":
        alpha, shift, scale = case.problem.alpha, case.operator.shift, case.uniform_conductivity
        stencils = [stencil_of(case, grid, mode, scale) for mode in range(len(grid))]
        lattice = Lattice(case.grid.n, [float(s.conductance[0]) for s in stencils], shift, alpha)
        # By concavity, (rho + shift)^alpha is at least this share of rho^alpha + shift^alpha.
        share = 2 ** (alpha - 1) if shift else 1.0
        cells = np.full([*map(len, regions.intervals)], share)
        cells *= True if regions.free is None else regions.free
        operator = cls(
            lattice, Likeness(stencils, regions.intervals, cells, alpha, share * shift**alpha)
        )
        require_definite(operator, shift)
        return operator

    @property
    def lowest(self) -> float:
        return self.lattice.lowest

    @property
    def highest(self) -> float:
        return max(
            (self.lattice.fastest + self.lattice.shift) ** self.lattice.alpha, 2 * self.lowest
        )

    def expanded(self, accuracy: float, comm: Communicator) -> "HeatTerms":
        rule = comm.on_root(lambda: HeatSum.of(self.lattice, accuracy))
        lines = [*zip(self.lattice.sizes, self.lattice.conductances, strict=True)]
        coolings = {(n, c): Cooling.of(n, c * rule.times) for n, c in set(lines)}
        plain = 100 * EPSILON * rule.weights < accuracy * self.lowest
        return HeatTerms(self, rule, plain, [coolings[line] for line in lines])


@dataclass(frozen=True, eq=False)
class HeatTerms:
    """An `Expansion`: a `rule`, with each axis's `U = I - T`, where `T = exp(-t A_l)`.

    A term is `I - T x T x T`. That is cheapest, but loses digits to a large weight. So unless it
    is `plain`, it is formed as `U x I x I + T x U x I + T x T x U`.
    """

    operator: IntegralOperator
    rule: HeatSum
    plain: Array
    axes: Sequence[Cooling]

    @property
    def error(self) -> float:
        return self.rule.error

    def projected(self, bases: Sequence[LocalBasis], comm: Communicator) -> "ProjectedIntegral":
        free, owners = self.operator.likeness.stiffness > 0, [basis.owners for basis in bases]
        cooling, transformed, own = [], [], _own_terms(comm)
        for axis, basis in zip(self.axes, bases, strict=True):
            transformed.append(rows := axis.transformed(basis.vectors.T))
            matrices = np.zeros((len(self.plain), len(basis.owners), len(basis.owners)))
            matrices[own] = axis.between(rows, rows, own)
            cooling.append(comm.sum(matrices))
        return ProjectedIntegral(self.operator, self, transformed, cooling, on_cores(free, owners))

    def products(self, terms: slice) -> Iterator[tuple[int, float, Sequence[_Factor]]]:
        """The number, weight and factors of each, but for any multiple of the identity."""
        d = len(self.axes)
        for k in range(len(self.plain))[terms]:
            weight = float(self.rule.weights[k])
            if self.plain[k]:
                yield k, -weight, [_T] * d
            else:
                yield from ((k, weight, [_T] * m + [_U] + [_I] * (d - 1 - m)) for m in range(d))

    def identity_weight(self, terms: slice) -> float:
        constant = 0.0 if terms.start else self.rule.constant
        return constant + float((self.rule.weights * self.plain)[terms].sum())


@dataclass(frozen=True, eq=False)
class ProjectedIntegral:
    """A `Projection`. `cooling[l][k]` is the projection of term k's U on axis l.

    The entries of a core that are not `free` lie in holes.
    """

    operator: IntegralOperator
    terms: HeatTerms
    bases: Sequence[Transformed]
    cooling: Sequence[Array]
    free: Array

    @property
    def single_precision_error(self) -> float:
        largest = self.operator.highest + float(self.terms.rule.weights @ self.terms.plain)
        return single_precision_error(self.operator.likeness, largest / self.operator.lowest)

    def coarsened(self, accuracy: float) -> "ProjectedIntegral":
        return self

    def apply(self, cores: Array, comm: Communicator) -> Array:
        image = self.terms.identity_weight(_own_terms(comm)) * cores
        for k, weight, factors in self.terms.products(_own_terms(comm)):
            term = cores
            for mode, factor in enumerate(factors):
                if factor is not _I:
                    matrix = (self._heating if factor is _T else self.cooling)[mode][k]
                    matrix = matrix if mode else weight * matrix
                    term = multiply_mode(term, matrix.astype(cores.dtype, copy=False), mode + 1)
            image += term
        return comm.sum(image) * self.free

    def residual_fibres(
        self, cores: Array, loads: Array, probes: Sequence[Array]
    ) -> Iterator[tuple[int, Array]]:
        likeness = self.operator.likeness
        for choice in disjoint_products(likeness.stiffness > 0):
            pairs = zip(choice, likeness.intervals, strict=True)
            masks = [np.repeat(chosen, [*map(len, own)]) for chosen, own in pairs]
            for mode, fibres in self._everywhere(cores, loads, [*map(np.multiply, masks, probes)]):
                yield mode, masks[mode] * fibres

    def _everywhere(
        self, cores: Array, loads: Array, probes: Sequence[Array]
    ) -> Iterator[tuple[int, Array]]:
        """`residual_fibres`, were there no holes."""
        scale, every = self.operator.likeness.stiffness.max() ** -0.5, slice(None)
        axes = [*zip(self.terms.axes, self.bases, probes, strict=True)]
        seen = [own @ basis.rows.T for _, basis, own in axes]
        cooled = [axis.between(axis.transformed(own), basis) for axis, basis, own in axes]
        # The fibres, in the coordinates of each basis and of each U times it.
        plain = contract_stack(loads - self.terms.identity_weight(every) * cores, seen)
        mixes = [np.zeros((len(self.terms.plain), *own.shape)) for own in plain]
        for k, weight, factors in self.terms.products(every):
            reduced = [a * seen[m] + b * cooled[m][k] for m, (a, b) in enumerate(factors)]
            for m, found in enumerate(contract_stack(cores, reduced)):
                plain[m] -= weight * factors[m].identity * found
                mixes[m][k] -= weight * factors[m].cooling * found
        for m, (axis, basis, _) in enumerate(axes):
            yield m, scale * plain[m] @ basis.rows + axis.mixed(scale * mixes[m], basis)

    @cached_property
    def _heating(self) -> list[Array]:
        return [np.eye(own.shape[-1]) - own for own in self.cooling]


def _own_terms(comm: Communicator) -> slice:
    """Dealt in turn, since the first ones cost more."""
    return slice(comm.process, None, comm.size)
