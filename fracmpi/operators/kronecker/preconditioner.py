"""Exact solves with a spectrally equivalent separable operator, on products of intervals.

In a mild medium, one such patch is the whole box. Overlapping patches avoid the holes, and their
solves are added up (Schwarz's method). Cells that conduct far worse than is typical get patches of
their own as well.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fracmpi.arrays import Array
from fracmpi.operators.kronecker.interface import Equivalent
from fracmpi.operators.kronecker.local import LocalBasis
from fracmpi.parallel.communicator import Communicator
from fracmpi.tensors.linalg import multiply_mode, multiply_stack
from fracmpi.tensors.stacks import own_share, to_columns, to_rows

Layout = list[tuple[float, list[Array]]]
"""The stiffness and the intervals of each patch."""

_CLASS_RATIO = 20.0  # below this contrast, more patches cost more than the steps that they save
_MOST_PATCHES = 24  # for a class of poor conductors
_SINGLE_PRECISION_RANGE = 1e11  # of the eigenvalues


@dataclass(frozen=True, eq=False)
class Patch:
    """Along each axis, the stencil's eigenvalues on some intervals, and their vectors."""

    equivalent: Equivalent
    stiffness: float
    values: Sequence[Array]
    vectors: Sequence[Array]

    def inverse_spectrum(self, shift: complex, comm: Communicator) -> Array:
        """The inverse eigenvalues, real and imaginary parts, as `to_columns` lays them out.

        PCG is blind to its scale, which is near 1.
        """
        # The patch only roughly shares the operator's spectrum, so it must stay clear of poles.
        offset, scale, power = self.equivalent.shift + shift, self._scale, self.equivalent.power
        least = self.stiffness * sum(own[0] for own in self.values) ** power
        real = offset.real if offset.imag and abs(offset) > least else max(offset.real, 0)
        first, *others = ((own / scale).astype(self._precision) for own in self.values)
        later = reduce(np.add.outer, others, np.zeros((), first.dtype)).ravel()
        spectrum = np.add.outer(first, later[own_share(len(later), comm)])
        if power != 1:
            spectrum **= power
        unit = self.stiffness * scale**power
        spectrum += float(real / unit)
        if not shift.imag:
            return (1 / self.stiffness / spectrum)[None]
        inverse = 1 / self.stiffness / (spectrum + 1j * float(shift.imag / unit))
        return np.stack([inverse.real, inverse.imag])

    def solve(self, stack: Array, inverse: Array, comm: Communicator) -> Array:
        """The `inverse` spectrum's operator times a stack, in its precision. Collective."""
        first, *others = (own.astype(inverse.dtype) for own in self.vectors)
        inside = np.asarray(first[own_share(len(first), comm)].any(axis=1))
        rows = _on_rows(inside, stack.astype(inverse.dtype, copy=False), [x.T for x in others])
        modes = multiply_mode(to_columns(rows, len(first), comm), first.T, 1)
        if len(inverse) == 1:
            modes *= inverse
        else:
            (a, b), (c, d) = np.split(modes, 2), inverse
            modes = np.concatenate([a * c - b * d, a * d + b * c])
        rows = to_rows(multiply_mode(modes, first, 1), rows.shape[2:], comm)
        return _on_rows(inside, rows, others)

    @property
    def _scale(self) -> float:
        stencils = self.equivalent.stencils
        return float(
            sum((s.conductance * s.axis.link_lengths).max() / s.axis.extent**2 for s in stencils)
        )

    @property
    def _precision(self) -> type[np.floating]:
        """Single precision is twice as fast, and is enough to precondition all but long axes."""
        longest = max(axis.resolution for axis in self.equivalent.grid)
        return np.float32 if longest**2 < _SINGLE_PRECISION_RANGE else np.float64


def _on_rows(inside: Array, stack: Array, matrices: Sequence[Array]) -> Array:
    """Matrices along the later modes, for the rows `inside` a patch. The others become zero."""
    if inside.all():
        return multiply_stack(stack, [None, *matrices])
    product = np.zeros((*stack.shape[:2], *map(len, matrices)), stack.dtype)
    product[:, inside] = multiply_stack(stack.compress(inside, axis=1), [None, *matrices])
    return product


def patches_of(
    equivalent: Equivalent, layout: Layout, bases: Sequence[LocalBasis], comm: Communicator
) -> list[Patch]:
    """Collective."""
    choices = {(m, own.tobytes()): own for _, patch in layout for m, own in enumerate(patch)}
    tasks = [partial(_eigenpairs, bases[mode], own) for (mode, _), own in choices.items()]
    pairs = dict(zip(choices, comm.share(tasks), strict=True))
    return [
        Patch(
            equivalent,
            stiffness,
            *zip(*(pairs[m, own.tobytes()] for m, own in enumerate(patch)), strict=True),
        )
        for stiffness, patch in layout
    ]


def layout_of(equivalent: Equivalent) -> Layout:
    cells, rings = equivalent.stiffness, [stencil.periodic for stencil in equivalent.stencils]
    layout: Layout = []
    best = cells.max()
    while best > 0:
        patches = cover((cells > 0) & (cells <= best), rings)
        if layout and len(patches) > _MOST_PATCHES:
            break
        poorer = cells.max(where=cells < min(best, 1) / _CLASS_RATIO, initial=0)
        typical = np.clip(1, cells.min(where=cells > poorer, initial=best), best)
        layout += [(float(typical), patch) for patch in patches]
        best = poorer
    return layout


def _eigenpairs(basis: LocalBasis, intervals: Array) -> tuple[Array, Array]:
    chosen = intervals[basis.owners]
    values, own = basis.modes.eigenpairs(chosen=chosen)
    vectors = np.zeros((len(chosen), len(values)))
    vectors[chosen] = own
    return values, vectors


def cover(free: Array, rings: Sequence[bool]) -> list[list[Array]]:
    """Choices of intervals on each axis, whose products lie in `free`.

    Every free block of up to two cells along each axis lies in one of them, so that they overlap.
    """
    orders = [np.arange(n + ring) % n for n, ring in zip(free.shape, rings, strict=True)]
    patches: list[list[Array]] = []
    windows = itertools.product(*([2, 1] if len(order) > 1 else [1] for order in orders))
    for window in sorted(windows, key=sum, reverse=True):
        blocks = sliding_window_view(free[np.ix_(*orders)], window)
        wanted = np.asarray(blocks.all(axis=tuple(range(-free.ndim, 0))))
        for number in itertools.count():
            if number == len(patches):
                if not wanted.any():
                    break
                corner = np.unravel_index(np.argmax(wanted), wanted.shape)
                seed = [
                    order[i : i + w] for order, i, w in zip(orders, corner, window, strict=True)
                ]
                patches.append(_largest_product(free, seed))
            sides = zip(patches[number], orders, window, strict=True)
            inside = [sliding_window_view(own[order], w).all(axis=1) for own, order, w in sides]
            wanted[np.ix_(*inside)] = False
    return patches


def _largest_product(free: Array, seed: Sequence[Array]) -> list[Array]:
    """Grown from the `seed` intervals, by the nearest one that fits on each axis in turn."""
    chosen = [np.isin(np.arange(n), own) for n, own in zip(free.shape, seed, strict=True)]
    growing = [*range(free.ndim)]
    while growing:
        mode = growing.pop(0)
        across = [np.ones(len(own), bool) if m == mode else own for m, own in enumerate(chosen)]
        fits = np.moveaxis(free[np.ix_(*across)], mode, 0).reshape(free.shape[mode], -1).all(axis=1)
        if len(candidates := np.flatnonzero(fits & ~chosen[mode])):
            chosen[mode][candidates[np.argmin(np.abs(candidates - seed[mode].mean()))]] = True
            growing.append(mode)
    return chosen
