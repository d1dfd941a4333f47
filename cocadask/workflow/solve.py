"""From codes to components: choose the operator, and record each component as it is found."""

from collections.abc import Sequence

import numpy as np

from cocadask.data import Array
from cocadask.engine.correlate import correlate
from cocadask.engine.executor import one_blas_thread
from cocadask.engine.free import FreeOperator
from cocadask.engine.job import Job, Record
from cocadask.engine.stored import open_matrix
from cocadask.options.model import Model
from cocadask.solvers.components import describe, extract
from cocadask.solvers.dispatch import Solver
from cocadask.solvers.operator import Operator
from cocadask.solvers.solution import Solution
from cocadask.solvers.vectors import spread
from cocadask.workflow.selection import Selection


def solve(job: Job, selection: Selection, model: Model, free: bool) -> dict[str, Array]:
    """The stored variables of the components of the selected features."""
    codes = selection.codes
    model.check_size(len(codes.rows), "usable feature")
    matrix = None if free else correlate(job, codes)
    name = "solve" if codes.shape.estimator == "spearman" else "solve-pearson"
    with job.stage(name, codes.key, model.record(), free) as stage, one_blas_thread():
        operator: Operator
        if matrix is None:
            operator = FreeOperator(job.executor, codes)
        else:
            operator = open_matrix(job.executor, matrix)
        solver = Solver(model, operator)

        def find(deflated: Operator, earlier: Sequence[Solution]) -> Solution:
            stage.progress(len(earlier), model.n_components)
            return _solution(stage.once(lambda: _record(solver(deflated, earlier))))

        return describe(operator, extract(operator, model.n_components, find))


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
