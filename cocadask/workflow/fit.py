"""The main job: from a matrix of samples x features to sparse components and scores."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from cocadask.engine.columns import by_columns, shape_of
from cocadask.engine.job import Job
from cocadask.engine.score import score_samples, write_distribution
from cocadask.kernels.scores import loading_weights
from cocadask.options.analysis import Analysis
from cocadask.solvers.components import warn_of_doubts
from cocadask.store.output import Output
from cocadask.workflow.admission import admit, fit_work
from cocadask.workflow.inputs import open_input
from cocadask.workflow.matching import occurrences
from cocadask.workflow.produce import Source, Target, produce
from cocadask.workflow.selection import select_features, write_selection
from cocadask.workflow.solve import solve


def fit(inputs: Sequence[Any], target: Target, analysis: Analysis) -> None:
    produce("fit", target, inputs, analysis.groups(), partial(_build, analysis))


def _build(analysis: Analysis, job: Job, output: Output, sources: Sequence[Source]) -> None:
    features, model = analysis.features, analysis.model
    data, key = open_input(job, sources, analysis.reading)
    work = fit_work(shape_of(data.values, features.estimator), features, model, analysis.strategy)
    admit(job, work)

    columns = by_columns(job, data.values, key, features.estimator)
    selection = select_features(job, columns, data.features, features, model.covariance)
    variables = solve(job, selection, model, work.free)
    warn_of_doubts(variables)

    kept, n, loadings = selection.kept, columns.n_samples, variables["loadings"]
    if model.covariance:
        variables["standard_deviation"] = kept.deviation
    weights = loading_weights(loadings, variables.get("standard_deviation"))
    variables["scores"] = score_samples(job, selection.codes, weights, n - kept.n_missing, n)
    selected = kept.positions[loadings.any(axis=0)]

    store = output.store
    store.adopt("distribution", write_distribution(job, columns, selected))
    store.write("selected_feature", data.features.names[selected])
    store.write("selected_occurrence", occurrences(data.features.names, selected))
    store.write("component", np.arange(1, model.n_components + 1))
    for name, values in variables.items():
        store.write(name, values)
    store.write_axis("sample", data.samples)
    write_selection(store, selection, data.features)
    output.provenance.update(
        input_shape=data.values.shape, matrix="free" if work.free else "stored"
    )
