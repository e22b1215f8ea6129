"""Matrices that may be too large to write out, and their products with arrays. Not collective."""

import math
import operator
from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator

from fracmpi.arrays import Array
from fracmpi.tensors.linalg import multiply_mode, norm

Matrix = Any  # a dense or sparse array, or a `LinearOperator`: whatever has `@`, `.T` and `.shape`


def chained(*matrices: Matrix) -> Matrix:
    """The product of the matrices, which is applied one factor at a time and never formed."""
    return reduce(operator.matmul, map(aslinearoperator, matrices))


def rows_of(matrix: Matrix, rows: Array | slice) -> Matrix:
    """`matrix[rows]`, also for a `LinearOperator`."""
    if isinstance(matrix, np.ndarray):
        return matrix[rows]
    return chained(scipy.sparse.eye_array(matrix.shape[0], format="csr")[rows], matrix)


def along(array: Array, matrices: Mapping[int, Matrix]) -> Array:
    """The array with each matrix applied along the mode that is its key, in that order."""
    for mode, matrix in matrices.items():
        if isinstance(matrix, np.ndarray):
            array = multiply_mode(array, matrix, mode)
        else:
            front = np.moveaxis(array, mode, 0)
            product = matrix @ front.reshape(len(front), -1)
            array = np.moveaxis(product.reshape(-1, *front.shape[1:]), 0, mode)
    return array


def mixed(matrix: Array, count: int, generator: np.random.Generator) -> Array:
    """`count` random combinations of the columns, which together have about the same norm."""
    return matrix @ generator.standard_normal((matrix.shape[1], count)) / math.sqrt(count)


def unit(matrix: Array) -> Array:
    """The matrix scaled to a Frobenius norm of 1, unless it is zero."""
    return matrix / size if (size := norm(matrix)) else matrix
