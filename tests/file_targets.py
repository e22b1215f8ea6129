"""Loading a target file the way a solve does, on a grid small enough to expand."""

import numpy as np

from fracmpi.axes.grid import GridAxis
from fracmpi.parallel.communicator import Communicator
from fracmpi.parallel.job import Job
from fracmpi.settings.case import FileTarget
from fracmpi.targets.files import file_summand
from fracmpi.targets.summand import Destination
from fracmpi.tensors.terms import project

SHAPE = (5, 4, 3)


def grid(shape):
    return tuple(GridAxis(n) for n in shape)


def opened(path, shape=SHAPE, dataset=None, comm=None):
    entry = FileTarget(path=str(path), dataset=dataset)
    return file_summand(entry, Destination(grid(shape)), comm or Communicator())


def expanded(summand, comm=None):
    terms = summand.exact()
    return project([terms], [np.eye(n) for n in terms.shape], Job(comm or Communicator()))


def loaded(path, shape=SHAPE, dataset=None):
    return expanded(opened(path, shape, dataset))


def dense(shape=SHAPE):
    return np.random.default_rng(1).standard_normal(shape)


def canonical(rank=7, shape=SHAPE):
    """Weights, factors and all the entries."""
    generator = np.random.default_rng(2)
    weights = generator.standard_normal(rank)
    factors = [generator.standard_normal((n, rank)) for n in shape]
    return weights, factors, np.einsum("r,ir,jr,kr->ijk", weights, *factors)


def tucker(ranks=(2, 3, 2), shape=SHAPE):
    """A core, factors and all the entries."""
    generator = np.random.default_rng(3)
    core = generator.standard_normal(ranks)
    factors = [generator.standard_normal(size) for size in zip(shape, ranks, strict=True)]
    return core, factors, np.einsum("abc,ia,jb,kc->ijk", core, *factors)


def write_factored(group, factors, options=None, **parts):
    for mode, factor in enumerate(factors):
        group.create_dataset(f"factor_{mode}", data=factor, **(options or {}))
    group.update(parts)
