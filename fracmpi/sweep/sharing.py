"""Compressing once the data that several cases of a sweep have in common."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

from fracmpi.assembly.setup import Setup
from fracmpi.axes.grid import Grid
from fracmpi.parallel.communicator import Communicator
from fracmpi.parallel.job import Job
from fracmpi.settings.case import DATA_SECTIONS, Case
from fracmpi.settings.data_formulas import data_formulas
from fracmpi.settings.entries import FileTarget
from fracmpi.settings.geometry import grid_of, modes_of
from fracmpi.solving.attempts import first_accuracy
from fracmpi.targets.assemble import datum_of
from fracmpi.targets.datum import Datum
from fracmpi.tensors.truncation import Accuracy

# Shared data are compressed finer than one case asks, so that others seldom need them again.
_SHARED_MARGIN = 8


def family_key(case: Case) -> Hashable:
    """Equal for cases with the same target, or failing that the same source or initial value."""
    return _key(case, next((name for name in DATA_SECTIONS if getattr(case, name)), "source"))


def _key(case: Case, name: str) -> Hashable:
    """Equal for cases in which the section `name` is the same tensor."""
    modes = grid_of(case) if name == "initial" else modes_of(case)
    points = tuple((axis.n, axis.lower, axis.upper, axis.ends) for axis in modes)
    formulas = (formula for formula in data_formulas(case) if formula.where.startswith(name))
    parameters = frozenset(item for formula in formulas for item in formula.parameters.items())
    # Whether gaps in a file are allowed depends on the holes, and on where a target is observed.
    reads_file = any(isinstance(entry, FileTarget) for entry in getattr(case, name))
    observed = (case.observation_region, case.observes_final) if name == "target" else ()
    needed = (observed, case.hole) if reads_file else ()
    return name, points, getattr(case, name), parameters, needed, case.solver.max_rank


@dataclass(frozen=True, eq=False)
class SharedData:
    """Those sections, by name, that are the same in every case of a family."""

    shared: dict[str, Datum]

    @classmethod
    def of(cls, cases: Sequence[Case], job: Job) -> "SharedData":
        """Compress them now, with all of `job`'s processes. Collective."""
        setups = [Setup.of(case, job.comm) for case in cases]
        finest = min(first_accuracy(setup.tolerance, setup.method) for setup in setups)
        first, shared = setups[0], {}
        job.max_rank = first.max_rank
        for name in DATA_SECTIONS:
            if getattr(first.case, name) and len({_key(case, name) for case in cases}) == 1:
                shared[name] = datum_of(name, first.case, first.grid, job.comm)
                shared[name].sorted(Accuracy(finest / _SHARED_MARGIN), job)
        return cls(shared)

    def for_case(self, case: Case, grid: Grid, comm: Communicator) -> list[Datum]:
        """The target, the source and the initial value of one of the cases. Collective."""
        return [self.shared.get(name) or datum_of(name, case, grid, comm) for name in DATA_SECTIONS]
