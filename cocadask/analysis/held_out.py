"""Measure each program's coherence in halves of the samples that did not choose its features."""

from functools import partial

import numpy as np

from cocadask.analysis.estimate import Estimate, encode_all, estimate, varied
from cocadask.analysis.options import Analysis
from cocadask.analysis.state import AnyFitting, Fitting
from cocadask.data import Floats, Indices
from cocadask.planning import costs
from cocadask.planning.costs import Cost, Problem
from cocadask.planning.plan import Plan
from cocadask.runtime.job import Job, Record
from cocadask.runtime.subjobs import run_subjobs
from cocadask.solvers.blas import one_blas_thread
from cocadask.solvers.programs.held_out import choose_anew, coherence_of
from cocadask.stages.columns import Columns


def add_held_out(
    plan: Plan[AnyFitting], problem: Problem, analysis: Analysis, working: int
) -> None:
    """Each split serves twice, with its halves swapped."""
    half = varied(problem, analysis, n_samples=-(-problem.shape.n_samples // 2))
    matrix = costs.encode(half) + costs.correlate(half)
    each, count = matrix + matrix + costs.solve(half, working), -(-analysis.checks.stability // 2)
    plan.add(partial(_measure, analysis, each, count), costs.refits("held-out", count, each))


def _measure(analysis: Analysis, each: Cost, count: int, fit: Fitting) -> None:
    if "loadings" in fit.variables:
        programs = fit.variables["loadings"], fit.variables["membership"]
        identity = fit.values.key, analysis.tuning.seed, analysis.strategy.matrix, *programs
        task = partial(_split, fit.values, analysis, *programs)
        records = run_subjobs(fit.job, "held-out", identity, task, range(count), each)
        fit.variables["held_out_coherence"] = np.mean([r["coherence"] for r in records], axis=0)


def _split(
    columns: Columns,
    analysis: Analysis,
    loadings: Floats,
    membership: Floats,
    job: Job,
    number: int,
) -> Record:
    def estimated(name: str, samples: Indices) -> Estimate:
        part, half = job.within(name), columns.resampled(np.sort(samples))
        codes, _ = encode_all(part, half, analysis.features.method, analysis)
        analysis.method.in_subset(codes.rows, columns.n_features)
        return estimate(part, codes, np.empty(0), analysis)

    def coherence(first: Estimate, second: Estimate) -> Floats:
        ours, theirs = first.usable, second.usable
        vectors = loadings[:, ours], membership[:, ours]
        chosen = choose_anew(first.open(job.executor), *vectors, first.codes.n_effective)
        chosen = [np.flatnonzero(np.isin(theirs, ours[members])) for members in chosen]
        operator = second.open(job.executor)
        return coherence_of(operator, loadings[:, theirs], chosen, second.codes.n_effective)

    rng, strata = np.random.default_rng([analysis.tuning.seed, 4, number]), columns.strata
    order = rng.permutation(columns.n_samples) if strata is None else strata.shuffled_order(rng)
    a, b = estimated("a", order[::2]), estimated("b", order[1::2])
    with one_blas_thread():
        return {"coherence": (coherence(a, b) + coherence(b, a)) / 2}
