"""A core and factors for a bounded or sparse control, to a given accuracy."""

import math

from fracmpi.axes.grid import GridAxis
from fracmpi.errors import InputError
from fracmpi.parallel.job import Job
from fracmpi.targets.data.pointwise import SampledData
from fracmpi.tensors.sketching import truncate
from fracmpi.tensors.some_entries import Form
from fracmpi.tensors.truncation import Accuracy
from fracmpi.tensors.tucker import Tucker

_MOST_VISITED = 2**27
_MOST_ENTRIES = 2**24  # of the core, and of each factor


class OutOfReach(InputError):
    def __init__(self, tolerance: float, reached: float) -> None:
        self.reached = reached
        super().__init__(
            f"the control's kinks keep its factors from the tolerance {tolerance:g}: they reach "
            f"{reached:.1e}. Allow more than that, or take its values at points"
        )


def as_tucker(form: Form, tolerance: float) -> Tucker:
    """Within `tolerance` times its norm, or else `OutOfReach`. Not collective.

    On up to 2**27 points all are visited. Beyond that the error is estimated on random subgrids.
    """
    if not 0 < tolerance < 1:
        raise InputError(f"the tolerance must be above 0 and below 1, not {tolerance}")
    if isinstance(form, Tucker):
        return form
    accuracy = Accuracy(0.98 * tolerance / (1 + tolerance))  # of a norm that is itself approximate
    grid = tuple(map(GridAxis, form.shape))
    function = SampledData.of(form, grid)
    if len(grid) > 1 and math.prod(form.shape) <= _MOST_VISITED:
        job = Job(max_rank=max(form.shape))
        found = truncate([function], accuracy, job)
    else:
        rank = min(round(_MOST_ENTRIES ** (1 / len(grid))), _MOST_ENTRIES // max(form.shape))
        job = Job(max_rank=max(rank, 1))
        found = function.compress(accuracy, job, "control")
    if found.bound > tolerance * (found.norm - found.bound):
        raise OutOfReach(tolerance, found.bound / found.norm if found.norm else math.inf)
    return found.tensor
