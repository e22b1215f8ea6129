"""Entries of rank one: a box, a Gaussian, a product of formulas, each times any profile."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.grid import Grid, GridAxis, TimeAxis, shape_of, space_of
from fracmpi.errors import InputError
from fracmpi.parallel.job import Job
from fracmpi.settings.entries import BoxTarget, GaussianTarget, ProductTarget
from fracmpi.settings.formula import Parameters, axis_formula
from fracmpi.targets.finding.places import Features, faces_of
from fracmpi.targets.finding.search import features_of_factor
from fracmpi.targets.gaussians import Gaussians
from fracmpi.targets.profiles import profile_values
from fracmpi.tensors.canonical import Canonical, chunk_of_terms
from fracmpi.tensors.guessing import truncate_data
from fracmpi.tensors.linalg import NEGLIGIBLE, norm
from fracmpi.tensors.truncation import Accuracy, Truncated, add
from fracmpi.tensors.tucker import Tucker

Shape = BoxTarget | GaussianTarget | ProductTarget

_FEW = 16  # terms, which every process can make in less time than a sketch would take


@dataclass(frozen=True, eq=False)
class Shapes:
    """A `Summand` and its own `Terms`: one term per entry. `keys` name the entries in messages."""

    entries: Sequence[Shape]
    keys: Sequence[str]
    grid: Grid
    parameters: Parameters

    @property
    def shape(self) -> tuple[int, ...]:
        return shape_of(self.grid)

    @property
    def count(self) -> int:
        return len(self.entries)

    @property
    def chunk(self) -> int:
        return chunk_of_terms(self.shape)

    @property
    def expected_rank(self) -> int:
        return min(self.count, 64)

    def block(self, terms: range) -> Canonical:
        weights = np.array([self.entries[term].weight for term in terms])
        factors = tuple(np.empty((n, len(terms)), order="F") for n in self.shape)
        for column, term in enumerate(terms):
            entry, key = self.entries[term], self.keys[term]
            vectors = [
                axis.roots * _factor(entry, axis, mode, key, self.parameters)
                for mode, axis in enumerate(self.grid)
            ]
            lengths = [norm(vector) for vector in vectors]
            weights[column] = math.prod(lengths, start=entry.weight)
            if not abs(weights[column]) < 1e300:
                raise InputError(f"{key} is too large for double precision; rescale it")
            for factor, vector, length in zip(factors, vectors, lengths, strict=True):
                unit = np.divide(vector, length or 1.0, out=factor[:, column])
                unit[np.abs(unit) <= NEGLIGIBLE] = 0.0
        return Canonical(weights, factors)

    def vanishing(self) -> list[tuple[str, bool]]:
        """The keys of the entries that are zero on the grid despite their weights.

        With each comes False for a Gaussian that is zero only to rounding. Not collective.
        """
        found = []
        for key, entry in zip(self.keys, self.entries, strict=True):
            if entry.weight and self._vanishes(entry, key):
                found.append((key, not isinstance(entry, GaussianTarget)))
        return found

    def _vanishes(self, entry: Shape, key: str) -> bool:
        grid = space_of(self.grid)
        match entry:
            case BoxTarget():
                return not all(map(GridAxis.within, grid, entry.lower, entry.upper))
            case GaussianTarget():
                return self._gaussians([entry]).vanishes()
            case ProductTarget():
                axes = enumerate(grid)
                return not all(_factor(entry, x, m, key, self.parameters).any() for m, x in axes)

    def features(self) -> Sequence[Features]:
        grid, entries = space_of(self.grid), [entry for entry in self.entries if entry.weight]
        boxes = [entry for entry in entries if isinstance(entry, BoxTarget)]
        gaussians = [entry for entry in entries if isinstance(entry, GaussianTarget)]
        each = [faces_of(boxes, len(grid)), self._gaussians(gaussians).features()]
        for key, entry in zip(self.keys, self.entries, strict=True):
            if isinstance(entry, ProductTarget) and entry.weight:
                keys = (f"{key}.factors[{mode}]" for mode in range(len(grid)))
                factors = zip(entry.factors, keys, grid, strict=True)
                each.append([features_of_factor(*own, self.parameters) for own in factors])
        return [*map(Features.joined, zip(*each, strict=True))]

    def _gaussians(self, entries: Sequence[GaussianTarget]) -> Gaussians:
        grid, rows = space_of(self.grid), [(*e.center, e.width, e.weight) for e in entries]
        return Gaussians(np.reshape(rows, (-1, len(grid) + 2)), grid)

    def exact(self) -> "Shapes":
        return self

    def compress(self, accuracy: Accuracy, job: Job, name: str) -> Truncated:
        if self.count > _FEW:
            return truncate_data([self], accuracy, job, name, self.expected_rank)
        with job.comm.failing_together():
            terms = self.block(range(self.count))
        core = np.zeros((self.count,) * len(self.grid))
        core[(np.arange(self.count),) * core.ndim] = terms.weights
        return add([Tucker(core, terms.factors)], accuracy, job)


def _factor(entry: Shape, axis: GridAxis, mode: int, key: str, parameters: Parameters) -> Array:
    if isinstance(axis, TimeAxis):
        return profile_values(entry.profile, key, axis, parameters)
    match entry:
        case BoxTarget():
            inside, values = axis.within(entry.lower[mode], entry.upper[mode]), np.zeros(axis.n)
            values[inside.start : inside.stop] = 1.0
            return values
        case GaussianTarget():
            with np.errstate(over="ignore", under="ignore"):
                return np.exp(-0.5 * ((axis.points - entry.center[mode]) / entry.width) ** 2)
        case ProductTarget():
            formula = axis_formula(entry.factors[mode], mode, f"{key}.factors[{mode}]", parameters)
            return formula(axis.points)
