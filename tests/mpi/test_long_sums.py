import numpy as np
import pytest

from fracmpi.parallel.job import Job
from fracmpi.tensors.canonical import Canonical
from fracmpi.tensors.guessing import in_one_pass
from fracmpi.tensors.truncation import Accuracy

pytestmark = pytest.mark.mpi


def test_one_pass_gives_every_process_the_sum(comm):
    random = np.random.default_rng(0)
    weights = random.normal(size=8200)
    offsets = (np.linspace(0, 1, n)[:, None] - random.uniform(0, 1, 8200) for n in (130, 21, 4))
    x, y, z = factors = tuple(np.exp(-9 * offset**2) for offset in offsets)
    found = in_one_pass([Canonical(weights, factors)], Accuracy(1e-8).allowed, Job(comm), 24, "sum")
    exact = np.stack([(x * (weights * row)) @ y.T for row in z], axis=2)
    assert np.linalg.norm(found.tensor.full() - exact) <= found.error < 1e-8 * np.linalg.norm(exact)
