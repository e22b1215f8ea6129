"""A grid of the operator's exact eigenvectors, and the coefficients of tensors on it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, reduce
from itertools import zip_longest
from weakref import WeakKeyDictionary

import numpy as np

from fracmpi.arrays import Array
from fracmpi.errors import InputError
from fracmpi.parallel.job import Job
from fracmpi.settings.case import Case, OperatorSettings
from fracmpi.settings.formula import Formula
from fracmpi.tensors.linalg import multiply_modes, norm
from fracmpi.tensors.mapped import Mapped
from fracmpi.tensors.terms import CHUNK_ENTRIES, Block, Terms, accumulate
from fracmpi.tensors.tucker import Tucker
from fracmpi.verification.index_boxes import Box
from fracmpi.verification.pencil import Pencil
from fracmpi.verification.spectra import ListedSpectrum, Spectrum
from fracmpi.verification.term_sums import Sum, factored


@dataclass(frozen=True, eq=False)
class AxisModes:
    """The `chosen` eigenvectors V of a spectrum. Each stands for `weights` modes of the axis."""

    pencil: Pencil
    spectrum: Spectrum
    chosen: Array
    weights: Array

    @property
    def eigenvalues(self) -> Array:
        return self.spectrum.eigenvalues[self.chosen]

    def coefficients(self, columns: Array, outer: slice, inner: slice) -> Array:
        """`V' outer M inner columns`, where a slice stands for its indicator."""
        pieces = np.array_split(columns, columns.size // (4 * CHUNK_ENTRIES) + 1, axis=1)
        loads = (_kept(self.pencil.mass(_kept(piece, inner)), outer) for piece in pieces)
        return np.hstack([self.spectrum.analyse(load)[self.chosen] for load in loads])

    def matrix(self, outer: slice, inner: slice) -> Array:
        """The transpose of the matrix that `coefficients` applies."""
        units = np.zeros((len(self.spectrum.eigenvalues), len(self.chosen)))
        units[self.chosen, np.arange(len(self.chosen))] = 1.0
        return _kept(self.pencil.mass(_kept(self.spectrum.synthesise(units), outer)), inner)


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
        return tuple(len(axis.chosen) for axis in self.axes)

    @property
    def complete(self) -> bool:
        return self.shape[: len(self.case.grid.n)] == self.case.grid.n

    @cached_property
    def rho(self) -> Array:
        """The operator's eigenvalues."""
        space = self.axes[: len(self.case.grid.n)]
        rho = operator_eigenvalues(self.case, [axis.eigenvalues for axis in space])
        return rho if len(space) == len(self.axes) else rho[..., None]

    @property
    def roots(self) -> Array:
        """The root of the number of modes that each stands for."""
        return np.asarray(math.prod(np.ix_(*(np.sqrt(axis.weights) for axis in self.axes))))

    def over_time(self, basis: Array) -> "Modes":
        """With a last mode for the span of some orthonormal functions of time."""
        assert self.case.time
        count = basis.shape[1]
        spectrum = ListedSpectrum(np.zeros(count), basis)
        time = AxisModes(
            Pencil.of_steps(self.case.time), spectrum, np.arange(count), np.ones(count)
        )
        return replace(self, axes=[*self.axes, time])

    def coefficients(self, parts: Sum, outer: Box | None = None, inner: Box | None = None) -> Array:
        """The coefficients of a weighted sum x on these modes. Collective.

        With boxes, which stand for their indicators, those of `M^-1 outer M inner x`.
        """
        whole = (slice(None),) * len(self.axes)
        # A box lasts for all time.
        sides = list(zip(self.axes, (outer or ()) + whole, (inner or ()) + whole, strict=False))
        matrices = cache(lambda: [axis.matrix(*boxes) for axis, *boxes in sides])

        def contribution(block: Block) -> list[Array]:
            if not (tensor := factored(block, [axis.pencil.n for axis in self.axes])):
                return [block.project(matrices())]
            pairs = zip(sides, tensor.factors, strict=True)
            factors = tuple(axis.coefficients(factor, *boxes) for (axis, *boxes), factor in pairs)
            return [replace(tensor, factors=factors).full()]

        total = np.zeros(self.shape)
        for weight, terms in parts:
            costly = isinstance(terms, Mapped) and not (outer or inner or self.complete)
            if (own := self._known.get(terms) if costly else None) is None:
                own = accumulate([terms], contribution, [self.shape], self.job)[0]
            if costly:
                self._known[terms] = own
            total += weight * own
        return total

    @cached_property
    def _known(self) -> WeakKeyDictionary[Terms, Array]:
        return WeakKeyDictionary()

    def norm(self, coefficients: Array) -> float:
        """A tensor's norm from its coefficients: exact if `complete`, else an estimate."""
        return norm(coefficients if self.complete else coefficients * self.roots)

    def exact_norm(self, tensor: Tucker) -> float:
        """The norm from the factors, with no sampling."""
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


def _kept(columns: Array, rows: slice) -> Array:
    if rows == slice(None):
        return columns
    kept = np.zeros_like(columns)
    kept[rows] = columns[rows]
    return kept
