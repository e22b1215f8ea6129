import pytest
from cases import control, equation, gaussian, keeps_promise
from operator_cases import CASES

import fracmpi


@pytest.mark.parametrize("name", CASES)
def test_against_a_dense_eigendecomposition(name):
    keeps_promise(CASES[name])


@pytest.mark.parametrize(
    ("case", "words"),
    [
        (control((9, 9), operator={"boundary": "neumann"}), "singular.*operator.shift"),
        (control((9, 9), operator={"boundary": "periodic", "coefficients": "1+x"}), "singular"),
        (control((9, 9), operator={"shift": -25}), "indefinite"),
        (
            control((9, 9), operator={"coefficients": [1, "y - 0.5"]}),
            r"coefficients\[1\] must be positive",
        ),
        (control((9, 9), operator={"axis_function": "log(lam - 50)"}), "axis_function"),
        (equation((9, 9), "rho - 100"), "positive and finite.*rho = 19"),
        (equation((99, 99), "exp(rho)"), "positive and finite"),
        (control((9, 9), gamma=1e-300), "too extreme"),
        (control((10**11,) * 3), "needs about .* GB"),
        (control((9, 9), target=[gaussian([0.55, 0.5], 0.00133)]), "too small"),
        (control((9, 9), target=[]), "target is missing"),
    ],
)
def test_what_cannot_work_is_refused(case, words):
    with pytest.raises(fracmpi.InputError, match=words):
        fracmpi.solve(case)
