"""The admissible control nearest to `beta p / gamma`, on dense arrays over some `Line`s.

Each kind returns the control and its derivative. Nothing here is collective.
"""

from collections.abc import Callable, Sequence

from fracmpi.arrays import Array, Function
from fracmpi.settings.case import Case
from fracmpi.verification.krylov import conjugate_gradients
from fracmpi.verification.law import Law, slabs
from fracmpi.verification.lines import Line, Masses
from fracmpi.verification.subgrid import interpolation
from fracmpi.verification.window import along

Projection = Callable[[Array], tuple[Array, Function]]


def onto_region(mask: Array, masses: Masses) -> Projection:
    """Without bounds. For elements, the nearest array is not the masked one."""

    def nearest(argument: Array) -> Array:
        if not masses or mask.all():
            return mask * argument
        return conjugate_gradients(
            lambda u: mask * masses.times(u),
            lambda load: mask * masses.solve(load),
            mask * masses.times(argument),
            1e-14,
        )

    return lambda argument: (nearest(argument), nearest)


class WithinBounds:
    """The law is applied at the lines' nodes, and interpolated between them.

    If it changes no value there, the `unbounded` projection is taken, which is exact.
    """

    def __init__(self, case: Case, lines: Sequence[Line], unbounded: Projection) -> None:
        self._unbounded, self._shrinks = unbounded, bool(case.problem.sparsity)
        self._law, self._nodes = Law(case), [line.nodes for line in lines]
        self._there, self._back = dict[int, Array](), dict[int, Array]()
        for mode, (line, nodes) in enumerate(zip(lines, self._nodes, strict=True)):
            if line.space.size < line.axis.n:
                spread = interpolation(nodes, line.axis.n, line.cuts)
                self._there[mode] = line.space.at(nodes)
                self._back[mode] = line.space.columns.T @ (line.space.whole.basis.T @ spread)

    def __call__(self, argument: Array) -> tuple[Array, Function]:
        slopes, changed = list[Array](), self._shrinks

        def control(values: Array, indices: Sequence[Array]) -> Array:
            nonlocal changed
            values, free = self._law.control(values, indices)
            slopes.append(free)
            changed = changed or bool((self._law.inside(indices) & ~free).any())
            return values

        def derivative(change: Array) -> Array:
            each = iter(slopes)
            return self._at_nodes(change, lambda values, _: values * next(each))

        projected = self._at_nodes(argument, control)
        return (projected, derivative) if changed else self._unbounded(argument)

    def _at_nodes(self, array: Array, change: Callable[[Array, Sequence[Array]], Array]) -> Array:
        first, last = ({0: own[0]} if 0 in own else {} for own in (self._there, self._back))
        there = {mode: matrix for mode, matrix in self._there.items() if mode}
        back = {mode: matrix for mode, matrix in reversed(self._back.items()) if mode}
        planes = along(array, first) if first else array.copy()
        for rows, indices in slabs(self._nodes):
            planes[rows] = along(change(along(planes[rows], there), indices), back)
        return along(planes, last)
