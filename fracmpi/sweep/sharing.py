"""Compressing once the data that several cases of a sweep have in common."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

from fracmpi.axes.grid import grid_of
from fracmpi.parallel.communicator import Communicator
from fracmpi.parallel.job import Job
from fracmpi.settings.case import ENTRY_SECTIONS, Case, FileTarget
from fracmpi.settings.data_formulas import data_formulas
from fracmpi.solvers.budget import first_accuracy
from fracmpi.solvers.setup import Setup
from fracmpi.targets.assemble import datum_of
from fracmpi.targets.datum import Datum
from fracmpi.tensors.truncation import Accuracy

# Shared data are compressed finer than one case asks, so that others seldom need them again.
_SHARED_MARGIN = 8


def family_key(case: Case) -> Hashable:
    """Equal for cases with the same target, or with no target and the same source."""
    return _key(case, "target" if case.target else "source")


def _key(case: Case, name: str) -> Hashable:
    """Equal for cases in which the section `name` is the same tensor."""
    points = tuple((axis.n, axis.lower, axis.upper, axis.ends) for axis in grid_of(case))
    formulas = (formula for formula in data_formulas(case) if formula.where.startswith(name))
    parameters = frozenset(item for formula in formulas for item in formula.parameters.items())
    # Whether gaps in a file are allowed depends on the holes, and on where a target is observed.
    reads_file = any(isinstance(entry, FileTarget) for entry in getattr(case, name))
    observed = case.observation_region if name == "target" else ()
    needed = (observed, case.hole) if reads_file else ()
    return name, points, getattr(case, name), parameters, needed, case.solver.max_rank


@dataclass(frozen=True, eq=False)
class SharedData:
    """The target, the source or both, by name, if every case of a family has the same."""

    shared: dict[str, Datum]

    @classmethod
    def of(cls, cases: Sequence[Case], job: Job) -> "SharedData":
        """Compress them now, with all of `job`'s processes. Collective."""
        setups = [Setup.of(case, job.comm) for case in cases]
        finest = min(first_accuracy(setup.tolerance, setup.problem) for setup in setups)
        first, shared = setups[0], {}
        job.max_rank = first.max_rank
        for name in ENTRY_SECTIONS:
            if getattr(first.case, name) and len({_key(case, name) for case in cases}) == 1:
                shared[name] = datum_of(name, first.case, first.grid, job.comm)
                shared[name].compressed(Accuracy(finest / _SHARED_MARGIN), job)
        return cls(shared)

    def for_case(self, setup: Setup, comm: Communicator) -> list[Datum]:
        """The target and the source of one of the cases. Collective."""
        return [
            self.shared.get(name) or datum_of(name, setup.case, setup.grid, comm)
            for name in ENTRY_SECTIONS
        ]
