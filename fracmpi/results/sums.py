"""Sums of a projected tensor's values or squares: over its points, or by adaptive quadrature.

Along a mode that has panels, the sum is the integral of the clipped polynomials, whose kinks lie
between the nodes.
"""

import math
import warnings
from collections.abc import Sequence
from functools import partial

import numpy as np

from fracmpi.arrays import Array, Function
from fracmpi.axes.grid_panels import GridPanels
from fracmpi.axes.panels import Panels
from fracmpi.axes.rule import Rule
from fracmpi.tensors.linalg import contract_others, multiply_modes, norm, triangular_factor, unfold
from fracmpi.tensors.projected import Projected
from fracmpi.tensors.some_entries import boxes, on_rows, parts_of, with_factors
from fracmpi.tensors.tucker import Tucker

MOST_VISITED, MOST_NODES = 2**27, 2**29
ACCURACY = 1e-5  # relative to the sum of the terms' absolute values

_FIRST_PANELS = 8
_FIRST_PIECES = 1024, 128, 16, 8  # by dimension, so that a kink can hide in little of an axis
_RESOLVED = 1e-3  # what the first rules' cubics may miss of a part, relative to its norm
_MOST_JUMPS = 32
_SLAB_ENTRIES = 2**18


def sum_of_values(tensor: Projected, panels: Sequence[Panels] = ()) -> float:
    """The sum: exact on a grid of up to `MOST_VISITED` points, else to `ACCURACY` or it warns."""
    total, error = _sum(tensor, np.positive, panels)
    if error > ACCURACY:
        message = f"this integral's error may be {error:.0e} of the integral of the absolute value"
        warnings.warn(message, RuntimeWarning, stacklevel=4)
    return total


def sum_of_squares(tensor: Projected, panels: Sequence[Panels] = ()) -> float:
    """The sum of the squares, as accurate as `sum_of_values`. Any warning is about its root."""
    total, error = _sum(tensor, np.square, panels)
    if error / 2 > ACCURACY:
        message = f"this norm's relative error may be {error / 2:.0e}"
        warnings.warn(message, RuntimeWarning, stacklevel=4)
    return total


def _sum(tensor: Projected, term: Function, panels: Sequence[Panels]) -> tuple[float, float]:
    """The sum of `term(values)`, and its error relative to a sum in which nothing cancels.

    A panel's error is taken to be what halving it changes, and the worst ones are halved.
    """
    axes = [*panels, *map(GridPanels.of_points, tensor.shape[len(panels) :])]
    if math.prod(tensor.shape) <= MOST_VISITED and not panels:
        return float(_by_node(tensor, term, [Rule(x, x.edges) for x in axes])[0].sum()), 0.0
    rules = [_first_pieces(own, _FIRST_PIECES[len(panels) - 1]) for own in panels]
    rules += [_first_rule(tensor, mode, axes[mode]) for mode in range(len(panels), len(axes))]
    while True:
        sums = _by_node(tensor, term, rules)
        changes = [_on_halving(tensor, term, rules, mode, own) for mode, own in enumerate(sums)]
        total = float(sums[0].sum() + sum(change.sum() for change in changes))
        errors = [*map(np.abs, changes)]
        size = total if term is np.square else _by_node(tensor, np.abs, rules)[0].sum()
        error = sum(each.sum() for each in errors)
        mean = error / sum(map(len, errors))
        rules = [rule.split(1 + (own > mean / 2)) for rule, own in zip(rules, errors, strict=True)]
        if error <= ACCURACY * size or math.prod(rule.size for rule in rules) > MOST_NODES:
            return total, error / (max(size, error) or 1.0)


def _by_node(tensor: Projected, term: Function, rules: Sequence[Rule]) -> list[Array]:
    """For each mode, what each of its nodes adds to the sum."""
    nodal = with_factors(tensor, [partial(x.cubics.projected, source=x.axis) for x in rules])
    sums = [np.zeros(n) for n in nodal.shape]
    for box in boxes(nodal.shape, _SLAB_ENTRIES):
        values = term(on_rows(nodal, box).full())
        weights = [rule.cubics.weights[None, side] for rule, side in zip(rules, box, strict=True)]
        for own, side, rest in zip(sums, box, contract_others(values, weights), strict=True):
            own[side] += rest[0]
    return [own * rule.cubics.weights for own, rule in zip(sums, rules, strict=True)]


def _on_halving(
    tensor: Projected, term: Function, rules: Sequence[Rule], mode: int, sums: Array
) -> Array:
    """How each panel's part of the sum changes, when all those of `mode` are halved."""
    rule, finer = rules[mode], rules[mode].split(2)
    if rule.cubics.is_grid:
        return np.zeros(len(rule.lengths))
    finer_sums = _by_node(tensor, term, [*rules[:mode], finer, *rules[mode + 1 :]])[mode]
    halves = np.searchsorted(finer.edges, rule.edges[:-1])
    return np.add.reduceat(_by_panel(finer, finer_sums), halves) - _by_panel(rule, sums)


def _by_panel(rule: Rule, by_node: Array) -> Array:
    return np.add.reduceat(by_node, rule.cubics.offsets[:-1])


def _first_pieces(panels: Panels, count: int) -> Rule:
    """The panels, split so that none is longer than the axis over `count`."""
    return Rule.of(panels, [panels.order] * panels.count, count)


def _first_rule(tensor: Projected, mode: int, axis: Panels) -> Rule:
    """Panels that end at the sides of regions, and that see every part however narrow it is."""
    parts = parts_of(tensor).values()
    vanishing = np.hstack([part.factors[mode] == 0 for part in parts])
    jumps = np.flatnonzero((vanishing[1:] != vanishing[:-1]).any(axis=1)) + 1
    ends = [0, *(jumps if len(jumps) <= _MOST_JUMPS else ()), len(vanishing)]
    rule = Rule.of(axis, np.diff(ends).tolist(), _FIRST_PANELS)
    fibres = np.hstack([_unit_fibres(part, mode) for part in parts])
    while (unresolved := rule.surplus(fibres) > _RESOLVED).any():
        rule = rule.split(1 + unresolved)
    return rule


def _unit_fibres(tensor: Tucker, mode: int) -> Array:
    """A few columns of norm 1 in all, which stand for the fibres along `mode`."""
    roots = [*map(triangular_factor, tensor.factors)]
    roots[mode] = np.eye(tensor.ranks[mode])
    mixing = triangular_factor(unfold(multiply_modes(tensor.core, roots), mode).T)
    fibres = tensor.factors[mode] @ mixing.T
    return fibres / (norm(fibres) or 1.0)
