"""Choosing the subspaces of the second solve. A poor choice shows in that solve's error bound."""

import math
from collections.abc import Sequence
from functools import partial, reduce
from typing import NamedTuple

import numpy as np
import scipy.sparse

from fracmpi.arrays import EPSILON, Array
from fracmpi.settings.case import OperatorSettings
from fracmpi.tensors.linalg import norm, unfold
from fracmpi.verification.modes import Modes, axis_values
from fracmpi.verification.original import Data
from fracmpi.verification.piecewise import graded
from fracmpi.verification.regions import allowed_defects, boxes_of, smoothing
from fracmpi.verification.subspace import Demand, Subspace
from fracmpi.verification.sums import Matrix, random_fibres
from fracmpi.verification.verdict import relative
from fracmpi.verification.window import Coordinates

_DATA_ENTRIES, _DATA_FIBRES = 2**24, (32, 192)  # per axis; the fibres limit the data's rank
_FEATURES = 3  # fibres of each datum that the segments are fitted to
_FIBRES_PER_OCTAVE = 16
_FINEST = 64 * EPSILON


class Application(NamedTuple):
    """`A^-power` times the tensor with these Ritz `coefficients`, and the error `allowed` in it."""

    power: float
    coefficients: Array
    allowed: float


def first_spaces(
    modes: Modes, data: Data, sizes: dict[str, float], accuracy: float
) -> list[Subspace] | None:
    """Subspaces that hold the data, or None if an axis is cut too often or too rough. Collective.

    They can grow until they give fields of the norms `sizes` to about this relative `accuracy`.
    """
    case, job, strongest = modes.case, modes.job, float(smoothing(modes).max())
    allowed = allowed_defects(modes, sizes, accuracy)
    needed = min(
        relative(allowed.state, max(sizes["state"], strongest * sizes["control"])),
        relative(allowed.adjoint, strongest * max(sizes["state"], sizes["target"])),
    )
    needed = float(np.clip(needed / 4, _FINEST, accuracy))
    count = int(np.clip(_DATA_ENTRIES // max(case.grid.n), *_DATA_FIBRES))
    fibres = [random_fibres(parts, case.grid.n, count, job) for parts in data.sums]
    observed = boxes_of(case.observation_region, case)
    controlled = boxes_of(case.control_region, case)

    def first_space(mode: int) -> Subspace | None:
        pencil, sides = modes.axes[mode].pencil, [box[mode] for box in controlled + observed]
        cuts = np.union1d([0, pencil.n], [(side.start, side.stop) for side in sides])
        seen = np.zeros((pencil.n, 1))
        for box in observed:
            seen[box[mode]] = 1.0
        target, source, _, load = (matrices[mode] for matrices in fibres)
        units = [matrix / (norm(matrix) or 1.0) for matrix in (seen * target, source, load)]
        features = np.hstack([unit[:, :_FEATURES] for unit in units]) * math.sqrt(count / _FEATURES)
        if (whole := graded(pencil, cuts, features, needed)) is None:
            return None
        vectors = [whole.basis.T @ unit for unit in units]
        if len(modes.axes) == 1:  # every polynomial fits, and one fibre is too little to grow by
            vectors.append(np.eye(len(whole.places)))
        if pencil.elements and case.control_region:
            ends = np.unique([(box[mode].start, box[mode].stop) for box in controlled])
            layers = whole.basis.T @ _mass_layers(pencil.n, ends, whole.order)
            vectors.append(layers.toarray() * (needed / accuracy))
        constants = Subspace.of_constants(whole, cuts)
        return constants.holding(constants.lacking(np.hstack(vectors)), needed)

    spaces = job.comm.share([partial(first_space, mode) for mode in range(len(modes.axes))])
    return [space for space in spaces if space] if all(spaces) else None


def _mass_layers(n: int, cuts: Array, depth: int) -> Matrix:
    """What inverting a mass matrix adds to a control beside its region's faces, as columns.

    That is a geometric layer on each side; near a corner, a faint change at each point of it.
    """
    decay, columns = (math.sqrt(3) - 2) ** np.arange(depth), []
    for cut in cuts:
        for points in (cut + np.arange(depth)) % n, (cut - 1 - np.arange(depth)) % n:
            columns.append(scipy.sparse.coo_array((decay, (points, np.arange(depth))), (n, depth)))
    layers = [column.sum(axis=1)[:, None] for column in columns]
    return scipy.sparse.hstack(
        [*map(scipy.sparse.coo_array, layers), *(column / n for column in columns)]
    )


def grown_spaces(
    modes: Modes, spaces: Sequence[Subspace], applications: Sequence[Application]
) -> list[Subspace]:
    """Larger subspaces, whose Ritz pairs give each application accurately enough. Collective."""
    operator = modes.case.operator
    values = [axis_values(operator, space.coordinates.eigenvalues) for space in spaces]

    def grown(mode: int) -> tuple[Sequence[Array], Coordinates]:
        generator = np.random.default_rng([3, mode, spaces[mode].size])
        others = values[:mode] + values[mode + 1 :]
        shifts = reduce(np.add.outer, others, np.array(operator.shift)).ravel()
        octaves = np.floor(np.log2(shifts + values[mode].min()))
        groups = [np.flatnonzero(octaves == octave) for octave in np.unique(octaves)]
        demands = [
            _demand(operator, application, mode, shifts, groups, generator)
            for application in applications
            if application.allowed and application.coefficients.any()
        ]
        space = spaces[mode].meeting(demands, generator) if demands else spaces[mode]
        return space.blocks, space.coordinates

    # The polynomials' own eigenpairs stay with the one process that needs them.
    shared = modes.job.comm.share([partial(grown, mode) for mode in range(len(spaces))])
    return [Subspace(space.whole, *new) for space, new in zip(spaces, shared, strict=True)]


def _demand(
    operator: OperatorSettings,
    application: Application,
    mode: int,
    shifts: Array,
    groups: Sequence[Array],
    generator: np.random.Generator,
) -> Demand:
    """On fibre k along `mode`, A acts as that axis's operator plus `shifts[k]`.

    Each group of fibres has similar shifts, and is replaced by a few random combinations.
    """
    power, coefficients, allowed = application
    fibres, count = unfold(coefficients, mode), _FIBRES_PER_OCTAVE
    mixed = [fibres[:, group] @ generator.standard_normal((len(group), count)) for group in groups]
    typical = np.concatenate([np.quantile(shifts[g], np.linspace(0, 1, count)) for g in groups])
    scale = math.sqrt(coefficients.ndim / count) / allowed  # the axes share the allowance

    def multipliers(eigenvalues: Array) -> Array:
        return np.add.outer(axis_values(operator, eigenvalues), typical) ** -power

    return Demand(scale * np.hstack(mixed), multipliers)
