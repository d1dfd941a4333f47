"""Do a program's features correlate in samples that did not choose them?

A program's edge is arbitrary, and its core is not. So one half of the samples chooses the features
anew: as many as the program has, nearest to its leading one, once the earlier programs are
regressed out. The other half then gives their mean correlation.
"""

from collections.abc import Iterator

import numpy as np

from cocadask.data import Floats, Indices
from cocadask.solvers.operator import Operator
from cocadask.solvers.programs.residual import Residual
from cocadask.solvers.vectors import largest


def choose_anew(
    operator: Operator, loadings: Floats, membership: Floats, n_samples: int
) -> list[Indices]:
    chosen = []
    for left, vector, closeness in zip(
        _residuals(operator, loadings, n_samples), loadings, membership, strict=True
    ):
        members = np.flatnonzero(vector)
        if members.size:
            image = left.image(members[[closeness[members].argmax()]], np.ones(1))
            members = largest(image - image.min(), len(members))
        chosen.append(members)
    return chosen


def coherence_of(
    operator: Operator, loadings: Floats, chosen: list[Indices], n_samples: int
) -> Floats:
    """The lesser of the mean correlations as they are, and with the earlier programs taken out."""
    found = np.zeros(len(chosen))
    for i, left in enumerate(_residuals(operator, loadings, n_samples)):
        if len(members := chosen[i]) > 1:
            found[i] = min(
                map(_mean_correlation, (operator.submatrix(members), left.among(members)))
            )
    return found


def _residuals(operator: Operator, loadings: Floats, n_samples: int) -> Iterator[Residual]:
    """What is left before each program. Few samples bear only so many regressions."""
    left = Residual(operator)
    for vector in loadings:
        yield left
        if (members := np.flatnonzero(vector)).size and 3 * len(left.factors) < n_samples:
            image = left.plain_image(members, vector[members])
            if vector @ image - np.square(left.factors @ vector).sum() > 1e-6:
                left.regress_out(members, vector[members], image)


def _mean_correlation(matrix: Floats) -> float:
    scale, size = np.maximum(matrix.diagonal(), 1e-9) ** -0.5, len(matrix)
    return float((scale @ matrix @ scale - scale**2 @ matrix.diagonal()) / (size * (size - 1)))
