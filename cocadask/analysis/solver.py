"""From the model's options to the solver and the start that they name."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from cocadask.data import Floats
from cocadask.errors import InputError, warn
from cocadask.options.model import Model
from cocadask.solvers.eigen import leading_eigenvector
from cocadask.solvers.operator import Operator
from cocadask.solvers.panels import ArrayOperator
from cocadask.solvers.penalised.pmd import pmd, pmd_of_sparsity
from cocadask.solvers.penalised.spca import Spca
from cocadask.solvers.solution import Solution
from cocadask.solvers.tpower import non_negative
from cocadask.solvers.tpower.multistart import best_of, multistart
from cocadask.solvers.tpower.power import truncated_power
from cocadask.solvers.tpower.qtpm import flat_sparsity, qtpm
from cocadask.solvers.tpower.screening import (
    CANDIDATES,
    Ranking,
    choose_candidates,
    needs_screening,
    rank_features,
)
from cocadask.solvers.tpower.swaps import finish
from cocadask.solvers.vectors import embed

# The pilot start runs TPower at these multiples of k in turn (Yuan and Zhang 2013).
_PILOTS = (8, 4, 2)


class Solver:
    """Finds each next component of one matrix, as a model asks. It is a `Finder`.

    In a resample, a penalty that leaves nothing is a finding and no mistake. One feature is kept.
    """

    def __init__(self, model: Model, undeflated: Operator, is_resample: bool = False) -> None:
        self._model, self._undeflated, self._is_resample = model, undeflated, is_resample
        self._rankings: dict[int, Ranking] = {}

    def __call__(self, operator: Operator, earlier: Sequence[Solution]) -> Solution:
        model, number = self._model, len(earlier)
        k = model.sparsity_of(number, operator.size)
        radius = model.value_of("radius", number)
        if model.q:
            k = flat_sparsity(model.q, radius, operator.size)
        elif model.start_of(number) == "multistart":
            return self._multistart(operator, earlier, k)

        start, details = self._start(operator, earlier, k)
        if model.solver == "spca":
            return self._spca(operator, start, number, k)

        # Each of the others begins by projecting R v. An eigenvector is its own image.
        if model.start_of(number) != "eigenvector":
            is_cheap = operator.can_scan or np.count_nonzero(start) <= CANDIDATES
            image = operator.apply(start) if is_cheap else operator.rough_apply(start)
            start = image if image.any() else start
        sides = [start]
        if model.non_negative:  # Either side of the start may hold the better component.
            sides = [side for side in (start, -start) if side.max() > 0] or sides
        best = best_of([self._iterate(operator, side, number, k) for side in sides])
        is_searched = model.solver == "pmd" and model.l1_bound is None
        return (
            self._reviewed(best, k)
            if is_searched
            else replace(best, details=best.details or details)
        )

    def _iterate(self, operator: Operator, start: Floats, number: int, k: int) -> Solution:
        model = self._model
        settings = model.max_iter, model.non_negative
        if model.solver == "pmd":
            if (bound := model.value_of("l1_bound", number)) is None:
                return pmd_of_sparsity(operator, start, k, *settings)
            return pmd(operator, start, bound, *settings)
        if model.q:
            return qtpm(operator, start, model.q, model.value_of("radius", number), *settings)
        power = non_negative.truncated_power if model.non_negative else truncated_power
        return power(operator, start, k, model.max_iter)

    def _spca(self, operator: Operator, start: Floats, number: int, k: int) -> Solution:
        model = self._model
        if not operator.can_scan and number == 0 and not self._is_resample:
            warn(
                "With this many features, SPCA looks for those that should enter in the Spearman "
                "matrix, and may miss some. Keep fewer with --top, or use the default solver."
            )
        spca = Spca(
            operator, start, model.ridge, self._scale, model.max_iter, verifies=operator.can_scan
        )
        if (penalty := model.value_of("l1_penalty", number)) is None:
            return self._reviewed(spca.of_sparsity(k), k)
        if penalty < spca.largest_penalty:
            return spca.solve(penalty)
        if self._is_resample:
            return spca.of_sparsity(1)
        raise InputError(
            f"An L1 penalty of {penalty:g} makes every loading of component {number + 1} zero. "
            f"Give it {model.named('l1_penalty')} below {spca.largest_penalty:.6g}. Each component "
            f"of a fit has its own limit; {model.named('sparsity')} finds penalties that work."
        )

    def _reviewed(self, solution: Solution, k: int) -> Solution:
        """The result of a search for the tuning value that gives k features."""
        count = int(np.count_nonzero(solution.vector))
        if abs(count - k) > 1 + k / 5 and not self._is_resample:
            warn(
                f"No tuning value gives {k} features; the nearest has {count}. "
                "The default solver gives exactly the number asked for."
            )
        return solution

    @cached_property
    def _scale(self) -> float:
        """The mean variance, which is 1 in a correlation matrix."""
        return float(np.abs(self._undeflated.diagonal()).mean()) or 1.0

    def _start(
        self, operator: Operator, earlier: Sequence[Solution], k: int
    ) -> tuple[Floats, dict[str, float]]:
        """A start for k features, and anything that finding it showed."""
        init, max_iter = self._model.start_of(len(earlier)), self._model.max_iter
        if not isinstance(init, str):
            return np.array(init), {}
        if init == "multistart":
            return self._multistart(operator, earlier, k).vector, {}
        if init == "sdp":
            from cocadask.solvers.dense.relaxation import relax

            relaxed = relax(operator.submatrix(np.arange(operator.size)), k)
            return relaxed.vector, {"upper_bound": relaxed.upper_bound}

        start = leading_eigenvector(operator)
        if init == "spca":
            spca = Spca(operator, start, None, self._scale, max_iter, verifies=False)
            start = spca.of_sparsity(k).vector
        if init == "pilot":
            for pilot in (multiple * k for multiple in _PILOTS if multiple * k < operator.size):
                start = truncated_power(operator, start, pilot, max_iter).vector
        return start, {}

    def _multistart(self, operator: Operator, earlier: Sequence[Solution], k: int) -> Solution:
        max_iter, is_non_negative = self._model.max_iter, self._model.non_negative
        search = non_negative.multistart if is_non_negative else multistart
        if not needs_screening(operator.size, k):
            return search(operator, k, max_iter)
        if k not in self._rankings:
            self._rankings[k] = rank_features(self._undeflated, k, is_non_negative)
        vectors = [solution.vector for solution in earlier]
        candidates = choose_candidates(operator, self._rankings[k], vectors, k, max_iter)
        best = search(ArrayOperator(operator.submatrix(candidates)), k, max_iter)
        best = replace(best, vector=embed(best.vector, candidates, operator.size))
        return (non_negative.finish if is_non_negative else finish)(operator, best, k, max_iter)


def dense_bytes(model: Model, size: int) -> int:
    """Memory for the methods that hold the whole matrix. Refuses a size that is beyond them."""
    if not model.dense_options:
        return 0
    from cocadask.solvers.dense import psd, relaxation

    methods = [psd if name == "psd" else relaxation for name in model.dense_options]
    for method in methods:
        method.check_size(size)
    return int(max(method.working_bytes(size) for method in methods)) + 2 * 8 * size**2
