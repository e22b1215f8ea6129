"""Seeded random problems without a grid, and how each fares against `reference_continuum.py`.

`python tests/random_cases.py FIRST LAST FAMILY` tries a range of seeds from one of `FAMILIES`.
`python tests/random_continuum.py FIRST LAST FAMILY` solves only with the reference, and prints its
doubt and its time.
"""

import sys
import time
from collections import Counter
from dataclasses import dataclass

import numpy as np
import reference_continuum
from cases import box
from random_bounds import pairs_of_bounds
from random_media import CONDUCTIVITIES
from random_parts import FUNCTIONS, is_held, random_entry, random_faces, random_operator
from random_time import PROFILES
from reference_input import Input

import fracmpi

ALPHAS = [0.1, 0.25, 0.5, 0.5, 0.75, 1]
# The tolerance over the doubt that the reference must reach. Its error is about a tenth of that.
MARGIN = 2.5


class Boxes:
    """Draws boxes from a few planes, since the reference's cost grows with their number."""

    def __init__(self, random, d, planes):
        self.random, self.d = random, d
        inner = (np.arange(planes) + random.uniform(0.1, 0.9, (d, planes))) / planes
        self.planes = np.pad(inner.round(random.choice([2, 8])), ((0, 0), (1, 1)))
        self.planes[:, -1] = 1

    def draw(self, **more):
        """A box that may reach the boundary, but is not the whole domain."""
        while True:
            sides = np.sort([self.random.choice(own, 2, replace=False) for own in self.planes])
            if np.diff(sides).min() < 1:
                return box(*sides.T.tolist(), **more)

    def some(self):
        return [self.draw() for _ in range(self.random.choice([1, 1, 2, 3]))]

    def entries(self, *counts):
        entries = [random_entry(self.random, self.d) for _ in range(self.random.choice(counts))]
        for entry in entries:
            if entry["kind"] == "box":
                entry |= self.draw()
            elif entry["kind"] == "union":
                entry["boxes"] = self.some()
        return entries


def random_continuous(seed):
    """A separable operator. Two in five have regions, and three in ten have time."""
    random = np.random.default_rng([seed, 23])
    d, style, in_time = random.choice([1, 2], p=[0.4, 0.6]), random.random(), random.random() < 0.3
    boxes = Boxes(random, d, planes=2 if d == 2 else 4)
    regions = style < 0.4
    digits = (6 if regions else 8) - (d == 2 and in_time) * (1 if regions else 2)
    case = _data(boxes, digits)
    _add_operator(random, case)
    if in_time:
        _add_time(boxes, case, most=30 if d == 1 else 3 if regions else 5)
    if style > 0.7:
        case["problem"] |= {"kind": "equation", "function": str(random.choice(FUNCTIONS[:3]))}
    if regions:
        _add_regions(boxes, case)
    _set_gamma(random, case, decades=2 if regions and d == 2 else 5)
    return case


def random_medium(seed):
    """One, two or all of a conductivity formula, inclusions and holes."""
    random = np.random.default_rng([seed, 24])
    d, style = random.choice([1, 2], p=[0.35, 0.65]), random.random()
    boxes = Boxes(random, d, planes=random.choice([1, 2]) if d == 2 else 4)
    case = _data(boxes, digits=4)
    if d == 2 and case["problem"]["alpha"] < 0.4:  # the reference's limit
        boxes = Boxes(random, d, planes=1)
        case |= {"target": boxes.entries(1, 2), "source": boxes.entries(0, 0, 1)}
    _add_operator(random, case)
    _add_medium(boxes, case)
    if (random.random() < 0.3) if d == 1 else (style > 0.9):
        _add_time(boxes, case, most=12 if d == 1 else 3)
    if style > 0.6:
        case["problem"] |= {"kind": "equation", "function": str(random.choice(FUNCTIONS[:3]))}
    elif style < (0.3 if d == 1 else 0.2 * (case["problem"]["alpha"] > 0.4)):
        _add_regions(boxes, case)
    _set_gamma(random, case, decades=3 if d == 1 else 1 if Input(case).has_regions else 2)
    return case


def _add_medium(boxes, case):
    random, letters = boxes.random, "xy"[: boxes.d]
    kinds = [(1, 0, 0), (0, 1, 0), (0, 0, 1), (0, 1, 1), (1, 1, 0), (1, 1, 1)]
    formula, inclusions, holes = random.choice(kinds, p=[0.15, 0.35, 0.25, 0.15, 0.05, 0.05])
    if formula:
        case["operator"]["conductivity"] = str(random.choice(CONDUCTIVITIES)).format(
            sum=" + ".join(letters),
            product="*".join(letters),
            distance=" + ".join(f"({x} - {random.random():.2f})**2" for x in letters),
        )
    if holes:
        _add_holes(boxes, case)
    if inclusions:
        case["inclusion"] = boxes.some()
        # Boxes that touch at a corner, with a contrast of 100, leave a field like r^0.13.
        decades = 2 if boxes.d == 1 or len(case["inclusion"]) + holes == 1 else 0.6
        for each in case["inclusion"]:
            share = random.choice([-1, 1, *random.uniform(-1, 1, 2)])
            each["conductivity"] = 10 ** float(decades * share)


def random_bounded(seed):
    """A bounded control. Some have regions or time, and in 1D a medium or the integral operator."""
    random = np.random.default_rng([seed, 25])
    d, style = random.choice([1, 2]), random.random()
    boxes = Boxes(random, d, planes=2 if d == 2 else 3)
    case = _data(boxes, digits=4)
    if d == 2 and case["problem"]["alpha"] < 0.4:  # the reference's limit
        case["solver"]["tolerance"] = max(case["solver"]["tolerance"], 2e-3)
    if d == 1 and style < 0.15:
        _add_integral(boxes, case)
    else:
        _add_operator(random, case)
    if d == 1 and style > 0.8:
        _add_medium(boxes, case)
    if random.random() < (0.25 if d == 1 else 0.08):
        _add_time(boxes, case, most=6 if d == 1 else 2)
    if random.random() < 0.4:
        _add_regions(boxes, case)
    _set_gamma(random, case, decades=3 if d == 1 else 1.3)
    _add_bounds(random, case)
    return case


def random_integral(seed):
    """The integral operator. In 2D the reference nests two iterations, so most are equations."""
    random = np.random.default_rng([seed, 26])
    d = random.choice([1, 2])
    boxes = Boxes(random, d, planes=random.choice([1, 2]) if d == 2 else 3)
    case = _data(boxes, digits=4)
    _add_integral(boxes, case)
    is_equation = random.random() < (0.3 if d == 1 else 0.7)
    if random.random() < (0.25 if d == 1 else 0.15 * is_equation):
        _add_time(boxes, case, most=12 if d == 1 else 3)
    if (d == 1 or is_equation) and random.random() < 0.25:
        _add_holes(boxes, case)
    if is_equation:
        case["problem"]["kind"] = "equation"
    elif random.random() < 0.4:
        _add_regions(boxes, case)
    _set_gamma(random, case, decades=3 if d == 1 else 1)
    return case


def random_with_disc(seed):
    """A disc. The reference's error falls like `nodes^-(1/2 + 2 alpha)`, so alpha is from 1/2."""
    random = np.random.default_rng([seed, 27])
    boxes = Boxes(random, 2, planes=1)
    case = _data(boxes, digits=4)
    case["problem"]["alpha"] = alpha = float(random.choice([0.5, 0.75, 1]))
    case["solver"]["tolerance"] = max(case["solver"]["tolerance"], 1e-3 * (alpha == 0.5))
    disc = {"center": random.uniform(0.2, 0.8, 2).tolist(), "radius": random.uniform(0.15, 0.4)}
    case[random.choice(["target", "target", "source"])].append({"kind": "ball", **disc})
    _add_operator(random, case)
    if random.random() < 0.4:
        case["problem"]["kind"] = "equation"
    elif random.random() < 0.3:
        _add_regions(boxes, case)
    _set_gamma(random, case, decades=1.5)
    return case


def _add_integral(boxes, case):
    random, case["operator"] = boxes.random, {"fractional": "integral"}
    case["problem"]["alpha"] = min(case["problem"]["alpha"], 0.9)
    if random.random() < 0.3:
        case["operator"]["coefficients"] = (10 ** random.uniform(-1, 1, boxes.d)).tolist()
    if random.random() < 0.3:
        case["operator"]["shift"] = 10 ** random.uniform(-1, 2)


def _add_holes(boxes, case):
    case["hole"] = boxes.some()[:2]
    while Input(case).kept([np.linspace(0.01, 0.99, 50)] * boxes.d).mean() < 0.2:
        case["hole"] = [boxes.draw()]


def _data(boxes, digits):
    random = boxes.random
    return {
        "grid": {"domain": [[0, 1]] * boxes.d},
        "problem": {
            "alpha": float(random.choice([*ALPHAS, random.uniform(0.1, 1)])),
            "beta": float(random.choice([1, 1, 0.2, 5])),
        },
        "target": boxes.entries(1, 2, 3),
        "source": boxes.entries(0, 0, 0, 1, 2),
        "solver": {"tolerance": 10 ** -float(min(random.uniform(2, digits + 1.5), digits))},
    }


def _add_operator(random, case):
    operator = random_operator(random, len(case["grid"]["domain"]))
    case["operator"] = {key: operator[key] for key in ("boundary", "coefficients")}
    if random.random() < 0.4:
        case["operator"]["coefficients"] = 1
    case["face"] = random_faces(random, operator["boundary"])
    if not is_held(case) or random.random() < 0.15:
        case["operator"]["shift"] = 10 ** random.uniform(-1, 1.5)


def _add_time(boxes, case, most):
    random = boxes.random
    end = float(random.choice([1, 1, 10 ** random.uniform(-2, 1)]))
    order = float(random.choice([1, 1, 0.5, random.uniform(0.1, 1)]))
    case["time"] = {"end": end, "steps": int(random.integers(1, most + 1)), "order": order}
    if random.random() < 0.3:
        case["time"]["observe"] = "final"
    case["initial"] = boxes.entries(0, 0, 1, 2)
    for entry in [*case["target"], *case["source"]]:
        if entry["kind"] == "formula" and random.random() < 0.6:
            entry["expression"] = f"exp(-20*(x - 0.5 - 0.3*sin(4*t/{end!r}))**2)"
        elif random.random() < 0.6:
            profiles = [profile for profile in PROFILES if "sin" not in profile]  # zero at the end
            entry["profile"] = str(random.choice(profiles)).format(s=f"(t/{end!r})")


def _add_regions(boxes, case):
    random, middles = boxes.random, [np.linspace(0.001, 0.999, 200)] * boxes.d
    keys = [["control"], ["observation"], ["control", "observation"]][min(random.integers(4), 2)]
    for key in keys:
        given = Input(case)
        kept = given.kept(middles)
        case[f"{key}_region"] = [x for x in boxes.some() if kept[given.box(x, middles)].any()]
    for region in case.get("observation_region", []):
        if random.random() < 0.3:
            region["weight"] = 10 ** random.uniform(-1, 1)


def _set_gamma(random, case, decades):
    """Set gamma for a condition number of up to `10**decades`, and at most `10**(12 alpha)`.

    The control has layers of width `condition**(-1/(4 alpha))`, which a mesh must resolve.
    """
    problem = case["problem"]
    if problem.get("kind") != "equation":
        everywhere = Input(_simplified(case) | {"control_region": []})
        gain = reference_continuum.Discretised(everywhere, 2).gain()
        problem["gamma"] = gain / 10 ** random.uniform(-0.5, min(decades, 12 * problem["alpha"]))


def _simplified(case):
    """The case with the spectral operator, which is cheaper and has a gain of the same size."""
    return case | {"operator": case["operator"] | {"fractional": "spectral"}}


def _add_bounds(random, case):
    """Add bounds that cut off some of the control that there would be without them."""
    rough = reference_continuum.Discretised(Input(_simplified(case)), 2)
    control = rough.solve().fields["control"].on(rough.points)
    size = np.sqrt(rough.dot(control, control) / (rough.dot(control != 0, control != 0) or 1) or 1)
    sign = -1 if (rough.volumes * control).sum() < 0 else 1
    near, far = (sign * size * np.sort(random.uniform(0.1, 1.5, 2))).tolist()
    choices = pairs_of_bounds(near, far, "x", rising="0.5 + x")
    bounds = zip(("lower", "upper"), choices[random.integers(len(choices))][::sign], strict=True)
    bounds = {key: value for key, value in bounds if value is not None}
    if random.random() < 0.3 or not bounds:
        bounds["sparsity"] = case["problem"]["gamma"] * abs(near) / 2
    case["problem"] |= bounds


FAMILIES = {
    "continuous": random_continuous,
    "continuous_media": random_medium,
    "continuous_bounds": random_bounded,
    "continuous_integral": random_integral,
    "continuous_discs": random_with_disc,
}


@dataclass
class Outcome:
    result: fracmpi.Result
    error: float  # the largest relative distance of a field from the reference's
    doubt: float  # of the reference
    objective_error: float  # relative, and zero for an equation

    @property
    def verdict(self):
        """It starts with BROKEN if the result states what the reference can refute."""
        result, tolerance = self.result, self.result.case.solver.tolerance
        if result.converged and self.error - self.doubt > tolerance:
            return "BROKEN, falsely converged"
        if self.error - self.doubt - 1e-11 > result.error_estimate < 1:
            return "BROKEN, estimate too low"
        if self.doubt > tolerance / MARGIN:
            return f"{result.status}, reference in doubt"
        return result.status + " though met" * (not result.converged and self.error <= tolerance)


def reference_for(case):
    """The reference solution. Where that is cheap, it is far more accurate than the tolerance."""
    given, accuracy = Input(case), case["solver"]["tolerance"] / MARGIN
    if len(given.domain) == 1:
        accuracy = min(accuracy / 2, 1e-6)
    elif given.has_medium or given.has_bounds or given.is_integral:
        return reference_continuum.solve(case, accuracy, tries=2)
    elif not given.has_discs:
        accuracy = min(accuracy / 2, 1e-4 if "time" in case else 1e-5)
    return reference_continuum.solve(case, accuracy)


def compare(case, comm=None):
    result, exact = fracmpi.solve(case, comm), reference_for(case)
    errors = []
    for name, field in exact.fields.items():
        panels = result.fields[name].measure.panels
        edges = [panels[axis].edges for axis in range(len(field.axes))]
        errors.append(field.distance(result.fields[name], edges))
    objective_error = abs(result.objective / exact.objective - 1) if exact.objective else 0
    return Outcome(result, max(errors), exact.doubt, objective_error)


def describe(case):
    problem = case["problem"]
    keys = [key for key in ("time", "face", "inclusion", "hole") if case.get(key)]
    keys += ["regions"] * Input(case).has_regions + ["bounds"] * Input(case).has_bounds
    kind = f"{len(case['grid']['domain'])}D {problem.get('kind', 'control')}"
    return ", ".join([kind, f"alpha {problem['alpha']:.2g}", *keys])


def report(seeds, family):
    """Prints a line for each seed, and tells whether any is broken."""
    counts = Counter()
    for seed in seeds:
        start, case = time.process_time(), FAMILIES[family](seed)
        try:
            outcome = compare(case)
        except Exception as error:
            verdict = "refused" if isinstance(error, fracmpi.InputError) else "BROKEN, raised"
            counts[verdict] += 1
            print(f"{seed} {verdict}: {error!r} ({describe(case)})", flush=True)
            continue
        counts[outcome.verdict] += 1
        print(
            f"{seed} {outcome.verdict}: error {outcome.error:.1e}, estimate "
            f"{outcome.result.error_estimate:.1e}, tolerance {case['solver']['tolerance']:.1e}, "
            f"doubt {outcome.doubt:.0e}, objective's error {outcome.objective_error:.0e}, "
            f"{outcome.result.solve_seconds:.2f} s of {time.process_time() - start:.2f} s "
            f"({describe(case)})",
            flush=True,
        )
    print(dict(counts))
    return any("BROKEN" in verdict for verdict in counts)


if __name__ == "__main__":
    for seed in range(*map(int, sys.argv[1:3])):
        start, case = time.process_time(), FAMILIES[sys.argv[3]](seed)
        exact, tolerance = reference_for(case), case["solver"]["tolerance"]
        print(
            f"{seed} {'in doubt' if exact.doubt > tolerance / MARGIN else 'sound'}: doubt "
            f"{exact.doubt:.1e}, tolerance {tolerance:.1e}, {[len(x) for x in exact.edges]} edges, "
            f"{time.process_time() - start:.2f} s ({describe(case)})",
            flush=True,
        )
