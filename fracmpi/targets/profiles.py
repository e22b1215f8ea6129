"""An entry that is a function of space times a profile in time. Space is compressed just once."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.grid import GridAxis
from fracmpi.errors import InputError
from fracmpi.parallel.job import Job
from fracmpi.settings.data_formulas import profile_formula
from fracmpi.settings.formula import Parameters
from fracmpi.targets.finding.places import Features
from fracmpi.targets.summand import Summand
from fracmpi.tensors.canonical import Canonical
from fracmpi.tensors.linalg import norm
from fracmpi.tensors.terms import Block, Terms, Wrapped
from fracmpi.tensors.truncation import Accuracy, Truncated
from fracmpi.tensors.tucker import Tucker


def profile_values(profile: str | None, key: str, time: GridAxis, parameters: Parameters) -> Array:
    """The profile of the entry `key` at every step. With none, it is 1."""
    values = profile_formula(profile or "1", key, parameters).finite(t=time.points)
    if not np.abs(values).max() < 1e290:
        raise InputError(f"{key}.profile is too large for double precision; rescale it")
    return values


@dataclass(frozen=True, eq=False)
class Profiled:
    """A `Summand` on all modes: `spatial[i, j, ...] * profile[k]`."""

    spatial: Summand
    profile: Array

    @property
    def warnings(self) -> tuple[str, ...]:
        return getattr(self.spatial, "warnings", ())

    def compress(self, accuracy: Accuracy, job: Job, name: str) -> Truncated:
        if not (size := job.comm.broadcast(norm(self.profile))):
            size, accuracy = 0.0, Accuracy(relative=0.5)  # all that is needed is the shape
        own = replace(accuracy, absolute=accuracy.absolute / (size or 1.0))
        part = self.spatial.compress(own, job, name).scaled(size)
        unit = self.profile / size if size else np.eye(len(self.profile), 1).ravel()
        return replace(part, tensor=_with_mode(part.tensor, unit))

    def exact(self) -> Terms | None:
        terms = self.spatial.exact()
        return None if terms is None else _ProfiledTerms(terms, self.profile)

    def features(self) -> Sequence[Features]:
        return self.spatial.features()

    def sample(self, indices: Sequence[Array]) -> Array:
        """As a sampled summand's. Only for a `spatial` that has no `exact` terms, and so is one."""
        return self.spatial.sample(indices[:-1]) * self.profile[indices[-1]]  # type: ignore[attr-defined]


def _with_mode(tensor: Tucker, factor: Array) -> Tucker:
    return Tucker(tensor.core[..., None], (*tensor.factors, factor[:, None]))


@dataclass(frozen=True, eq=False)
class _ProfiledTerms(Wrapped):
    profile: Array

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.terms.shape, len(self.profile))

    def block(self, terms: range) -> Block:
        block = self.terms.block(terms)
        if isinstance(block, Tucker):
            return _with_mode(block, self.profile)
        if isinstance(block, Canonical):
            repeated = np.broadcast_to(self.profile[:, None], (len(self.profile), block.count))
            return Canonical(block.weights, (*block.factors, repeated))
        return _ProfiledBlock(block, self.profile)


@dataclass(frozen=True, eq=False)
class _ProfiledBlock:
    block: Block
    profile: Array

    def sketch(self, probes: Sequence[Array]) -> list[Array]:
        sketches, in_time = self.block.sketch(probes[:-1]), self.profile @ probes[-1]
        in_space = (sketches[0] * probes[0]).sum(axis=0)
        return [*(sketch * in_time for sketch in sketches), np.outer(self.profile, in_space)]

    def project(self, bases: Sequence[Array]) -> Array:
        return np.multiply.outer(self.block.project(bases[:-1]), self.profile @ bases[-1])

    def magnitude(self) -> float:
        return self.block.magnitude() * norm(self.profile)
