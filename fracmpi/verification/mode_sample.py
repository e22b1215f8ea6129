"""How many modes to check, and which: all of them where they fit, and else a random sample.

A mode's weight is the number of modes that it stands for, so that weighted sums of squares are
unbiased estimates of the sums over all modes.
"""

import math
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.grid import shape_of
from fracmpi.parallel.job import Job
from fracmpi.settings.case import ENTRY_SECTIONS, Case
from fracmpi.settings.geometry import modes_of
from fracmpi.tensors.linalg import triangular_factor, unfold
from fracmpi.tensors.tucker import Tucker
from fracmpi.verification.eigenpairs import sample_eigenpairs
from fracmpi.verification.exact_modes import AxisModes, Modes
from fracmpi.verification.matrices import mixed, unit
from fracmpi.verification.pencil import Pencil
from fracmpi.verification.problem_data import ProblemData
from fracmpi.verification.spectra import has_whole_spectrum, whole_spectrum
from fracmpi.verification.subgrid import draw
from fracmpi.verification.term_sums import factored, random_fibres

ALL_MODES_POINTS = 2**24  # up to which every mode is checked; each array of them takes 130 MB
MODES_PER_AXIS = {1: 4096, 2: 1024, 3: 128, 4: 56}  # in a sample; more sharpen the estimates

_MATRIX_ENTRIES = 2**26  # for each axis's eigenvectors, where they have to be written out
_FEWEST_MODES, _MOST_EIGENPAIRS = 48, 256  # written out on one axis, each at a cost of O(n)
_FIBRES = 12  # of a field, searched for modes that stand out; each costs a transform
_MANY_BOXES = 32  # each box costs a pass over the modes, so beyond this there are fewer modes


def choose_modes(
    case: Case, stored: Mapping[str, Tucker], pencils: Sequence[Pencil], data: ProblemData, job: Job
) -> Modes:
    """The exact modes on which to check the `stored` fields: all, or a sample. Collective.

    The random choices are seeded, and do not depend on the number of processes.
    """
    comm, sums = job.comm, [parts for parts in data.sums if parts]
    shape = shape_of(modes_of(case))
    with comm.failing_together():
        blocks = (terms.block(range(1)) for parts in sums for _, terms in parts if terms.count)
        has_factors = all(factored(block, shape) for block in blocks)
    crowded = len(case.control_region + case.observation_region) > _MANY_BOXES
    sample = MODES_PER_AXIS[len(pencils)] // (2 if crowded else 1)
    room = ALL_MODES_POINTS
    if case.time:  # each mode then has a coefficient for each of some functions of time
        sample, room = 5 * sample // 8, room // min(case.time.steps, 32)
    counts = _counts(pencils, has_factors, sample, room)
    sampled = counts != list(case.grid.n)
    # The original data may have modes that the result has lost.
    originals = [random_fibres(p, shape, _FIBRES // 2, job) for p in sums if sampled]
    negligible = case.solver.tolerance / 100

    def choose(mode: int) -> AxisModes:
        pencil, count, generator = pencils[mode], counts[mode], np.random.default_rng([1, mode])
        if count == pencil.n:
            return AxisModes(pencil, whole_spectrum(pencil), np.ones(count))
        fibres = {name: _fibres(tensor, mode, generator) for name, tensor in stored.items()}
        if not has_whole_spectrum(pencil):
            solved = [
                unit(matrix[:, 0]) for name, matrix in fibres.items() if name not in ENTRY_SECTIONS
            ]
            return AxisModes(
                pencil, *sample_eigenpairs(pencil, solved, count, negligible, generator)
            )
        spectrum = whole_spectrum(pencil)
        matrices = [*fibres.values(), *(original[mode] for original in originals)]
        spectra = [spectrum.analyse(pencil.mass(unit(matrix))) for matrix in matrices]
        numbers, weights = _sample_modes(spectra, count, negligible, generator)
        return AxisModes(pencil, spectrum.chosen(numbers), weights)

    return Modes(case, comm.share([partial(choose, mode) for mode in range(len(pencils))]), job)


def _counts(pencils: Sequence[Pencil], has_factors: bool, sample: int, room: int) -> list[int]:
    """How many modes to take on each axis: all if there is `room`, or else at most `sample`."""

    def affordable(pencil: Pencil) -> int:
        written_out = max(_MATRIX_ENTRIES // pencil.n, _FEWEST_MODES)
        if not has_whole_spectrum(pencil):
            return min(written_out, _MOST_EIGENPAIRS)
        return pencil.n if has_factors else min(written_out, pencil.n)

    counts, shape = list(map(affordable, pencils)), [pencil.n for pencil in pencils]
    if counts == shape and math.prod(shape) <= room:
        return counts
    return [min(count, sample) for count in counts]


def _fibres(tensor: Tucker, mode: int, generator: np.random.Generator) -> Array:
    """Random combinations of a field's fibres along one mode."""
    unfolded = unfold(tensor.core, mode)
    return tensor.factors[mode] @ mixed(unfolded, min(_FIBRES, *unfolded.shape), generator)


def _sample_modes(
    fibres: Sequence[Array], count: int, negligible: float, generator: np.random.Generator
) -> tuple[Array, Array]:
    """At most `count` of an axis's modes, and their weights.

    Each matrix in `fibres` holds the coefficients of a few random fibres of a field, scaled to
    norm 1. The lowest modes are all taken, and so are those that stand out in their octave, as
    an error in a single mode does. The rest are drawn in equal numbers from each octave.
    """
    n, low, outstanding = len(fibres[0]), count // 4, count // 8
    prominence, density = np.zeros(n), np.zeros(n)
    for start in low * 2 ** np.arange(int(np.ceil(np.log2(n / low)))):
        octave = slice(start, 2 * start)
        leverage = np.max([_leverage(matrix[octave], negligible) for matrix in fibres], axis=0)
        share = leverage / (leverage.mean() or 1.0)
        prominence[octave], density[octave] = leverage * share, (1 + share) / start
    certain = np.union1d(np.arange(low), np.argpartition(-prominence, outstanding)[:outstanding])
    return draw(density, count, generator, certain)


def _leverage(rows: Array, negligible: float) -> Array:
    """For each row, the largest share that it has of any combination of the columns."""
    ridge = negligible * np.eye(rows.shape[1])
    orthonormal = rows @ np.linalg.inv(triangular_factor(np.vstack([rows, ridge])))
    return np.einsum("ik,ik->i", orthonormal, orthonormal)
