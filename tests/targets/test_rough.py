"""Balls, cylinders and noise: the sets themselves, and errors that are charged after smoothing."""

import numpy as np
import pytest
from cases import box, control, equation, keeps_promise, product, write_gaussians
from numpy.testing import assert_allclose, assert_array_equal
from reference import FullGrid, expand, relative_error, worst_error
from rough_cases import as_if_large, ball, cylinder

import fracmpi
from fracmpi.assembly.setup import Setup
from fracmpi.errors import InputError
from fracmpi.parallel.communicator import Communicator
from fracmpi.settings.geometry import grid_of
from fracmpi.settings.loading import load_case
from fracmpi.targets.bodies import Body
from fracmpi.targets.rough.nodes import Nodes

DISC = ball([0.47, 0.52], 0.3)
# On 19 points per axis, each has grid points on its surface.
BODIES = [
    ball([0.5], 0.15),
    ball([0.5, 0.3], 0.25),
    ball([0.1, 0.5, 0.95], 0.35),
    ball([0.5, 0.5, 0.4, 0.6], 0.3),
    cylinder([0.2, 0.2], [0.5, 0.6], 0.25),
    cylinder([0.3, 0.5, 0.15], [0.3, 0.5, 0.7], 0.25),
    cylinder([0.9, 0.5, 0.5], [0.2, 0.5, 0.5], 0.25),
    cylinder([0.1, 0.2, 0.5], [0.7, 1.0, 0.5], 0.15),
    cylinder([0.1, 0.2, 0.3, 0.5], [0.8, 0.7, 0.9, 0.5], 0.25),
]


@pytest.mark.parametrize("entry", BODIES)
def test_chords_along_every_axis_hold_the_closed_set(entry):
    d = len(entry.get("center") or entry["start"])
    case = load_case(document := control([19] * d, target=[entry]))
    body, exact = Body.of(case.target[0], grid_of(case)), FullGrid(document).target()
    indices = [np.arange(19)] * d
    assert_array_equal(body.sample(np.ix_(*indices)), exact)
    smaller = FullGrid(control([19] * d, target=[entry | {"radius": entry["radius"] - 1e-9}]))
    assert smaller.target().sum() < exact.sum()
    for mode in range(d * (d > 1)):
        sums = body.fibres(mode, indices, [np.ones((19, 1))] * d)[:, 0]
        assert_array_equal(sums, np.moveaxis(exact, mode, 0).reshape(19, -1).sum(axis=1))


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        (ball([0.5], 0.1), r"target\[0\].center must have one entry per axis"),
        (ball([0.5, 0.5], 0.0), r"target\[0\].radius must be positive"),
        (cylinder([0.5, 0.5], [0.5, 0.5], 0.1), r"target\[0\].end must be another point"),
        (cylinder([0.5, 0.5], [1e200, 0.5], 0.1), r"target\[0\].end must be within"),
    ],
)
def test_a_bad_body_is_refused(entry, message):
    with pytest.raises(InputError, match=message):
        load_case(control([9, 9], target=[entry]))


@pytest.mark.parametrize("entry", [ball([5, 5], 1), ball([0.55, 0.55], 0.06)])
def test_a_body_that_holds_no_point_is_warned_of(entry):
    result = fracmpi.solve(control([9, 9], target=[entry]))
    assert result.converged
    assert result.control_norm == result.misfit == 0
    assert "target[0] is zero on the whole grid" in result.warnings[0]


def test_nodes_sum_any_vector_against_a_cubic():
    density = np.repeat([0.0, 1.0, 7.0, 0.0], [100, 3000, 500, 50])
    nodes, x = Nodes.of(density, 90), np.linspace(-1, 1, len(density))
    columns, cubic = np.random.default_rng(0).random((len(x), 2)), x**3 - x + 0.3
    assert len(nodes.indices) < 120
    assert_allclose(
        nodes.weights(columns).T @ cubic[nodes.indices], (density > 0) * cubic @ columns
    )


@pytest.mark.parametrize("alpha", [0.3, 0.5, 1.0])
@pytest.mark.parametrize("discretization", ["fd", "fem"])
def test_the_weights_bound_the_response_at_every_eigenvalue(alpha, discretization):
    operator = {"boundary": ["dirichlet", "neumann"], "coefficients": ["1 + x", 0.3]}
    case = control([70, 50], alpha, 0.1, operator=operator | {"discretization": discretization})
    setup, grid = Setup.of(load_case(case), Communicator()), FullGrid(case)
    weights = setup.smoothing("target")
    along = [
        np.einsum("ik,ik->k", axis.vectors, weight(axis.vectors))
        for axis, weight in zip(grid.axes, weights, strict=True)
    ]
    bound = np.add.outer(1 / along[0], 1 / along[1]) ** -0.5
    response = 1 / (grid.rho**-alpha + 0.1 * grid.rho**alpha)
    ratios = bound / (response / setup.method.gains(False)["control"])
    assert 1 <= ratios.min() < 1.5


def rough_and_right(case, target=None):
    """Its stored target is far outside the tolerance, yet its fields and its misfit are right."""
    result, grid = keeps_promise(case, target=target), FullGrid(case)
    tolerance, target = case["solver"]["tolerance"], grid.target() if target is None else target
    assert relative_error(expand(result.fields["target"]), target) > 2 * tolerance
    misfit = grid.region("observation_region") * (expand(result.fields["state"]) - target)
    assert result.misfit == pytest.approx(grid.squared_norm(misfit) ** 0.5, rel=tolerance / 2)
    return result


@pytest.mark.parametrize(
    "sections",
    [
        {},
        {"observation_region": [box([0.1, 0.3], [0.7, 0.9]), box([0.8, 0.1], [0.9, 0.5])]},
        {"control_region": [box([0.1, 0.3], [0.7, 0.9])]},
        {"source": [cylinder([0.1, 0.2], [0.8, 0.6], 0.1, weight=-3.0)]},
    ],
    ids=["plain", "observed", "controlled", "source"],
)
def test_a_disc_converges_below_its_rank(sections):
    rough_and_right(control([150, 130], 1.0, 1e-3, 3e-3, [DISC], **sections))


def test_a_shell_and_a_box_by_quadrature():
    entries = [DISC, DISC | {"radius": 0.2, "weight": -1.0}, box([0, 0], [0.4, 0.5], kind="box")]
    with as_if_large():
        rough_and_right(control([700, 300], 1.0, 1e-2, 1e-2, entries))


@pytest.mark.parametrize(
    ("boundary", "regions"),
    [
        (["dirichlet", "periodic"], []),
        (["neumann", "dirichlet"], []),
        (["periodic", "neumann"], [box([0, 0], [0.4, 0.7], weight=4), box([0.4, 0.2], [1, 1])]),
    ],
)
@pytest.mark.parametrize("sampled", [False, True])
def test_the_misfit_of_elements_has_their_mass(boundary, regions, sampled, monkeypatch, tmp_path):
    table = write_gaussians(tmp_path / "table.csv", 200, 2, (0.02, 0.04))  # is read tile by tile
    entries = [ball([0.1, 0.2], 0.4, weight=5.0), table]
    operator = {"discretization": "fem", "boundary": boundary, "shift": 1}
    case = control([120, 100], 1.0, 1e-2, 1e-2, entries, {"max_rank": 16}, operator=operator)
    case["observation_region"] = regions
    monkeypatch.setattr("fracmpi.targets.rough.distance._TILE_POINTS", 2**12 if sampled else 2**14)
    if sampled:
        monkeypatch.setattr("fracmpi.targets.rough.distance._FIRST_POINTS", 2**12)
        monkeypatch.setattr("fracmpi.targets.rough.distance._MOST_POINTS", 2**12)
    result = fracmpi.solve(case)
    exact = FullGrid(case).figures(*(expand(result.fields[x]) for x in ("control", "state")))
    assert result.misfit == pytest.approx(exact["misfit"], rel=3e-3 if sampled else 1e-10)


def test_a_formula_that_jumps_converges_at_a_rank_that_does_not_hold_it():
    entry = {"kind": "formula", "expression": "(x + y*z < 0.7) * (1 + y)"}
    with as_if_large():
        rough_and_right(control([60, 50, 40], 1.0, 1e-2, 1e-2, [entry], {"max_rank": 16}))


def test_noise_converges_at_a_rank_that_does_not_hold_it():
    case = control([200, 150], 1.0, 1e-2, 3e-3, solver={"max_rank": 30})
    noise = 0.1 * np.random.default_rng(0).standard_normal((200, 150))
    rough_and_right(case, FullGrid(case).target() + noise)


@pytest.mark.parametrize(
    "case",
    [
        equation([90, 80], "1 + 1/rho", tolerance=1e-2, target=[DISC]),
        control([90, 80], 0.5, 1e-9, 1e-2, [DISC]),
    ],
    ids=["bounded function", "tiny gamma"],
)
def test_the_charge_stays_whole_where_nothing_is_smoothed(case):
    capped = fracmpi.solve(case | {"solver": {"tolerance": 1e-2, "max_rank": 20}})
    assert capped.status == "max_rank"
    assert 1e-2 < worst_error(capped.fields, case) <= capped.error_estimate
    keeps_promise(case)


def test_a_capped_result_uses_the_ranks_that_it_may():
    case = control([200, 150], target=[DISC], solver={"max_rank": 16})
    result, exact = fracmpi.solve(case), FullGrid(case).solve()["control"]
    values = np.linalg.svd(exact, compute_uv=False)
    best = np.linalg.norm(values[16:]) / np.linalg.norm(values)
    assert result.status == "max_rank"
    assert result.fields["control"].tensor.ranks == (16, 16)
    assert worst_error(result.fields, case) <= min(3 * best, result.error_estimate)


def test_a_wire_that_slips_between_the_nodes_is_not_called_converged(monkeypatch):
    monkeypatch.setattr("fracmpi.targets.rough.projection._AFFORDABLE", (0, 200))
    case = control([400] * 3, 1.0, 1e-2, 0.1, [cylinder([0.1] * 3, [0.9, 0.8, 0.7], 0.004)])
    with as_if_large():
        assert (
            fracmpi.solve(case | {"solver": {"tolerance": 0.1, "max_rank": 8}}).error_estimate > 1
        )


def test_a_disc_times_a_profile():
    time = {"end": 1.0, "steps": 5}
    keeps_promise(control([30, 24], 0.5, 1e-2, 1e-4, [DISC | {"profile": "1 + t"}], time=time))


def test_a_misfit_far_below_the_tolerance_is_still_right():
    target = [ball([0.5] * 3, 0.37), product("exp(x) - 1.5", "sin(9*x)", "sin(9*x)", weight=290)]
    case = control((8, 9, 10), 0.5, 1e-8, 1e-2, target, operator={"conductivity": "1 + 5*x*y*z"})
    grid = FullGrid(case)
    misfit = grid.squared_norm(grid.solve()["state"] - grid.target()) ** 0.5
    assert fracmpi.solve(case).misfit == pytest.approx(misfit, rel=1e-2)
