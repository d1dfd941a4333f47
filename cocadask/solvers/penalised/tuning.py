"""Find the tuning value that gives about k features, since users think in gene counts."""

from collections.abc import Callable

import numpy as np

from cocadask.solvers.solution import Solution

_TRIALS = 40
_STEP = 2


def far_too_many(sparsity: int) -> int:
    """The features at which a trial may give up. On its way it can hold several times its last."""
    return 6 * sparsity + 128


def tune_to_sparsity(
    solve: Callable[[float], Solution], sparsity: int, sparsest: float, densest: float
) -> Solution:
    """Bisect between two positive tuning values, and return the solution nearest to k features.

    Every trial runs from the same start, so its tuning value alone reproduces it.
    """

    def miss(solution: Solution) -> int:
        return int(np.count_nonzero(solution.vector)) - sparsity

    best = trial = solve(sparsest)
    limit = densest
    if sparsity == len(best.vector):  # The first value that keeps them all would still shrink.
        return solve(densest)
    for _ in range(_TRIALS):
        if miss(best) == 0 or abs(densest / sparsest - 1) < 1e-5:
            break
        # Dense solutions are the slow ones, so they are approached in steps and never leapt to.
        middle = float(sparsest * np.clip(np.sqrt(densest / sparsest), 1 / _STEP, _STEP))
        trial = solve(middle)
        sparsest, densest = (middle, densest) if miss(trial) < 0 else (sparsest, middle)
        best = min(best, trial, key=lambda solution: abs(miss(solution)))
        if not trial.converged and sparsity + miss(trial) <= far_too_many(sparsity):
            break  # Its neighbours would take as long, and tell no more.
    if miss(best) and densest == limit and trial.converged:
        best = min(best, solve(densest), key=lambda solution: abs(miss(solution)))
    return best
