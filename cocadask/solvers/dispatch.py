"""From the model's options to the solver that they name."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from cocadask.options.model import Model
from cocadask.solvers.eigen import leading_eigenvector
from cocadask.solvers.multistart import multistart
from cocadask.solvers.operator import Operator
from cocadask.solvers.solution import Solution
from cocadask.solvers.tpower import truncated_power
from cocadask.solvers.wide import PoolSearch, is_wide


class Solver:
    """Finds each next component of one matrix, as a model asks. It is a `Finder`."""

    def __init__(self, model: Model, undeflated: Operator) -> None:
        self._model, self._undeflated = model, undeflated

    def __call__(self, operator: Operator, earlier: Sequence[Solution]) -> Solution:
        model = self._model
        sparsity = model.sparsity_of(len(earlier), operator.size)
        if model.init == "eigenvector":
            start = leading_eigenvector(operator)
            return truncated_power(operator, start, sparsity, model.max_iter)
        if is_wide(operator.size, sparsity):
            used = np.flatnonzero(np.any([s.vector for s in earlier], axis=0))
            return self._pool_search(operator, used, sparsity, model.max_iter)
        return multistart(operator, sparsity, model.max_iter)

    @cached_property
    def _pool_search(self) -> PoolSearch:
        return PoolSearch(self._undeflated)
