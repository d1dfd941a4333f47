"""Several leading eigenvectors of a positive semi-definite matrix, from few products with it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cocadask.data import Floats

DEPTH = 8  # Blocks of vectors in the basis.
_KEPT = 3  # Blocks that survive a restart.

# An eigenvalue below this share of the largest is rounding error.
ZERO = 1e-12


class Subspace(NamedTuple):
    values: Floats  # In falling order.
    vectors: Floats  # One in each row.
    converged: bool


def dense_subspace(matrix: Floats, size: int) -> Subspace:
    values, vectors = np.linalg.eigh(matrix)
    return Subspace(values[::-1][:size].copy(), vectors.T[::-1][:size].copy(), True)


def block_lanczos(
    apply: Callable[[Floats], Floats],
    start: Floats,
    wanted: int,
    tolerance: float,
    max_products: int,
) -> Subspace:
    """As many eigenpairs as `start` has rows, of which the first `wanted` meet the tolerance.

    A product is a pass over the data, whatever the number of vectors, so each takes a whole block.
    The vectors must be longer than DEPTH times their number.
    """
    size = len(start)
    basis, images = np.empty((2, DEPTH * size, start.shape[1]))
    projected = np.zeros((len(basis), len(basis)))
    directions, count = start, 0
    for _ in range(max_products):
        for _ in range(2):  # One pass can leave a trace of the basis; two cannot.
            directions = orthonormal(directions - directions @ basis[:count].T @ basis[:count])
        new, count = slice(count, count + size), count + size
        basis[new], images[new] = directions, apply(directions)
        projected[new, :count] = images[new] @ basis[:count].T  # eigh reads the lower triangle.
        values, rotation, _ = dense_subspace(projected[:count, :count], _KEPT * size)
        vectors = rotation[:size] @ basis[:count]
        directions = rotation[:size] @ images[:count] - values[:size, None] * vectors
        errors = np.linalg.norm(directions[:wanted], axis=1)
        if (errors <= tolerance * values[:wanted] + ZERO * values[0]).all():
            return Subspace(values[:size], vectors, True)
        if count == len(basis):
            count = len(values)
            basis[:count] = rotation @ basis
            images[:count] = rotation @ images
            projected[:count, :count] = np.diag(values)
    return Subspace(values[:size], vectors, False)


def orthonormal(vectors: Floats) -> Floats:
    """Orthonormal rows that span the given ones."""
    return np.ascontiguousarray(np.linalg.qr(vectors.T)[0].T)
