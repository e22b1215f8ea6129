"""A core and factors for a bounded or sparse control, to a given accuracy."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.coordinates import as_values
from fracmpi.axes.grid import GridAxis, PanelAxis
from fracmpi.axes.panels import Panels, cardinals, gauss, lobatto
from fracmpi.axes.rule import NODES
from fracmpi.errors import InputError
from fracmpi.parallel.job import Job
from fracmpi.results.field_sums import refined
from fracmpi.targets.data.pointwise import SampledData
from fracmpi.tensors.linalg import norm
from fracmpi.tensors.sketching import truncate
from fracmpi.tensors.some_entries import Form, on_rows, transposed, with_factors
from fracmpi.tensors.truncation import Accuracy
from fracmpi.tensors.tucker import Tucker

_MOST_VISITED = 2**27
_MOST_ENTRIES = 2**24  # of the core, and of each factor
# Without a grid: the panels' share of the tolerance, and the most that an axis may gain.
_FOR_KINKS, _MOST_ADDED = 0.5, 2**9
_MOST_STEPS = 16  # of time, at which the panels are judged
_BESIDE_EDGE = 1e-3  # of a panel, so that a jump at its edge is seen from the inside


class OutOfReach(InputError):
    def __init__(self, tolerance: float, reached: float) -> None:
        self.reached = reached
        super().__init__(
            f"the control's kinks keep its factors from the tolerance {tolerance:g}: they reach "
            f"{reached:.1e}. Allow more than that, or take its values at points"
        )


def as_tucker(
    form: Form, tolerance: float, panels: Sequence[Panels] = ()
) -> tuple[Tucker, Sequence[Panels]]:
    """A Tucker tensor within `tolerance` times the form's norm, or `OutOfReach`. Not collective.

    On up to 2**27 points all are visited. Beyond that the error is estimated on random subgrids.
    Any `panels` are split at the kinks, and returned with the tensor of values on them.
    """
    if not 0 < tolerance < 1:
        raise InputError(f"the tolerance must be above 0 and below 1, not {tolerance}")
    if isinstance(form, Tucker):
        return form, panels
    finer, kinks = _for_kinks(form, panels, tolerance) if panels else (panels, 0.0)
    form, left = refined(form, panels, finer), tolerance - kinks
    grid = (*map(PanelAxis.on, finer), *map(GridAxis, form.shape[len(finer) :]))
    accuracy = Accuracy(0.98 * left / (1 + tolerance))  # of a norm that is itself approximate
    function = SampledData.of(form, grid)
    if len(grid) > 1 and math.prod(form.shape) <= _MOST_VISITED:
        job = Job(max_rank=max(form.shape))
        found = truncate([function], accuracy, job)
    else:
        rank = min(round(_MOST_ENTRIES ** (1 / len(grid))), _MOST_ENTRIES // max(form.shape))
        job = Job(max_rank=max(rank, 1))
        found = function.compress(accuracy, job, "control")
    if found.bound > left * (found.norm - found.bound):
        raise OutOfReach(tolerance, kinks + found.bound / found.norm if found.norm else math.inf)
    return as_values(found.tensor, grid), finer


def _for_kinks(
    form: Form, panels: Sequence[Panels], tolerance: float
) -> tuple[list[Panels], float]:
    """Panels whose cubics follow the kinks, and the relative error that they leave."""
    steps = [slice(None, None, -(n // _MOST_STEPS + 1)) for n in form.shape[len(panels) :]]
    form = on_rows(form, [slice(None)] * len(panels) + steps)
    finer = [Panels(own.edges, NODES) for own in panels]
    while True:
        errors = [_interpolation_errors(form, panels, finer, mode) for mode in range(len(finer))]
        if (error := norm(every := np.concatenate(errors))) <= _FOR_KINKS * tolerance:
            return finer, error
        finer = [own.split(1 + (e > every.max() / 4)) for own, e in zip(finer, errors, strict=True)]
        added = max(own.count - first.count for own, first in zip(finer, panels, strict=True))
        if added > _MOST_ADDED or math.prod(own.size for own in finer) > _MOST_VISITED:
            raise OutOfReach(tolerance, error / _FOR_KINKS)


def _interpolation_errors(
    form: Form, panels: Sequence[Panels], finer: Sequence[Panels], mode: int
) -> Array:
    """For each of the `finer` panels of one mode, the relative L2 error of its cubics.

    They are compared with the control at Lobatto's nodes: between their own, and beside the edges.
    """
    nodes, weights = lobatto(NODES)
    nodes = nodes.clip(_BESIDE_EDGE, 1 - _BESIDE_EDGE)
    places = finer[mode].placed(np.append(gauss(NODES)[0], nodes))
    changes = [partial(own.refined, finer=other) for own, other in zip(panels, finer, strict=True)]
    changes[mode] = partial(panels[mode].evaluated, places=places.ravel())
    others = [other for other in range(len(form.shape)) if other != mode]
    form = transposed(with_factors(form, changes), [mode, *others])
    across = (finer[m].weights if m < len(finer) else np.ones(form.shape[-1]) for m in others)
    roots = np.sqrt(math.prod(np.ix_(*across), start=np.ones(1))).ravel()
    cubics, found = cardinals(NODES, nodes), []
    for rows in np.arange(places.size).reshape(places.shape):
        values = on_rows(form, [rows, *[slice(None)] * len(others)]).full()
        own, exact = np.split(values.reshape(len(rows), -1) * roots, [NODES])
        found.append([norm(np.sqrt(weights)[:, None] * x) for x in (exact - cubics @ own, exact)])
    errors, sizes = np.transpose(found) * np.sqrt(finer[mode].lengths)
    return np.asarray(errors / (norm(sizes) or 1.0))
