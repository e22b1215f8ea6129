"""The target that `fracmpi.solve` makes of a file or an object, on a small grid."""

import numpy as np

import fracmpi


def solved(data, n, time=None, domain=(0, 1), **keys):
    """The target at every point and step, and the warnings as one text.

    `data` is a path or an object, and `time` is the end and the number of steps. The points are
    the centres of `n` equal cells.
    """
    case = {
        "grid": {"n": n, "domain": domain},
        "problem": {"alpha": 1, "gamma": 1},
        "operator": {"boundary": "neumann", "shift": 1},
        "solver": {"tolerance": 1e-9},
        "time": time and {"end": time[0], "steps": time[1]},
    }
    if hasattr(data, "is_file"):
        result = fracmpi.solve(case | {"target": {"kind": "file", "path": data, **keys}})
    else:
        result = fracmpi.solve(case, target=data, **keys)
    return np.asarray(result.target), "\n".join(result.warnings)


def assert_read(found, values, warning=None, atol=1e-7):
    """`found`, from `solved`, has these values, and this text in a warning or else no warning."""
    np.testing.assert_allclose(found[0], np.broadcast_to(values, found[0].shape), 1e-7, atol)
    assert warning in found[1] if warning else not found[1], found[1]


def on_grid(pictures):
    """Pictures whose top row comes first, with the axes x, y and then those of the pages."""
    return np.flip(pictures, -2).T
