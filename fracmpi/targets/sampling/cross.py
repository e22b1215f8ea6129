"""Adaptive Tucker approximation: survey the error, add fibres through its worst points, refit."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fracmpi.arrays import EPSILON
from fracmpi.parallel.job import Job
from fracmpi.targets.sampling.fit import LOUDEST_NOISE, Fit
from fracmpi.targets.sampling.subgrids import Sampler
from fracmpi.tensors.linalg import norm
from fracmpi.tensors.truncation import Accuracy, Truncated, hosvd
from fracmpi.tensors.tucker import Tucker

SAFETY = 2.0  # on the largest of the surveys' estimates, which are random
NOISE = 16 * EPSILON  # a relative error that is rounding in any function
_WITNESSES = 3  # from each survey that fails. More would make the last survey slow in 4D


def approximate(
    sample: Sampler,
    shape: Sequence[int],
    landmarks: Sequence[Sequence[int]],
    witnesses: list[list[int]],
    accuracy: Accuracy,
    job: Job,
    name: str,
) -> Truncated:
    """The function in Tucker form, from O(n r + r^d) values and surveys of fixed size. Collective.

    The error is estimated on fresh random subgrids, one of which holds the indices `landmarks[l]`.
    `witnesses` are points at which earlier searches found something. This search adds its own, and
    accepts a fit only after a survey of the subgrid through them all, so that nothing is lost.
    Sampling may use half of `accuracy`; what it leaves goes to lower ranks.
    """
    fit = Fit(sample, shape, witnesses, job, f"{name}: sampling")
    while True:
        size = norm(fit.tensor.core)
        goal = job.comm.broadcast(max(accuracy.allowed(size) / (2 * SAFETY), NOISE * size))
        surveyor = fit.surveyor()
        found = [surveyor.around(landmarks)]
        if found[0].error <= goal or fit.exhausted:
            found += surveyor.everywhere(landmarks, witnesses)
        witnesses += [
            p for own in found if own.error > goal for p in own.worst[:_WITNESSES].tolist()
        ]
        worst = max(found, key=lambda findings: findings.error)
        if worst.error <= goal or fit.exhausted:
            break
        fit.improve(worst, goal)
    job.journal.drop(f"{name}: ")
    if size == 0 and worst.error == 0:
        job.observer.note(
            "a formula or function is zero at every point sampled: it is taken as zero"
        )
    return _truncated(fit.tensor, SAFETY * worst.error, accuracy, job)


def _truncated(tensor: Tucker, error: float, accuracy: Accuracy, job: Job) -> Truncated:
    """Lower the ranks with what `error` leaves. It is not orthogonal to the rest, so they add."""
    size = job.comm.broadcast(norm(tensor.core))
    spare = accuracy.allowed(size) - error
    if size == 0:
        return Truncated(tensor, error, capped=spare < 0)
    is_noise = error <= SAFETY * size * (NOISE if spare > 0 else LOUDEST_NOISE)
    budget = spare if spare > 0 else error if is_noise else error / 16
    lowered = _lowered(tensor, budget, job)
    if not is_noise:
        return lowered.inheriting(Truncated(tensor, error, capped=spare < 0))
    if spare <= 0 and not lowered.capped:  # what was dropped is noise too
        return Truncated(lowered.tensor, rounding=lowered.bound + error)
    return lowered.inheriting(Truncated(tensor, rounding=error))


def _lowered(tensor: Tucker, budget: float, job: Job) -> Truncated:
    """The HOSVD, with its rounding measured: LAPACK's vectors can be fifty rounding errors off."""
    core = tensor.core
    plain = Tucker(core, tuple(map(np.eye, core.shape)))
    small = hosvd(Truncated(plain), Accuracy(absolute=budget), job)
    lost = job.comm.on_root(lambda: norm(small.tensor.full() - core))
    factors = tuple(map(np.matmul, tensor.factors, small.tensor.factors))
    rounding = max(lost - small.error, 0) + NOISE * small.norm
    return replace(small, tensor=Tucker(small.tensor.core, factors), rounding=rounding)
