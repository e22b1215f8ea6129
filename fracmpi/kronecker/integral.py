"""The integral fractional Laplacian: a power on the infinite lattice, of fields in the box."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from fracmpi.arrays import EPSILON, Array
from fracmpi.axes.grid import Grid
from fracmpi.axes.regions import Regions
from fracmpi.kronecker.heat_kernels import HeatSum, Lattice, cooling_symbol, transform_length
from fracmpi.kronecker.local import LocalBasis
from fracmpi.kronecker.operator import Likeness, Term, single_precision_error
from fracmpi.operators.operator import require_definite, stencil_of
from fracmpi.parallel.communicator import Communicator
from fracmpi.settings.case import Case
from fracmpi.tensors.linalg import multiply_mode


@dataclass(frozen=True, eq=False)
class IntegralOperator:
    """A `KroneckerOperator`. It stands for `A^alpha` itself, so the problem's power of it is 1."""

    lattice: Lattice
    likeness: Likeness
    rounding = 0.0
    _rules: dict[float, HeatSum] = field(default_factory=dict)
    _symbols: dict[tuple[int, float], Array] = field(default_factory=dict)

    @classmethod
    def of(cls, case: Case, grid: Grid, regions: Regions) -> "IntegralOperator":
        alpha, shift, scale = case.problem.alpha, case.operator.shift, case.uniform_conductivity
        stencils = [stencil_of(case, grid, mode, scale) for mode in range(len(grid))]
        lattice = Lattice(case.grid.n, [float(s.conductance[0]) for s in stencils], shift, alpha)
        # By concavity, (rho + shift)^alpha is at least this share of rho^alpha + shift^alpha.
        share = 2 ** (alpha - 1) if shift else 1.0
        cells = np.full([*map(len, regions.intervals)], share)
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

    def projected(
        self, bases: Sequence[LocalBasis], accuracy: float, comm: Communicator
    ) -> "ProjectedIntegral":
        if accuracy not in self._rules:
            self._rules[accuracy] = comm.on_root(lambda: HeatSum.of(self.lattice, accuracy))
        rule = self._rules[accuracy]
        # Subtracting a kernel from the identity is cheapest, but loses digits to a large weight.
        plain = 100 * EPSILON * rule.weights < accuracy * self.lowest
        return ProjectedIntegral(self, rule, plain, bases).with_matrices(comm)

    def symbol(self, mode: int, time: float) -> Array:
        key = self.lattice.sizes[mode], time * self.lattice.conductances[mode]
        if key not in self._symbols:
            self._symbols[key] = cooling_symbol(*key)
        return self._symbols[key]


@dataclass(frozen=True, eq=False)
class ProjectedIntegral:
    """A `Projection`. With `T = exp(-t A_l)` on each axis, a term is `I - T x T x T`.

    Unless it is `plain`, that is formed as `U x I x I + T x U x I + T x T x U`, with `U = I - T`.
    `cooling[k]` holds the projections of the U of term k.
    """

    operator: IntegralOperator
    rule: HeatSum
    plain: Array
    bases: Sequence[LocalBasis]
    cooling: Sequence[list[Array]] = ()

    @property
    def error(self) -> float:
        return self.rule.error

    @property
    def single_precision_error(self) -> float:
        largest = self.operator.highest + float(self.rule.weights @ self.plain)
        return single_precision_error(self.operator.likeness, largest / self.operator.lowest)

    def with_matrices(self, comm: Communicator) -> "ProjectedIntegral":
        own = {
            k: [b.vectors.T @ u for b, u in zip(self.bases, self._cooled(k), strict=True)]
            for k in self._own_terms(comm)
        }
        found = {k: each for part in comm.allgather(own) for k, each in part.items()}
        return replace(self, cooling=[found[k] for k in range(len(found))])

    def apply(self, cores: Array, comm: Communicator) -> Array:
        image = self._identity_weight(comm) * cores
        identities = [np.eye(len(basis.owners)) for basis in self.bases]
        for k in self._own_terms(comm):
            for weight, matrices in self._products(k, identities, self.cooling[k]):
                term = multiply_mode(cores, (weight * matrices[0]).astype(cores.dtype), 1)
                for mode in range(1, len(matrices)):
                    if matrices[mode] is not identities[mode]:
                        term = multiply_mode(term, matrices[mode].astype(cores.dtype), mode + 1)
                image += term
        return comm.sum(image)

    def residual_terms(self, cores: Array, loads: Array, comm: Communicator) -> Iterator[Term]:
        scale = 1 / math.sqrt(self.operator.likeness.stiffness.flat[0])
        vectors = [basis.vectors for basis in self.bases]
        yield scale * ((comm.process == 0) * loads - self._identity_weight(comm) * cores), vectors
        for k in self._own_terms(comm):
            for weight, factors in self._products(k, vectors, self._cooled(k)):
                yield -scale * weight * cores, factors

    def _products(
        self, k: int, identities: list[Array], cooled: list[Array]
    ) -> Iterator[tuple[float, list[Array]]]:
        """The weights and factors of term k, but for any multiple of the identity."""
        heated = [*map(np.subtract, identities, cooled)]
        if self.plain[k]:
            yield -self.rule.weights[k], heated
            return
        for mode, own in enumerate(cooled):
            yield self.rule.weights[k], [*heated[:mode], own, *identities[mode + 1 :]]

    def _own_terms(self, comm: Communicator) -> range:
        """Dealt in turn, since the first ones cost more."""
        return range(comm.process, len(self.rule.times), comm.size)

    def _identity_weight(self, comm: Communicator) -> float:
        own = (self.rule.weights * self.plain)[comm.process :: comm.size]
        return float(own.sum()) + (comm.process == 0) * self.rule.constant

    def _cooled(self, k: int) -> list[Array]:
        """U times each basis, on the grid."""
        return [
            np.fft.irfft(spectra * self.operator.symbol(mode, self.rule.times[k]))[:, :n].T
            for mode, (spectra, n) in enumerate(
                zip(self._spectra, self.operator.lattice.sizes, strict=True)
            )
        ]

    @cached_property
    def _spectra(self) -> list[Array]:
        vectors = (np.ascontiguousarray(basis.vectors.T) for basis in self.bases)
        return [np.fft.rfft(own, transform_length(own.shape[1])) for own in vectors]
