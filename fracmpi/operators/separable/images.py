"""Functions of a separable operator times some loads, in one step.

The axes are reduced for those functions and loads, which makes the operator diagonal. Each field
is then a sum that is truncated once. The errors of the fits and of the truncation are known, so no
residual has to be formed.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fracmpi.axes.condensed import Condensing
from fracmpi.operators.functions import Responses, ScalarResponses, SpectralFunction
from fracmpi.operators.interface import Load, Outcome, Side
from fracmpi.operators.separable.multiplier import Image, sum_of
from fracmpi.operators.separable.slices import Reduced, field_slices
from fracmpi.operators.separable.space import ReducedSpace
from fracmpi.operators.separable.spectrum import AxisSum
from fracmpi.parallel.job import Job
from fracmpi.tensors.linalg import falling_envelope, norm
from fracmpi.tensors.sketching import truncate
from fracmpi.tensors.terms import accumulate
from fracmpi.tensors.truncation import Accuracy, Truncated
from fracmpi.tensors.tucker import Tucker, along_last

_CARRIER_WEIGHT = 2.0  # a lift errs by at most twice what `Demands` allows its carrier
_CHEAP_ENTRIES = 20_000  # of a reduced space, which then is not worth reducing again for slices


@dataclass(frozen=True, eq=False)
class SeparableImages:
    """`Images` in a reduced `space`. Each of the `loads` is a sum of a few tensors there."""

    responses: Responses
    space: ReducedSpace
    loads: Sequence[Sequence[Reduced]]
    job: Job

    @classmethod
    def of(
        cls,
        operator: AxisSum,
        responses: Responses,
        loads: Sequence[Load],
        accuracy: float,
        job: Job,
    ) -> "SeparableImages":
        """Collective."""
        parts: list[Mapping[Side, Tucker] | dict[None, Tucker]]
        parts = [{None: load} if isinstance(load, Tucker) else load for load in loads]
        # The axes' errors are known as a root sum of squares over the tensors, but they add up.
        root = math.sqrt(sum(map(len, parts)))
        tensors = [
            (root * (_CARRIER_WEIGHT if side else 1), x)
            for load in parts
            for side, x in load.items()
        ]
        if not isinstance(responses, ScalarResponses):
            short = int(_CHEAP_ENTRIES ** (1 / len(operator.axes)))
            operator = replace(operator, axes=[Condensing(axis, short) for axis in operator.axes])
        lifts, functions = not all(None in load for load in parts), responses.functions
        space, found = ReducedSpace.of(operator, tensors, functions, accuracy, job, lifts)
        reduced = iter(found)
        placed = [[Reduced.of(next(reduced), side, space) for side in load] for load in parts]
        return cls(responses, space, placed, job)

    @property
    def first_load(self) -> Tucker:
        return self.loads[0][0].tensor

    def solve(self, names: Sequence[str], accuracy: Accuracy, entry: str) -> Outcome:
        fields = {
            name: self._remembered(f"field {entry}: {name}", partial(self.field, name, accuracy))
            for name in names
        }
        tolerance, error = accuracy.relative, self.space.error + self.responses.error
        poor_fit = any(x.error > 1.5 * tolerance * x.norm and not x.capped for x in fields.values())
        return Outcome(
            fields,
            self.space,
            error,
            {name: self.responses.gains[name] * error for name in names},
            obstacle="not_smooth" if poor_fit and tolerance > 1e-12 else None,
            rounding_gains={name: self._rounding_gain(name) for name in names},
        )

    def norm(self, name: str, tolerance: float) -> float:
        if isinstance(self.responses, ScalarResponses):
            return self.field(name, Accuracy(tolerance)).norm
        slices, _ = field_slices(self.responses, name, self.space.spectra, self.loads)
        gain = self.responses.gains[name]  # in which unit no square overflows
        (square,) = accumulate(
            [slices], lambda slab: [np.array((slab.magnitude() / gain) ** 2)], [(1,)], self.job
        )
        return gain * math.sqrt(square[0])

    def field(self, name: str, accuracy: Accuracy) -> Truncated:
        """One field, in the reduced space. Collective."""
        if isinstance(self.responses, ScalarResponses):
            return self.combination(self.responses.terms[name], accuracy)
        slices, span = field_slices(self.responses, name, self.space.spectra, self.loads)
        found = truncate([slices], accuracy, self.job, 2 * max(slices.shape) // 3)
        return replace(found, tensor=along_last(span, found.tensor))

    def combination(
        self, functions: Sequence[tuple[float, SpectralFunction]], accuracy: Accuracy
    ) -> Truncated:
        """The sum of a factor and a function times each load. Collective.

        The `accuracy` is relative to that sum, however much cancels.
        """
        inverse = SpectralFunction(lambda rho: 1 / rho, 1 / self.space.operator.lowest)
        images = []
        for (sign, f), load in zip(functions, self.loads, strict=True):
            for x in load:
                multiplier = self.space.multiplier(f.times(inverse) if x.is_face else f)
                if sign and x.size:
                    images.append(Image(multiplier, x.tensor.scaled(sign), f.gain * x.size))
        if not images:
            return Truncated(Tucker.zeros(self.space.shape))
        if images[1:] or any(x.is_face for load in self.loads for x in load):
            return sum_of(images, accuracy, self.job)
        # One image cannot cancel, so a rougher fit, relative to each entry, is enough.
        return images[0].multiplier.times(Truncated(images[0].tensor), accuracy, self.job)

    def _remembered(self, entry: str, compute: Callable[[], Truncated]) -> Truncated:
        """The field that the journal holds, or else the one computed, which it keeps if dear."""
        space, job = self.space, self.job
        entries = sum(x.tensor.core.size for load in self.loads for x in load)
        if isinstance(self.responses, ScalarResponses) and entries <= sum(space.grid_shape):
            return compute()
        if saved := job.journal.recall(entry):
            on_grid = Truncated.from_state(saved)
            return replace(on_grid, tensor=space.restrict(on_grid.tensor, job))
        x = compute()
        # Reduced coordinates would mean nothing to a run whose LAPACK picks other signs.
        job.journal.record(entry, lambda: replace(x, tensor=space.prolong(x.tensor, job)).state())
        return x

    def _rounding_gain(self, name: str) -> float:
        """A rounding error in one factor leaves the others' frequencies, where f may be small."""
        spectra, gain = self.space.spectra, self.responses.gains[name]
        if not isinstance(self.responses, ScalarResponses) or len(spectra) == 1:
            return gain
        rho = np.geomspace(sum(map(np.min, spectra)), sum(map(np.max, spectra)), 512)
        places = [np.searchsorted(rho, lam - lam.min() + rho[0], "right") - 1 for lam in spectra]

        def of_load(function: SpectralFunction, x: Reduced) -> float:
            if function.smooth_above or x.is_face:
                return function.gain
            ceiling = falling_envelope(function.function(rho))
            pairs = zip(places, x.tensor.factors, strict=True)
            return sorted(norm(ceiling[below, None] * factor) for below, factor in pairs)[1]

        pairs = zip(self.responses.terms[name], self.loads, strict=True)
        gains = [of_load(f, x) for (_, f), load in pairs for x in load if x.size]
        return min(max(gains, default=gain), gain)
