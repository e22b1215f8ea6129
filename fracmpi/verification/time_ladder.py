"""The shapes that a field can have in time, for a `Ladder`. Nothing here is collective."""

import math
from collections.abc import Sequence

import numpy as np

from fracmpi.arrays import Array
from fracmpi.settings.case import Case
from fracmpi.tensors.linalg import norm
from fracmpi.verification.stepping import Scheme

_ENTRIES, _ROWS = 2**22, (64, 192)
_ECHOES, _FADING = 6, 0.5


def time_shapes(case: Case, fibres: Sequence[Array], lowest: float) -> Array:
    """As columns, for the data's `fibres` and an operator whose values are `lowest` or more.

    They are the answers of single modes to the data, and the echoes of these, forwards and
    backwards in time, in other modes, to which regions and bounds couple them.
    """
    assert case.time
    scheme, generator = Scheme(case.time), np.random.default_rng(6)
    count = int(np.clip(_ENTRIES // scheme.steps, *_ROWS))
    lowest = max(lowest, 0.1 / case.time.end**case.time.order)  # slower modes are all alike
    highest = 10 * max(scheme.column[0], lowest, case.problem.beta / math.sqrt(case.problem.gamma))
    mu = np.geomspace(lowest, highest, count)[:, None]
    forwards = scheme.transform(scheme.kernel(mu))

    def mixed(*rows: Array) -> Array:
        stack = np.vstack([own / (norm(own) or 1.0) for own in rows])
        return generator.standard_normal((count, len(stack))) @ stack

    target, *loads = (matrix.T for matrix in fibres)
    first, none = np.eye(1, scheme.steps), np.zeros((count, scheme.steps))
    groups = [
        *scheme.fields(case, mu, mixed(target), none).values(),
        *scheme.fields(case, mu, none, mixed(*loads)).values(),
        scheme.convolved(forwards, first),
        scheme.convolved(forwards.conj(), first[:, ::-1]),
    ]
    shapes, latest = [], groups
    for echo in range(_ECHOES):
        shapes += [_FADING**echo * own / (norm(own) or 1.0) for own in latest]
        latest = [scheme.convolved(way, mixed(*latest)) for way in (forwards, forwards.conj())]
    return np.vstack(shapes).T
