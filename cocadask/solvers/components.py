"""Several components by deflation (the paper's section 3.2.4), and the variance of each."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from cocadask.data import Array, Floats
from cocadask.errors import InputError, counted
from cocadask.solvers.deflations.base import Deflation
from cocadask.solvers.operator import Operator
from cocadask.solvers.solution import Solution
from cocadask.solvers.vectors import fix_sign

# Finds the next component of a deflated matrix, given the components so far.
Finder = Callable[[Operator, Sequence[Solution]], Solution]

# A share of the variance below this is rounding.
_NOTHING = 1e-10


def extract(
    operator: Operator, n_components: int, find: Finder, deflation: Deflation
) -> list[Solution]:
    solutions: list[Solution] = []
    for _ in range(n_components):
        if solutions:
            operator = without_last(operator, solutions, deflation)
        solution = find(operator, solutions)
        solutions.append(replace(solution, vector=fix_sign(solution.vector)))
    return solutions


def without_last(
    operator: Operator, solutions: Sequence[Solution], deflation: Deflation
) -> Operator:
    """Deflate by the last solution an operator that the others have deflated already."""
    if (rest := deflation.deflate(operator, solutions[-1].vector)) is None:
        raise InputError(
            f"No variance is left after {counted(len(solutions) - 1, 'component')}. A set "
            "of n samples holds at most n - 1, and so does each group or half-sample. "
            "Lower n_components (--components)."
        )
    return rest


def describe_on(operator: Operator, solutions: Sequence[Solution]) -> dict[str, Array]:
    """The stored variables of some components of an undeflated matrix."""
    covariance = covariance_of(operator, np.array([solution.vector for solution in solutions]))
    return describe(solutions, covariance, operator.diagonal().sum())


def describe(solutions: Sequence[Solution], covariance: Floats, trace: float) -> dict[str, Array]:
    """The same, given V R V' and the trace of R."""
    adjusted = adjusted_variance(covariance)
    history = np.full((len(solutions), max(len(s.history) for s in solutions)), np.nan)
    for row, solution in zip(history, solutions, strict=True):
        row[: len(solution.history)] = solution.history
    return {
        "loadings": np.array([solution.vector for solution in solutions]),
        "variance": covariance.diagonal().copy(),
        "adjusted_variance": adjusted,
        "variance_ratio": adjusted / (trace if trace > 0 else np.nan),
        "objective": np.array([solution.objective for solution in solutions]),
        "n_iterations": np.array([len(solution.history) for solution in solutions]),
        "converged": np.array([solution.converged for solution in solutions]),
        "objective_history": history,
        **{key: np.array([s.details[key] for s in solutions]) for key in solutions[0].details},
    }


def adjusted_variance(covariance: Floats) -> Floats:
    """The variance of each component that earlier ones do not explain (Zou et al. 2006).

    These are the squared pivots of the Cholesky factor of V R V'. A component that repeats
    earlier ones adds 0, and so does one whose pivot is negative because R is indefinite.

    >>> adjusted_variance(np.array([[4.0, 2.0, 4.0], [2.0, 3.0, 2.0], [4.0, 2.0, 4.0]]))
    array([4., 2., 0.])
    """
    rest = covariance.copy()
    adjusted = np.zeros(len(rest))
    for i in range(len(rest)):
        if rest[i, i] > _NOTHING * abs(covariance[i, i]):
            adjusted[i] = rest[i, i]
            rest -= np.outer(rest[i] / rest[i, i], rest[i])
    return adjusted


def covariance_of(operator: Operator, loadings: Floats) -> Floats:
    """V R V', from the few entries that sparse loadings need."""
    used = np.flatnonzero(loadings.any(axis=0))
    if not 0 < len(used) <= min(2048, operator.size // 2):
        return np.asarray(operator.product(loadings) @ loadings.T)
    return np.asarray(loadings[:, used] @ operator.submatrix(used) @ loadings[:, used].T)
