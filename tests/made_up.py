"""Results with random fields, for tests of what happens after a solve."""

import math
import string
from dataclasses import replace

import numpy as np

from fracmpi.axes.grid import space_of
from fracmpi.axes.panels import Panels
from fracmpi.parallel.job import Iteration
from fracmpi.results.result import Field, Result, Spread, Usage
from fracmpi.settings.geometry import indices_of, modes_of
from fracmpi.settings.loading import load_case
from fracmpi.tensors.projected import Projected
from fracmpi.tensors.tucker import Tucker

DOMAIN = [[-1.0, 2.0], [0.5, 1.5], [0.0, 4.0], [1.0, 3.0]]
RANKS = (3, 4, 2, 2)


def made_up_result(shape=(11, 7, 9), **sections) -> Result:
    """A result on an asymmetric box. `sections` replace those of its input."""
    dimension, rng = len(shape), np.random.default_rng(0)
    document = {
        "grid": {"n": list(shape), "domain": DOMAIN[:dimension]},
        "problem": {"alpha": 0.5, "gamma": 0.01},
        "target": [{"kind": "gaussian", "center": [1.0] * dimension, "width": 0.3}],
    }
    case = load_case(document | sections)
    points = tuple(axis.points for axis in modes_of(case))
    shape, ranks = [*map(len, points)], RANKS[: len(points)]

    def random_field():
        factors = tuple(rng.normal(size=(r, n)).T for n, r in zip(shape, ranks, strict=True))
        return Field(Tucker(rng.normal(size=ranks), factors), points)

    if case.problem.kind == "equation":
        fields, norms = {"solution": random_field(), "target": random_field()}, [math.nan] * 3
    else:
        fields = {name: random_field() for name in ("control", "state", "target")}
        fields["adjoint"] = Field(fields["control"].tensor.scaled(0.01), points)
        if case.has_bounds:
            fields["control"] = Field(_projected(fields["control"].tensor, case), points)
        norms = [0.125, 0.4, 3.0]
    history = (
        Iteration(1, 1e-3, math.nan, math.nan, ranks, 0.25),
        Iteration(2, 1e-7, 2e-7, 3e-7, ranks, 0.5),
    )
    phases = {"target": Spread(1.0, 2.0, 3.0), "iterate": Spread(0.25, 0.5, 0.75)}
    usage = Usage(3, phases, Spread(1e8, 2e8, 3e9), Spread(10.0, 2e3, 3e3))
    return Result(case, "converged", "", 3e-7, 2, *norms, 1.5, fields, history, usage)


def polynomial_result(kink=0.5, order=3, **sections) -> Result:
    """A result in 2D without a grid. Each field is `|x - kink| y^2`, times `t` if there is time.

    The control is that function put through any constant bounds and sparsity.
    """
    on_grid = made_up_result((3, 3))
    document = {"grid": {"domain": DOMAIN[:2]}, "problem": {"alpha": 0.5, "gamma": 0.01}}
    case = load_case(document | sections)
    (left, right), (bottom, top) = case.grid.domain
    panels = (
        Panels(np.array([left, left + 1e-12, kink, kink + 0.01, right]), order),
        Panels(np.array([bottom, 0.6, top]), order + 1),
    )
    x, y, *t = points = tuple(axis.points for axis in modes_of(case, panels))
    factors = tuple(own[:, None] for own in (abs(x - kink), y**2, *t))
    tensor = Tucker(np.ones([1] * len(points)), factors)
    fields = dict.fromkeys(on_grid.fields, Field(tensor, points))
    if case.has_bounds:
        fields["control"] = Field(_projected(tensor, case, panels), points)
    return replace(on_grid, case=case, fields=fields, panels=panels, history=())


def _projected(argument, case, panels=()):
    """With constant bounds, and zero outside a control region of one box."""
    modes, problem = modes_of(case, panels), case.problem
    inside = [np.ones((axis.n, 1)) for axis in modes]
    for region in case.control_region:
        for own, side in zip(inside, indices_of(region, space_of(modes)), strict=False):
            own[: side.start] = own[side.stop :] = 0
    lower, upper = (
        None if bound is None else Tucker(np.full([1] * len(modes), bound), tuple(inside))
        for bound in (problem.lower, problem.upper)
    )
    confined = Tucker(argument.core, tuple(map(np.multiply, argument.factors, inside)))
    return Projected(confined, lower, upper, problem.sparsity / problem.gamma)


def expand(core, factors):
    """Every entry of a Tucker tensor, by the formula of the file's layout."""
    inner, outer = string.ascii_lowercase[: len(factors)], string.ascii_uppercase[: len(factors)]
    operands = ",".join(i + a for i, a in zip(outer, inner, strict=True))
    return np.einsum(f"{inner},{operands}->{outer}", core, *factors)


def dense(field):
    if not isinstance(law := field.tensor, Projected):
        return expand(field.core, field.factors)
    argument = expand(law.argument.core, law.argument.factors)
    lower = expand(law.lower.core, law.lower.factors) if law.lower else -np.inf
    upper = expand(law.upper.core, law.upper.factors) if law.upper else np.inf
    return np.clip(np.sign(argument) * np.maximum(abs(argument) - law.threshold, 0), lower, upper)
