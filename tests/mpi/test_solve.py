"""The same promises on several processes."""

from dataclasses import dataclass, field

import numpy as np
import operator_cases
import pytest
import random_cases
import region_cases
import source_cases
from cases import control, gaussian, keeps_promise, product, write_gaussians
from reference import expand, relative_error

import fracmpi
from fracmpi.assembly import discrete_problem
from fracmpi.operators.separable import multiplier
from fracmpi.parallel.job import Job
from fracmpi.targets.shapes import Shapes
from fracmpi.tensors.canonical import Canonical
from fracmpi.tensors.products import SeparableProduct
from fracmpi.tensors.sketching import truncate
from fracmpi.tensors.truncation import Accuracy

pytestmark = pytest.mark.mpi


@pytest.mark.parametrize("solver", [{}, {"preconditioner_rank": 3}], ids=str)
def test_any_count_of_processes_agrees_with_one(comm, tmp_path, solver):
    table = comm.on_root(lambda: write_gaussians(tmp_path / "table.csv", 101, widths=(0.15, 0.3)))
    case = control((45, 31, 23), tolerance=1e-8, target=[table], solver=solver)
    together, alone = keeps_promise(case, comm), fracmpi.solve(case)
    assert relative_error(expand(together.control), expand(alone.control)) <= 1e-8
    assert together.usage.processes == comm.size


def test_processes_may_own_nothing(comm):
    keeps_promise(control((2, 1, 3), target=[gaussian([0.4] * 3, 0.3)]), comm)


def test_an_mpi4py_communicator_of_some_processes(comm):
    from mpi4py import MPI

    half = MPI.COMM_WORLD.Split(comm.process % 2)
    keeps_promise(control((30, 20, 10), gamma=10.0 ** -(comm.process % 2)), half)
    half.Free()


@pytest.mark.parametrize("name", operator_cases.CASES)
def test_every_operator(comm, on_three, name):
    keeps_promise(operator_cases.CASES[name], comm)


@pytest.mark.parametrize(
    "name", ["overlapping boxes", "small gamma", "reduced axes", "every operator"]
)
def test_regions(comm, on_three, name):
    keeps_promise(region_cases.CASES[name], comm)


@pytest.mark.parametrize("name", source_cases.CASES)
def test_sources_and_faces(comm, on_three, name):
    keeps_promise(source_cases.CASES[name], comm)


@pytest.mark.parametrize("seed", range(100, 104))
def test_random_cases(comm, seed):
    result, error, broken = random_cases.outcome(seed, comm)
    assert result.converged and not broken, (result.message, error)


def test_regions_with_fewer_slabs_than_processes(comm):
    keeps_promise(region_cases.with_regions((3, 50, 40), gamma=1e-3), comm)


@dataclass
class Watched:
    """Terms that note which of them this process makes."""

    terms: object
    made: set = field(default_factory=set)

    def __getattr__(self, name):
        return getattr(self.terms, name)

    def block(self, terms):
        self.made.update(terms)
        return self.terms.block(terms)

    def assert_shared_evenly(self, comm):
        owned = comm.allgather(self.made)
        assert sorted(term for made in owned for term in made) == list(range(self.count))
        assert abs(len(self.made) - self.count / comm.size) < 1


def test_each_process_makes_only_its_share_of_a_target(comm):
    random = np.random.default_rng(0)
    terms = Watched(Canonical(np.ones(10_007), tuple(random.random((6, 10_007)) for _ in "xyz")))
    truncate([terms], Accuracy(1e-6), Job(comm))
    terms.assert_shared_evenly(comm)


def test_each_process_makes_only_its_share_of_a_source(comm, monkeypatch):
    made, block = [], Shapes.block

    def watched(shapes, terms):
        made.extend(terms if shapes.count > 1 else [])
        return block(shapes, terms)

    monkeypatch.setattr(Shapes, "block", watched)
    monkeypatch.setattr(discrete_problem, "warnings_of", lambda *_: ())  # it reads entries too
    source = [gaussian([k / 60, 0.5], 0.2) for k in range(60)]
    keeps_promise(control((30, 20), target=[product("x", "y")], source=source), comm)
    assert len(set(made)) == 60 // comm.size


def test_each_process_makes_only_its_share_of_a_product(comm, monkeypatch):
    products = []

    def watched(*operands):
        products.append(Watched(SeparableProduct(*operands)))
        return products[-1]

    monkeypatch.setattr(multiplier, "SeparableProduct", watched)
    fracmpi.solve(control((255,) * 3, solver={"preconditioner_rank": 6}), comm)
    assert len(products) > 4
    for terms in products:
        terms.assert_shared_evenly(comm)


def test_bad_data_that_one_process_meets_is_refused_by_all(comm):
    target = [gaussian([k / 40] * 2, 0.1) for k in range(40)] + [product("1/(x - 0.5)", "y")]
    with pytest.raises(fracmpi.InputError, match=r"target\[40\].factors\[0\]"):
        fracmpi.solve(control((9, 9), target=target), comm)
