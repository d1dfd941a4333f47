"""Score new samples on the components of a result."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cocadask.data import Array, Floats, Indices
from cocadask.errors import InputError, counted, listing, warn
from cocadask.jobs.inputs import open_input
from cocadask.jobs.request import Target
from cocadask.jobs.runner import Source, produce
from cocadask.kernels.scores import loading_weights
from cocadask.options.features import Projection
from cocadask.options.reading import Reading
from cocadask.planning import sizes
from cocadask.prepare.matching import locate
from cocadask.prepare.replay import repeat_preparation
from cocadask.runtime.job import Job
from cocadask.stages.columns import by_columns, shape_of
from cocadask.stages.score import encode_new, score_samples
from cocadask.store.location import Location
from cocadask.store.output import Output
from cocadask.store.reader import read_store


def project(
    result: Location, source: Any, target: Target, reading: Reading, options: Projection
) -> None:
    fitted = read_store(result, "fit")
    estimator = fitted.provenance["options"]["estimator"]
    loadings = fitted.read("loadings")
    deviation = fitted.read("standard_deviation") if "standard_deviation" in fitted.arrays else None
    weights = loading_weights(loadings, deviation)
    weights = weights[..., weights.reshape(-1, weights.shape[-1]).any(axis=0)]
    names, distribution = fitted.read("selected_feature"), fitted.matrix("distribution")

    def build(job: Job, output: Output, sources: Sequence[Source]) -> None:
        data, key = open_input(job, sources[1:], reading)
        if fitted.provenance["named"] and data.features.is_unnamed:
            raise InputError(
                "The input's features have no names, so they cannot be matched with the result's, "
                f"such as {listing(names, 3)}. Name them."
            )
        data, key = repeat_preparation(job, data, key, fitted)
        n_features = fitted.provenance["shape"][1]
        positions = locate(names, fitted.read("selected_occurrence"), data.features, n_features)
        _review_absent(names, positions, weights, options)

        shape = shape_of(data.values, estimator)
        stored = 3 * np.prod(distribution.chunks) * distribution.dtype.itemsize
        least = max(sizes.least_reading_bytes(shape), sizes.SCORE_BYTES) + int(stored)
        client = sizes.client_bytes(shape, 0, weights[..., 0].size)
        job.executor.budget = job.executor.budget.fitted(least, client)
        columns = by_columns(job, data.values, key, estimator)
        codes, counts = encode_new(job, columns, positions, distribution, sources[0].key, estimator)
        if n_missing := int(counts["n_missing"][positions >= 0].sum()):
            warn(f"{counted(n_missing, 'missing value')} scored as 0, the feature's centre.")
        n_values = int(np.count_nonzero(positions >= 0)) * len(data.samples)
        _review_range(int(counts["n_outside"].sum()), n_values, distribution.shape[1])
        scores = score_samples(job, codes, weights, counts["n_observed"], distribution.shape[1])
        scores.review(data.samples.names)

        output.provenance.update({"simulated": True} if data.simulated else {})
        for name, array in scores.variables().items():
            output.store.write(name, array)
        for name in {"component", "group"} & fitted.arrays.keys():
            output.store.write(name, fitted.read(name))
        output.store.write_axis("sample", data.samples)

    produce("project", target, [result, source], [reading, options], build)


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
