"""How much memory a solve will need, judged before anything large is allocated."""

import math
from dataclasses import dataclass

from fracmpi.errors import InputError
from fracmpi.settings.case import Case

_BYTES = 8
_BASE_MEMORY = 100e6  # Python and the libraries
_WORK_COLUMNS = 24  # of each axis, for the transforms and the reduced basis
_CORE_COPIES = 16


@dataclass(frozen=True)
class Footprint:
    """The expected rank of the fields, and the bytes that they take on disk and on process 0."""

    rank: int
    output: float
    memory: float

    @classmethod
    def of(cls, case: Case, target_rank: int = 1) -> "Footprint":
        sizes, problem = case.grid.n, case.problem
        digits = -math.log10(case.solver.tolerance)
        # Fitted to solves of a few boxes: singular values fall like those of 1/(x + y).
        rank = math.ceil(digits * (1 + 0.55 * math.log10(max(sizes))))
        rank = max(rank + min(target_rank, 8), target_rank)
        rank = min(rank if len(sizes) > 1 else 1, case.solver.max_rank or rank)
        fields = 1 if problem.kind == "equation" else 3 if case.has_regions else 2
        ranks = [min(rank, n) for n in sizes]
        factors = sum(n * r for n, r in zip(sizes, ranks, strict=True))
        output = _BYTES * (fields * (factors + math.prod(ranks)) + (1 + target_rank) * sum(sizes))
        work = _BYTES * (_WORK_COLUMNS * sum(sizes) + _CORE_COPIES * math.prod(ranks))
        return cls(rank, output, _BASE_MEMORY + output + work)

    def require(self, case: Case, available: int, neighbours: int) -> None:
        """Refuse a grid that could not fit even with fields of half the expected rank.

        `available` is for each of a node's `neighbours` processes, one of which holds the result.
        """
        work = neighbours * (self.memory - self.output - _BASE_MEMORY)
        if work + self.output / 2 > neighbours * available:
            raise InputError(
                f"grid.n = {list(case.grid.n)} needs about {(work + self.output) / 1e9:.3g} GB on "
                f"a node, but only {neighbours * available / 1e9:.3g} GB is available. Use a "
                "coarser grid, a looser tolerance, fewer processes per node, or more memory"
            )


def largest_rank(case: Case, available: int, neighbours: int) -> int:
    """`solver.max_rank`, or else the rank whose cores and factors the memory can hold."""
    if case.solver.max_rank:
        return case.solver.max_rank
    entries = available / _BYTES
    by_cores = (entries / _CORE_COPIES) ** (1 / len(case.grid.n))
    by_factors = neighbours * entries / (3 * sum(case.grid.n))
    return max(int(min(by_cores, by_factors)), 8)
