"""Only a sweep over gamma is an L-curve."""

import io

import pytest

from fracmpi.cli.plot import command
from fracmpi.errors import InputError
from fracmpi.plots.l_curve import draw_l_curve
from fracmpi.plots.sweep import draw_sweep
from fracmpi.sweep.summary_csv import Outcome, publish


def row(values, misfit, status="converged"):
    if misfit is None:
        return values, Outcome("failed")
    return values, Outcome(status, 2 * misfit, misfit, 1 / misfit, iterations=1)


def over(key, fixed=()):
    cases = [("1e-2", 4.0), ("1e-6", 1.0), ("1e-4", 2.0, "max_rank"), ("1e-8", None)]
    return [row({key: value, **dict(fixed)}, *outcome) for value, *outcome in cases]


def curves(axes):
    axes.figure.savefig(io.BytesIO(), format="png", dpi=20)
    return {line.get_label(): line.get_xydata().tolist() for line in axes.lines}


def test_the_l_curve_runs_along_gamma_for_each_other_value():
    rows = over("problem.gamma", {"f": "lam"}) + over("problem.gamma", {"f": r"$\nothing$"})[:1]
    axes, _ = draw_l_curve(rows).axes
    assert curves(axes) == {
        "f = lam": [[1, 1], [2, 0.5], [4, 0.25]],
        r"f = $\nothing$": [[4, 0.25]],
        "not converged": [[2, 0.5]],
    }
    assert (axes.get_xscale(), axes.get_yscale()) == ("log", "log")


def test_a_control_of_zero_is_on_the_l_curves_linear_axes():
    rows = [({"problem.gamma": str(k)}, Outcome("converged", 1, k, 3.0 - k)) for k in (1, 2, 3)]
    logarithmic, linear = draw_l_curve(rows).axes
    assert [*logarithmic.lines[0].get_ydata()] == [2, 1]
    assert [*linear.lines[0].get_ydata()] == [2, 1, 0]


def test_another_key_is_the_abscissa():
    figure = draw_sweep(over("problem.sparsity", {"problem.gamma": "1"}))
    assert figure.get_suptitle() == "sweep over problem.sparsity"
    assert [axes.get_title() for axes in figure.axes] == ["objective", "misfit", "control norm"]
    assert curves(figure.axes[1]) == {
        "problem.gamma = 1": [[1e-6, 1], [1e-4, 2], [1e-2, 4]],
        "not converged": [[1e-4, 2]],
    }


def test_equations_show_their_costs_and_words_are_ticks():
    rows = [
        ({"f": word}, Outcome("converged", iterations=k, seconds=1.0, error_estimate=1e-7))
        for k, word in enumerate(["rho", r"$\nothing$"])
    ]
    axes = {axes.get_title(): axes for axes in draw_sweep(rows).axes}["iterations"]
    assert [*curves(axes).values()] == [[[0, 0], [1, 1]]]
    assert [label.get_text() for label in axes.get_xticklabels()] == ["rho", r"$\nothing$"]


@pytest.mark.parametrize(
    ("rows", "name"),
    [
        (over("problem.gamma"), "l_curve.png"),
        (over("problem.alpha"), "sweep.png"),
        (over("problem.alpha", {"problem.gamma": "1"}), "sweep.png"),
    ],
)
def test_the_file_is_named_after_what_it_shows(rows, name, tmp_path):
    publish(tmp_path, lambda: rows)
    command.main([str(tmp_path)], standalone_mode=False)
    assert [path.name for path in tmp_path.glob("*.png")] == [name]


def test_a_sweep_without_finished_cases_is_refused(tmp_path):
    publish(tmp_path, lambda: over("problem.gamma")[3:])
    with pytest.raises(InputError, match="no finished case"):
        command.main([str(tmp_path)], standalone_mode=False)
