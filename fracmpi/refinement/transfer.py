"""Moving values from one grid of a study to another."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace
from scipy.sparse import block_diag, csr_array

from fracmpi.arrays import Array
from fracmpi.assembly.capacity import Memory
from fracmpi.axes.grid import Grid, GridAxis, PanelAxis, TimeAxis, shape_of
from fracmpi.parallel.communicator import Communicator
from fracmpi.parallel.job import Job
from fracmpi.runs import data_of
from fracmpi.settings.case import DATA_SECTIONS, Case
from fracmpi.settings.entries import Entry, FileTarget
from fracmpi.settings.geometry import grid_of
from fracmpi.targets.assemble import datum_of
from fracmpi.targets.data.interpolation import Matrix, evaluation, interpolation, unchanged
from fracmpi.targets.datum import Datum, Weighted
from fracmpi.targets.summand import TermsSummand
from fracmpi.tensors.mapped import Mapped
from fracmpi.tensors.truncation import Accuracy


def transfers(case: Case, given: Grid, wanted: Grid) -> list[Matrix]:
    """For each mode, the matrix from values on the `given` grid or mesh to those on the `wanted`.

    Between grids it is cubic, so that its error fades beside theirs. It never reaches across the
    face of a region, a hole or an inclusion, where fields have jumps and kinks.
    """
    matrices = []
    for mode, (old, new) in enumerate(zip(given, wanted, strict=True)):
        if old == new:
            matrices.append(unchanged(old.n, False))
        elif isinstance(old, PanelAxis):
            matrices.append(evaluation(old.panels, new.points))
        else:
            boxes = [] if isinstance(old, TimeAxis) else case.boxes
            matrices.append(_piecewise(old, new, [(x.lower[mode], x.upper[mode]) for x in boxes]))
    return matrices


def _piecewise(old: GridAxis, new: GridAxis, sides: Sequence[tuple[float, float]]) -> Matrix:
    old_pieces, new_pieces = _pieces(old, sides), _pieces(new, sides)
    blocks, columns = [], []
    for piece in np.unique(new_pieces):
        wanted, own = new.points[new_pieces == piece], np.flatnonzero(old_pieces == piece)
        if len(own) > 1:
            inside = wanted.clip(old.points[own[0]], old.points[own[-1]])
            blocks.append(interpolation(old.points[own], inside, "cubic"))
        else:
            own = own if len(own) else np.abs(old.points - wanted.mean()).argmin(keepdims=True)
            blocks.append(csr_array(np.ones((len(wanted), 1))))
        columns.append(own)
    return csr_array(block_diag(blocks)) @ unchanged(old.n, False)[np.concatenate(columns)]


def _pieces(axis: GridAxis, sides: Sequence[tuple[float, float]]) -> Array:
    """For each point, how many faces of closed boxes lie before it."""
    spans = [axis.within(*side) for side in sides]
    cuts = sorted(end for span in spans for end in (span.start, span.stop))
    return np.searchsorted(cuts, np.arange(axis.n), side="right")


@dataclass(frozen=True)
class DataOfInput:
    """Makes the target, source and initial value of the input `case`, on any grid of its study.

    A file that is tied to the input's points is read there, as a solve does, and interpolated.
    """

    case: Case

    def __call__(self, case: Case, grid: Grid, comm: Communicator) -> Sequence[Datum]:
        if case.time == self.case.time and (case == self.case or case.is_continuous):
            return data_of(case, grid, comm)
        return [self._datum(name, case, grid, comm) for name in DATA_SECTIONS]

    def _datum(self, name: str, case: Case, grid: Grid, comm: Communicator) -> Datum:
        entries = getattr(self.case, name)
        tied = tuple(entry for entry in entries if self._is_tied(entry, case))
        others = tuple(entry for entry in entries if entry not in tied)
        datum = datum_of(name, replace(case, **{name: others}), grid, comm)
        if not tied:
            return datum
        own = grid if case.is_continuous else grid_of(self.case)
        files = datum_of(name, replace(self.case, **{name: tied}), own, comm)
        matrices = transfers(case, files.grid, datum.grid)
        gain = float(np.sqrt(np.prod(np.divide(shape_of(datum.grid), shape_of(files.grid)))))
        accuracy, moved = Accuracy(self.case.solver.tolerance / 100), []
        for key, weight, summand in files.summands:
            if (terms := summand.exact()) is None:
                job = Job(comm, max_rank=Memory.of(comm).largest_rank(case))
                terms = summand.compress(accuracy, job, key).tensor
            new = TermsSummand(Mapped(terms, matrices, gain), places=summand.features())
            moved.append(Weighted(key, weight, new))
        return Datum(name, [*datum.summands, *moved], datum.grid)

    def _is_tied(self, entry: Entry, other: Case) -> bool:
        """Even with `resample`, a file that has one value per step stays on those steps."""
        has_same_steps = other.time == self.case.time
        return isinstance(entry, FileTarget) and not (entry.resample and has_same_steps)
