"""An input with its data on one grid, ready to be solved."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from fracmpi.assembly.setup import Setup
from fracmpi.axes.grid import Grid
from fracmpi.axes.panels import Panels
from fracmpi.parallel.communicator import Communicator
from fracmpi.parallel.job import Job
from fracmpi.settings.case import Case
from fracmpi.solving.sized_data import SizedDatum
from fracmpi.targets.datum import Datum
from fracmpi.targets.warnings import warnings_of

MakeData = Callable[[Case, Grid, Communicator], Sequence[Datum]]
"""Makes the target, the source and the initial value on a grid. Collective."""


@dataclass(frozen=True, eq=False)
class DiscreteProblem:
    """A `setup`, the data that it is `given`, and `warnings` about likely mistakes in them."""

    setup: Setup
    given: Sequence[SizedDatum]
    warnings: tuple[str, ...]

    @classmethod
    def of(
        cls, case: Case, data: MakeData, job: Job, panels: Sequence[Panels] = ()
    ) -> "DiscreteProblem":
        """Build the setup and the data, on `panels` if there is no grid. Collective.

        It also sets the job's limits, and logs the warnings.
        """
        with job.phase("setup"):
            setup = Setup.of(case, job.comm, panels=panels)
            own = data(case, setup.grid, job.comm)
            setup = setup.for_data(own, job.comm)
            given, warnings = setup.given(own, job.comm), warnings_of(case, own, job.comm)
        job.warn(warnings)
        setup.limit(job)
        return cls(setup, given, warnings)
