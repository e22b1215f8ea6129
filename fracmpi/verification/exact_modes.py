"""A grid of the operator's exact eigenvectors, and the coefficients of tensors on it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import zip_longest
from weakref import WeakKeyDictionary

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.grid import Grid
from fracmpi.errors import InputError
from fracmpi.parallel.job import Job
from fracmpi.settings.case import Case, OperatorSettings
from fracmpi.settings.formula import Formula
from fracmpi.tensors.linalg import multiply_modes, norm
from fracmpi.tensors.mapped import Mapped
from fracmpi.tensors.terms import Terms
from fracmpi.tensors.tucker import Tucker
from fracmpi.verification.index_boxes import Box, indicator
from fracmpi.verification.matrices import Matrix, chained
from fracmpi.verification.pencil import Pencil
from fracmpi.verification.spectra import Spectrum
from fracmpi.verification.term_sums import Sum, project_sum


@dataclass(frozen=True, eq=False)
class AxisModes:
    """Some eigenpairs of an axis. In a sample, each stands for `weights` of the axis's modes."""

    pencil: Pencil
    spectrum: Spectrum
    weights: Array

    def duals(self, outer: slice, inner: slice) -> Matrix:
        """`inner M outer V`, where a slice stands for its indicator and V has the eigenvectors."""
        left, right = indicator(self.pencil.n, inner), indicator(self.pencil.n, outer)
        return chained(left @ self.pencil.mass(right), self.spectrum.vectors)


@dataclass(frozen=True, eq=False)
class Modes:
    """All products of one chosen eigenvector per axis. Norms leave out the cell volume.

    The axes are those of space, until `over_time` adds one.
    """

    case: Case
    axes: Sequence[AxisModes]
    job: Job

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis.weights) for axis in self.axes)

    @property
    def grid(self) -> Grid:
        """The axes of space."""
        return tuple(axis.pencil.axis for axis in self.axes[: self.case.dimension])

    @property
    def complete(self) -> bool:
        return self.shape[: self.case.dimension] == self.case.grid.n

    @cached_property
    def rho(self) -> Array:
        """The operator's eigenvalues."""
        space = self.axes[: self.case.dimension]
        rho = operator_eigenvalues(self.case, [axis.spectrum.eigenvalues for axis in space])
        return rho if len(space) == len(self.axes) else rho[..., None]

    @property
    def roots(self) -> Array:
        """For each mode, the root of the number of the grid's modes that it stands for."""
        return np.asarray(math.prod(np.ix_(*(np.sqrt(axis.weights) for axis in self.axes))))

    def over_time(self, basis: Array) -> "Modes":
        """These modes times the orthonormal functions of time that are the columns of `basis`."""
        assert self.case.time
        count = basis.shape[1]
        spectrum = Spectrum(np.zeros(count), basis)
        time = AxisModes(Pencil.of_steps(self.case.time), spectrum, np.ones(count))
        return replace(self, axes=[*self.axes, time])

    def coefficients(self, parts: Sum, outer: Box | None = None, inner: Box | None = None) -> Array:
        """The coefficients of a weighted sum x on these modes. Collective.

        With boxes, which stand for their indicators, they are those of `M^-1 outer M inner x`.
        """
        whole = (slice(None),) * len(self.axes)  # a box lasts for all time
        duals = list(map(AxisModes.duals, self.axes, (outer or ()) + whole, (inner or ()) + whole))
        total = np.zeros(self.shape)
        for weight, terms in parts:
            costly = isinstance(terms, Mapped) and not (outer or inner or self.complete)
            if (own := self._known.get(terms) if costly else None) is None:
                own = project_sum([(1.0, terms)], duals, self.job)
            if costly:
                self._known[terms] = own
            total += weight * own
        return total

    @cached_property
    def _known(self) -> WeakKeyDictionary[Terms, Array]:
        """The coefficients of interpolated data and of balls, which are costly to evaluate."""
        return WeakKeyDictionary()

    def norm(self, coefficients: Array) -> float:
        """A tensor's norm from its coefficients: exact if `complete`, else an estimate."""
        return norm(coefficients if self.complete else coefficients * self.roots)

    def exact_norm(self, tensor: Tucker) -> float:
        """A tensor's norm in the mass matrix, from its factors and with no sampling."""
        scale = norm(tensor.core) or 1.0
        pairs = zip_longest(self.axes, tensor.factors)
        grams = [
            factor.T @ (axis.pencil.mass(factor) if axis else factor) for axis, factor in pairs
        ]
        core = tensor.core / scale
        return scale * math.sqrt(abs(np.vdot(core, multiply_modes(core, grams))))


def is_linear_and_separable(case: Case) -> bool:
    """Whether the optimality system is steady, has no bounds, and has an operator with modes."""
    return case.is_separable and not (case.has_bounds or case.time)


def operator_eigenvalues(case: Case, axes: Sequence[Array]) -> Array:
    """The eigenvalue of A for each choice of one eigenvalue per axis. With time, it may be 0."""
    operator = case.operator
    rho = reduce(np.add.outer, [axis_values(operator, lam) for lam in axes]) + operator.shift
    if rho.min() < 0 or not (case.time or rho.min()):
        raise InputError(f"the operator is not positive: it has the eigenvalue {rho.min():.6g}")
    return rho


def axis_values(operator: OperatorSettings, eigenvalues: Array) -> Array:
    """What an axis's eigenvalues add to those of A."""
    formula = Formula(operator.axis_function or "lam", ["lam"], "operator.axis_function")
    return formula.finite(lam=eigenvalues)
