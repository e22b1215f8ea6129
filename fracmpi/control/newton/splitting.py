"""Splitting the panels of the rules where their errors are."""

import math
from collections.abc import Sequence

import numpy as np

from fracmpi.arrays import Array
from fracmpi.axes.quadrature import Rule
from fracmpi.control.newton.quadrature_error import AxisMajorant, unresolved
from fracmpi.tensors.linalg import norm

MOST_NODES = 2**30
_FIRST_PANELS = 10
WHOLE_GRID = 2**16  # points, which cost less to evaluate than to choose nodes for
_ORDER = 2.5  # of the error that a kink causes, in the panel's length
_MOST_PARTS = 6
_NEARLY_ALL = 0.7  # a rule with this share of its axis's points takes the rest


def first_rules(lengths: Sequence[Sequence[int]]) -> list[Rule]:
    """A coarse rule for each axis, whose intervals have these `lengths`."""
    shape = [*map(sum, lengths)]
    if math.prod(shape) <= WHOLE_GRID:
        return [*map(Rule.of_points, shape)]
    return [Rule.of(own, _FIRST_PANELS) for own in lengths]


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
    while norm(errors := unresolved(rule, details, majorant)) > allowed:
        rule = rule.split(1 + (errors >= errors.max() / 3))
    return _completed(rule)


def around(rule: Rule, index: int) -> Rule:
    """The rule, with the panel of one point split finely."""
    holds = (rule.edges[:-1] <= index) & (index < rule.edges[1:])
    return rule.split(np.where(holds, _MOST_PARTS, 1))


def count_nodes(rules: Sequence[Rule]) -> int:
    return math.prod(rule.size for rule in rules)


def _completed(rule: Rule) -> Rule:
    n = int(rule.edges[-1])
    return Rule.of_points(n) if rule.size > _NEARLY_ALL * n else rule
