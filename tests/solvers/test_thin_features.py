"""Features that a sample can miss: each is resolved, or else the result says that it is not."""

from unittest import mock

import numpy as np
import pytest
from cases import equation, gaussian, keeps_promise, require_promise
from reference import FullGrid, along_axes, evaluate, expand, relative_error
from rough_cases import as_if_large
from scipy.linalg import eigh

import fracmpi
from fracmpi.assembly.links import FormulaConductivity
from fracmpi.assembly.operator import stencils_of
from fracmpi.operators.kronecker import smooth
from fracmpi.operators.kronecker.conductivity import link_formulas
from fracmpi.parallel.communicator import Communicator
from fracmpi.settings.geometry import grid_of
from fracmpi.settings.loading import load_case
from fracmpi.tensors.peaks import peak_of


def stiffness(conductivities):
    differences = np.diff(np.eye(len(conductivities) + 1), axis=0)[:, 1:-1] * len(conductivities)
    return differences.T @ (conductivities[:, None] * differences)


def test_a_layer_in_a_conductivity_formula_on_a_grid_that_is_sampled():
    n, layer = 159, "where(abs(x - 0.45) < 0.005, 0.01, 1)"
    x, source = np.arange(1, n + 1) / (n + 1), gaussian([0.2, 0.5, 0.5], 0.1)
    case = equation([n] * 3, tolerance=1e-4, target=[source], operator={"conductivity": layer})
    result = fracmpi.solve(case)

    # The operator is K_x + C_x (K_y + K_z), so a generalised eigenbasis along x diagonalises it.
    midpoints = (np.arange(n + 1) + 0.5) / (n + 1)
    along, first = eigh(stiffness(evaluate(layer, x=midpoints)), np.diag(evaluate(layer, x=x)))
    across, others = eigh(stiffness(np.ones(n + 1)))
    modes = along_axes([first.T, others.T, others.T], FullGrid(case).target())
    modes /= along[:, None, None] + across[:, None] + across
    exact = along_axes([first, others, others], modes)
    assert exact[135, 79, 79] == pytest.approx(7.478e-5, rel=1e-3)
    require_promise(result, relative_error(expand(result.solution), exact))
    assert fracmpi.verify(result).confirmed


def fitted_links(case):
    formula, stencils = FormulaConductivity.of(case, 1.0), stencils_of(case, grid_of(case), 1.0)
    return link_formulas(formula, stencils, case.solver.tolerance, Communicator())


@pytest.mark.parametrize(
    "layer",
    [
        "where(abs(x - 0.45) < 0.001, 0.01, 1)",
        "where(abs(x - 0.4503) < 0.0001, 0.01, 1)",
        "1 - 0.99*exp(-((x - 0.45)/0.003)**2)",
    ],
    ids=["thin", "one link", "smooth"],
)
def test_a_layer_on_a_long_axis_is_solved_and_verified(layer):
    source = gaussian([0.2, 0.5], 0.1)
    case = equation([1500, 3], tolerance=1e-4, target=[source], operator={"conductivity": layer})
    result, x = fracmpi.solve(case), np.arange(1, 1501) / 1501
    along = stiffness(evaluate(layer, x=(np.arange(1501) + 0.5) / 1501))
    across, modes = eigh(stiffness(np.ones(4)))
    loads = zip(across, (FullGrid(case).target() @ modes).T, strict=True)
    exact = [np.linalg.solve(along + np.diag(mu * evaluate(layer, x=x)), f) for mu, f in loads]
    require_promise(result, relative_error(expand(result.solution), (modes @ exact).T))
    found = fracmpi.verify(result)
    assert found.route == "nested solves" and found.confirmed


@pytest.mark.parametrize(
    ("n", "conductivity"),
    [
        ([139, 131, 129], "(1 + x*y) * where(abs(z - 0.7) < 0.003, 0.01, 1)"),
        ([139, 131, 129], "1 + 99*(abs(x + y - 0.9) < 1e-3)"),
        ([139, 131, 129], "where(hypot(x - 0.3, y - 0.41) < 0.004, 100, 1 + z)"),
        ([4095, 1023], "1 + y + 9*exp(-((x - 0.3)/1e-4)**2)"),
        ([4095, 1023], "where(abs(x*(2 - y)/(2 - y) - 0.3) < 1e-4, 10, 1 + y)"),
        ([1023, 47, 47], "where((x % 0.15 < 2e-3) & (hypot(x - 0.5, y - 0.5) < 0.3), 0.01, 1)"),
        ([1023, 47, 47], "1 - 0.9*(abs(x - 0.45) < 1e-3*y)*(abs(y - 0.5) < 0.3)*(abs(z-.5) < .3)"),
    ],
    ids=["layer", "oblique plane", "tube", "smooth layer", "no landmark", "many sheets", "crack"],
)
def test_a_conductivity_is_within_its_stated_error_on_every_link(n, conductivity):
    case = load_case(equation(n, operator={"conductivity": conductivity}))
    grid = grid_of(case)
    for links in fitted_links(case)[:2]:
        places = [axis.midpoints if m == links.mode else axis.points for m, axis in enumerate(grid)]
        exact = evaluate(conductivity, **dict(zip("xyz", np.ix_(*places), strict=False)))
        formed = links.terms(1e-9)
        assert np.abs(formed.terms.full() / exact - 1).max() <= formed.error < 1e-9
        assert links.least <= exact.min()
        assert links.most == pytest.approx(exact.max())
    assert exact.max() > 4 * np.median(exact) or exact.min() < np.median(exact) / 4


def test_a_flake_that_one_direction_has_met_is_resolved_in_all():
    flake = "where((abs(x + 0*y - 0.3) < 1e-3) & (abs(y - 0.5) < 0.1), 0.01, 1)"
    case = load_case(equation([1023, 4095], operator={"conductivity": flake}))
    met = iter([(306, 2047)])  # as if by chance, in the first search alone

    def by_chance(entries, shape, hints):
        return peak_of(entries, shape, hints) if len(hints[0]) else next(met, (0, 0))

    with mock.patch.multiple(smooth, peak_of=by_chance, peak_on_lines=lambda *_: (0, 0)):
        found = fitted_links(case)
    assert [links.least for links in found] == pytest.approx([0.01, 0.01])


def test_a_spot_in_a_conductivity_that_is_too_costly_to_resolve_is_refused():
    spot = "where(hypot(x - 0.3, y - 0.4, z - 0.6) < 1e-3, 100, 1)"
    with (
        mock.patch("fracmpi.operators.kronecker.smooth._MOST_SAMPLES", 2**18),
        pytest.raises(fracmpi.InputError, match="conductivity is not smooth enough"),
    ):
        fracmpi.solve(equation([1023] * 3, operator={"conductivity": spot}))


@pytest.mark.parametrize("layers", [[611], [*range(7, 1023, 9)]], ids=["one", "many"])
def test_layers_in_a_rough_function_count_although_they_fall_between_the_nodes(layers):
    n, case = 1023, equation([1023] * 2, tolerance=3e-2, target=[], solver={"max_rank": 16})
    x = np.arange(1, n + 1) / (n + 1)

    def function(at_x, at_y):
        return (at_x + 0.7 * at_y < 0.83) + 60 / len(layers) * np.isin(at_y, x[layers])

    with as_if_large(), mock.patch("fracmpi.targets.rough.projection._AFFORDABLE", (2**16, 0)):
        result = fracmpi.solve(case, target=function)
    values, modes = eigh(stiffness(np.ones(n + 1)))
    exact = modes @ (modes.T @ function(x[:, None], x) @ modes / (values[:, None] + values))
    error = relative_error(expand(result.solution), exact @ modes.T)
    assert error <= result.error_estimate
    assert result.status == ("converged" if len(layers) == 1 else "max_rank")


def notches(name, at, width=1e-7):
    """A formula's factors that are 1, except within about a relative `width` of `at`."""
    return [
        f"where(abs({name}/{at!r} - 1) < {width}, 0.01, 1)",
        f"where(({name} > {at * (1 - width)!r}) & ({name} < {at * (1 + width)!r}), 0.01, 1)",
        f"(1 - 0.99*exp(-(log({name}/{at!r})/{width})**2))",
    ]


@pytest.mark.parametrize("kind", range(3))
def test_a_notch_in_the_function_at_one_eigenvalue(kind):
    n = 255
    eigenvalue = float(np.linalg.eigvalsh(stiffness(np.ones(n + 1)))[40])
    keeps_promise(equation([n], f"rho * {notches('rho', eigenvalue)[kind]}"))


def test_a_notch_in_the_function_on_a_grid_too_large_for_it_is_reported():
    lowest = 3 * (2 * 8192 * np.sin(np.pi / 2 / 8192)) ** 2
    function = f"rho * {notches('rho', 2 * float(lowest))[0]}"
    case = equation([8191] * 3, function, tolerance=1e-3)
    with mock.patch("fracmpi.operators.separable.multiplier._AFFORDABLE_FLOPS", 0):
        assert fracmpi.solve(case).status == "not_smooth"


@pytest.mark.parametrize("kind", range(3))
@pytest.mark.parametrize("width", [1e-7, 3e-4, 1e-2])
def test_a_notch_in_the_axis_function_with_a_coefficient(kind, width):
    n = 511
    eigenvalue = float(np.linalg.eigvalsh(stiffness(1 + (np.arange(n + 1) + 0.5) / (n + 1)))[40])
    function = f"lam * {notches('lam', eigenvalue, width)[kind]}"
    case = equation([n], operator={"coefficients": ["1 + x"], "axis_function": function})
    keeps_promise(case)


def test_an_axis_function_with_much_rounding_still_suits_a_long_axis():
    def solution(function):
        operator = {"coefficients": ["1 + x"], "axis_function": function}
        result = fracmpi.solve(equation([20_000], tolerance=1e-4, operator=operator))
        assert result.converged
        return expand(result.solution)

    stable = solution("1e-8*lam / (sqrt(1 + 1e-8*lam) + 1)")
    assert relative_error(solution("sqrt(1 + 1e-8*lam) - 1"), stable) < 2e-4
