"""From codes to components: choose the operator, and record each component as it is found."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from cocadask.analysis.solver import Solver
from cocadask.data import Array, Floats, Indices, Matrix
from cocadask.errors import InputError
from cocadask.options.model import Model
from cocadask.options.resources import Strategy
from cocadask.planning.limits import is_free
from cocadask.runtime.executor import Executor, one_blas_thread
from cocadask.runtime.job import Job, Record
from cocadask.solvers.components import describe, extract
from cocadask.solvers.operator import Operator, Scaled
from cocadask.solvers.solution import Solution
from cocadask.solvers.vectors import spread
from cocadask.stages.columns import Columns
from cocadask.stages.correlate import correlate, warn_of_unknown
from cocadask.stages.encode import Codes, encode_features
from cocadask.stages.matrix_free import FreeOperator, count_unknown
from cocadask.stages.stored import open_matrix

_LEAST_DEVIATION, _MOST_DEVIATION = 1e-150, 1e150


@dataclass(frozen=True)
class Estimate:
    """A correlation or covariance matrix, as references to stores from which a task can open it."""

    codes: Codes
    matrix: Matrix | None  # None if it is never formed.
    deviation: Floats | None

    @property
    def usable(self) -> Indices:
        """Its features, among those that were encoded."""
        return self.codes.rows

    def open(self, executor: Executor) -> Operator:
        operator: Operator
        if self.matrix is None:
            operator = FreeOperator(executor, self.codes)
        else:
            operator = open_matrix(executor, self.matrix)
        return operator if self.deviation is None else Scaled(operator, self.deviation)


def estimate(
    job: Job, codes: Codes, deviation: Floats, model: Model, strategy: Strategy
) -> Estimate:
    if model.covariance and not _LEAST_DEVIATION <= deviation.max() <= _MOST_DEVIATION:
        raise InputError(
            f"The largest standard deviation is {deviation.max():.0e}, and covariances of that "
            "size cannot be computed. Rescale the data."
        )
    free = is_free(strategy, model, codes.shape.n_samples, len(codes.rows))
    matrix = None if free else correlate(job, codes)
    if model.psd:
        with job.stage("psd", codes.key) as stage:
            matrix = stage.once(partial(_nearest_psd, matrix))["matrix"]
    return Estimate(codes, matrix, deviation if model.covariance else None)


def encode_all(job: Job, columns: Columns, estimator: str, model: Model) -> tuple[Codes, Floats]:
    """The codes of all features among some samples, and the deviations of the usable ones."""
    everything = np.arange(columns.n_features)
    codes, found = encode_features(job, columns, everything, estimator, model.covariance)
    return codes, found.deviation[found.usable]


def solve(job: Job, estimated: Estimate, model: Model) -> dict[str, Array]:
    """The stored variables of a matrix's components."""
    codes = estimated.codes
    identity = codes.key, estimated.matrix is None, model.record()
    with job.stage("solve", *identity) as stage, one_blas_thread():
        operator = estimated.open(job.executor)
        solver = Solver(model, operator, codes.is_resample)

        def find(deflated: Operator, earlier: Sequence[Solution]) -> Solution:
            stage.progress(len(earlier), model.n_components)
            return _solution(stage.once(lambda: _record(solver(deflated, earlier))))

        variables = describe(operator, extract(operator, model.n_components, find))
        if estimated.matrix is None and codes.has_gaps and not codes.is_resample:
            # Without the matrix, only the pairs that the components rest on can be reviewed.
            selected = np.flatnonzero(variables["loadings"].any(axis=0))
            warn_of_unknown(count_unknown(job.executor, codes, selected))
        return variables


def refit(
    job: Job, columns: Columns, estimator: str, models: Sequence[Model], strategy: Strategy
) -> list[dict[str, Array]]:
    """Solve on other samples or by another estimator. What is unusable there gets no loading.

    The first model says which matrix all of them are solved on.
    """
    codes, deviation = encode_all(job, columns, estimator, models[0])
    models = [model.within(codes.rows, columns.n_features) for model in models]
    estimated = estimate(job, codes, deviation, models[0], strategy)
    fits = [solve(job.within(str(i)) if i else job, estimated, m) for i, m in enumerate(models)]
    return [
        {**fit, "loadings": widen(fit["loadings"], codes.rows, columns.n_features)} for fit in fits
    ]


def widen(values: Floats, usable: Indices, n_features: int) -> Floats:
    """A components x usable features array, with zeros for the other features."""
    return np.array([spread(row, usable, n_features) for row in values])


def _nearest_psd(matrix: Matrix) -> Record:
    from cocadask.solvers.dense.psd import nearest_psd

    return {"matrix": nearest_psd(matrix[:]).matrix}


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
    vector = spread(record["values"], record["support"], int(record["size"]))
    details = dict(zip(record["detail_names"].tolist(), record["details"], strict=True))
    return Solution(vector, tuple(record["history"]), bool(record["converged"]), details)
