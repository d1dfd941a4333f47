"""Can the components be trusted? Refit on half-samples, and on shuffled features."""

from functools import partial

import numpy as np

from cocadask.analysis.estimate import varied
from cocadask.analysis.methods.base import Method
from cocadask.analysis.options import Analysis
from cocadask.analysis.solve import refit
from cocadask.analysis.state import AnyFitting, Fitting
from cocadask.data import Floats
from cocadask.options.model import Model
from cocadask.planning import costs
from cocadask.planning.costs import Cost, Problem
from cocadask.planning.plan import Plan
from cocadask.runtime.job import Job, Record
from cocadask.runtime.subjobs import run_subjobs
from cocadask.stages.columns import Columns

_FIXED_SIZES = (2, 8, 32, 128, 512)

# Rounding must not turn a tie, as at sparsity 1, into a win.
_ROUNDING = 1e-9


def add_stability(plan: Plan[AnyFitting], problem: Problem, analysis: Analysis) -> None:
    half = varied(problem, analysis, n_samples=problem.shape.n_samples // 2)
    each = analysis.method.refit_cost(half, analysis)
    cost = costs.refits("stability", analysis.checks.stability, each)
    plan.add(partial(_stability, analysis, each), cost)


def _stability(analysis: Analysis, each: Cost, fit: Fitting) -> None:
    """How often each feature is selected again, and how closely each component comes back."""
    from scipy.optimize import linear_sum_assignment

    count, loadings = analysis.checks.stability, fit.variables.get("loadings")
    if loadings is None:  # No program was found.
        return
    depth = max(len(loadings), fit.n_searched)
    task = partial(_half_sample, fit.values, analysis, fit.method, depth)
    identity = [*_identity(fit, analysis), depth]
    records = run_subjobs(fit.job, "stability", identity, task, range(count), each)

    frequency, similarity = np.zeros(loadings.shape), np.zeros(len(loadings))
    for record in records:
        found = np.zeros((int(record["n_found"]), loadings.shape[1]))
        found[record["components"], record["features"]] = record["values"]
        # Components of similar variance trade places between samples, so they are paired up.
        cosines = np.abs(loadings @ found.T)
        ours, theirs = linear_sum_assignment(cosines, maximize=True)
        frequency += found[theirs] != 0
        similarity += cosines[ours, theirs]
    fit.variables |= {
        "selection_frequency": frequency / count,
        "reproducibility": similarity / count,
    }


def permutation_test(analysis: Analysis, each: Cost, fit: Fitting) -> None:
    """Each component against the same component of data in which nothing is correlated.

    If its size was chosen from the data, that choice favours the data over
    their permutations. So they must then also stand out in a test over sizes fixed in advance.
    """
    count = analysis.checks.permutations
    most_tried = analysis.tuning.max_sparsity if analysis.model.is_tuned else 0
    sizes = [k for k in _FIXED_SIZES if k <= min(most_tried, fit.values.n_features)]
    task = partial(_permutation, fit.values, analysis, fit.model, sizes)
    numbers = [None, *range(count)] if sizes else list(range(count))
    identity = [*_identity(fit, analysis), sizes]
    records = run_subjobs(fit.job, "permutations", identity, task, numbers, each)

    null = np.array([record["variance"] for record in records[-count:]]).T
    p_value = _p_value(fit.variables["variance"], null)
    if sizes:
        first = np.array([record["at_sizes"] for record in records])
        deviation = np.maximum(first.std(axis=0), _ROUNDING * first.max(axis=0))
        extremes = ((first - first.mean(axis=0)) / deviation).max(axis=1)
        p_value = np.maximum(p_value, _p_value(extremes[:1], extremes[None, 1:]))
    fit.variables |= {"null_variance": null, "p_value": p_value}


def _p_value(observed: Floats, null: Floats) -> Floats:
    reached = null >= (observed - _ROUNDING * np.abs(observed))[:, None]
    return np.asarray((1 + reached.sum(axis=1)) / (1 + null.shape[1]))


def _identity(fit: Fitting, analysis: Analysis) -> list[object]:
    """Without the number of resamples: asking for more keeps those that are done."""
    options = fit.method.options, analysis.features, analysis.strategy
    return [fit.values.key, analysis.tuning.seed, *(group.record() for group in options)]


def _half_sample(
    columns: Columns, analysis: Analysis, method: Method, count: int, job: Job, number: int
) -> Record:
    rng, n = np.random.default_rng([analysis.tuning.seed, 1, number]), columns.n_samples
    if columns.strata is None:
        half = rng.choice(n, n // 2, replace=False)
    else:
        half = columns.strata.shuffled_order(rng)[1::2]
    loadings = method.refit(job, columns.resampled(np.sort(half)), analysis, count)
    components, features = np.nonzero(loadings)
    places = {"n_found": np.array(len(loadings)), "components": components, "features": features}
    return {**places, "values": loadings[loadings != 0]}


def _permutation(
    columns: Columns,
    analysis: Analysis,
    model: Model,
    sizes: list[int],
    job: Job,
    number: int | None,
) -> Record:
    """The model's variances, and the first component's at `sizes`. None is the data themselves."""
    if number is None:
        columns = columns.resampled(np.arange(columns.n_samples))
    else:
        columns = columns.shuffled((analysis.tuning.seed, 2, number))
    singles = (Model(n_components=1, sparsity=k, max_iter=model.max_iter) for k in sizes)
    fit, *others = refit(job, columns, analysis.features.method, [model, *singles], analysis)
    return {"variance": fit["variance"], "at_sizes": np.array([o["variance"][0] for o in others])}
