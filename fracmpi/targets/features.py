"""The places along each axis that a mesh must know of before it samples an input's data."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from fracmpi.axes.grid import Grid, space_of
from fracmpi.errors import InputError
from fracmpi.parallel.communicator import Communicator
from fracmpi.settings.case import Case
from fracmpi.settings.data_formulas import bound_formulas, face_formula
from fracmpi.settings.entries import BoxTarget, GaussianTarget, UnionTarget
from fracmpi.settings.formula import AXIS_NAMES, Formula
from fracmpi.settings.section import Region
from fracmpi.targets.datum import Datum
from fracmpi.targets.finding.places import Features, faces_of
from fracmpi.targets.finding.search import Search, features_of_factor, named_axes

_MOST_PLACES = 2**14  # along one axis
_THINNEST = 1e-10  # of the largest coordinate


def features_of(case: Case, data: Sequence[Datum], comm: Communicator) -> list[Features]:
    """Each axis's features, from the input and from its `data` on any mesh. Collective."""

    def gathered() -> list[Features]:
        _refuse_thin(case)
        summands = (summand for datum in data for _, weight, summand in datum.summands if weight)
        each = [*_of_problem(case, space_of(data[0].grid)), *(own.features() for own in summands)]
        found = [
            Features.joined(own[mode] for own in each if own) for mode in range(case.dimension)
        ]
        for name, own, (lower, upper) in zip(AXIS_NAMES, found, case.grid.domain, strict=False):
            if (count := np.sum((lower < own.knots) & (own.knots < upper))) > _MOST_PLACES:
                raise InputError(
                    f"the data have {count:,} points or narrow features along {name}, and a mesh "
                    f"can follow only {_MOST_PLACES:,}; use coarser data, or set grid.n"
                )
        return found

    return comm.on_root(gathered)


def _refuse_thin(case: Case) -> None:
    """Refuse a box or a Gaussian whose sides double precision cannot place."""
    scales = np.abs(case.grid.domain).max(axis=1)
    for key, entry in case.entries.items():
        boxes = entry.boxes if isinstance(entry, UnionTarget) else [entry]
        widths = [np.subtract(x.upper, x.lower) for x in boxes if isinstance(x, Region | BoxTarget)]
        widths += [np.array(entry.width)] if isinstance(entry, GaussianTarget) else []
        if entry.weight and any(np.any((own > 0) & (own < _THINNEST * scales)) for own in widths):
            raise InputError(
                f"{key} is thinner than {_THINNEST:g} of its coordinates, which no mesh can "
                "resolve; widen it, and lower its weight"
            )


def _of_problem(case: Case, grid: Grid) -> Iterator[Sequence[Features]]:
    """The features of the boxes, and of all the formulas that are not entries."""
    axes, operator = named_axes(grid), case.operator
    yield faces_of(case.boxes, len(grid))
    yield [
        features_of_factor(str(own), f"operator.coefficients[{mode}]", grid[mode])
        for mode, own in enumerate(operator.coefficients)
    ]
    for formula in (
        Formula(str(operator.conductivity), [*axes], "operator.conductivity"),
        *(face_formula(face, case) for face in case.face if face.value),
        *bound_formulas(case).values(),
    ):
        yield Search.of_formula(formula, axes).features
    # Only nodes ask what the bounds allow, so some must lie wherever one passes zero or the other.
    for first, second in combinations([*bound_formulas(case).values(), Formula("0", [])], 2):
        if first.names or second.names:
            found = Search.of_formula(first.or_larger(second), axes).features
            yield [own.as_knots() for own in found]
