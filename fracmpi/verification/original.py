"""The target, the source, the initial value and the faces' values as the user gave them."""

import math
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import msgspec
import numpy as np
import scipy.sparse

from fracmpi.arrays import Array
from fracmpi.axes.grid import Grid, shape_of
from fracmpi.parallel.job import Job
from fracmpi.results.field import tucker_of
from fracmpi.results.result import Result
from fracmpi.settings.case import Case
from fracmpi.settings.entries import (
    BallTarget,
    CylinderTarget,
    EntryInFile,
    FileTarget,
    FormulaTarget,
)
from fracmpi.settings.geometry import time_of
from fracmpi.targets.assemble import InMemory, datum_of
from fracmpi.targets.profiles import Profiled, profile_values
from fracmpi.targets.sampled import SampledSummand
from fracmpi.targets.summand import Summand, TermsSummand
from fracmpi.tensors.linalg import norm, triangular_factor
from fracmpi.tensors.mapped import Mapped
from fracmpi.tensors.terms import Terms
from fracmpi.tensors.tucker import Tucker, entries_of
from fracmpi.verification.chords import body_terms
from fracmpi.verification.index_boxes import Box, covered, holes_of
from fracmpi.verification.matrices import rows_of
from fracmpi.verification.panel_pencil import coordinates_on
from fracmpi.verification.subgrid import interpolation, on_subgrid, thinned
from fracmpi.verification.term_sums import Sum, project_sum
from fracmpi.verification.verdict import relative

EVALUATED_POINTS = 2**30  # of a rough formula; on a larger grid, a quarter of that many

_FRESH_POINTS = 2**21  # at which a compressed formula is checked; more find narrower errors

_Body = BallTarget | CylinderTarget


@dataclass(frozen=True, eq=False)
class Original:
    """One datum as a sum of `parts`. If anything has to stand in for it, a `note` says why.

    Attributes:
        error: The relative error of a compressed stand-in, where that can be measured.
        uncertainty: For interpolated data, the datum less an interpolation from fewer points.
    """

    parts: Sum
    note: str | None = None
    error: float | None = None
    uncertainty: Sum = ()

    def times(self, profile: Array) -> "Original":
        """The datum times a function of time, which is one more mode."""
        return self._changed(lambda terms: _times(terms, profile))

    def at_the_end(self) -> "Original":
        """The datum at the last step alone, which the other steps could otherwise drown."""

        def masked(terms: Terms) -> Terms:
            *space, steps = terms.shape
            last = scipy.sparse.diags_array(np.eye(1, steps, steps - 1)[0])
            return Mapped(terms, [*map(scipy.sparse.eye_array, space), last])

        return self._changed(masked)

    def _changed(self, change: Callable[[Terms], Terms]) -> "Original":
        parts = [(weight, change(terms)) for weight, terms in self.parts]
        uncertainty = [(weight, change(terms)) for weight, terms in self.uncertainty]
        return replace(self, parts=parts, uncertainty=uncertainty)


def may_be_rough(name: str, case: Case) -> bool:
    """Whether the solver need store this section accurately only after smoothing."""
    entries = getattr(case, name)  # none, if it was given in memory
    return not entries or any(isinstance(e, _Body | FormulaTarget | FileTarget) for e in entries)


def why_missing(name: str, result: Result, in_memory: InMemory, job: Job) -> str | None:
    """Why the result's copy of a section must stand in for it, if it must. Collective."""
    stored, entries = _stored(name, result), getattr(result.case, name)
    if not stored or in_memory.objects.get(name) is not None:
        return None
    if not entries:
        return f"The {name} was given in memory" if stored.core.any() else None
    paths = [entry.path for entry in entries if isinstance(entry, EntryInFile)]
    gone = job.comm.on_root(lambda: [path for path in paths if not os.path.exists(path)])
    return f"{gone[0]} no longer exists" if gone else None


def _stored(name: str, result: Result) -> Tucker | None:
    field = result.initial if name == "initial" else result.fields.get(name)
    return tucker_of(field) if field else None


def original(name: str, result: Result, grid: Grid, in_memory: InMemory, job: Job) -> Original:
    """The "target", "source" or "initial" value, from the input or `in_memory`. Collective."""
    case, entries, stored = result.case, getattr(result.case, name), _stored(name, result)
    stand_in = f"so the fields are checked for the stored, compressed {name}"
    if stored and (cause := why_missing(name, result, in_memory, job)):
        copy = coordinates_on(grid, stored, result.panels) if case.is_continuous else stored
        return Original([(1.0, copy)], f"{cause}, {stand_in}.")
    if in_memory.objects.get(name) is not None:
        entries = ()
    elif not entries:
        return Original([])

    bodies = [entry for entry in entries if isinstance(entry, _Body)]
    others = msgspec.structs.replace(case, **{name: tuple(e for e in entries if e not in bodies)})
    datum = datum_of(name, others, grid, job.comm, in_memory)
    summands = [(weight, summand) for _, weight, summand in datum.summands if weight]
    may_stand_in = not (bodies or case.is_continuous or (name == "target" and case.observes_final))
    if stored and may_stand_in and any(summand.exact() is None for _, summand in summands):
        error = error_at_fresh_points(stored, summands, job, holes_of(case, grid))
        if job.comm.broadcast(error <= case.solver.tolerance):
            note = (
                f"The {name}'s formula cannot be evaluated at every point, {stand_in}; "
                "that was compared with the formula at fresh random points."
            )
            return Original([(1.0, stored)], note, error)
    versions = [(weight, _interpolations(summand, datum.grid)) for weight, summand in summands]
    versions += [(body.weight, _body_interpolations(body, name, case, grid)) for body in bodies]
    parts = [(weight, own[0]) for weight, own in versions]
    uncertainty = [(weight, own[0]) for weight, own in versions if own[1:]]
    uncertainty += [(-weight, own[1]) for weight, own in versions if own[1:]]
    note = (
        f"The {name} has too many points to evaluate, so it was interpolated between some of "
        "them. Each uncertainty includes the effect of taking half as many along each axis."
    )
    return Original(parts, note if uncertainty else None, uncertainty=uncertainty)


def _interpolations(summand: Summand, grid: Grid) -> Sequence[Terms]:
    """The summand's terms; or if it has too many points, a finer and a coarser interpolation."""
    if (terms := summand.exact()) is not None:
        return [terms]
    if isinstance(summand, Profiled):
        return [_times(own, summand.profile) for own in _interpolations(summand.spatial, grid[:-1])]
    shape, sample = shape_of(grid), _sampler(summand)
    budget = EVALUATED_POINTS // (1 if math.prod(shape) <= EVALUATED_POINTS else 4)

    def values(indices: Sequence[Array]) -> Array:
        roots = (x.roots[i] for x, i in zip(grid, indices, strict=True) if not x.is_uniform)
        return reduce(np.divide, roots, sample(indices))

    return [
        Mapped(on_subgrid(values, nodes), list(map(interpolation, nodes, grid)))
        for nodes in thinned(list(map(range, shape)), budget)
    ]


def _body_interpolations(body: _Body, name: str, case: Case, grid: Grid) -> Sequence[Terms]:
    """`body_terms` for an entry of the section `name`, times any profile in time."""
    versions = body_terms(body, grid)
    if not case.time or name == "initial":
        return versions
    profile = profile_values(body.profile, name, time_of(case)[0], case.problem.parameters)
    return [_times(terms, profile) for terms in versions]


def _times(terms: Terms, profile: Array) -> Terms:
    product = Profiled(TermsSummand(terms), profile).exact()
    assert product is not None
    return product


def error_at_fresh_points(
    stored: Tucker, summands: Sequence[tuple[float, Summand]], job: Job, holes: Sequence[Box] = ()
) -> float:
    """An estimate of the relative error of `stored`, as the weighted sum of `summands`. Collective.

    They are compared on a random subgrid, with one point in each of many equal parts of an axis.
    The sum is set to zero in the `holes`.
    """
    generator = np.random.default_rng(2)
    most = min(round(_FRESH_POINTS ** (1 / len(stored.shape))), 256)
    edges = [np.linspace(0, n, min(n, most) + 1).astype(int) for n in stored.shape]
    indices = [generator.integers(edge[:-1], edge[1:]) for edge in edges]
    exact = np.array(sum(weight * _values(summand, indices, job) for weight, summand in summands))
    exact *= ~covered(holes, indices)
    roots = math.prod(np.ix_(*(np.sqrt(np.diff(edge)) for edge in edges)))
    error = norm(roots * (entries_of(stored, indices) - exact))
    # A narrow bump may lie between the points, but it counts in the stored target's norm.
    triangles = tuple(map(triangular_factor, stored.factors))
    size = max(norm(roots * exact), norm(Tucker(stored.core, triangles).full()) - error)
    return relative(error, size)


def _sampler(summand: Summand) -> Callable[[Sequence[Array]], Array]:
    """A summand that has no exact terms, as a function of index arrays that broadcast."""
    return summand.sample  # type: ignore[attr-defined]


def _values(summand: Summand, indices: Sequence[Array], job: Job) -> Array:
    if (terms := summand.exact()) is None or isinstance(summand, SampledSummand):
        return job.comm.on_root(lambda: _sampler(summand)(np.ix_(*indices)))
    picks = map(rows_of, map(scipy.sparse.eye_array, terms.shape), indices)
    return project_sum([(1.0, terms)], [pick.T for pick in picks], job)
