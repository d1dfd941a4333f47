"""From codes to the matrix that a method searches, held where its solver can reach it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Generic, TypeVar

import numpy as np

from cocadask.analysis.options import Analysis
from cocadask.data import Floats, Indices, Matrix
from cocadask.errors import InputError
from cocadask.kernels.estimators.base import Estimator
from cocadask.planning import costs, sizes
from cocadask.planning.budget import Budget
from cocadask.planning.costs import Problem
from cocadask.planning.sizes import Shape
from cocadask.runtime.executor import Executor, Serial
from cocadask.runtime.job import Job, Record
from cocadask.solvers.operator import Operator, Scaled
from cocadask.solvers.vectors import embed
from cocadask.stages.columns import Columns
from cocadask.stages.correlate import correlate
from cocadask.stages.encode import Codes, encode_features
from cocadask.stages.matrix_free import MatrixFreeOperator
from cocadask.stages.stored import open_matrix
from cocadask.stages.survey import Survey

S = TypeVar("S")
T = TypeVar("T")

_LEAST_DEVIATION, _MOST_DEVIATION = 1e-150, 1e150


class Resident(Generic[S]):
    """The state start(open(executor)). With a budget `in_task`, one task makes and keeps it.

    It is made anew if its worker dies, so each call must bring all that earlier ones have found.
    """

    def __init__(
        self,
        executor: Executor,
        open: Callable[[Executor], Operator],
        start: Callable[[Operator], S],
        in_task: Budget | None,
    ) -> None:
        self._executor = executor if in_task else Serial(executor.budget)
        self._held: list[Any] = (
            executor.hold(partial(_load_solver, open, start), [in_task])
            if in_task
            else [start(open(executor))]
        )

    def call(self, function: Callable[[S], T]) -> T:
        return self._executor.map(function, self._held)[0]


def _load_solver(
    open: Callable[[Executor], Operator], start: Callable[[Operator], S], budget: Budget
) -> S:
    return start(open(Serial(budget)))


@dataclass(frozen=True)
class Estimate:
    """A correlation or covariance matrix, as references to stores from which a task can open it."""

    codes: Codes
    matrix: Matrix | None  # None if it is never formed.
    deviation: Floats | None
    analysis: Analysis

    @property
    def usable(self) -> Indices:
        """Its features, among those that were encoded."""
        return self.codes.rows

    def open(self, executor: Executor, keeps_columns: bool = True) -> Operator:
        operator: Operator
        if self.matrix is None:
            operator = MatrixFreeOperator(executor, self.codes)
        else:
            operator = open_matrix(executor, self.matrix, keeps_columns)
        return operator if self.deviation is None else Scaled(operator, self.deviation)

    def with_solver(
        self,
        executor: Executor,
        start: Callable[[Operator], S],
        working_bytes: int,
        keeps_columns: bool = True,
    ) -> Resident[S]:
        """Start a solver: on one worker if that can hold the matrix, which saves round trips."""
        in_task = None
        if self.matrix is not None and may_gather(self.analysis):
            in_task = costs.on_one_worker(len(self.usable), working_bytes, executor.budget)
        return Resident(executor, partial(self.open, keeps_columns=keeps_columns), start, in_task)


def is_matrix_free(analysis: Analysis, shape: Shape) -> bool:
    if analysis.strategy.matrix == "auto" and not analysis.method.needs_whole_matrix:
        return sizes.prefers_matrix_free(shape.n_samples, shape.n_features)
    return analysis.strategy.matrix == "free"


def may_gather(analysis: Analysis) -> bool:
    """Whether one worker may take the whole matrix. A projected one is on the client already."""
    return analysis.strategy.matrix == "auto" and not analysis.method.psd


def varied(problem: Problem, analysis: Analysis, **changes: Any) -> Problem:
    """The problem on fewer samples, or with another estimator."""
    shape = replace(problem.shape, **changes)
    return replace(problem, shape=shape, is_matrix_free=is_matrix_free(analysis, shape))


def estimate(job: Job, codes: Codes, deviation: Floats, analysis: Analysis) -> Estimate:
    method = analysis.method
    if method.covariance and not _LEAST_DEVIATION <= deviation.max() <= _MOST_DEVIATION:
        raise InputError(
            f"The largest standard deviation is {deviation.max():.0e}, and covariances of that "
            "size cannot be computed. Rescale the data."
        )
    shape = replace(codes.shape, n_features=len(codes.rows))
    matrix = None if is_matrix_free(analysis, shape) else correlate(job, codes)
    if method.psd:
        with job.stage("psd", codes.key) as stage:
            matrix = stage.once(partial(_nearest_psd, matrix))["matrix"]
    return Estimate(codes, matrix, deviation if method.covariance else None, analysis)


def encode_all(
    job: Job, columns: Columns, estimator: Estimator, analysis: Analysis
) -> tuple[Codes, Survey]:
    """The codes of all features among some samples, and what is known of the usable ones."""
    everything = np.arange(columns.n_features)
    codes, found = encode_features(job, columns, everything, estimator, analysis.method.covariance)
    return codes, found.take(found.usable)


def widen(values: Floats, usable: Indices, n_features: int) -> Floats:
    """A components x usable features array, with zeros for the other features."""
    return np.array([embed(row, usable, n_features) for row in values])


def _nearest_psd(matrix: Matrix) -> Record:
    from cocadask.solvers.dense.psd import nearest_psd

    return {"matrix": nearest_psd(matrix[:]).matrix}
