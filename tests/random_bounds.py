"""Random bounds and sparsities, sized by the control that a problem has without them."""

from unittest import mock

import numpy as np
from reference import LETTERS, FullGrid
from reference_bounds import strongest_response

LARGE_AXES = {2: [(200, 420), (180, 260)], 3: [(50, 90), (40, 64), (30, 50)]}


def enlarge(random, case):
    """To a grid on which the rules leave points out. The reference then needs a larger gamma."""
    sizes = LARGE_AXES.get(len(case["grid"]["n"]))
    if sizes:
        case["grid"]["n"] = random.permutation([random.integers(*own) for own in sizes]).tolist()


def pairs_of_bounds(near, far, x, rising):
    """One of each kind, for a control of about these sizes. Some vary with the coordinate `x`."""
    return [
        (0.0, far),
        (-near, far),
        (near, far),
        (None, near),
        (0.0, None),
        (None, None),
        (f"{-near}*(1 + sin(5*{x}))", f"{far}*({rising})"),
        (0.0, f"where({x} < 0.43, {near}, {far})"),
    ]


def constrain(random, case, decades):
    """Also sets gamma, for a condition number of up to `10**decades`."""
    problem = case["problem"]
    for key in ("kind", "function"):
        problem.pop(key, None)
    case["operator"].pop("discretization", None)
    case["solver"].pop("preconditioner_rank", None)
    grid = FullGrid(case)
    gain = strongest_response(grid)
    problem["gamma"] = gamma = float(gain**2 * 10 ** -random.uniform(-1, decades))

    wanted = grid.region("observation_region") * (grid.target() - grid.state(0))
    pull = grid.region("control_region") * problem["beta"] * grid.inverse_power(wanted)
    size = float(np.abs(pull).max() / (gamma + gain**2 / 30))
    sign = float(np.sign(pull.flat[np.abs(pull).argmax()])) or 1.0
    x, y = random.choice([*LETTERS[: len(grid.shape)]], 2)
    near, far = sorted((size * 10 ** random.uniform(-2, 0.3, 2)).tolist())
    choices = pairs_of_bounds(near, far, x, rising=f"0.1 + {x}*{y}")
    choices.insert(5, (-far, 0.0))
    lower, upper = choices[random.integers(len(choices))]
    if sign < 0:
        lower, upper = (
            own and (f"-({own})" if isinstance(own, str) else -own) for own in (upper, lower)
        )
    problem |= {key: own for key, own in (("lower", lower), ("upper", upper)) if own is not None}
    if random.random() < 0.4 or (lower is None and upper is None):
        problem["sparsity"] = float(np.abs(pull).max() * random.uniform(0.02, 1.1))


def on_rules_from_the_start():
    """A context in which even a small grid gets rules that must be refined."""
    return mock.patch("fracmpi.control.newton.splitting.WHOLE_GRID", 0)
