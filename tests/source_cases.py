"""Inputs with sources, and with values on the faces."""

from cases import box, control, equation, gaussian, product
from operator_cases import LAYERS, OPERATORS
from region_cases import with_regions

N = (70, 23, 19)
HEAT = [gaussian([0.3, 0.6, 0.5], 0.1, weight=40), box([0.5] * 3, [0.8] * 3, kind="box", weight=-5)]
FACES = [
    {"side": "x-", "kind": "dirichlet", "value": "1 + y*exp(z)"},
    {"side": "x+", "kind": "neumann", "value": -2},
    {"side": "y+", "kind": "dirichlet", "value": "alpha*x"},
    {"side": "z+", "kind": "robin", "transfer": 10.0, "value": "2 + sin(5*x)"},
]
DATA = {"source": HEAT, "face": FACES}


def cancelled(remainder):
    """The state without control is the target, but for `remainder` times a box."""
    n, waves = (31, 24, 19), product("sin(pi*x)", "sin(pi*y)", "sin(pi*z)")
    eigenvalue = "+".join(f"({2 * (k + 1)}*sin(pi/{2 * (k + 1)}))**2" for k in n)
    source = product(f"({eigenvalue})**alpha*sin(pi*x)", "sin(pi*y)", "sin(pi*z)")
    target = [waves, box([0.2] * 3, [0.6] * 3, kind="box", weight=remainder)]
    return control(n, target=target, source=[source])


CASES = {
    "a source": control(N, tolerance=1e-9, source=HEAT),
    "faces": control(N, tolerance=1e-9, face=FACES),
    "both, variable": control(N, 1.5, 1e-6, operator={"coefficients": LAYERS, "shift": 3}, **DATA),
    "a negative shift": control(N, operator={"shift": -5}, **DATA),
    "a source with every operator": control(N, operator=OPERATORS["everything"], source=HEAT),
    "fluxes alone": control(
        N, operator={"boundary": "neumann", "shift": 0.1}, face=[FACES[1]], tolerance=1e-8
    ),
    "with regions": with_regions((29, 23, 19), gamma=1e-3, **DATA),
    "a chosen preconditioner": control(N, solver={"preconditioner_rank": 6}, **DATA),
    "the paper's method": control(N, solver={"method": "paper"}, tolerance=1e-4, **DATA),
    "a source that nearly cancels the target": cancelled(1e-6),
    "a state that the control nearly cancels": control(
        N, 1, 1e-9, target=[product(1, 1, 1, weight=0)], source=HEAT
    ),
    "an equation with all three": equation(N, "1 + rho**alpha", alpha=0.3, **DATA),
    "an equation with no target": equation(N, target=[], source=HEAT, tolerance=1e-9),
    "an equation with faces alone": equation(N, target=[], face=FACES, tolerance=1e-9),
    "one dimension": control([300], face=[{"side": "x+", "kind": "dirichlet", "value": 4}]),
}
