"""Leading eigenvectors, always of the algebraically largest eigenvalue."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cocadask.data import Floats, Indices
from cocadask.solvers.operator import Operator
from cocadask.solvers.vectors import TIE, embed, unit

# Up to this many features, the eigenproblem on a support is solved densely.
DENSE_LIMIT = 256

EXACT = 1e-12

_MAX_PRODUCTS = 2000
BASIS = 24
_KEPT = 8


class Eigenpair(NamedTuple):
    value: float
    vector: Floats
    converged: bool


def lanczos(
    apply: Callable[[Floats], Floats],
    start: Floats,
    tolerance: float,
    max_products: int = _MAX_PRODUCTS,
) -> Eigenpair:
    """The Lanczos method with thick restarts, run to a residual relative to the spectral radius.

    SciPy's `eigsh` would do, but importing it takes longer than a whole search at 2,000 features.
    """
    basis, images = np.empty((2, min(BASIS, len(start)), len(start)))
    projected = np.empty((len(basis), len(basis)))
    direction, count = unit(start), 0
    for _ in range(max_products):
        basis[count], images[count] = direction, apply(direction)
        count += 1
        projected[count - 1, :count] = basis[:count] @ images[count - 1]
        values, rotation = np.linalg.eigh(projected[:count, :count], UPLO="L")
        vector = rotation[:, -1] @ basis[:count]
        residual = rotation[:, -1] @ images[:count] - values[-1] * vector
        radius = np.abs(values).max()
        if radius == 0 or count == len(start) or np.linalg.norm(residual / radius) <= tolerance:
            return Eigenpair(float(values[-1]), unit(vector), True)
        if count == len(basis):
            kept = rotation[:, -_KEPT:].T
            basis[:_KEPT], images[:_KEPT], count = kept @ basis, kept @ images, _KEPT
            projected[:count, :count] = np.diag(values[-_KEPT:])
        for _ in range(2):  # One pass can leave a trace of the basis; two cannot.
            residual -= (basis[:count] @ residual) @ basis[:count]
        direction = unit(residual)
    return Eigenpair(float(values[-1]), unit(vector), False)


def generic_vector(size: int) -> Floats:
    """A fixed vector that has some of every eigenvector in it."""
    return unit(np.random.default_rng(0).standard_normal(size))


def leading_eigenvector(operator: Operator, tolerance: float = EXACT) -> Floats:
    """The leading eigenvector, as a start: it comes from the operator's rough product."""
    return lanczos(operator.rough_apply, generic_vector(operator.size), tolerance).vector


def dense_leading(matrix: Floats, near: Floats) -> Eigenpair:
    """The leading eigenpair of a small array. Of several eigenvectors, the closest to `near`."""
    values, vectors = np.linalg.eigh(matrix)
    leading = vectors[:, values >= values[-1] - TIE * np.abs(values).max()]
    weights = near @ leading
    vector = leading @ weights if np.abs(weights).max() > 1e-8 else leading[:, -1]
    return Eigenpair(float(values[-1]), unit(vector), True)


def leading_on_support(operator: Operator, support: Indices, near: Floats) -> Eigenpair:
    """The unit vector that maximises v'Rv among all on the given support."""
    if len(support) <= DENSE_LIMIT:
        pair = dense_leading(operator.submatrix(support), near[support])
    else:

        def apply(values: Floats) -> Floats:
            return operator.apply(embed(values, support, operator.size))[support]

        # `near` could be another eigenvector, from which Lanczos would never move.
        pair = lanczos(apply, near[support] + 1e-3 * generic_vector(len(support)), EXACT)
    return pair._replace(vector=embed(pair.vector, support, operator.size))
