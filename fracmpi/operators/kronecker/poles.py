"""Poles for a rational fit, by the AAA algorithm (Nakatsukasa, Sete and Trefethen, 2018)."""

from collections.abc import Iterator

import numpy as np

from fracmpi.arrays import EPSILON, Array

_MOST_POLES = 64


def pole_sets(rho: Array, values: Array, accuracy: float) -> Iterator[Array]:
    """The poles of ever better barycentric interpolants, from when they may be good enough.

    Each row of `values` holds a function of size up to about 1 at the points `rho`. All share the
    poles.
    """
    support, errors, promising = [0], np.abs(values - values[:, :1]), 0
    while len(support) <= _MOST_POLES and promising < 8:
        support.append(int(np.argmax(errors.max(axis=0) + EPSILON * ~np.isin(rho, rho[support]))))
        rest = np.delete(np.arange(len(rho)), support)
        cauchy = 1 / np.subtract.outer(rho[rest], rho[support])
        loewner = np.vstack([np.subtract.outer(f[rest], f[support]) * cauchy for f in values])
        rows = np.tile(rho[rest], len(values))[:, None]
        scales = np.linalg.norm(rows * loewner, axis=0) + 1e-300
        weights = np.linalg.svd(rows * loewner / scales, full_matrices=False)[2][-1] / scales
        errors[:] = 0
        with np.errstate(all="ignore"):
            found = (values[:, support] * weights) @ cauchy.T / (cauchy @ weights)
        errors[:, rest] = np.nan_to_num(np.abs(found - values[:, rest]), nan=1.0)
        promising += errors.max() < max(accuracy, 1e-13)
        if errors.max() < 30 * max(accuracy, 1e-13) or len(support) > _MOST_POLES:
            yield _zeros(rho[support], weights)


def _zeros(nodes: Array, weights: Array) -> Array:
    """The zeros of `sum weights/(x - nodes)`. Aberth's iteration restores the small ones."""
    order = np.argsort(-nodes)
    nodes, weights = nodes[order], weights[order]
    total = weights.sum() or EPSILON * np.abs(weights).max()
    pulls = weights[:-1] * (nodes[:-1] - nodes[-1]) / total
    zeros = np.linalg.eigvals(np.diag(nodes[:-1]) - pulls[:, None]) * (1 + 1e-9j)
    with np.errstate(all="ignore"):
        for _ in range(40):
            cauchy = 1 / np.subtract.outer(zeros, nodes)
            others = np.nan_to_num(1 / np.subtract.outer(zeros, zeros), posinf=0, neginf=0)
            slope = cauchy.sum(axis=1) - cauchy**2 @ weights / (cauchy @ weights)
            zeros = zeros - np.nan_to_num(1 / (slope - others.sum(axis=1)), posinf=0, neginf=0)
    return zeros
