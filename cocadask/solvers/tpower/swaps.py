"""Improve a TPower solution by exchanging single features.

TPower ranks features by R v, in which a member counts its own diagonal entry and an outsider does
not. So it stops at supports that one exchange would improve.
"""

from dataclasses import replace

import numpy as np

from cocadask.data import Floats, Indices
from cocadask.solvers.eigen import DENSE_LIMIT, dense_leading
from cocadask.solvers.operator import Operator
from cocadask.solvers.panels import ArrayOperator
from cocadask.solvers.solution import Solution
from cocadask.solvers.tpower.power import truncated_power
from cocadask.solvers.vectors import embed, largest

_OUTSIDERS = 64
_LEAST_GAIN = 1e-11


def finish(operator: Operator, solution: Solution, sparsity: int, max_iter: int) -> Solution:
    """Carry a run on until neither a TPower step nor an exchange helps.

    Both work in memory on the support and its nearest outsiders. One product with the whole matrix
    then shows whether others have come near, so a round takes only two trips to the workers.
    """
    if sparsity > DENSE_LIMIT:
        return truncated_power(operator, solution.vector, sparsity, max_iter, 1).after(solution)
    diagonal = operator.diagonal()
    while True:
        vector, value = solution.vector, solution.objective
        support, image = largest(vector, sparsity), operator.apply(vector)
        gain = _top_of_2x2(value, image, diagonal) - value
        gain[support] = 0
        working = np.unique(np.r_[support, largest(image, sparsity), largest(gain, _OUTSIDERS)])
        matrix = operator.submatrix(working)
        local = _finish_within(matrix, vector[working], sparsity, max_iter)
        solution = replace(local, vector=embed(local.vector, working, len(vector))).after(solution)
        scale = max(abs(value), np.abs(matrix).max())
        if not local.converged or local.objective <= value + _LEAST_GAIN * scale:
            return solution


def _finish_within(matrix: Floats, start: Floats, sparsity: int, max_iter: int) -> Solution:
    solution = truncated_power(ArrayOperator(matrix), start, sparsity, max_iter, patience=1)
    if not solution.converged:
        return solution
    members = largest(solution.vector, sparsity)
    vector, history = _exchange(matrix, members, solution.vector, solution.objective)
    return Solution(vector, (*solution.history, *history), converged=True)


def _exchange(
    matrix: Floats, members: Indices, vector: Floats, value: float
) -> tuple[Floats, list[float]]:
    """Exchange features of a small array while that helps. Returns the vector and its values."""
    history = []
    while (found := _best_exchange(matrix, members, vector, value)) is not None:
        members = found
        value, loadings, _ = dense_leading(matrix[np.ix_(members, members)], vector[members])
        vector = embed(loadings, members, len(matrix))
        history.append(value)
    return vector, history


def _best_exchange(
    matrix: Floats, members: Indices, vector: Floats, value: float
) -> Indices | None:
    """The members after an exchange that gains, or None if no promising exchange does.

    Removing feature i leaves a unit vector u. The best mix of u with an outsider j is a 2 x 2
    eigenproblem, whose value is a lower bound for the new support. The exchanges with the highest
    bounds are then valued exactly.
    """
    outsiders = np.setdiff1d(np.arange(len(matrix)), members, assume_unique=True)
    if outsiders.size == 0:
        return None
    v, diagonal = vector[members, None], matrix.diagonal()
    across = matrix[np.ix_(members, outsiders)]
    rest = np.maximum(1 - v**2, 1e-9)
    without = (value * (1 - 2 * v**2) + diagonal[members, None] * v**2) / rest
    coupling = (v.T @ across - v * across) / np.sqrt(rest)
    bounds = _top_of_2x2(without, coupling, diagonal[outsiders]).ravel()

    # An exact value costs about k^2 at these sizes, so small supports can afford many.
    n_tried = min(len(bounds), max(3, 8000 // len(members) ** 2))
    tried = np.argpartition(-bounds, n_tried - 1)[:n_tried]
    tried = tried[np.lexsort((tried, -bounds[tried]))]
    needed = value + _LEAST_GAIN * max(abs(value), np.abs(across).max())
    for picks in (tried[:1], tried[1:]):
        leaving, entering = np.divmod(picks, len(outsiders))
        supports = np.tile(members, (len(picks), 1))
        supports[np.arange(len(picks)), leaving] = outsiders[entering]
        values = np.linalg.eigvalsh(matrix[supports[:, :, None], supports[:, None, :]])[:, -1]
        if (values > needed).any():
            return np.sort(supports[values.argmax()])
    return None


def _top_of_2x2(a: Floats | float, b: Floats, c: Floats) -> Floats:
    """The larger eigenvalue of [[a, b], [b, c]]."""
    return np.asarray((a + c) / 2 + np.hypot((a - c) / 2, b))
