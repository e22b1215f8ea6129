"""A few resolvents with neighbouring shifts, on bases of their own.

A large shift confines the response to thin layers, which a few functions hold. A band's bases are
therefore smaller than common ones would be, and its process needs no other to grow them.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.interval_modes import stacked
from fracmpi.parallel.communicator import Communicator
from fracmpi.parallel.journal import State
from fracmpi.resolvents.directions import STRIDE, ErrorFibres
from fracmpi.resolvents.galerkin import Model, Solved
from fracmpi.resolvents.rational import Rational
from fracmpi.solvers.coupled.fields import Request
from fracmpi.states.bases import Bases
from fracmpi.tensors.tucker import Tucker

SHALLOWEST_GROWTH = 0.3
_UNSOLVED = 0.5  # what PCG may leave, over the defect that is expected
_USUAL_SHORTFALL = 1.1  # after a round that gains less than it aimed for, the next grows more


class Aim(NamedTuple):
    """For one round: lower the defects by `fraction`, to about `expected`.

    That, and the error from what is `unheld` of the load, are relative to the fields' `sizes`.
    """

    fraction: float
    expected: float
    unheld: float
    sizes: Array
    seed: int


class Report(NamedTuple):
    """What every process knows of a band. The load's `unheld` part adds that much to each error."""

    residuals: Array
    unheld: Array
    shape: tuple[int, ...]
    capped: bool


@dataclass(eq=False)
class Band:
    """It stays with the same processes. Its cores may have `max_entries`."""

    model: Model
    rational: Rational
    request: Request
    bases: Bases
    max_entries: int
    _solved: Solved = field(init=False)
    _errors: ErrorFibres = field(init=False)
    _report: Report | None = None
    _eagerness: float = 1.0
    _capped: bool = False

    def advance(self, aim: Aim, team: Communicator) -> Report:
        """Grow the bases and solve there, unless `aim` is met already. Collective in the `team`."""
        self.bases = replace(self.bases, comm=team)
        shape, fibres = self.bases.shape, self.request.fibres
        gains = self.request.damping * self.rational.magnitude * math.sqrt(len(fibres))
        self._grow(fibres, aim.unheld / ((gains / aim.sizes).max() + 1e-300))
        if aim.fraction < 1:
            directions = self._errors.directions(team)
            fraction = min(aim.fraction, SHALLOWEST_GROWTH) / self._eagerness
            self._grow(directions, fraction * self.bases.missing(directions))
        elif self._report and self.bases.shape == shape:
            return self._report._replace(capped=self._capped)

        galerkin, start = self.model.on(self.bases), self._solved if self._report else None
        load = self.request.load.project([own.vectors for own in galerkin.local])
        allowed = _UNSOLVED * aim.expected * aim.sizes
        self._solved = galerkin.solve(self.rational, load, allowed, start)
        residuals, self._errors = galerkin.residuals(self._solved, 1 / aim.sizes, aim.seed)
        if aim.expected < aim.fraction < 1:  # errors above 1 are mere guesses
            shortfall = defect_of(self.rational, residuals, aim.sizes) / aim.expected
            eagerness = np.clip(self._eagerness * shortfall / _USUAL_SHORTFALL, 1, 1 / STRIDE)
            self._eagerness = team.broadcast(float(eagerness))
        unheld = gains * self.bases.missing(fibres)
        self._report = Report(residuals, unheld, self.bases.shape, self._capped)
        return self._report

    @property
    def parts(self) -> list[Tucker]:
        """Its part of each field."""
        factors = tuple(own.vectors for own in self._solved.local)
        return [Tucker(core, factors) for core in self._solved.cores]

    def state(self) -> State:
        """With columns that span its bases, once they are split at the cuts."""
        spans = [stacked(own.modes.spans) for own in self._solved.local]
        return {"shift": self.rational.typical_shift, "spans": spans}

    def _grow(self, directions: Sequence[Array], allowed: float) -> None:
        bases = self.bases.grown(directions, allowed)
        self._capped = math.prod(bases.shape) > self.max_entries
        self.bases = self.bases if self._capped else bases


def defect_of(rational: Rational, residuals: Array, sizes: Array) -> float:
    """The largest relative error that these residuals could make on their own."""
    return float((rational.reach @ residuals / sizes).max())
