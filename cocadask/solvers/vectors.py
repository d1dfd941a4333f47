"""Truncation and signs. Where values tie, the first feature wins."""

import numpy as np

from cocadask.data import Floats, Indices

# Values this close, relatively, differ by rounding alone and count as tied.
TIE = 1e-12


def largest(values: Floats, count: int) -> Indices:
    """The positions, in rising order, of the `count` largest magnitudes.

    >>> largest(np.array([1.0, -3.0, 2.0, -2.0]), 2)
    array([1, 2])
    """
    if count >= len(values):
        return np.arange(len(values))
    magnitude = np.abs(values)
    threshold = np.partition(magnitude, -count)[-count]
    chosen = np.flatnonzero(magnitude >= threshold * (1 - TIE))
    if (excess := len(chosen) - count) > 0:
        tied = np.flatnonzero(magnitude[chosen] <= threshold * (1 + TIE))
        chosen = np.delete(chosen, tied[-excess:])
    return chosen


def unit(vector: Floats) -> Floats:
    """The vector at unit length. A zero vector stays as it is."""
    peak = np.abs(vector).max()
    if peak == 0:
        return vector
    vector = vector / peak  # So that no square overflows.
    return np.asarray(vector / np.sqrt(vector @ vector))


def embed(values: Floats, support: Indices, size: int) -> Floats:
    """A vector of length `size` with the given values on its support, and zeros elsewhere."""
    vector = np.zeros(size)
    vector[support] = values
    return vector


def truncate(vector: Floats, sparsity: int) -> tuple[Floats, Indices]:
    """TRC of equation 3.5 on the largest entries, at unit length, and its support."""
    support = largest(vector, sparsity)
    return embed(unit(vector[support]), support, len(vector)), support


def positive_part(vector: Floats) -> Floats:
    """The nearest direction without a negative entry."""
    if vector.max() > 0:
        return np.maximum(vector, 0)
    return np.asarray(np.eye(1, len(vector), int(vector.argmax()))[0])


def fix_sign(vector: Floats) -> Floats:
    """The vector or its negative, whichever has its largest loading positive."""
    magnitude = np.abs(vector)
    # Loadings that are equal in theory come out of an eigensolver further apart than TIE.
    first = np.argmax(magnitude >= magnitude.max() * (1 - 1e-9))
    return np.asarray(np.copysign(1.0, vector[first]) * vector + 0.0)  # Adding 0.0 clears -0.0.


def by_magnitude(vector: Floats) -> Indices:
    """The positions of the non-zero entries, largest first."""
    support = np.flatnonzero(vector)
    return support[np.argsort(-np.abs(vector[support]), kind="stable")]
