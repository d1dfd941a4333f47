"""Score every sample, and keep what new samples are scored against."""

from dataclasses import replace
from functools import partial

import numpy as np

from cocadask.analysis.estimate import varied
from cocadask.analysis.heatmap import add_heatmap
from cocadask.analysis.options import Analysis
from cocadask.analysis.state import Run
from cocadask.data import Floats, Indices, members_of
from cocadask.kernels.estimators import ESTIMATORS
from cocadask.kernels.estimators.base import Estimator
from cocadask.kernels.scores import loading_weights, weighted_features
from cocadask.kernels.strata import scorer_within
from cocadask.planning import costs
from cocadask.planning.costs import Problem
from cocadask.planning.plan import Plan
from cocadask.prepare.matching import occurrences
from cocadask.stages.encode import encode_features
from cocadask.stages.score import score_samples, write_distribution
from cocadask.store.schema import KINDS

# Features whose values are kept for Q-Q plots within a group or a study (the paper's Figure 4).
_N_EXAMPLES = 16


def add_scores(plan: Plan[Run], problem: Problem, analysis: Analysis, n_groups: int) -> None:
    n_components, estimator = analysis.method.most_components, analysis.features.method
    scorer = scorer_within(estimator) if problem.n_studies else estimator.scorer
    n_loadings = n_groups * analysis.method.most_selected(problem.size, analysis)
    n_selected, is_own = min(n_loadings, problem.size), analysis.grouping.score == "own"
    if is_own:
        scoring = costs.score_own(problem.shape, n_components, n_loadings)
    else:
        scoring = costs.score(problem.shape, n_components, n_groups)

    if scorer == estimator and not problem.n_studies:
        plan.add(partial(_score, is_own), scoring)
    else:
        selected = varied(problem, analysis, estimator=scorer, n_features=n_selected)
        cost = costs.encode(selected, is_refit=False) + scoring
        plan.add(partial(_score_by, scorer, is_own), cost.within("selected"))
    if analysis.checks.compare:
        pearson = varied(problem, analysis, estimator=ESTIMATORS["pearson"])
        cost = costs.encode(pearson) + scoring
        plan.add(partial(_score_pearson, is_own), cost.within("pearson-all"))
    if not problem.n_studies:  # A new study is ranked within itself.
        plan.add(_keep_distribution, costs.distribution(problem, n_selected))
    plan.add(_keep)
    add_heatmap(plan, problem, n_components, n_groups)


def _weights(run: Run) -> Floats:
    deviation = run.kept.deviation if run.method.covariance else None
    return loading_weights(run.variables["loadings"], deviation)


def _members(run: Run, is_own: bool) -> list[Indices] | None:
    return members_of(run.variables["group"], run.variables["fitted_group"]) if is_own else None


def _score(is_own: bool, run: Run) -> None:
    n, members = run.columns.n_samples, _members(run, is_own)
    scores = score_samples(run.job, run.codes, _weights(run), n - run.kept.n_missing, n, members)
    run.variables |= scores.variables()


def _score_by(scorer: Estimator, is_own: bool, run: Run) -> None:
    """Encode the selected features again, since the codes that were correlated cannot score."""
    job, weights, n = run.job.within("selected"), _weights(run), run.columns.n_samples
    selected = np.flatnonzero(weighted_features(weights))
    codes, found = encode_features(job, run.columns, _selected(run), scorer, for_scores=True)
    weights, members = weights[..., selected], _members(run, is_own)
    scores = score_samples(job, codes, weights, n - found.n_missing, n, members)
    run.variables |= scores.variables()


def _score_pearson(is_own: bool, run: Run) -> None:
    job, covariance, n = run.job.within("pearson-all"), run.method.covariance, run.columns.n_samples
    everything = np.arange(run.values.n_features)
    codes, found = encode_features(job, run.values, everything, ESTIMATORS["pearson"], covariance)
    deviation = found.deviation if covariance else None
    weights = loading_weights(run.variables["pearson_loadings"], deviation)
    codes, members = replace(codes, rows=everything), _members(run, is_own)
    scores = score_samples(job, codes, weights, n - found.n_missing, n, members)
    run.variables["pearson_scores"] = scores.values


def _selected(run: Run) -> Indices:
    return run.kept.positions[weighted_features(_weights(run))]


def _keep_distribution(run: Run) -> None:
    run.output.store.adopt("distribution", write_distribution(run.job, run.columns, _selected(run)))


def _keep(run: Run) -> None:
    selected, names = _selected(run), run.prepared.data.features.names
    if run.method.covariance:
        run.variables["standard_deviation"] = run.kept.deviation
    run.axes["sample"], prepared = run.data.samples, run.prepared.variables(names[selected])
    if studies := run.studies:
        run.axes["sample"] = run.data.samples.take(studies.samples)
        run.variables["fitted_study"] = studies.names[studies.strata.labels]
        for name in (name for name in prepared if KINDS["fit"][name].dims[0] == "sample"):
            prepared[name] = prepared[name][studies.samples]
    if studies or "group" in run.variables:
        examples = np.sort(
            np.random.default_rng(0).permutation(run.values.n_features)[:_N_EXAMPLES]
        )
        run.variables["example_feature"] = names[run.kept.positions[examples]]
        run.variables["example_values"] = run.values.read(examples)
    run.variables |= prepared | {
        "component": np.arange(1, run.variables["loadings"].shape[-2] + 1),
        "selected_feature": names[selected],
        "selected_occurrence": occurrences(names, selected),
    }
