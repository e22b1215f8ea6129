"""Products that are taken at the ranks of their load, against the same on all the modes."""

from functools import reduce

import numpy as np
import pytest
from cases import box, control, keeps_promise
from reference import along_axes

import fracmpi
from fracmpi.operators.functions import SpectralFunction
from fracmpi.operators.separable import galerkin, load_ranks
from fracmpi.operators.separable.load_ranks import squared_majorants, truncated_load
from fracmpi.operators.separable.projection import ProjectedFunction
from fracmpi.tensors import stacks
from fracmpi.tensors.sliced import Sliced

pytestmark = pytest.mark.mpi

SPECTRA = [np.geomspace(1, 1e9, n) for n in (150, 140, 130)]
SHAPE = (22, 20, 18)
FUNCTIONS = {
    "a root": lambda rho: 7 * rho**-0.5,
    "a square": lambda rho: rho**-2.0,
    "a hump": lambda rho: rho**0.5 / (rho + 1e3),
}
REGIONS = {
    "control_region": [box([0.1, 0.2, 0.1], [0.45, 0.8, 0.6])],
    "observation_region": [box([0.2, 0.15, 0.3], [0.8, 0.9, 0.7])],
}


@pytest.fixture(autouse=True)
def as_if_large(monkeypatch):
    monkeypatch.setattr(load_ranks, "_SMALL_CORE", 0)
    monkeypatch.setattr(stacks, "_GATHERED_ENTRIES", 0)


class Subject:
    """A function on bases of responses, and a load on all but their first rows, which fades."""

    def __init__(self, name, comm):
        random = np.random.default_rng(0)
        self.function = SpectralFunction.between(FUNCTIONS[name], 3, 3e9)
        self.pairs = [
            (np.linalg.qr(1 / np.add.outer(values, np.geomspace(1, 1e9, n)))[0].T, values)
            for values, n in zip(SPECTRA, SHAPE, strict=True)
        ]
        self.rows = tuple(np.arange(1, n) for n in SHAPE)
        turns = [np.linalg.qr(random.standard_normal((n - 1, n - 1)))[0] for n in SHAPE]
        fading = [turn * 0.3 ** np.arange(len(turn)) for turn in turns]
        core = along_axes(fading, random.standard_normal([n - 1 for n in SHAPE]))
        self.core = core / np.linalg.norm(core)
        mine = self.core[stacks.own_share(len(core), comm)]
        self.load = Sliced(mine, self.rows, comm)

    def image(self, core):
        """The function over its gain, times a core on the `rows`, in the modes."""
        into = [vectors[rows].T for (vectors, _), rows in zip(self.pairs, self.rows, strict=True)]
        return self.function.normalised(reduce(np.add.outer, SPECTRA)) * along_axes(into, core)


@pytest.mark.parametrize("allowed", [1e-2, 1e-6, 1e-12])
@pytest.mark.parametrize("name", FUNCTIONS)
def test_what_lowering_drops_has_an_image_within_the_stated_error(comm, name, allowed):
    subject = Subject(name, comm)
    small = truncated_load(
        subject.load, squared_majorants(subject.function, subject.pairs), allowed
    )
    dropped = subject.core - along_axes(small.factors, small.core.whole())
    assert np.linalg.norm(subject.image(dropped)) - 1e-14 <= small.error <= allowed
    assert allowed < 1e-6 or max(small.core.shape) < min(subject.core.shape)


@pytest.mark.parametrize(("rtol", "precision"), [(1e-2, "f4"), (1e-5, "f4"), (1e-10, "f8")])
@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_product_honours_rtol(comm, name, rtol, precision):
    subject, onto = Subject(name, comm), tuple(np.arange(0, n, 2) for n in SHAPE)
    projected = ProjectedFunction(subject.function, lambda _: subject.pairs, comm)
    found = projected(subject.load.scaled(1.0, precision), rtol, onto)
    back = [vectors[rows] for (vectors, _), rows in zip(subject.pairs, onto, strict=True)]
    exact = along_axes(back, subject.image(subject.core))
    assert found.slab.dtype == precision
    assert np.linalg.norm(found.whole() / subject.function.gain - exact) <= rtol


@pytest.mark.parametrize("discretization", ["fd", "fem"])
def test_an_estimate_from_a_lowered_load_keeps_its_promise(comm, on_three, discretization):
    operator = {"discretization": discretization}
    keeps_promise(control((40, 36, 30), tolerance=1e-4, operator=operator, **REGIONS), comm)


def test_updated_products_give_the_optimum_of_whole_ones(comm, on_three, monkeypatch):
    case = control((9, 9, 9), tolerance=1e-2, **REGIONS) | {"grid": {"domain": [[0, 1]] * 3}}
    monkeypatch.setattr(galerkin, "_MANY_SCALES", 0)  # even these coarse panels are projected
    updates, updated = [], galerkin._Fresh.updated
    monkeypatch.setattr(
        galerkin._Fresh, "updated", lambda *given: updates.append(updated(*given)) or updates[-1]
    )
    found = fracmpi.solve(case, comm)
    monkeypatch.setattr(load_ranks, "_SMALL_CORE", np.inf)
    plain = fracmpi.solve(case, comm)
    assert found.converged
    assert any(updates)
    assert found.objective == pytest.approx(plain.objective, rel=1e-4)
