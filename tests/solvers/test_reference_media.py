"""The tests' reference for media and the integral operator, against other routes to the same."""

import numpy as np
import pytest
import reference_lattice
import reference_media
from cases import box, control, equation, gaussian
from reference import FullGrid, relative_error
from region_cases import with_regions
from source_cases import DATA

INTEGRAL = {"fractional": "integral", "coefficients": [1, 3], "shift": 2}
MEDIUM = {
    "operator": {"conductivity": "1 + x*y"},
    "inclusion": [box([0.2, 0.3], [0.5, 0.6], conductivity=100)],
    "hole": [box([0.6, 0.6], [1, 1])],
    "source": [gaussian([0.3, 0.6], 0.1, weight=40)],
}


def assert_agree(fields, others):
    assert max(relative_error(fields[name], others[name]) for name in others) < 1e-9


@pytest.mark.parametrize(
    "case",
    [
        with_regions((9, 8, 7), operator={"coefficients": ["1 + x", 2, "exp(z)"]}, **DATA),
        equation((9, 2, 7), "log(rho)", operator={"boundary": "periodic", "shift": 2}),
    ],
)
def test_a_uniform_medium_is_the_separable_operator(case):
    case = case | {"target": [gaussian([0.4] * 3, 0.2)]}
    number, formula = (
        case | {"operator": case["operator"] | {"conductivity": c}} for c in (3, "3")
    )
    assert_agree(FullGrid(formula).solve(), FullGrid(number).solve())


def test_a_hole_across_the_domain_leaves_a_smaller_one():
    cut = FullGrid(control((19, 7), hole=[box([0.5, 0], [1, 1])])).solve()
    half = control((9, 7)) | {"grid": {"n": [9, 7], "domain": [[0, 0.5], [0, 1]]}}
    assert_agree({name: values[:9] for name, values in cut.items()}, FullGrid(half).solve())


def test_inclusions_are_resistances_in_series():
    """The ten links have their midpoints at 0.05, 0.15, ..., 0.95."""
    inclusions = [box([0.05], [0.35], conductivity=4), box([0.34], [0.46], conductivity=0.1)]
    face = {"side": "x+", "kind": "dirichlet", "value": 1}
    grid = FullGrid(equation([9], target=[], inclusion=inclusions, face=[face]))
    resistance = np.cumsum([0.25] * 3 + [10] * 2 + [1] * 5)
    assert relative_error(grid.solve()["solution"], resistance[:-1] / resistance[-1]) < 1e-13


@pytest.mark.parametrize(
    "case",
    [
        control((21, 16), 1.5, 1e-4, **MEDIUM),
        equation((21, 16), "log(2 + rho)", **MEDIUM),
        with_regions((21, 16), gamma=0.1, **MEDIUM),
        control((21, 16), 0.9, 1e-4, operator=INTEGRAL),
        with_regions((21, 16), operator=INTEGRAL),
    ],
)
def test_the_routes_for_large_grids_agree_with_eigenvectors(monkeypatch, case):
    dense = FullGrid(case).solve()
    for module in (reference_media, reference_lattice):
        monkeypatch.setattr(module, "DENSE_POINTS", 0)
    assert_agree(FullGrid(case).solve(), dense)


@pytest.mark.parametrize("alpha", [0.1, 0.5, 0.9])
def test_the_kernel_matches_the_closed_form(alpha):
    """Entry k magnifies the rounding of the nodes k times."""
    kernel = reference_lattice.by_quadrature((300,), (1.0,), 0, alpha)
    assert np.abs(kernel - reference_lattice.closed_form(300, alpha)).max() < 1e-13


def test_the_kernel_is_that_of_a_large_periodic_lattice():
    """With a shift it decays exponentially, so the periodic copies add nothing."""
    theta = np.arange(128) * np.pi / 64
    symbol = 0.5 + np.add.outer(2 - 2 * np.cos(theta), 3 * (2 - 2 * np.cos(theta)))
    kernel = reference_lattice.by_quadrature((13, 6), (1.0, 3.0), 0.5, 0.3)
    assert np.abs(kernel - np.fft.ifft2(symbol**0.3)[:13, :6]).max() < 1e-14
