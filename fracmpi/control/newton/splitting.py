"""Splitting the panels of the rules where their errors are."""

import math
from collections.abc import Sequence

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.grid import Grid, panels_on
from fracmpi.axes.grid_panels import GridPanels
from fracmpi.axes.rule import Rule
from fracmpi.control.newton.quadrature_error import AxisMajorant, unresolved
from fracmpi.tensors.linalg import norm, unfold
from fracmpi.tensors.projected import compact
from fracmpi.tensors.tucker import Tucker

MOST_NODES = 2**30
_LONGEST = 2**22  # nodes on one axis, where only rounding errors could still ask for more
_FIRST_PANELS = 10
WHOLE_GRID = 2**16  # points, which cost less to evaluate than to choose nodes for
_ORDER = 2.5  # of the error that a kink causes, in the panel's length
_MOST_PARTS = 6
_DEEPEST_DIP = 1e-2  # of the largest control that the data could cause. Less takes more nodes
_BENT = 0.2  # a logarithm's coefficients, in a panel that is as long as it is far from a zero
_MOST_FOR_DIPS = 2**23  # nodes, at all of which a bound is evaluated
_NEARLY_ALL = 0.7  # a rule with this share of its axis's points takes the rest


def first_rules(lengths: Sequence[Sequence[int]], grid: Grid) -> list[Rule]:
    """A coarse rule for each mode, whose intervals have so many points. Space is on the `grid`."""
    axes = [
        *map(panels_on, grid),
        *(GridPanels.of_points(sum(own)) for own in lengths[len(grid) :]),
    ]
    if math.prod(axis.size for axis in axes) <= WHOLE_GRID and all(axis.is_grid for axis in axes):
        return [Rule(axis, axis.edges) for axis in axes]
    return [Rule.of(axis, own, _FIRST_PANELS) for axis, own in zip(axes, lengths, strict=True)]


def near_dips(rules: Sequence[Rule], bound: Tucker, size: float) -> list[Rule]:
    """Rules that are fine wherever a large `bound` comes within reach of a control of that `size`.

    Cubics may hold such a bound exactly, and yet it may act only between their nodes. Its logarithm
    shows such a place from afar.
    """
    while True:
        nodal = compact(Tucker(bound.core, tuple(map(Rule.at_nodes, rules, bound.factors))))
        if math.prod(nodal.shape) > _MOST_FOR_DIPS or np.abs(values := nodal.full()).max() <= size:
            return [*rules]
        logarithms, finer = np.arcsinh(values / (_DEEPEST_DIP * size)), [*rules]
        for mode in np.flatnonzero(np.array(nodal.shape) > 1).tolist():
            bends = rules[mode].cubics.coefficients(unfold(logarithms, mode))[:, 2:]
            finer[mode] = rules[mode].split(1 + (np.abs(bends).max(axis=(1, 2)) > _BENT))
        if count_nodes(finer) == count_nodes(rules):
            return finer
        rules = finer


def split_for(rules: Sequence[Rule], errors: Sequence[Array], allowed: float) -> list[Rule]:
    """Rules whose `errors`, one per panel, should fall to `allowed` in root sum of squares.

    For a given error, the fewest panels are added if each is split by a power of its own.
    """
    every = np.concatenate(errors)
    if norm(every) <= allowed:
        return [*rules]
    need = (every / every.max()) ** (2 / (2 * _ORDER + 1))
    for scale in np.geomspace(1, 4 * _MOST_PARTS, 128):
        parts = np.clip(np.round(scale * need), 1, _MOST_PARTS).astype(int)
        if norm(every / parts**_ORDER) <= allowed:
            break
    own_parts = np.split(parts, np.cumsum([*map(len, errors)])[:-1])
    return [_completed(rule.split(own)) for rule, own in zip(rules, own_parts, strict=True)]


def resolving(rule: Rule, details: Array, majorant: AxisMajorant, allowed: float) -> Rule:
    """The rule, with its worst panels halved until it leaves at most `allowed` unresolved."""
    while norm(errors := unresolved(rule, details, majorant)) > allowed and rule.size < _LONGEST:
        rule = rule.split(1 + (errors >= errors.max() / 3))
    return _completed(rule)


def around(rule: Rule, index: float) -> Rule:
    """The rule, with the panel of one point split finely."""
    holds = np.arange(len(rule.lengths)) == rule.panel_of(index)
    return rule.split(np.where(holds, _MOST_PARTS, 1))


def count_nodes(rules: Sequence[Rule]) -> int:
    return math.prod(rule.size for rule in rules)


def _completed(rule: Rule) -> Rule:
    if isinstance(rule.axis, GridPanels) and rule.size > _NEARLY_ALL * rule.edges[-1]:
        return Rule(rule.axis, np.arange(rule.edges[-1] + 1))
    return rule
