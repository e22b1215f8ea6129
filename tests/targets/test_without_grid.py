"""Data in inputs without a grid, against sine series whose coefficients are known exactly."""

from functools import reduce

import numpy as np
import pytest
from scipy.special import j1

import fracmpi
from fracmpi.axes.grid import GridAxis, TimeAxis
from fracmpi.errors import InputError
from fracmpi.settings.formula import Formula
from fracmpi.targets.finding.search import Search

K = np.pi * np.arange(1, 41)
AXES = {"x": GridAxis(1), "y": GridAxis(1), "t": TimeAxis(4)}


def solved(dimension, entries, tolerance=1e-6, alpha=1.0, more=None, **objects):
    document = {
        "grid": {"domain": [[0, 1]] * dimension},
        "problem": {"kind": "equation", "alpha": alpha},
        "source": entries,
        "solver": {"tolerance": tolerance},
    }
    result = fracmpi.solve(document | (more or {}), **objects)
    assert result.status == "converged", result.message
    return result


def sines(result, name="solution"):
    """A field's first coefficients, by Gauss's rule on pieces of its panels."""
    tensor, (nodes, weights) = result.fields[name].tensor, np.polynomial.legendre.leggauss(20)
    found = tensor.core
    for panels, factor in zip(result.panels, tensor.factors, strict=False):
        edges = np.union1d(panels.edges, np.linspace(0, 1, 21))
        x = (edges[:-1, None] + np.outer(np.diff(edges), (nodes + 1) / 2)).ravel()
        tests = 2**0.5 * np.sin(np.outer(K, x)) * np.outer(np.diff(edges), weights / 2).ravel()
        found = np.tensordot(found, tests @ panels.evaluated(factor, x), (0, 1))
    return found


def eigenvalues(dimension):
    return reduce(np.add.outer, [K**2] * dimension)


def assert_solves(result, source):
    exact = source / eigenvalues(source.ndim) ** result.case.problem.alpha
    error = np.linalg.norm(sines(result) - exact) / np.linalg.norm(exact)
    assert error <= result.error_estimate <= result.case.solver.tolerance


def box(lower, upper):
    half = (upper - lower) / 2
    return 2**1.5 * np.sin(K * (lower + half)) * np.sin(K * half) / K


def bump(centre, width):
    return 2 * np.pi**0.5 * width * np.exp(-((K * width) ** 2) / 2) * np.sin(K * centre)


def disc(centre, radius):
    q = radius * eigenvalues(2) ** 0.5
    return 4 * np.pi * radius**2 * j1(q) / q * np.outer(*np.sin(np.outer(centre, K)))


def broken_line(points, values):
    """The linear interpolant from 0 to 1, integrated by parts twice."""
    slopes = np.diff(values) / np.diff(points)
    ends = (values[0] - values[-1] * np.cos(K)) / K
    return 2**0.5 * (ends + np.diff(np.sin(np.outer(K, points))) @ slopes / K**2)


def formula(text):
    return [{"kind": "formula", "expression": text}]


@pytest.mark.parametrize(
    ("text", "breaks"),
    [
        ("x > 0.3", [0.3]),
        ("abs(x - 1/3) * y", [1 / 3]),
        ("min(x, 0.4, 1 - x)", [0.4, 0.6]),
        ("clip(x, 0.2, 0.7)", [0.2, 0.7]),
        ("floor(3*x) + x % 0.6", [1 / 3, 0.6, 2 / 3]),
        ("sign(cos(5*x))", [0.1 * np.pi, 0.3 * np.pi]),
        ("(x - 0.3)**2 < 1e-18", [0.3 - 1e-9, 0.3 + 1e-9]),
        ("max(abs(x - 0.5), abs(y - 0.5)) < 0.2", [0.3, 0.5, 0.7]),
        ("x < 0.8 * t", [0.2, 0.4, 0.6, 0.8]),
        ("sin(20*x) * y + exp(x*y*t)", []),
    ],
)
def test_jumps_and_kinks_are_found_to_rounding(text, breaks):
    search = Search.of_formula(Formula(text, "xyt"), AXES)
    assert search.features[0].breaks == pytest.approx(breaks, abs=1e-14, rel=0)
    assert len(search.features[0].knots) < 6 and not search.is_rough


@pytest.mark.parametrize(
    ("source", "exact"),
    [
        (formula("1 + 1e6 * (abs(x - 0.3) < 1e-7)"), box(0, 1) + 1e6 * box(0.3 - 1e-7, 0.3 + 1e-7)),
        (formula("1 + exp(-(x - 0.3)**2 / 2e-8)"), box(0, 1) + bump(0.3, 1e-4)),
        ([{"kind": "product", "factors": ["x > 0.3"]}], box(0.3, 1)),
        ([{"kind": "gaussian", "center": [0.3], "width": 1e-6}], bump(0.3, 1e-6)),
        ([{"kind": "ball", "center": [0.3], "radius": 1e-4}], box(0.3 - 1e-4, 0.3 + 1e-4)),
        (
            formula("1 + 1e5 * exp(-((x + y - 0.9)**2 + (x - y + 0.3)**2) / 4e-6)"),
            np.outer(box(0, 1), box(0, 1)) + 1e5 * np.outer(bump(0.3, 1e-3), bump(0.6, 1e-3)),
        ),
        (
            [{"kind": "cylinder", "start": [0.2, 0.6], "end": [0.7, 0.6], "radius": 0.1}],
            np.outer(box(0.2, 0.7), box(0.5, 0.7)),
        ),
    ],
)
def test_no_feature_hides_between_the_nodes(source, exact):
    assert_solves(solved(exact.ndim, source), exact)


def test_the_tail_of_a_gaussian_outside_is_a_layer():
    """Its moment is the flux through the far end, which `u(1/2)` shows."""
    from scipy.special import erfc

    result = solved(1, [{"kind": "gaussian", "center": [-5e-5], "width": 1e-5}], 1e-4)
    moment = 1e-10 * (np.exp(-12.5) - 5 * (np.pi / 2) ** 0.5 * erfc(5 / 2**0.5))
    assert result.fields["solution"].at(0.5) == pytest.approx(moment / 2, rel=1e-4, abs=0)


def test_a_table_of_gaussians(tmp_path):
    rows = [(0.3, 0.6, 1e-4, 1e4), (0.55, 0.4, 0.02, 1.0), (9.0, 0.5, 1e-7, 1.0)]
    np.savetxt(path := tmp_path / "table.csv", rows, delimiter=",", header="x,y,width,weight")
    exact = sum(
        weight * np.outer(bump(x, width), bump(y, width)) for x, y, width, weight in rows[:2]
    )
    assert_solves(solved(2, [{"kind": "gaussians", "path": str(path)}], 1e-5), exact)


def test_a_python_function_is_searched_too():
    def source(x, y):
        return (x > 0.3) + 1e3 * np.exp(-((x - 0.71) ** 2 + (y - 0.4) ** 2) / 2e-6)

    exact = np.outer(box(0.3, 1), box(0, 1)) + 1e3 * np.outer(bump(0.71, 1e-3), bump(0.4, 1e-3))
    document = {"grid": {"domain": [[0, 1]] * 2}, "problem": {"kind": "equation", "alpha": 1}}
    assert_solves(fracmpi.solve(document, source=source), exact)


def test_a_narrow_source_that_moves_and_an_initial_value():
    more = {
        "time": {"end": 0.04, "steps": 4},
        "initial": [{"kind": "product", "factors": ["abs(x - 0.9) < 1e-4"]}],
    }
    result = solved(1, formula("1e3 * exp(-(x - 20*t)**2 / 2e-10)"), more=more)
    exact = [box(0.9 - 1e-4, 0.9 + 1e-4)]
    for step in 1, 2, 3, 4:
        exact.append((100 * exact[-1] + 1e3 * bump(0.2 * step, 1e-5)) / (100 + K**2))
    found = result.fields["solution"].tensor.factors[-1] @ sines(result)
    assert np.linalg.norm(found - exact[1:]) <= 1e-6 * np.linalg.norm(exact[1:])


@pytest.mark.parametrize(
    "layer", ["abs(x + y - 1) < 1e-6", "exp(-((x + y - 0.9)/1e-7)**2 - ((x - y + 0.3)/1e-4)**2)"]
)
def test_an_oblique_layer_that_nodes_could_miss_is_refused(layer):
    with pytest.raises(InputError, match=r"source\.expression has a layer near x = .* grid\.n"):
        solved(2, formula(f"1 + 1e6 * ({layer})"))


@pytest.mark.parametrize(
    ("source", "radius", "alpha", "tolerance"),
    [
        ([{"kind": "ball", "center": [0.45, 0.53], "radius": 0.002}], 0.002, 2.0, 1e-3),
        (formula("hypot(x - 0.45, y - 0.53) < 0.27"), 0.27, 1.0, 1e-2),
    ],
)
def test_a_disc(source, radius, alpha, tolerance):
    assert_solves(solved(2, source, tolerance, alpha), disc([0.45, 0.53], radius))


def test_the_objective_counts_the_whole_of_a_rough_target():
    ball = {"kind": "ball", "center": [0.45, 0.53], "radius": 0.27}
    more = {"problem": {"alpha": 1.0, "gamma": 1e-3}, "target": [ball]}
    result, target = solved(2, [], 1e-3, more=more), disc([0.45, 0.53], 0.27)
    state = target / (1 + 1e-3 * eigenvalues(2) ** 2)
    assert np.linalg.norm(sines(result, "state") - state) <= 1e-3 * np.linalg.norm(state)
    exact = (np.pi * 0.27**2 - np.vdot(target, state)) / 2
    assert result.objective == pytest.approx(exact, rel=3e-4)


def test_a_file_is_the_function_that_its_interpolant_defines(tmp_path):
    rows, columns = np.array([1.0, -2, 0.5, 3]), np.array([0.0, 1, 4])
    np.save(path := tmp_path / "data.npy", np.outer(rows, columns))
    entry = {"kind": "file", "path": str(path)}
    with pytest.raises(InputError, match=r"without grid\.n .* set `resample`"):
        solved(2, [entry])
    exact = np.outer(*(broken_line(np.linspace(0, 1, len(v)), v) for v in (rows, columns)))
    assert_solves(solved(2, [entry | {"resample": "linear"}]), exact)


def test_fill_begins_a_spacing_beyond_the_data():
    document = {"grid": {"domain": [[0, 1]]}, "problem": {"kind": "equation", "alpha": 0.5}}
    placing = {"source": np.array([1.0, np.nan, 3]), "resample": "nearest", "extent": [[0.3, 0.5]]}
    exact = 7 * box(0, 1) - 6 * box(0.19999, 0.35) - 4 * box(0.45, 0.60001)
    assert_solves(fracmpi.solve(document, **placing, fill=7.0), exact)
    with pytest.raises(InputError, match=r"covers x from 0\.3 to 0\.5"):
        fracmpi.solve(document, **placing)


@pytest.mark.parametrize("bounds", [{}, {"upper": 3.0}])
def test_a_result_is_data_exactly(tmp_path, bounds):
    target = [{"kind": "box", "lower": [0.2], "upper": [0.6]}]
    more = {"problem": {"alpha": 1.0, "gamma": 1e-3} | bounds, "target": target}
    first = solved(1, [], 1e-4, more=more)
    first.save(path := tmp_path / "first.h5")
    control, entry = (
        first.fields["control"],
        {"kind": "file", "path": str(path), "dataset": "control"},
    )
    again = solved(1, [entry], 1e-5).fields["solution"]
    assert (again - first.fields["state"]).norm() <= 2e-4 * again.norm()

    gridded = {"grid": {"n": [50]}, "problem": {"kind": "equation", "alpha": 1.0}}
    for result in (
        fracmpi.solve(gridded | {"source": [entry]}),
        fracmpi.solve(gridded, source=control),
    ):
        source = result.fields["source"]
        assert source[...] == pytest.approx(control.at(source.points[0]), abs=1e-9)


@pytest.mark.parametrize(
    "problem, target, start",
    [
        ({"gamma": 1e-6, "lower": -1, "upper": 1}, "sin(10.05*x)", 0),
        ({"gamma": 1e-2, "sparsity": 0.12499}, 1, 0.385),
    ],
    ids=["a switch beside an edge", "a support between two nodes"],
)
def test_the_kinks_of_a_bounded_control_are_found(problem, target, start):
    more = {"problem": {"alpha": 1} | problem, "target": {"kind": "product", "factors": [target]}}
    more["control_region"] = {"lower": [start], "upper": [1]}
    control = solved(1, [], 1e-2, more=more).control
    x = (np.arange(2**20) + 0.5) / 2**20
    f = control.at(x) / len(x)
    exact = (np.cumsum(f * x) - x * np.cumsum(f) + x * (f @ (1 - x)))[::64]  # by Green's function
    found = solved(1, [], source=control).solution.at(x[::64])
    assert np.linalg.norm(found - exact) < 1e-6 * np.linalg.norm(exact)


def test_a_bounded_control_with_curved_kinks_is_rough_data_on_a_deeply_graded_mesh():
    target = {"kind": "product", "factors": ["sin(pi*x)"] * 2}
    more = {"problem": {"alpha": 1, "gamma": 1e-3, "upper": 5}, "target": target}
    control, x = solved(2, [], 1e-2, more=more).control, (np.arange(4096) + 0.5) / 4096
    tests = 2**0.5 * np.sin(np.outer(K, x)) / len(x)
    exact = tests @ control.sample(x, x) @ tests.T / np.add.outer(K**2, K**2)
    found = sines(solved(2, [], 1e-6, source=control))
    assert np.linalg.norm(found - exact) < 1e-6 * np.linalg.norm(exact)


@pytest.mark.parametrize("grid", [{"domain": [[0, 1]]}, {"n": [31]}])
def test_a_bounded_controls_values_are_what_is_interpolated_in_time(tmp_path, grid):
    target = {"kind": "box", "lower": [0.25], "upper": [0.5], "profile": "sin(3*t)"}
    more = {"problem": {"alpha": 0.5, "gamma": 1e-2, "lower": 0, "upper": 3}, "target": target}
    first = solved(1, [], 1e-2, more=more | {"time": {"end": 1, "steps": 4}})
    first.save(path := tmp_path / "first.h5")
    entry = {"kind": "file", "path": str(path), "dataset": "control", "resample": "linear"}
    more, x = {"grid": grid, "time": {"end": 1, "steps": 8}}, np.arange(1, 32) / 32
    source = solved(1, [entry | {"profile": "8*t"}], 1e-4, more=more).source
    mean = first.control.sample(x, [0.5, 0.75]).mean(axis=1)
    assert source.sample(x, [0.625]).ravel() == pytest.approx(5 * mean, abs=1e-3)


def test_what_has_no_volume_is_pointed_out():
    flat, whole = {"lower": [0.5], "upper": [0.5]}, {"lower": [0.0], "upper": [1.0]}
    warnings = solved(
        1, [{"kind": "box"} | flat, {"kind": "union", "boxes": [whole, flat]}]
    ).warnings
    assert warnings[0].startswith("source[0] is zero on the whole domain")
    assert warnings[1].startswith("source[1].boxes[1] is without volume")
