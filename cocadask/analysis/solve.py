"""From a matrix to the components of `fit`, each recorded as it is found."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from cocadask.analysis.estimate import Estimate, encode_all, estimate, may_gather, widen
from cocadask.analysis.options import Analysis
from cocadask.analysis.ranking import membership_of
from cocadask.analysis.solver import Solver, dense_bytes
from cocadask.data import Array
from cocadask.kernels.estimators.base import Estimator
from cocadask.options.model import Model
from cocadask.planning import costs, sizes
from cocadask.planning.costs import Cost, Problem, StageCost
from cocadask.runtime.job import Job, Record
from cocadask.solvers.blas import one_blas_thread
from cocadask.solvers.components import describe_on, without_last
from cocadask.solvers.operator import Operator
from cocadask.solvers.solution import Solution
from cocadask.solvers.vectors import embed, fix_sign
from cocadask.stages.columns import Columns
from cocadask.stages.correlate import warn_of_unknown
from cocadask.stages.matrix_free import count_unknown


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


def solving_cost(problem: Problem, analysis: Analysis) -> Cost:
    """The cost of `estimate` and `solve`."""
    model, size = analysis.model, problem.size
    projecting = Cost(lambda _: [StageCost("psd", 1, 0, 8 * size**2)]) if model.psd else Cost()
    solving = costs.solve(problem, _working_bytes(analysis, size), may_gather(analysis))
    return costs.correlate(problem) + projecting + solving


def sparsities(analysis: Analysis, size: int) -> list[int]:
    """The most features that each component can have, of `size`."""
    model = analysis.model
    if model.is_tuned:
        return [analysis.tuning.max_sparsity] * model.n_components
    return [model.sparsity_of(number, size) for number in range(model.n_components)]


def _working_bytes(analysis: Analysis, size: int) -> int:
    model = analysis.model
    working = sizes.solver_bytes(size) + dense_bytes(model, size)
    if "spca" in (model.solver, model.init):  # The columns of its working set, as it changes.
        working += 3 * 8 * size * min(size, 2 * max(sparsities(analysis, size)) + 64)
    return working


def refit_cost(problem: Problem, analysis: Analysis) -> Cost:
    return costs.encode(problem) + solving_cost(problem, analysis)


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
    codes, kept = encode_all(job, columns, estimator, analysis)
    models = [model.in_subset(codes.rows, columns.n_features) for model in models]
    estimated = estimate(job, codes, kept.deviation, analysis)
    fits = [solve(job.within(str(i)) if i else job, estimated, m) for i, m in enumerate(models)]
    return [
        {**fit, "loadings": widen(fit["loadings"], codes.rows, columns.n_features)} for fit in fits
    ]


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
