"""Solutions of continuous problems, to hold `refine` against. Nothing here is discretised.

`python tests/continuum.py FIRST LAST` tries that many seeded problems with box targets, and prints
how the errors that `refine` finds compare with the true ones.
"""

import sys
from functools import reduce

import numpy as np

import fracmpi
from fracmpi.parallel.communicator import Communicator
from fracmpi.parallel.job import Observer
from fracmpi.refinement.findings import findings_of
from fracmpi.refinement.solving import Solver
from fracmpi.refinement.study import study
from fracmpi.settings.loading import load_case

TERMS = {1: 8000, 2: 1500}  # per axis, by dimension


def refine(document, levels=4, accuracy=1e-3, comm=None, measuring=True):
    case, comm = load_case(document), comm or Communicator()
    solver = Solver(case, comm, Observer())
    return findings_of(study(case, levels, solver, comm, measuring), accuracy)


def true_errors(document, exact):
    """The relative distance of each solved field from `exact[name](x, y, ...)`, at its points."""
    result, errors = fracmpi.solve(document), {}
    for name, function in exact.items():
        field = result.fields[name]
        values = function(*np.ix_(*field.points))
        errors[name] = np.linalg.norm(field[...] - values) / np.linalg.norm(field[...])
    return errors


def series_for_boxes(document):
    """The fields and the objective on the unit box, by series of sines or cosines."""
    dimension, problem = len(document["grid"]["n"]), document["problem"]
    operator, boxes = document.get("operator", {}), document["target"]
    k = np.pi * np.arange(TERMS[dimension])
    phase = 0 if operator.get("boundary") == "neumann" else np.pi / 2
    scale = np.where(k == 0, np.cos(phase).round(), np.sqrt(2))

    def integrals(a, b):
        return scale * (b - a) * np.cos(k * (a + b) / 2 - phase) * np.sinc(k * (b - a) / 2 / np.pi)

    target = sum(
        b.get("weight", 1) * reduce(np.multiply.outer, map(integrals, b["lower"], b["upper"]))
        for b in boxes
    )
    eigenvalues = reduce(np.add.outer, [k**2] * dimension) + operator.get("shift", 0)
    power = np.where(eigenvalues, eigenvalues, 1) ** problem["alpha"]
    state = target / (1 + problem["gamma"] * power**2)

    def summed(coefficients):
        def at(*points):
            values = coefficients
            for x in points:
                values = np.tensordot(
                    values, scale[:, None] * np.cos(np.outer(k, x) - phase), (0, 0)
                )
            return values

        return at

    square = sum(
        a.get("weight", 1)
        * b.get("weight", 1)
        * np.prod((np.minimum(a["upper"], b["upper"]) - np.maximum(a["lower"], b["lower"])).clip(0))
        for a in boxes
        for b in boxes
    )
    fields = {"state": summed(state), "control": summed(power * state)}
    return fields, (square - np.vdot(target, state)) / 2


def random_boxes(seed):
    random = np.random.default_rng(seed)
    dimension, digits = int(random.integers(1, 3)), int(random.choice([1, 2, 8]))
    boxes = []
    for _ in range(random.integers(1, 5)):
        lower = random.uniform(-0.1, 0.7, dimension).round(digits).clip(0)
        upper = (lower + random.uniform(0.1, 0.6, dimension)).round(digits).clip(max=1)
        boxes.append({"kind": "box", "lower": lower.tolist(), "upper": upper.tolist()})
    sizes = [63, 100, 127, 128, 200, 255, int(random.integers(40, 300))]
    return {
        "grid": {"n": [int(random.choice(sizes))] * dimension},
        "operator": {"boundary": "neumann", "shift": 1.0} if random.random() < 0.5 else {},
        "problem": {
            "alpha": float(random.choice([0.75, 1])),
            "gamma": 10 ** random.uniform(-4, -1),
        },
        "target": boxes,
        "solver": {"tolerance": 1e-8},
    }


def compare(seed):
    """For the control and the state: each kind of figure, and its ratio to the truth.

    That of a suggested grid is the wanted accuracy, a third of the error, over the grid's own.
    """
    document = random_boxes(seed)
    exact = series_for_boxes(document)[0]
    true = true_errors(document, exact)
    measured, guessed = (
        refine(document, accuracy=true["state"] / 3, measuring=each) for each in (True, False)
    )
    for name, error in true.items():
        for found in measured, guessed:
            space = found["space"]
            kind = "measured" if space["measured"][name] else space["trend"][name]
            yield kind, found["error"][name] / error
    if (needed := measured["needed"]["state"]) and max(needed["n"]) < 2000:
        error = true_errors(document | {"grid": needed}, {"state": exact["state"]})["state"]
        yield "suggested", measured["accuracy"] / error


if __name__ == "__main__":
    ratios = {}
    for seed in range(*map(int, sys.argv[1:3])):
        for kind, ratio in compare(seed):
            ratios.setdefault(kind, []).append(ratio)
            if ratio < 0.7:
                print(f"seed {seed}: {kind}, {ratio:.2f} of the truth", flush=True)
    for kind, own in ratios.items():
        spread = ", ".join(f"{each:.3g}" for each in np.percentile(own, [0, 5, 50, 95, 100]))
        print(f"{kind}: {len(own)} fields; least, 5%, median, 95% and most: {spread}")
