"""Tensor trains: the value at `[i, j, ...]` is `cores[0][:, i, :] @ cores[1][:, j, :] @ ...`."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from fracmpi.arrays import Array
from fracmpi.errors import InputError
from fracmpi.targets.data.arranged import arranged
from fracmpi.targets.data.dimensions import Arrangement, Dimension, Shape
from fracmpi.targets.data.form import Data
from fracmpi.targets.data.gaps import Gaps
from fracmpi.targets.data.stored import Stored
from fracmpi.tensors.linalg import multiply_mode
from fracmpi.tensors.terms import Terms


def train_data(label: str, cores: Sequence[Stored]) -> Data:
    """Cores of the shapes `(r_l, n_l, r_{l+1})`. The outer ranks are 1, and may be left out."""
    modes = [_with_ranks(core, is_first=k == 0) for k, core in enumerate(cores)]

    def terms(arrangement: Arrangement, _: Gaps) -> Terms:
        if not is_train(cores):
            raise InputError(
                f"{label} is not a tensor train: its cores have the shapes "
                f"{', '.join(str(core.shape) for core in cores)}, where (1, n_0, r_1), "
                "(r_1, n_1, r_2), ..., (r_k, n_k, 1) are needed"
            )
        return arranged(Train(tuple(core.read() for core in modes)), arrangement)

    rows = tuple(core.dimensions[1] if core.shape[1:] else Dimension(1) for core in modes)
    return Data(label, rows, terms, cores)


def is_train(cores: Sequence[Stored]) -> bool:
    shapes = [_with_ranks(core, is_first=k == 0).shape for k, core in enumerate(cores)]
    if not all(len(shape) == 3 and 0 not in shape for shape in shapes):
        return False
    return [*(shape[0] for shape in shapes), 1] == [1, *(shape[2] for shape in shapes)]


def _with_ranks(core: Stored, is_first: bool) -> Stored:
    """MATLAB drops a last axis of length 1, and some libraries the first core's first."""
    if len(core.shape) != 2:
        return core
    lacks_first = is_first and core.shape[0] != 1
    return core.arranged(Arrangement((None, 0, 1) if lacks_first else (0, 1, None)))


@dataclass(frozen=True, eq=False)
class Train:
    """As `Terms`, it is the sum over the index that joins the two cores with the largest rank."""

    cores: tuple[Array, ...]

    @property
    def shape(self) -> Shape:
        return tuple(core.shape[1] for core in self.cores)

    @property
    def count(self) -> int:
        return max(map(len, self.cores))

    @property
    def chunk(self) -> int:
        return self.count

    def block(self, terms: range) -> "Train":
        cores, owned = list(self.cores), slice(terms.start, terms.stop)
        after = [*map(len, cores)].index(self.count)
        cores[after] = cores[after][owned]
        if after:
            cores[after - 1] = cores[after - 1][:, :, owned]
        return Train(tuple(cores))

    def sketch(self, probes: Sequence[Array]) -> list[Array]:
        # Column k of the probes turns each core into a matrix; these are stacked along axis 0.
        links = [np.tensordot(p, core, (0, 1)) for p, core in zip(probes, self.cores, strict=True)]
        ones = np.ones((probes[0].shape[1], 1, 1))
        lefts = accumulate(links[:-1], np.matmul, initial=ones)
        rights = [*accumulate(links[:0:-1], lambda right, link: link @ right, initial=ones)][::-1]
        return [
            np.tensordot(core, left.mT * right.mT, ((0, 2), (1, 2)))
            for core, left, right in zip(self.cores, lefts, rights, strict=True)
        ]

    def project(self, bases: Sequence[Array]) -> Array:
        product = np.ones(1)
        for basis, core in zip(bases, self.cores, strict=True):
            product = np.tensordot(product, multiply_mode(core, basis.T, 1), 1)
        return product[..., 0]

    def magnitude(self) -> float:
        """Over all the rank-one terms, of which there is one for each choice of inner indices."""
        sizes = np.ones(1)
        for core in self.cores:
            sizes = np.hypot.reduce(sizes[:, None] * np.hypot.reduce(np.abs(core), axis=1))
        return float(sizes[0])
