"""Results without a grid, whose fields are piecewise polynomials on uneven panels."""

from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
from made_up import made_up_result, polynomial_result
from scipy.integrate import quad

from fracmpi import InputError, load_result
from fracmpi.results.shares import shares_of
from fracmpi.results.summary import read_summary, render, summarize

RESULT = polynomial_result()
U = RESULT.state  # |x - 1/2| y^2, on [-1, 2] x [1/2, 3/2]


def test_values_are_those_of_the_polynomials_on_the_closed_domain():
    x, y = np.array([-1, -1 + 3e-13, 0.123, 0.5, 2]), np.array([0.5, 0.77, 1.5])
    np.testing.assert_allclose(U.sample(x, y), np.outer(abs(x - 0.5), y**2), atol=1e-14)
    np.testing.assert_allclose(U.at(x[:3], y), abs(x[:3] - 0.5) * y**2)
    assert U.at(0, 1) == pytest.approx(0.5) and U.sample(0, y).shape == (3,)
    for outside in 2 + 1e-9, np.nan:
        with pytest.raises(InputError, match="outside the domain, which runs from -1 to 2"):
            U.at(outside, 1)


def test_norms_and_integrals_are_exact():
    assert U.norm() ** 2 == pytest.approx(2.25 * (1.5**5 - 0.5**5) / 5, rel=1e-13)
    assert U.integral() == pytest.approx(2.25 * (1.5**3 - 0.5**3) / 3, rel=1e-13)
    part = (0.4**2 + 0.25**2) / 2 * (1.5**3 - 0.9**3) / 3
    assert U.integral([0.1, 0.9], [0.75, 7]) == pytest.approx(part, rel=1e-13)
    for lower, upper in ([3, 0], [4, 1]), ([1, 0], [0, 1]), ([1, 0], [1, 1]):
        with pytest.raises(InputError, match="no volume inside the domain"):
            U.integral(lower, upper)


def test_time_keeps_its_steps():
    field = polynomial_result(time={"end": 2.0, "steps": 4}).state  # U times t
    assert field.at(0, 1, 0.7) == pytest.approx(0.35)
    assert (field.snapshot(0.7) - 0.7 * U).norm() < 1e-13
    assert field.norm() == pytest.approx(U.norm() * np.sqrt(0.5 * (0.25 + 1 + 2.25 + 4)))
    assert field.integral([0, 0], [1, 1]) == pytest.approx(2.5 * U.integral([0, 0], [1, 1]))


def test_fields_on_different_panels_add_on_their_common_refinement():
    other = polynomial_result(kink=0.3, order=5).state
    total = 2 * U - other + 1
    x, y = np.linspace(-1, 2, 31), np.array([0.5, 0.8])
    expected = np.outer(2 * abs(x - 0.5) - abs(x - 0.3), y**2) + 1
    np.testing.assert_allclose(total.sample(x, y), expected, atol=1e-7)
    assert total.integral() == pytest.approx(2 * U.integral() - other.integral() + 3, rel=1e-13)
    assert (polynomial_result(order=6).state - U).norm() < 1e-13


def test_sums_with_a_grid_or_another_domain_are_refused():
    on_grid = made_up_result(U.shape).state
    for left, right in (U, on_grid), (on_grid, U):
        with pytest.raises(InputError, match="is on a grid, and the other has none"):
            left + right
    with pytest.raises(InputError, match=r"different domains, \[-1, 2\] x \[0.5, 1.5\] and"):
        U - polynomial_result(grid={"domain": [[-1, 2], [0, 1]]}).state


def test_a_file_gives_the_result_back(tmp_path):
    result = polynomial_result(time={"end": 2.0, "steps": 4})
    replace(result, initial=U).save(path := tmp_path / "result.h5")
    loaded, summary = load_result(path), read_summary(path)
    assert loaded.panels == result.panels and summary == summarize(result)
    assert loaded.state.norm() == result.state.norm() and loaded.initial.at(0, 1) == U.at(0, 1)
    assert (summary["format_version"], summary["shape"], summary["panels"]) == (3, [12, 8], [4, 2])
    assert "none; 4 x 2 panels with 12 x 8 points" in render(summary)


@pytest.mark.parametrize("name", ["x_0", "weights_1", "edges_0"])
def test_panels_that_do_not_fit_together_are_refused(name, tmp_path):
    RESULT.save(path := tmp_path / "result.h5")

    def refusal(edit):
        with h5py.File(path, "r+") as file:
            edit(file["grid"])
        with pytest.raises(InputError, match="damaged") as caught:
            load_result(path)
        return str(caught.value)

    assert "checksum" in refusal(lambda grid: grid[name].__setitem__(2, grid[name][2] + 1e-9))
    assert "do not match" in refusal(lambda grid: grid[name].attrs.pop("fracmpi_checksum"))
    refusal(lambda grid: grid.pop(name))


def bounded(**sections):
    """`clip(|x - 1/2| y^2 - 0.1, 0, 1)`, whose kinks are curves that cross the panels."""
    problem = {"alpha": 0.5, "gamma": 0.01, "upper": 1.0, "sparsity": 1e-3}
    return polynomial_result(problem=problem, **sections)


def over_the_domain(function, lower=0.5, upper=1.5):
    """The integral of a function of the bounded control, along x in pieces between its kinks."""

    def along_x(y):
        kinks = np.clip([0, 0.1 / y**2, 1.1 / y**2, 1.5], 0, 1.5)
        x, weights = np.polynomial.legendre.leggauss(3)
        places = kinks[:-1, None] + np.outer(np.diff(kinks), (x + 1) / 2)
        return np.diff(kinks) @ function(np.clip(places * y**2 - 0.1, 0, 1)) @ weights

    return quad(along_x, lower, upper, points=[np.sqrt(1.1 / 1.5)])[0]


def test_a_bounded_control_is_the_clipped_polynomials():
    result = bounded()
    control = result.control
    assert (control.at(np.linspace(1.3, 2, 99), 1.3) == 1).all() and control.at(0.45, 1) == 0
    assert control.norm() == pytest.approx(np.sqrt(over_the_domain(np.square)), rel=1e-5)
    assert control.integral() == pytest.approx(over_the_domain(np.abs), rel=1e-5)
    half = over_the_domain(np.abs, 0.7, 1.2) / 2
    assert control.integral([0.5, 0.7], [2, 1.2]) == pytest.approx(half, rel=1e-5)
    exact = {"at_upper": lambda u: 1.0 * (u == 1), "at_zero": lambda u: 1.0 * (u == 0)}
    shares = {name: over_the_domain(function) / 3 for name, function in exact.items()}
    assert shares_of(result) == pytest.approx(shares, abs=1e-3)


def test_the_shares_of_a_small_control_region_are_its_own():
    region = {"lower": [0.5, 0.5], "upper": [0.51, 0.6]}  # where the argument is below 0.1
    assert shares_of(bounded(control_region=[region])) == {"at_upper": 0, "at_zero": 1}


def test_a_bounded_control_is_approximated_between_its_nodes_too():
    control = bounded(time={"end": 1.0, "steps": 2}).control
    places = np.linspace(-1, 2, 301), np.linspace(0.5, 1.5, 203), [0.5, 1]
    exact, found = control.sample(*places), control.to_tucker(2e-3).sample(*places)
    assert np.linalg.norm(found - exact) < 2e-3 * np.linalg.norm(exact)
    with pytest.raises(InputError, match="kinks keep its factors from the tolerance 1e-09"):
        control.snapshot(1).to_tucker(1e-9)


def test_an_export_has_the_points_of_a_grid_of_that_size(export):
    x, y = made_up_result((5, 3)).state.points
    exact = np.outer(abs(x - 0.5), y**2)
    np.testing.assert_allclose(
        np.load(export(RESULT, "a.npy", "--resolution 5,3")), exact, atol=1e-14
    )
    with h5py.File(export(RESULT, "a.h5", "--resolution 5,3")) as file:
        terms = file["factor_0"][:] * file["weights"][:] @ file["factor_1"][:].T
        np.testing.assert_allclose(terms, exact, atol=1e-14)
        np.testing.assert_array_equal(file["grid/x_0"], x)
    assert np.load(export(RESULT, "b.npy")).shape == (511, 511)


def test_an_export_fills_a_box_and_cuts_exactly_at_a_plane(export):
    result = polynomial_result(time={"end": 2.0, "steps": 4})
    path = export(result, "a.csv", "--box x=0:4e-9 --plane y=0.777,t=1 --resolution 3")
    x = np.array([1e-9, 2e-9, 3e-9])
    expected = np.column_stack([x, (0.5 - x) * 0.777**2])
    np.testing.assert_allclose(np.loadtxt(path, delimiter=",", skiprows=1), expected, rtol=1e-13)
    assert np.load(export(result, "a.npy", "--plane x=2")).shape == (1023, 4)
    with pytest.raises(InputError, match=r"holds none of the domain \[-1, 2\]"):
        export(result, "b.npy", "--box x=3:4")


def test_a_version_3_result_opens_whole():
    """The file solves -u'' = 1 on [0, 2] x [0, 1], insulated in y. Never remake it."""
    result = load_result(path := Path(__file__).parents[1] / "data" / "result_v3.h5")
    assert result.converged and result.case.is_continuous
    assert summarize(result) == read_summary(path)
    x = np.linspace(0, 2, 7)
    np.testing.assert_allclose(result.solution.at(x, 0.3), x * (2 - x) / 2, atol=1e-5)
    assert result.solution.integral() == pytest.approx(2 / 3)
