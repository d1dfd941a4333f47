"""The main job: from a matrix of samples x features to sparse components and scores."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from cocadask.analysis.components import analyse, needs_values, review
from cocadask.analysis.groups import choose_groups, fit_groups
from cocadask.analysis.options import Analysis
from cocadask.analysis.selection import select, write_selection
from cocadask.data import Array, Floats, Indices
from cocadask.jobs.inputs import open_input
from cocadask.jobs.request import Target
from cocadask.jobs.runner import Source, produce
from cocadask.kernels.scores import Scores, loading_weights
from cocadask.planning.limits import fit_work
from cocadask.prepare.matching import occurrences
from cocadask.prepare.replay import write_preparation
from cocadask.runtime.job import Job
from cocadask.stages.columns import Columns, compact
from cocadask.stages.encode import Codes, encode_features
from cocadask.stages.score import score_samples, write_distribution
from cocadask.store.output import Output

# Features whose values are kept for Q-Q plots within groups (the paper's Figure 4).
_N_EXAMPLES = 16


def fit(inputs: Sequence[Any], target: Target, analysis: Analysis) -> None:
    produce("fit", target, inputs, analysis.groups(), partial(_build, analysis, target))


def _build(
    analysis: Analysis, target: Target, job: Job, output: Output, sources: Sequence[Source]
) -> None:
    data, key = open_input(job, sources, analysis.reading)
    groups = choose_groups(data.samples, analysis) if analysis.grouping.group_by else None
    work = partial(
        fit_work, n_groups=len(groups.members) if groups else 1, presents=bool(target.check_report)
    )
    selection = select(job, data, key, analysis, work)
    kept, names = selection.kept, selection.prepared.data.features.names
    analysis = replace(analysis, model=analysis.model.on_features(kept.positions, len(names)))

    values = compact(job, selection.columns, kept.positions) if needs_values(analysis) else None
    if groups and values:
        variables = fit_groups(job, values, groups, analysis) | _examples(
            values, names, kept.positions
        )
    else:
        variables = analyse(job, selection.codes, kept.deviation, values, analysis)
        review(variables)

    deviation = kept.deviation if analysis.model.covariance else None
    weights = loading_weights(variables["loadings"], deviation)
    scores = _scores(job, selection.codes, kept.n_missing, weights)
    scores.review(data.samples.names)
    variables |= scores.variables()
    if values and analysis.checks.compare:
        variables["pearson_scores"] = _pearson_scores(
            job.within("pearson-all"), values, variables, analysis
        )
    if deviation is not None:
        variables["standard_deviation"] = deviation

    is_selected = weights.reshape(-1, weights.shape[-1]).any(axis=0)
    selected, store = kept.positions[is_selected], output.store
    store.adopt("distribution", write_distribution(job, selection.columns, selected))
    store.write("selected_feature", names[selected])
    store.write("selected_occurrence", occurrences(names, selected))
    store.write("component", np.arange(1, analysis.model.n_components + 1))
    for name, array in variables.items():
        store.write(name, array)
    store.write_axis("sample", data.samples)
    write_preparation(store, selection.prepared, selected)
    write_selection(output, selection)


def _scores(job: Job, codes: Codes, n_missing: Indices, weights: Floats) -> Scores:
    n = codes.shape.n_samples
    return score_samples(job, codes, weights, n - n_missing, n)


def _pearson_scores(
    job: Job, values: Columns, variables: dict[str, Array], analysis: Analysis
) -> Floats:
    everything, covariance = np.arange(values.n_features), analysis.model.covariance
    codes, found = encode_features(job, values, everything, "pearson", covariance)
    weights = loading_weights(
        variables["pearson_loadings"], found.deviation if covariance else None
    )
    return _scores(job, replace(codes, rows=everything), found.n_missing, weights).values


def _examples(values: Columns, names: Array, positions: Indices) -> dict[str, Array]:
    chosen = np.sort(np.random.default_rng(0).permutation(values.n_features)[:_N_EXAMPLES])
    return {"example_feature": names[positions[chosen]], "example_values": values.read(chosen)}
