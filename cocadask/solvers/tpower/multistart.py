"""The default search: TPower from many starts, then exchanges on the best results."""

from functools import partial

import numpy as np

from cocadask.data import Floats
from cocadask.kernels.search import largest_of_rows
from cocadask.solvers.eigen import leading_eigenvector
from cocadask.solvers.operator import Operator
from cocadask.solvers.solution import Solution
from cocadask.solvers.tpower.power import Ascent
from cocadask.solvers.tpower.swaps import finish
from cocadask.solvers.vectors import TIE, embed, largest, positive_part

N_COLUMN_STARTS = 16

_RACE_STEPS = 50


def multistart(operator: Operator, sparsity: int, max_iter: int) -> Solution:
    """The best solution that any start leads to. The earliest start wins a tie."""
    # Exchanges seldom gain more than one feature's worth, so runs further behind are left.
    margin = min(0.05, 1.5 / sparsity)
    leaders = race(operator, starts(operator, sparsity), sparsity, max_iter, margin)
    return best_of([finish(operator, leader, sparsity, max_iter) for leader in leaders])


def best_of(solutions: list[Solution]) -> Solution:
    best = max(solution.objective for solution in solutions)
    return next(s for s in solutions if s.objective >= best - TIE * abs(best))


def column_scores(operator: Operator, sparsity: int, non_negative: bool = False) -> Floats:
    """The length of each column's k largest entries: high for a member of a strong module."""
    return operator.reduce_columns(partial(_top_length, sparsity, non_negative))


def starts(operator: Operator, sparsity: int, non_negative: bool = False) -> list[Floats]:
    """The leading eigenvector, and the best columns that no earlier start has in its top k."""
    size = operator.size
    if sparsity == 1:  # The optimum is the largest diagonal entry.
        diagonal = operator.diagonal()
        best = np.flatnonzero(diagonal >= diagonal.max() - TIE * np.abs(diagonal).max())
        return [embed(np.ones(1), best[:1], size)]
    found = [leading_eigenvector(operator, tolerance=1e-2)]
    if non_negative:
        found.append(-found[0])
    elif sparsity == size:  # There is only one support.
        return found

    order = np.argsort(-column_scores(operator, sparsity, non_negative), kind="stable")
    times_covered = np.zeros(size)
    for _ in range(min(N_COLUMN_STARTS, size)):
        feature = order[times_covered[order].argmin()]
        column = operator.columns(np.array([feature]))[0]
        times_covered[largest(positive_part(column) if non_negative else column, sparsity)] += 1
        times_covered[feature] = np.inf
        if column.any():
            found.append(column)
    return found


def race(
    operator: Operator,
    starts: list[Floats],
    sparsity: int,
    max_iter: int,
    margin: float,
    non_negative: bool = False,
) -> list[Solution]:
    """Advance all starts together until each levels off, and return the distinct leaders.

    Those are the runs that come within a share `margin` of the best.
    """
    runs = [Ascent(start, sparsity, non_negative) for start in starts]
    active = runs
    for _ in range(min(_RACE_STEPS, max_iter)):
        images = operator.product(np.array([run.proposal for run in active]))
        for run, image in zip(active, images, strict=True):
            run.step(image)
        best = max(run.history[-1] for run in runs)
        cutoff = best - margin * abs(best)
        active = [run for run in active if _still_in_race(run, cutoff)]
        if not active:
            break

    leaders: dict[bytes, Solution] = {}
    for run in runs:
        if run.history[-1] >= cutoff:
            solution = Solution(run.vector, tuple(run.history), converged=False)
            leaders.setdefault(run.support.tobytes(), solution)
    return list(leaders.values())


def _still_in_race(run: Ascent, cutoff: float) -> bool:
    if len(run.history) < 3:
        return not run.stalled
    value, gain = run.history[-1], run.history[-1] - run.history[-2]
    level = run.steps_on_support > 0 and gain < 1e-4 * abs(value)
    hopeless = value + 20 * gain < cutoff
    return not (run.stalled or level or hopeless)


def _top_length(sparsity: int, non_negative: bool, columns: Floats, where: slice) -> Floats:
    # The scores only order the starts, so 16 bits are enough. Their sums are exact.
    magnitude = np.maximum(columns, 0, order="C") if non_negative else np.abs(columns, order="C")
    step = np.maximum(magnitude.max(axis=1), 1e-300) / np.iinfo(np.uint16).max
    magnitude *= 1 / step[:, None]
    top = largest_of_rows(magnitude.astype(np.uint16), sparsity).astype(np.float64)
    return np.asarray(step * np.sqrt(np.vecdot(top, top)))
