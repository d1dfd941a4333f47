"""Score new samples on the components of a result."""

from dataclasses import replace
from functools import partial
from math import prod
from typing import Any

import numpy as np

from cocadask.data import Array, Floats, Indices
from cocadask.errors import InputError, counted, listing, warn
from cocadask.jobs.inputs import open_input
from cocadask.jobs.request import Request, Target
from cocadask.jobs.runner import Source, write_store
from cocadask.kernels.estimators import ESTIMATORS
from cocadask.kernels.estimators.base import Estimator
from cocadask.kernels.scores import loading_weights, weighted_features
from cocadask.options.features import Projection
from cocadask.options.reading import Reading
from cocadask.planning import costs
from cocadask.prepare.matching import locate
from cocadask.prepare.pipeline import Preparation
from cocadask.runtime.job import Job
from cocadask.stages.columns import by_columns, shape_of
from cocadask.stages.score import encode_new, score_samples
from cocadask.store.location import Location
from cocadask.store.output import Output
from cocadask.store.reader import StoreReader, read_store


def project(
    result: Location, source: Any, target: Target, reading: Reading, options: Projection
) -> None:
    build = partial(_build, read_store(result, "fit"), reading, options)
    write_store(Request("project", [result, source], [reading, options]), target, build)


def _build(
    fitted: StoreReader,
    reading: Reading,
    options: Projection,
    job: Job,
    output: Output,
    sources: list[Source],
) -> None:
    estimator, weights = _estimator(fitted), _weights(fitted)
    names, distribution = fitted.read("selected_feature"), fitted.matrix("distribution")
    n_trained = distribution.shape[1]
    data, key = open_input(job, sources[1:], reading)
    if fitted.provenance["named"] and data.features.is_unnamed:
        raise InputError(
            "The input's features have no names, so they cannot be matched with the result's, "
            f"such as {listing(names, 3)}. Name them."
        )
    prepared = Preparation.replaying(data, fitted, job.executor.budget).run(job, key)
    data, bearers = prepared.data, fitted.read("selected_occurrence")
    positions = locate(names, bearers, data.features, fitted.provenance["shape"][1])
    _review_absent(names, positions, weights, options)

    shape = shape_of(data.values, estimator)
    cost = costs.lay_out(shape) + costs.score(replace(shape, n_features=0), weights[..., 0].size)
    stored = 3 * prod(distribution.chunks) * distribution.dtype.itemsize
    job.executor.budget = job.executor.budget.fitted(cost.least_task + stored, cost.kept)
    columns = by_columns(job, data.values, prepared.key, estimator)
    codes, counts = encode_new(job, columns, positions, distribution, sources[0].key, estimator)
    if n_missing := int(counts["n_missing"][positions >= 0].sum()):
        warn(f"{counted(n_missing, 'missing value')} scored as 0, the feature's centre.")
    n_values = int(np.count_nonzero(positions >= 0)) * len(data.samples)
    _review_range(int(counts["n_outside"].sum()), n_values, n_trained)
    scores = score_samples(job, codes, weights, counts["n_observed"], n_trained)
    scores.review(data.samples.names)

    output.provenance.update({"simulated": True} if data.simulated else {})
    for name, array in scores.variables().items():
        output.store.write(name, array)
    for name in {"component", "group"} & fitted.arrays.keys():
        output.store.write(name, fitted.read(name))
    output.store.write_axis("sample", data.samples)


def _estimator(fitted: StoreReader) -> Estimator:
    if (name := fitted.provenance["options"]["estimator"]) not in ESTIMATORS:
        raise InputError(
            f"The result was fitted with the estimator {name!r}, which this cocadask does not "
            "know. Upgrade cocadask."
        )
    return ESTIMATORS[name].scorer


def _weights(fitted: StoreReader) -> Floats:
    """The weights of the selected features."""
    deviation = fitted.read("standard_deviation") if "standard_deviation" in fitted.arrays else None
    weights = loading_weights(fitted.read("loadings"), deviation)
    return weights[..., weighted_features(weights)]


def _review_range(n_outside: int, n_values: int, n_trained: int) -> None:
    """Of values like the training ones, a share of 2 / (n + 1) falls outside their range."""
    if n_outside > 10 + n_values * (0.2 + 2 / (n_trained + 1)):
        warn(
            f"{n_outside / n_values:.0%} of the values lie outside the range of the training data, "
            "and all score as extremes. Check that they are on the same scale, and normalised "
            "the same way."
        )


def _review_absent(names: Array, positions: Indices, weights: Floats, options: Projection) -> None:
    absent = positions < 0
    if not absent.any():
        return
    lack = f"The input lacks {absent.sum()} of the result's {counted(len(names), 'feature')}"
    if absent.all():
        raise InputError(
            f"{lack}, such as {listing(names, 3)}. Check that it names them the same way, and "
            "that samples and features are not swapped."
        )
    lack = f"{lack}: {listing(names[absent])}"
    if not options.allow_absent:
        raise InputError(
            f"{lack}. Add them, or score without them: {options.named('allow_absent')}."
        )
    lost = np.square(weights[..., absent]).sum(axis=-1) / np.square(weights).sum(axis=-1)
    warn(f"{lack}. They score 0, so a component loses up to {lost.max():.0%} of its weight.")
