"""Splitting the panels of the rules where their errors are."""

import math
from collections.abc import Sequence
from itertools import zip_longest

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.grid import Grid, PanelAxis, panels_of
from fracmpi.axes.panel_rule import AnyRule, PanelRule
from fracmpi.axes.quadrature import Rule
from fracmpi.control.newton.quadrature_error import AxisMajorant, unresolved
from fracmpi.tensors.linalg import norm

MOST_NODES = 2**30
_LONGEST = 2**22  # nodes on one axis, where only rounding errors could still ask for more
_FIRST_PANELS = 10
WHOLE_GRID = 2**16  # points, which cost less to evaluate than to choose nodes for
_ORDER = 2.5  # of the error that a kink causes, in the panel's length
_MOST_PARTS = 6
_NEARLY_ALL = 0.7  # a rule with this share of its axis's points takes the rest


def first_rules(lengths: Sequence[Sequence[int]], grid: Grid) -> list[AnyRule]:
    """A coarse rule for each mode, whose intervals have so many points. Space is on the `grid`."""
    shape = [*map(sum, lengths)]
    if math.prod(shape) <= WHOLE_GRID and not panels_of(grid):
        return [*map(Rule.of_points, shape)]
    return [
        PanelRule.of(axis, own, _FIRST_PANELS)
        if isinstance(axis, PanelAxis)
        else Rule.of(own, _FIRST_PANELS)
        for own, axis in zip_longest(lengths, grid)
    ]


def split_for(rules: Sequence[AnyRule], errors: Sequence[Array], allowed: float) -> list[AnyRule]:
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


def resolving(rule: AnyRule, details: Array, majorant: AxisMajorant, allowed: float) -> AnyRule:
    """The rule, with its worst panels halved until it leaves at most `allowed` unresolved."""
    while norm(errors := unresolved(rule, details, majorant)) > allowed and rule.size < _LONGEST:
        rule = rule.split(1 + (errors >= errors.max() / 3))
    return _completed(rule)


def around(rule: AnyRule, index: float) -> AnyRule:
    """The rule, with the panel of one point split finely."""
    holds = np.arange(len(rule.lengths)) == rule.holding(index)
    return rule.split(np.where(holds, _MOST_PARTS, 1))


def count_nodes(rules: Sequence[AnyRule]) -> int:
    return math.prod(rule.size for rule in rules)


def _completed(rule: AnyRule) -> AnyRule:
    if isinstance(rule, Rule) and rule.size > _NEARLY_ALL * rule.edges[-1]:
        return Rule.of_points(int(rule.edges[-1]))
    return rule
