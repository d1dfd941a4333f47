"""Can the components be trusted? Refit on half-samples, and on shuffled features."""

from functools import partial

import numpy as np

from cocadask.data import Array, Floats
from cocadask.engine.columns import Columns
from cocadask.engine.job import Job, Record
from cocadask.engine.subjobs import run_subjobs
from cocadask.options.analysis import Analysis
from cocadask.workflow.admission import refit_work
from cocadask.workflow.solve import refit


def stability(job: Job, columns: Columns, analysis: Analysis, loadings: Floats) -> dict[str, Array]:
    """How often each feature is selected again, and how closely each component comes back."""
    from scipy.optimize import linear_sum_assignment

    count = analysis.checks.stability
    work = refit_work(columns, analysis, columns.n_samples // 2)
    task = partial(_half_sample, columns, analysis)
    records = run_subjobs(job, "stability", _identity(columns, analysis), task, range(count), work)

    frequency, similarity = np.zeros(loadings.shape), np.zeros(len(loadings))
    for record in records:
        found = np.zeros(loadings.shape)
        found[record["components"], record["features"]] = record["values"]
        # Components of similar variance trade places between samples, so they are paired up.
        cosines = np.abs(loadings @ found.T)
        ours, theirs = linear_sum_assignment(cosines, maximize=True)
        frequency += found[theirs] != 0
        similarity += cosines[ours, theirs]
    return {"selection_frequency": frequency / count, "reproducibility": similarity / count}


def permutation_test(
    job: Job, columns: Columns, analysis: Analysis, variance: Floats
) -> dict[str, Array]:
    """Each component against the same component of data in which nothing is correlated."""
    count = analysis.checks.permutations
    work = refit_work(columns, analysis, columns.n_samples)
    task = partial(_permutation, columns, analysis)
    records = run_subjobs(
        job, "permutations", _identity(columns, analysis), task, range(count), work
    )
    null = np.array([record["variance"] for record in records]).T
    # Rounding must not turn a tie, as at sparsity 1, into a win.
    reached = null >= variance[:, None] * (1 - 1e-9)
    return {"null_variance": null, "p_value": (1 + reached.sum(axis=1)) / (1 + count)}


def _identity(columns: Columns, analysis: Analysis) -> list[object]:
    """Without the number of resamples: asking for more keeps those that are done."""
    options = analysis.model, analysis.features, analysis.strategy
    return [columns.key, analysis.tuning.seed, *(group.record() for group in options)]


def _refit(job: Job, columns: Columns, analysis: Analysis) -> dict[str, Array]:
    estimator = analysis.features.estimator
    return refit(job, columns, estimator, analysis.model, analysis.strategy, is_resample=True)


def _half_sample(columns: Columns, analysis: Analysis, job: Job, number: int) -> Record:
    rng, n = np.random.default_rng([analysis.tuning.seed, 1, number]), columns.n_samples
    half = columns.among(np.sort(rng.choice(n, n // 2, replace=False)))
    loadings = _refit(job, half, analysis)["loadings"]
    components, features = np.nonzero(loadings)
    return {"components": components, "features": features, "values": loadings[loadings != 0]}


def _permutation(columns: Columns, analysis: Analysis, job: Job, number: int) -> Record:
    shuffled = columns.shuffled((analysis.tuning.seed, 2, number))
    return {"variance": _refit(job, shuffled, analysis)["variance"]}
