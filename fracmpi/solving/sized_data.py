"""A problem's data: its target, its source, its initial value and its faces' values, on the grid.

Each datum has a sensitivity: an error in it changes the solution no more than an error that many
times as large in the state or the target would. So the errors of all the data can be shared out,
and added up, in those units.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import compress

from fracmpi.equations.interface import Data
from fracmpi.errors import InputError
from fracmpi.operators.interface import Side
from fracmpi.parallel.job import Job
from fracmpi.targets.datum import Datum, RoughAccuracy
from fracmpi.targets.observed import Support
from fracmpi.targets.rough.smoothing import Smoothing
from fracmpi.tensors.truncation import Accuracy, Truncated

# A margin costs smooth data a few ranks, but multiplies those of rough data. So these get over half
# the tolerance: both in the first guess, which is relative, and in the share worked out after it.
_GUESS_LEEWAY, _SHARE_LEEWAY = 32.0, 4.6
_BARELY = 1e-2  # of a datum


@dataclass(frozen=True, eq=False)
class SizedDatum:
    """One datum, which results know by its `name`.

    Its `role` is "target", "source", "initial", or the face whose value it carries. It has no
    effect outside its `support`, if it has one. If it is rough, its error is measured after
    `smoothing()`.
    It may be just the part that matters of the `whole`, which is stored.
    """

    name: str
    datum: Datum
    role: str | Side
    sensitivity: float
    support: Support | None = None
    smoothing: Callable[[], Smoothing | None] = lambda: None
    whole: Datum | None = None

    def cut_down(self, adjective: str) -> "SizedDatum":
        """Set to zero outside its support. The `adjective` tells the two apart in a checkpoint."""
        if self.support is None:
            return self
        part = self.support.part_of(self.datum, f"{adjective} {self.datum.name}")
        return replace(self, datum=part, support=None)

    def compressed(self, accuracy: Accuracy, job: Job) -> Truncated:
        """Collective."""
        rough = Accuracy(_GUESS_LEEWAY * accuracy.relative, _SHARE_LEEWAY * accuracy.absolute)
        return self.datum.compressed(accuracy, job, RoughAccuracy(rough, self.smoothing))


@dataclass(frozen=True, eq=False)
class Compressed:
    """The data, in the order of `given`, which starts with the target.

    `omitted` bounds the size of any others that were left out.
    """

    given: Sequence[SizedDatum]
    tensors: Sequence[Truncated]
    omitted: float = 0.0

    @classmethod
    def of(cls, given: Sequence[SizedDatum], accuracy: Accuracy, job: Job) -> "Compressed":
        """A relative accuracy applies to each datum, an absolute one to all. Collective."""
        tensors = []
        for each in given:
            absolute = accuracy.absolute / (len(given) * each.sensitivity)
            tensors.append(each.compressed(Accuracy(accuracy.relative, absolute), job))
            require_in_range(each.datum.name, tensors[-1].norm)
        compressed = cls(given, tensors)
        require_in_range("sum of the data", compressed.size)
        return compressed

    def needed(self, absolute: float) -> list[bool]:
        """For each datum, whether it counts at this `absolute` accuracy. The target always does.

        Another does not if zero approximates it to its share of that accuracy.
        """
        sizes = [part.norm + part.bound for part in self._weighted]
        return [not number or size > absolute / len(sizes) for number, size in enumerate(sizes)]

    def only(self, kept: Sequence[bool]) -> "Compressed":
        """The data that are `kept`. The others count as an error."""
        left_out = compress(self._weighted, [not is_kept for is_kept in kept])
        omitted = sum(part.norm + part.bound for part in left_out)
        given, tensors = [*compress(self.given, kept)], [*compress(self.tensors, kept)]
        return Compressed(given, tensors, self.omitted + omitted)

    def mostly_idle(self, accuracy: float) -> list[str]:
        """The names of the data of which so little lies in their supports that errors may swamp it.

        Of a rough datum, the rest may show only in the rounding error that it has left.
        """
        return [
            each.name
            for each, x in zip(self.given, self.tensors, strict=True)
            if each.support
            and each.support.norm_of(x.tensor) < max(_BARELY * x.norm, x.rounding / accuracy)
        ]

    @property
    def size(self) -> float:
        return sum(part.norm for part in self._weighted)

    @property
    def error(self) -> float:
        return sum(part.error for part in self._weighted)

    @property
    def rounding(self) -> float:
        return sum(part.rounding for part in self._weighted)

    @property
    def rough(self) -> bool:
        return any(each.datum.rough_parts for each in self.given)

    @property
    def capped(self) -> dict[str, Truncated]:
        """The data that could not be compressed as accurately as was asked, by name."""
        return {name: tensor for name, tensor in self.by_name.items() if tensor.capped}

    @property
    def by_name(self) -> dict[str, Truncated]:
        return {g.name: tensor for g, tensor in zip(self.given, self.tensors, strict=True)}

    def at_size_one(self) -> Data:
        """The tensors by their roles, divided by their `size`."""
        unit, pairs = self.size or 1.0, [*zip(self.given, self.tensors, strict=True)]
        by_role = {each.role: x.tensor for each, x in pairs}
        return Data(
            by_role.get("target"),
            [x.tensor for each, x in pairs if each.role == "source"],
            by_role.get("initial"),
            {role: x for role, x in by_role.items() if isinstance(role, Side)},
            sum(each.sensitivity * x.norm for each, x in pairs if isinstance(each.role, Side)),
        ).scaled(1 / unit)

    @property
    def _weighted(self) -> list[Truncated]:
        return [t.scaled(g.sensitivity) for g, t in zip(self.given, self.tensors, strict=True)]


def require_in_range(name: str, size: float) -> None:
    if size and not 1e-290 < size < 1e305:
        raise InputError(
            f"the {name} has the norm {size:.1e}, too {'small' if size < 1 else 'large'} for "
            "double precision: rescale the data, or refine the grid if it lies between points"
        )
