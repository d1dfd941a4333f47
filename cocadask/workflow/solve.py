"""From codes to components: choose the operator, and record each component as it is found."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from cocadask.data import Array, Matrix
from cocadask.engine.correlate import correlate
from cocadask.engine.executor import one_blas_thread
from cocadask.engine.free import FreeOperator
from cocadask.engine.job import Job, Record
from cocadask.engine.stored import open_matrix
from cocadask.options.model import Model
from cocadask.solvers.components import describe, extract
from cocadask.solvers.dispatch import Solver
from cocadask.solvers.operator import Operator, Scaled
from cocadask.solvers.solution import Solution
from cocadask.solvers.vectors import spread
from cocadask.workflow.selection import Selection


def solve(job: Job, selection: Selection, model: Model, free: bool) -> dict[str, Array]:
    """The stored variables of the components of the selected features."""
    codes = selection.codes
    model = model.on_features(selection.kept.positions, codes.shape.n_features)
    matrix = None if free else correlate(job, codes)
    suffix = "-pearson" if codes.shape.estimator == "pearson" else ""
    if model.psd:
        with job.stage(f"psd{suffix}", codes.key) as stage:
            matrix = stage.once(partial(_nearest_psd, matrix))["matrix"]
    with job.stage(f"solve{suffix}", codes.key, model.record(), free) as stage, one_blas_thread():
        operator: Operator
        if matrix is None:
            operator = FreeOperator(job.executor, codes)
        else:
            operator = open_matrix(job.executor, matrix)
        if model.covariance:
            operator = Scaled(operator, selection.kept.deviation)
        solver = Solver(model, operator)

        def find(deflated: Operator, earlier: Sequence[Solution]) -> Solution:
            stage.progress(len(earlier), model.n_components)
            return _solution(stage.once(lambda: _record(solver(deflated, earlier))))

        return describe(operator, extract(operator, model.n_components, find))


def _nearest_psd(matrix: Matrix) -> Record:
    from cocadask.solvers.psd import nearest_psd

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
