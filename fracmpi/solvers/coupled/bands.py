"""All the bands of one rational fit: which processes own them, and how they share the errors."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fracmpi.arrays import Array
from fracmpi.parallel.communicator import Communicator
from fracmpi.parallel.job import Job
from fracmpi.parallel.journal import State
from fracmpi.resolvents.galerkin import Model, stop_if_given_up
from fracmpi.resolvents.rational import Rational
from fracmpi.solvers.coupled.band import Aim, Band, Report, defect_of
from fracmpi.solvers.coupled.fields import Request
from fracmpi.states.bases import Bases
from fracmpi.tensors.tucker import Tucker

_SHIFTS_PER_BAND = 2
_LEAST_WEIGHT = 0.15  # of a band in the error budget, over that of the one with the largest core
_SAVED_ACCURACY = 1e-9


class Bands:
    """Each starts on the `first` bases, and on those of the nearest band in a `saved` state.

    Only `advance` is collective.
    """

    def __init__(
        self,
        model: Model,
        rational: Rational,
        request: Request,
        first: Bases,
        saved: State | None,
        max_entries: int,
        job: Job,
    ) -> None:
        self.model, self.rational, self._request, self._job = model, rational, request, job
        self._first, self._saved, self._max_entries = first, saved, max_entries
        # In fewer dimensions the work on the axes, which each band repeats, outweighs the cores'.
        pays = len(first.axes) > 2 and first.fullness < 1
        self._rationals = rational.in_bands(_SHIFTS_PER_BAND if pays else len(rational.shifts))
        self._own: dict[int, Band] = {}
        self._led: list[Band] = []  # those for whose team this process speaks
        self.reports: Sequence[Report] = ()

    def advance(self, fraction: float, expected: float, unheld: float, sizes: Array) -> None:
        """One round, with an `Aim` for the sum of the bands."""
        job, count, reports = self._job, len(self._rationals), {}
        fractions, shares = np.ones(count), np.full(count, expected / count)
        if self.reports:
            fractions, shares = job.comm.broadcast(self._shared_out(fraction, sizes))
            shares *= min(1 / expected, 1)
        aims = [
            Aim(*own, unheld / count, sizes, job.fresh_seed())
            for own in zip(fractions, shares, strict=True)
        ]
        with job.comm.dealing(count) as tasks:
            for number, team in tasks:
                band = self._own.get(number) or self._new_band(number, team)
                reports[number] = band.advance(aims[number], team)
        stop_if_given_up(job)
        found = {k: each for own in job.comm.allgather(reports) for k, each in own.items()}
        self.reports = [found[number] for number in range(count)]

    def parts(self) -> list[list[Tucker]]:
        """For each field, this process's terms of it."""
        load, leads = self._request.load, self._job.comm.process == 0
        return [
            [band.parts[number] for band in self._led] + [load.scaled(constant)] * leads
            for number, constant in enumerate(self.rational.constants)
        ]

    def states(self) -> list[State]:
        """Of this process's bands, for `gathered`."""
        return [band.state() for band in self._led]

    def _new_band(self, number: int, team: Communicator) -> Band:
        rational, bases = self._rationals[number], replace(self._first, comm=team)
        if self._saved:
            ratios = [band["shift"] / rational.typical_shift for band in self._saved["bands"]]
            nearest = self._saved["bands"][np.argmin(np.abs(np.log(ratios)))]
            bases = bases.grown(nearest["spans"], _SAVED_ACCURACY)
        self._own[number] = Band(self.model, rational, self._request, bases, self._max_entries)
        self._led += [self._own[number]] * (team.process == 0)
        return self._own[number]

    def _shared_out(self, fraction: float, sizes: Array) -> tuple[Array, Array]:
        """The factor on each band's defects, and what it leaves, so that their sum gets `fraction`.

        A band may keep more if its core is dear, and what one does not need goes to the others.
        """
        pairs = zip(self._rationals, self.reports, strict=True)
        defects = np.array([defect_of(own, each.residuals, sizes) for own, each in pairs]) + 1e-300
        entries = np.array([math.prod(report.shape) for report in self.reports], float)
        weights = entries / entries.max() + _LEAST_WEIGHT
        shares = weights / weights.sum() * fraction * defects.sum()
        if (above := defects > shares).any():
            shares[above] *= 1 + (shares - defects)[~above].sum() / shares[above].sum()
        return (shares / defects if fraction < 1 else np.ones(len(shares))), shares


def gathered(states: Sequence[State], comm: Communicator) -> State:
    """Those of all the processes' bands, in an order that does not depend on their number."""
    found = [state for own in comm.allgather(states) for state in own]
    return {"bands": sorted(found, key=lambda state: state["shift"])}
