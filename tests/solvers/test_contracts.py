"""What every state equation and every map promises the optimisers, against the full grid.

A new operator is one line in `OPERATORS`, and a new map one line in `MAPS`. No bases here are
complete, so that every solve has an error to estimate.
"""

import math
from functools import cached_property

import numpy as np
import pytest
from cases import box, control, growing_from_the_start
from combined_cases import ELEMENTS, GRADED, HEATER, HOLE, INCLUSION, INTEGRAL, WEIGHTED, WINDOW
from reference import FullGrid, along_axes
from reference_time import Marching
from time_cases import over_time

from fracmpi.adaptive.bases import fibres_of
from fracmpi.assembly.setup import Setup
from fracmpi.equations.interface import Data
from fracmpi.operators.interface import Accuracies, Needs
from fracmpi.parallel.job import Job
from fracmpi.settings.loading import load_case
from fracmpi.tensors.sliced import Sliced
from fracmpi.tensors.truncation import Accuracy
from fracmpi.tensors.tucker import Tucker

LONG, SMALL = (160, 30), (40, 18)  # a long axis is reduced; the reference diagonalises a medium
LAYERS = {"coefficients": ["where(x < 0.4, 1, 5)", "2 + sin(9*y)"]}
TIME = {"time": over_time(16, order=0.7)}
BETA, GAMMA = 2.0, 1e-2
DOUBT = 1e-11  # the reference's own error, for data of norm 1
# How many times the true error an estimate may be. One from a residual bounds the error's energy,
# which can exceed its norm by the root of the condition number. That is up to 90 here.
SAMPLED, FROM_RESIDUALS = 5, 100

OPERATORS = {
    "differences": {"n": LONG, "operator": LAYERS},
    "differences, pointwise": {"n": LONG, "operator": LAYERS, "pointwise": True},
    "elements": {"n": LONG, "operator": LAYERS | ELEMENTS},
    "an inclusion": {"inclusion": [INCLUSION]},
    "a conductivity": {"operator": GRADED},
    "a hole": {"hole": [HOLE]},
    "the integral operator": {"operator": INTEGRAL},
}
EQUATIONS = {
    **OPERATORS,
    **{f"{name}, in time": sections | TIME for name, sections in OPERATORS.items()},
    "insulated, in time": {"operator": {"boundary": "neumann"}, "inclusion": [INCLUSION], **TIME},
}


def observation(grid):
    return grid.observation()


def control_region(grid):
    return grid.region("control_region")


# The map's role, its input, and the factor by which the reference multiplies each point.
MAPS = {
    "identity": ("observation", {}, observation),
    "boxes": (
        "observation",
        {"observation_region": [WINDOW, box([0, 0], [0.4, 0.3])]},
        observation,
    ),
    "weights": ("observation", {"observation_region": WEIGHTED}, lambda g: g.observation() / 3),
    "a control's boxes": ("control", {"control_region": [*HEATER, HOLE]}, control_region),
}


class Subject:
    """An input's state equation and maps, a `field` of norm 1, and the same on the full grid."""

    def __init__(self, n=SMALL, pointwise=False, **sections):
        case = control(n, **sections) | {"problem": {"alpha": 0.6, "beta": BETA, "gamma": GAMMA}}
        self.job, self.pointwise, self.in_time = Job(), pointwise, "time" in case
        self.reference = Marching(case) if self.in_time else FullGrid(case)
        self.grid = self.reference.grid if self.in_time else self.reference
        cut = load_case({"control_region": HEATER} | case)
        self.slack = SAMPLED if cut.is_separable else FROM_RESIDUALS
        self.method = Setup.of(cut, self.job.comm).method
        x, y, *t = np.ix_(*(np.linspace(0, 1, length) for length in self.reference.shape))
        spot = np.exp(-20 * (x - 0.3 - 0.4 * sum(t)) ** 2) / (0.3 + (x - y) ** 2) + (
            x + y / 9 > 0.8
        )
        spot = (self.grid.kept.T * spot.T).T
        self.field = spot / np.linalg.norm(spot)

    def exact(self, field, transposed=False):
        """S times a field. Its transpose runs backwards in time."""
        if not self.in_time:
            return BETA * self.grid.inverse_power(field)
        steps = slice(None, None, -1 if transposed else 1)
        return BETA * self.reference.response(field[..., steps])[..., steps]

    def norm(self, field):
        return math.sqrt(np.vdot(field, self.grid.mass(field)))

    @cached_property
    def projection(self):
        method, tensors = self.method, [(1.0, tucker(self.field))]
        with growing_from_the_start():
            needs = Needs(method.intervals, tensors, self.pointwise, 1e-10)
            return method.equation.projection(GAMMA, needs, self.job)

    @cached_property
    def galerkin(self):
        """On bases that hold about one digit of the field."""
        smallest = self.projection.galerkin
        bases, _ = smallest.bases.holding(self.projection.tensors, 0.05)
        assert not any(axis.complete for axis in bases.axes)
        return smallest.extended(bases)

    def core(self, bases, field):
        return bases.core_of(
            self.projection.space.restrict(tucker(field), self.job), bases.all_rows
        )

    def load(self, bases, field):
        return bases.mass(self.core(bases, field))

    def noise(self, seed):
        values = np.random.default_rng(seed).standard_normal(self.field.shape)
        return (self.grid.kept.T * values.T).T

    def on_grid(self, tensor):
        return self.projection.space.prolong(tensor, self.job).full()

    def field_of(self, bases, core):
        return self.on_grid(bases.tensor_of(core))


def tucker(array):
    """The same array, with orthonormal factors."""
    unfoldings = (np.moveaxis(array, m, 0).reshape(n, -1) for m, n in enumerate(array.shape))
    svds = (np.linalg.svd(each, full_matrices=False) for each in unfoldings)
    factors = tuple(u[:, s > 1e-14 * s[0]] for u, s, _ in svds)
    return Tucker(along_axes([factor.T for factor in factors], array), factors)


def total(error):
    return error.size + error.rounding


@pytest.fixture(scope="module", params=EQUATIONS)
def subject(request):
    return Subject(**EQUATIONS[request.param])


def test_the_transpose(subject):
    galerkin = subject.galerkin
    a, b = (subject.load(galerkin.bases, subject.noise(seed)) for seed in (0, 1))
    forwards = galerkin.solve(a, 1e-10).state.dot(b)
    backwards = galerkin.transposed().solve(b, 1e-10).state.dot(a)
    assert abs(forwards - backwards) <= 2e-10 * galerkin.norm * a.norm() * b.norm()


def test_the_norm_bounds_the_operator_and_its_projection(subject):
    galerkin, bases, strongest = subject.galerkin, subject.galerkin.bases, subject.field
    for _ in range(12):
        strongest = subject.exact(subject.exact(strongest), transposed=True)
        strongest /= subject.norm(strongest)
    gain = subject.norm(subject.exact(strongest))
    assert gain - DOUBT <= galerkin.norm <= 4 * gain
    core = subject.core(bases, strongest)
    state = galerkin.solve(bases.mass(core), 1e-8).state
    assert gain / 2 <= bases.norm(state) / bases.norm(core) <= (1 + 1e-8) * galerkin.norm


@pytest.mark.parametrize(("rtol", "precision"), [(1e-2, "f4"), (1e-4, "f4"), (1e-7, "f8")])
def test_a_solve_honours_rtol_at_any_rows_and_from_any_start(subject, rtol, precision):
    galerkin, bases = subject.galerkin, subject.galerkin.bases
    some = tuple(rows[::2] for rows in bases.all_rows)
    start = galerkin.solve(subject.load(bases, subject.noise(0)), rtol)
    load = subject.load(bases, subject.field).scaled(1.0, precision)
    exact = galerkin.solve(load.scaled(1.0, float), 1e-11).state
    for options in {}, {"onto": some}, {"start": start}:
        state = galerkin.solve(load, rtol, **options).state
        assert state.slab.dtype == precision
        error = exact.on(options.get("onto", bases.all_rows)).plus(-1, state).norm()
        assert error <= rtol * galerkin.norm * load.norm()


@pytest.mark.parametrize("transposed", [False, True], ids=["forwards", "transposed"])
def test_the_estimate_bounds_the_error_and_its_directions_lower_it(subject, transposed):
    galerkin = subject.galerkin.transposed() if transposed else subject.galerkin
    if transposed and galerkin is subject.galerkin:
        return  # it is symmetric
    core = subject.core(galerkin.bases, subject.field)
    exact = subject.exact(subject.field_of(galerkin.bases, core), transposed)
    errors = []
    for _ in range(3):
        bases = galerkin.bases
        load = bases.mass(core.on(bases.all_rows))
        solution = galerkin.solve(load, 1e-9)
        errors.append(subject.norm(subject.field_of(bases, solution.state) - exact))
        estimate = solution.error(1e-9)
        assert not bases.complete
        assert errors[-1] <= total(estimate) + galerkin.operator_error(load) + DOUBT
        assert total(estimate) <= subject.slack * errors[-1]
        galerkin = galerkin.extended(bases.extended(estimate.directions(), estimate.size / 30))
    assert errors[0] > 2 * errors[1] > 4 * errors[2]


@pytest.mark.parametrize("cause", ["a rough solve", "the last basis"])
def test_the_estimate_covers_one_cause_alone(subject, cause):
    """The other bases hold the exact state, so no caution about them can hide an omission."""
    galerkin = subject.galerkin
    core = subject.core(galerkin.bases, subject.field)
    exact = subject.exact(subject.field_of(galerkin.bases, core))
    state = subject.projection.space.restrict(tucker(exact), subject.job)
    *first, last = fibres_of(state, subject.job.comm)
    last, rtol = (last, 1e-2) if cause == "a rough solve" else (last[:, :0], 1e-6)
    bases = galerkin.bases.extended([*first, last], 1e-5)
    galerkin, load = galerkin.extended(bases), bases.mass(core.on(bases.all_rows))
    solution = galerkin.solve(load, rtol)
    error = subject.norm(subject.field_of(bases, solution.state) - exact)
    assert error <= total(solution.error(1e-7)) + galerkin.operator_error(load) + DOUBT


def test_the_image_of_a_tensor_that_the_bases_do_not_hold(subject):
    galerkin, (tensor,), allowed = subject.galerkin, subject.projection.tensors, 1e-3
    image, estimate = galerkin.image(tensor, allowed)
    error = subject.norm(subject.on_grid(image) - subject.exact(subject.field))
    assert error <= total(estimate) + subject.projection.error * galerkin.norm + DOUBT
    for factor in () if galerkin.bases.elements else image.factors:
        assert np.abs(factor.T @ factor - np.eye(factor.shape[1])).max() < 1e-10, "not orthonormal"


def test_the_estimate_of_an_image_is_not_far_too_large(subject):
    galerkin, (tensor,), allowed = subject.galerkin, subject.projection.tensors, 1e-3
    image, estimate = galerkin.image(tensor, allowed)
    error = subject.norm(subject.on_grid(image) - subject.exact(subject.field))
    assert total(estimate) <= allowed + (0 if galerkin.images_are_free else subject.slack * error)


def require_stated_errors(subject, outcome, exact, tolerance):
    assert outcome.obstacle is None
    for name, field in outcome.fields.items():
        error = subject.norm(outcome.space.prolong(field.tensor, subject.job).full() - exact[name])
        stated = field.bound + outcome.operator_errors[name] + total(outcome.load_error)
        assert error <= stated + DOUBT
        assert field.error <= tolerance * field.norm


def test_a_simulation_states_its_error(subject):
    data, exact = Data(sources=[tucker(subject.field)]), subject.exact(subject.field) / BETA
    if subject.in_time:
        start = subject.field[..., -1]
        data = Data(sources=data.sources, initial=tucker(start))
        exact = subject.reference.state(subject.field, start)
    accuracies = Accuracies(1e-3, Accuracy(1e-3))
    with growing_from_the_start():
        outcome = subject.method.equation.simulate(data, accuracies, Accuracy(1e-2), "", Job())
    require_stated_errors(subject, outcome, {"solution": exact}, 1e-2)


def test_the_images_for_control_everywhere_state_their_errors(subject):
    steering, data = subject.method.equation.steering(GAMMA), Data(tucker(subject.field))
    with growing_from_the_start():
        images = steering.images(data, Accuracies(1e-4, Accuracy(1e-4)), Job())
        outcome = images.solve(["control", "state"], Accuracy(1e-2), "steering")
    require_stated_errors(subject, outcome, subject.reference.solve(subject.field), 1e-2)


class MapSubject(Subject):
    """One of `MAPS`, and the same `projected` on some `bases`."""

    def __init__(self, role, sections, factors, operator):
        super().__init__(LONG, operator=operator, **sections)
        self.role, self.map = role, getattr(self.method, role)
        self.factors, self.bases = factors(self.grid), self.galerkin.bases
        self.projected = self.map.on(self.bases)

    def length(self, vector):
        return math.sqrt(vector.dot(self.projected.mass(vector)))


@pytest.fixture(scope="module", params=[{}, ELEMENTS], ids=["differences", "elements"])
def operator(request):
    return request.param


@pytest.fixture(scope="module", params=MAPS)
def mapped(request, operator):
    return MapSubject(*MAPS[request.param], operator)


def test_a_map_is_the_references(mapped):
    core = mapped.core(mapped.bases, mapped.noise(0))
    exact = mapped.norm(mapped.factors * mapped.field_of(mapped.bases, core))
    assert mapped.length(mapped.projected.restrict(core)) == pytest.approx(exact, rel=1e-10)
    assert mapped.map.is_identity == (mapped.factors == 1).all()


def test_a_maps_transpose(mapped):
    projected = mapped.projected
    a, b = (mapped.core(mapped.bases, mapped.noise(seed)) for seed in (0, 1))
    vector = projected.restrict(b)
    backwards = projected.extend(vector).dot(a.on(projected.rows))
    assert projected.restrict(a).dot(vector) == pytest.approx(backwards, rel=1e-12)


def test_a_maps_norm(mapped):
    """By the power method. A control extends its vector, and an observation restricts a field."""
    projected, bases = mapped.projected, mapped.bases
    core = mapped.core(bases, mapped.noise(0))
    for _ in range(20):
        vector = projected.restrict(core.scaled(1 / bases.norm(core)))
        core = bases.without_mass(projected.extend(projected.mass(vector)))
    gain = mapped.length(vector)
    if mapped.role == "control":
        gain = bases.norm(projected.extend(vector)) / gain
    assert gain - 1e-12 <= mapped.map.norm <= 4 * gain


def test_a_maps_gram_matrix(mapped):
    bases, random = mapped.bases, np.random.default_rng(0)
    vectors = [random.standard_normal((length, 3)) for length in bases.shape]
    indices = [random.integers(3, size=7) for _ in vectors]
    columns = zip(*(own.T[index] for own, index in zip(vectors, indices, strict=True)), strict=True)
    cores = (Sliced(np.outer(*pair), bases.all_rows, bases.comm) for pair in columns)
    seen = [*map(mapped.projected.restrict, cores)]
    exact = [[a.dot(b) for b in seen] for a in seen]
    np.testing.assert_allclose(mapped.projected.gram(vectors, indices), exact, atol=1e-11)


@pytest.mark.parametrize("allowed", [1, 1e-2, 1e-4])
def test_what_bases_miss_of_a_maps_directions_bounds_its_error(mapped, allowed):
    (tensor,), smallest = mapped.projection.tensors, mapped.projection.galerkin.bases
    directions = mapped.map.directions(tensor, smallest)
    bases = smallest.extended(directions, allowed)
    held = mapped.field_of(bases, bases.core_of(tensor, bases.all_rows))
    error = mapped.norm(mapped.factors * (mapped.field - held))
    missed = math.sqrt(len(directions)) * bases.missing(directions)
    assert error <= bases.norm_ratio * missed + DOUBT
    assert missed <= 5 * error
