"""One input for each operator, and for their combinations."""

from cases import control, equation

LAYERS = ["where(x < 0.4, 1, 50)", "2 + sin(9*y)", 3]
MIXED = ["periodic", "neumann", "dirichlet"]
N = (140, 90, 21)

OPERATORS = {
    "variable coefficients": {"coefficients": LAYERS},
    "elements": {"discretization": "fem"},
    "elements, variable": {"discretization": "fem", "coefficients": LAYERS},
    "directional": {"axis_function": "lam**0.3"},
    "directional, variable": {"axis_function": "lam**0.3", "coefficients": LAYERS},
    "an axis function that is not monotone": {"axis_function": "2 + sin(log(lam))"},
    "neumann": {"boundary": "neumann", "shift": 0.01},
    "periodic": {"boundary": "periodic", "shift": 2},
    "mixed boundaries": {"boundary": MIXED},
    "a negative shift": {"shift": -29},
    "everything": {
        "boundary": MIXED,
        "coefficients": LAYERS,
        "discretization": "fem",
        "axis_function": "lam**0.7",
        "shift": 1,
    },
}
FUNCTIONS = [
    "rho**alpha",
    "1 + rho**(2*alpha)",
    "rho**alpha + rho**-alpha",
    "1/rho",
    "log(rho)",
    "where(rho < 900, 1, rho)",
    "1 + 9*exp(-(rho - 5000)**2/1e3)",
]

CASES = {
    **{name: control(N, 0.6, 1e-4, 1e-9, operator=keys) for name, keys in OPERATORS.items()},
    **{text: equation(N, text, alpha=0.75, tolerance=1e-9) for text in FUNCTIONS},
    "a rising solution operator, variable": equation(
        [1000],
        "1/rho",
        tolerance=1e-8,
        operator={"coefficients": LAYERS[0], "discretization": "fem"},
    ),
    "a kink, variable": equation(N, "maximum(rho, 900)", operator={"coefficients": LAYERS}),
    "an iterated equation": equation(N, alpha=0.5, solver={"preconditioner_rank": 5}),
    "one dimension": control([500], 1.5, 1e-8, 1e-9),
    "four dimensions": control([40, 30, 20, 15], 0.5, 1e-3, 1e-8),
}
