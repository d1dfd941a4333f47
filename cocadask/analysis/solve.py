"""From codes to components: choose the operator, and record each component as it is found."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from cocadask.analysis.options import Analysis
from cocadask.analysis.ranking import membership_of
from cocadask.analysis.solver import Solver, dense_bytes
from cocadask.data import Array, Floats, Indices, Matrix
from cocadask.errors import InputError
from cocadask.kernels.estimators.base import Estimator
from cocadask.options.model import Model
from cocadask.planning import costs, sizes
from cocadask.planning.costs import Cost, Problem, StageCost
from cocadask.planning.sizes import Shape
from cocadask.runtime.executor import Executor
from cocadask.runtime.job import Job, Record
from cocadask.solvers.blas import one_blas_thread
from cocadask.solvers.components import describe_on, without_last
from cocadask.solvers.operator import Operator, Scaled
from cocadask.solvers.solution import Solution
from cocadask.solvers.vectors import embed, fix_sign
from cocadask.stages.columns import Columns
from cocadask.stages.correlate import correlate, warn_of_unknown
from cocadask.stages.encode import Codes, encode_features
from cocadask.stages.matrix_free import MatrixFreeOperator, count_unknown
from cocadask.stages.resident import Resident
from cocadask.stages.stored import open_matrix
from cocadask.stages.survey import Survey

S = TypeVar("S")

_LEAST_DEVIATION, _MOST_DEVIATION = 1e-150, 1e150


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

    def open(self, executor: Executor) -> Operator:
        operator: Operator
        if self.matrix is None:
            operator = MatrixFreeOperator(executor, self.codes)
        else:
            operator = open_matrix(executor, self.matrix)
        return operator if self.deviation is None else Scaled(operator, self.deviation)

    def with_solver(
        self, executor: Executor, start: Callable[[Operator], S], working_bytes: int
    ) -> Resident[S]:
        """Start a solver: on one worker if that can hold the matrix, which saves round trips."""
        in_task = None
        if self.matrix is not None and may_gather(self.analysis):
            in_task = costs.on_one_worker(len(self.usable), working_bytes, executor.budget)
        return Resident(executor, self.open, start, in_task)


class _Extraction:
    """A solver, and its matrix as the components so far have deflated it."""

    def __init__(self, model: Model, is_resample: bool, operator: Operator) -> None:
        self.undeflated = self._deflated = operator
        self.solver, self._deflation = Solver(model, operator, is_resample), model.deflator
        self._n_deflations = 0

    def after(self, earlier: Sequence[Solution]) -> Operator:
        for count in range(self._n_deflations + 1, len(earlier) + 1):
            self._deflated = without_last(self._deflated, earlier[:count], self._deflation)
            self._n_deflations = count
        return self._deflated


def is_matrix_free(analysis: Analysis, shape: Shape) -> bool:
    if analysis.strategy.matrix == "auto" and not analysis.model.dense_options:
        return sizes.prefers_matrix_free(shape.n_samples, shape.n_features)
    return analysis.strategy.matrix == "free"


def solving_cost(problem: Problem, analysis: Analysis) -> Cost:
    """The cost of `estimate` and `solve`."""
    model, size = analysis.model, problem.size
    projecting = Cost(lambda _: [StageCost("psd", 1, 0, 8 * size**2)] * model.psd)
    solving = costs.solve(problem, _working_bytes(analysis, size), may_gather(analysis))
    return costs.correlate(problem) + projecting + solving


def may_gather(analysis: Analysis) -> bool:
    """Whether one worker may take the whole matrix. A projected one is on the client already."""
    return analysis.strategy.matrix == "auto" and not analysis.model.psd


def _working_bytes(analysis: Analysis, size: int) -> int:
    model = analysis.model
    working = sizes.solver_bytes(size) + dense_bytes(model, size)
    if "spca" in (model.solver, model.init):  # The columns of its working set, as it changes.
        working += 3 * 8 * size * min(size, 2 * max(analysis.sparsities(size)) + 64)
    return working


def refit_cost(problem: Problem, analysis: Analysis) -> Cost:
    return costs.encode(problem) + solving_cost(problem, analysis)


def varied(problem: Problem, analysis: Analysis, **changes: Any) -> Problem:
    """The problem on fewer samples, or with another estimator."""
    shape = replace(problem.shape, **changes)
    return Problem(problem.source, shape, is_matrix_free(analysis, shape))


def estimate(job: Job, codes: Codes, deviation: Floats, analysis: Analysis) -> Estimate:
    model = analysis.model
    if model.covariance and not _LEAST_DEVIATION <= deviation.max() <= _MOST_DEVIATION:
        raise InputError(
            f"The largest standard deviation is {deviation.max():.0e}, and covariances of that "
            "size cannot be computed. Rescale the data."
        )
    shape = replace(codes.shape, n_features=len(codes.rows))
    matrix = None if is_matrix_free(analysis, shape) else correlate(job, codes)
    if model.psd:
        with job.stage("psd", codes.key) as stage:
            matrix = stage.once(partial(_nearest_psd, matrix))["matrix"]
    return Estimate(codes, matrix, deviation if model.covariance else None, analysis)


def encode_all(
    job: Job, columns: Columns, estimator: Estimator, model: Model
) -> tuple[Codes, Survey]:
    """The codes of all features among some samples, and what is known of the usable ones."""
    everything = np.arange(columns.n_features)
    codes, found = encode_features(job, columns, everything, estimator, model.covariance)
    return codes, found.take(found.usable)


def solve(
    job: Job, estimated: Estimate, model: Model, with_membership: bool = False
) -> dict[str, Array]:
    """The stored variables of a matrix's components."""
    codes = estimated.codes
    identity = codes.key, estimated.matrix is None, model.record()
    with job.stage("solve", *identity) as stage, one_blas_thread():
        start = partial(_Extraction, model, codes.is_resample)
        working = _working_bytes(estimated.analysis, len(codes.rows))
        extraction = estimated.with_solver(job.executor, start, working)
        found: list[Record] = []
        for number in range(model.n_components):
            stage.progress(number, model.n_components)
            found.append(stage.once(partial(extraction.call, partial(_next_component, found))))
        variables = extraction.call(partial(_describe, found, with_membership))
        if estimated.matrix is None and codes.has_gaps and not codes.is_resample:
            # Without the matrix, only the pairs that the components rest on can be reviewed.
            selected = np.flatnonzero(variables["loadings"].any(axis=0))
            warn_of_unknown(count_unknown(job.executor, codes, selected))
        return variables


def refit(
    job: Job, columns: Columns, estimator: Estimator, models: Sequence[Model], analysis: Analysis
) -> list[dict[str, Array]]:
    """Solve on other samples or by another estimator. What is unusable there gets no loading.

    All models are solved on the matrix that the analysis asks for.
    """
    codes, kept = encode_all(job, columns, estimator, analysis.model)
    models = [model.within(codes.rows, columns.n_features) for model in models]
    estimated = estimate(job, codes, kept.deviation, analysis)
    fits = [solve(job.within(str(i)) if i else job, estimated, m) for i, m in enumerate(models)]
    return [
        {**fit, "loadings": widen(fit["loadings"], codes.rows, columns.n_features)} for fit in fits
    ]


def widen(values: Floats, usable: Indices, n_features: int) -> Floats:
    """A components x usable features array, with zeros for the other features."""
    return np.array([embed(row, usable, n_features) for row in values])


def _nearest_psd(matrix: Matrix) -> Record:
    from cocadask.solvers.dense.psd import nearest_psd

    return {"matrix": nearest_psd(matrix[:]).matrix}


def _next_component(earlier: Sequence[Record], extraction: _Extraction) -> Record:
    solutions = list(map(_solution, earlier))
    return _record(extraction.solver(extraction.after(solutions), solutions))


def _describe(
    found: Sequence[Record], with_membership: bool, extraction: _Extraction
) -> dict[str, Array]:
    variables = describe_on(extraction.undeflated, list(map(_solution, found)))
    if with_membership:
        variables["membership"] = membership_of(extraction.undeflated, variables["loadings"])
    return variables


def _record(solution: Solution) -> Record:
    support = np.flatnonzero(solution.vector)
    return {
        "size": np.array(len(solution.vector)),
        "support": support,
        "values": solution.vector[support],
        "history": np.array(solution.history),
        "converged": np.array(solution.converged),
        "detail_names": np.array(list(solution.details), dtype=str),
        "details": np.array(list(solution.details.values())),
    }


def _solution(record: Record) -> Solution:
    vector = fix_sign(embed(record["values"], record["support"], int(record["size"])))
    details = dict(zip(record["detail_names"].tolist(), record["details"], strict=True))
    return Solution(vector, tuple(record["history"]), bool(record["converged"]), details)
