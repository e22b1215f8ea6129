"""Dense kernels. None is collective, unless it is given a communicator."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from fracmpi.arrays import EPSILON, Array
from fracmpi.parallel.communicator import Communicator

# Products of a few such numbers are subnormal, which slows BLAS many times over.
NEGLIGIBLE = 1e-70


def norm(array: Array) -> float:
    """The Frobenius norm, also where squares would overflow or underflow."""
    flat = array.ravel(order="K")
    with np.errstate(over="ignore", under="ignore"):
        plain = math.sqrt(np.dot(flat, flat))
    if 1e-140 < plain < 1e140:
        return plain
    largest = float(np.abs(flat).max(initial=0.0))
    if not 0 < largest < math.inf:
        return largest
    return largest * float(np.linalg.norm(flat / largest))


def decay(exponent: Array) -> Array:
    """`exp(exponent)`, written over its argument, with negligible values flushed to zero."""
    lowest = math.log(NEGLIGIBLE)
    kept = exponent > lowest
    np.exp(np.maximum(exponent, lowest, out=exponent), out=exponent)
    exponent *= kept
    return exponent


def svd(matrix: Array) -> tuple[Array, Array, Array]:
    """The thin SVD, by the slower `gesvd` where `gesdd` does not converge."""
    try:
        return np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:
        import scipy.linalg

        return scipy.linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")


def triangular_factor(tall: Array) -> Array:
    """R of a QR factorisation, taken over blocks of rows that fit the cache."""
    rows = _block_rows(tall)
    while len(tall) > rows:
        blocks = range(0, len(tall), rows)
        tall = np.vstack([np.linalg.qr(tall[i : i + rows], mode="r") for i in blocks])
    return np.asarray(np.linalg.qr(tall, mode="r"))


def orthonormal_basis(tall: Array) -> Array:
    """Q of a QR factorisation, taken over blocks of rows that fit the cache."""
    count = len(tall) // _block_rows(tall)
    if count < 2:
        return np.linalg.qr(tall)[0]
    basis = np.empty(tall.shape)
    blocks, triangles = np.array_split(basis, count), []
    for block, rows in zip(blocks, np.array_split(tall, count), strict=True):
        block[:], triangle = np.linalg.qr(rows)
        triangles.append(triangle)
    mixes = np.split(orthonormal_basis(np.vstack(triangles)), count)
    for block, mix in zip(blocks, mixes, strict=True):
        block[:] = block @ mix
    return basis


def _block_rows(tall: Array) -> int:
    columns = max(tall.shape[1], 1)
    return max(2**16 // columns, 8 * columns)


def leading_directions(
    wide: Array, floor: float, comm: Communicator | None = None, left: Array | None = None
) -> tuple[Array, Array]:
    """Orthonormal columns V that span those of `wide`, and bounds on the row norms of `V' wide`.

    Down to `floor`, these are the left singular vectors and values. A Gram matrix finds them much
    faster than a QR factorisation does, but only four digits at a time, so the faint directions
    that it leaves go to the next one. With a `comm`, each process passes its share of the columns,
    and the call is collective. With a square `left`, of norm at most 1, `left @ wide` is meant.
    """
    comm, weighted = comm or Communicator(), lambda x: x if left is None else left @ x
    norms, widths = zip(*comm.allgather((norm(wide), wide.shape[1])), strict=True)
    size = math.hypot(*norms)
    if not 1e-140 < size < 1e140 or floor < 1e-11 * size or sum(widths) < len(wide):
        shares = comm.allgather(_narrowed(wide))
        return comm.on_root(lambda: left_singular(weighted(np.hstack(shares))))
    gram = comm.sum(wide @ wide.T)
    squares, vectors = comm.on_root(lambda: np.linalg.eigh(weighted(weighted(gram).T)))
    squares, vectors = squares[::-1], vectors[:, ::-1].copy()
    sizes = np.sqrt(np.abs(squares) + 4 * EPSILON * size**2)
    if floor < 3e-6 * size and (faint := sizes < 1e-4 * size).any():
        mixes = vectors[:, faint].T if left is None else vectors[:, faint].T @ left
        finer, sizes[faint] = leading_directions(mixes @ wide, floor, comm)
        vectors[:, faint] = vectors[:, faint] @ finer
    return vectors, sizes


def column_norms(matrix: Array) -> Array:
    with np.errstate(over="ignore", under="ignore"):
        lengths = np.sqrt(np.einsum("ik,ik->k", matrix, matrix))
    for column in np.flatnonzero((lengths < 1e-140) | (lengths > 1e140)):
        lengths[column] = norm(matrix[:, column])
    return lengths


def left_singular(matrix: Array) -> tuple[Array, Array]:
    """Left singular vectors and singular values, without forming the right vectors."""
    return svd(_narrowed(matrix))[:2]


def _narrowed(matrix: Array) -> Array:
    """A matrix that is not very wide, and has the same left singular vectors and values."""
    return triangular_factor(matrix.T).T if matrix.shape[1] > 2 * len(matrix) else matrix


def tail_norms(values: Array) -> Array:
    """`result[k] = |values[k:]|` for k = 0 .. len(values)."""
    return np.hypot.accumulate(np.append(values, 0.0)[::-1])[::-1]


def falling_envelope(values: Array) -> Array:
    """`result[k] = max(values[k:])`."""
    return np.maximum.accumulate(values[::-1])[::-1]


def block_diagonal(blocks: Sequence[Array]) -> Array:
    matrix = np.zeros(np.sum([block.shape for block in blocks], axis=0))
    row = column = 0
    for block in blocks:
        matrix[row : row + len(block), column : column + block.shape[1]] = block
        row, column = row + len(block), column + block.shape[1]
    return matrix


def unfold(tensor: Array, mode: int) -> Array:
    """The matrix whose columns are the fibres along `mode`."""
    return np.moveaxis(tensor, mode, 0).reshape(tensor.shape[mode], -1)


def multiply_modes(tensor: Array, matrices: Sequence[Array]) -> Array:
    """`tensor x_0 matrices[0] x_1 matrices[1] ...`, taking first the modes that shrink most."""
    for mode in sorted(range(tensor.ndim), key=lambda m: matrices[m].shape[0] / tensor.shape[m]):
        tensor = multiply_mode(tensor, matrices[mode], mode)
    return tensor


def multiply_stack(stack: Array, matrices: Sequence[Array | None]) -> Array:
    """`multiply_modes` for each tensor along the first axis of `stack`, in its precision.

    A mode whose matrix is None stays as it is.
    """
    given = [(mode, each) for mode, each in enumerate(matrices, start=1) if each is not None]
    for mode, matrix in sorted(given, key=lambda pair: len(pair[1]) / pair[1].shape[1]):
        stack = multiply_mode(stack, matrix.astype(stack.dtype, copy=False), mode)
    return stack


def multiply_mode(tensor: Array, matrix: Array, mode: int) -> Array:
    """Apply `matrix`, dense or sparse, to every fibre along `mode`."""
    before, size, after = tensor.shape[:mode], tensor.shape[mode], tensor.shape[mode + 1 :]
    if math.prod(after) == 1:
        product = tensor.reshape(math.prod(before), size) @ matrix.T
    elif not isinstance(matrix, np.ndarray):  # a sparse one cannot multiply a stack
        product = np.stack([matrix @ each for each in tensor.reshape(-1, size, math.prod(after))])
    else:
        product = matrix @ tensor.reshape(math.prod(before), size, math.prod(after))
    return product.reshape(*before, matrix.shape[0], *after)


def outside(span: Array, vectors: Array) -> Array:
    """What the projection on the orthonormal columns of `span` drops of `vectors`."""
    return vectors - span @ (span.T @ vectors)


def complement(
    span: Array, rest: Array, floor: float, count: Callable[[Array], int]
) -> tuple[Array, Array]:
    """New orthonormal columns for `span`, along the leading directions of a `rest` outside it.

    Also gives the rest's singular values, down to `floor`, from which `count` tells how many.
    """
    mixes, sizes = leading_directions(rest.T, floor)
    kept = min(count(sizes), len(span) - span.shape[1])
    fresh = rest @ (mixes[:, :kept] / sizes[:kept])
    for _ in range(2 * bool(kept)):  # one pass leaves the faint columns slightly inside
        # These columns are nearly orthonormal already, so their Gram matrix loses nothing.
        fresh = outside(span, fresh)
        squares, rotation = np.linalg.eigh(fresh.T @ fresh)
        fresh = fresh @ (rotation[:, squares > 0.1] / np.sqrt(squares[squares > 0.1]))
    return fresh, sizes


def row_products(matrices: Sequence[Array], rows: int) -> Array:
    """Row k of the result is the Kronecker product of the matrices' rows k (Khatri-Rao)."""
    if not matrices:
        return np.ones((rows, 1))
    product = matrices[0]
    for matrix in matrices[1:]:
        product = np.einsum("ka,kb->kab", product, matrix).reshape(rows, -1)
    return product


def contract_others(tensor: Array, vectors: Sequence[Array]) -> list[Array]:
    """For each mode, contract all the other modes with the k-th row of their `vectors`.

    `vectors[l]` and `result[l]` both have the shape `(k, tensor.shape[l])`. Halving the modes
    needs two large matrix products in any dimension.
    """
    count = len(vectors[0])
    if tensor.ndim == 1:
        return [np.tile(tensor, (count, 1))]
    half = min(range(1, tensor.ndim), key=lambda h: _longer_side(tensor.shape, h))
    matrix = tensor.reshape(math.prod(tensor.shape[:half]), -1)
    front = row_products(vectors[half:], count) @ matrix.T
    back = row_products(vectors[:half], count) @ matrix
    return _contract_rows(front, vectors[:half]) + _contract_rows(back, vectors[half:])


def _longer_side(shape: Sequence[int], half: int) -> int:
    return max(math.prod(shape[:half]), math.prod(shape[half:]))


def _contract_rows(tensors: Array, vectors: Sequence[Array]) -> list[Array]:
    """`contract_others` where each k has its own flattened tensor."""
    if len(vectors) == 1:
        return [tensors]
    count, size = vectors[0].shape
    tensors = tensors.reshape(count, size, -1)
    first = (tensors @ row_products(vectors[1:], count)[:, :, None])[:, :, 0]
    rest = (vectors[0][:, None, :] @ tensors)[:, 0]
    return [first, *_contract_rows(rest, vectors[1:])]
