"""Score new samples on the components of a result."""

from dataclasses import replace
from functools import partial
from math import prod
from typing import TYPE_CHECKING, Any

import numpy as np

from cocadask.analysis.projection import Trained
from cocadask.errors import InputError, listing
from cocadask.jobs.inputs import open_input
from cocadask.jobs.request import Request, Target, is_location
from cocadask.jobs.runner import Source, compute_dataset, write_store
from cocadask.options.features import Scoring
from cocadask.options.reading import Reading
from cocadask.options.resources import Resources
from cocadask.planning import costs
from cocadask.prepare.pipeline import Preparation
from cocadask.readers.listing import expanded
from cocadask.runtime.job import Job
from cocadask.stages.columns import by_columns, shape_of
from cocadask.stages.score import encode_new, score_samples
from cocadask.store.dataset import DatasetReader, Reader
from cocadask.store.location import Location
from cocadask.store.output import Output
from cocadask.store.reader import read_store

if TYPE_CHECKING:
    import xarray as xr


def project(
    result: Location, source: Any, target: Target, reading: Reading, options: Scoring
) -> None:
    build = partial(_build, read_store(result, "fit"), reading, options)
    sources = [result, *expanded([source])]
    write_store(Request("project", sources, [reading, options]), target, build)


def project_in_memory(
    result: Any, source: Any, resources: Resources, reading: Reading, options: Scoring
) -> "xr.Dataset":
    fitted = read_store(result, "fit") if is_location(result) else DatasetReader(result)
    if fitted.kind != "fit":
        raise InputError(f"This is a {fitted.kind} result. Give one of fit or of programs.")
    request = Request("project", [result, *expanded([source])], [reading, options])
    return compute_dataset(request, resources, partial(_build, fitted, reading, options))


def _build(
    fitted: Reader,
    reading: Reading,
    options: Scoring,
    job: Job,
    output: Output,
    sources: list[Source],
) -> None:
    trained = Trained.of(fitted)
    estimator, weights, distribution = trained.estimator, trained.weights, trained.distribution
    data, key = open_input(job, sources[1:], reading)
    if fitted.provenance["named"] and data.features.is_unnamed:
        raise InputError(
            "The input's features have no names, so they cannot be matched with the result's, "
            f"such as {listing(trained.names, 3)}. Name them."
        )
    prepared = Preparation.replaying(data, fitted, job.executor.budget).run(job, key)
    data = prepared.data
    positions = trained.locate(data.features, options.allow_absent)

    shape = shape_of(data.values, estimator)
    cost = costs.lay_out(shape) + costs.score(replace(shape, n_features=0), weights[..., 0].size)
    stored = 3 * prod(getattr(distribution, "chunks", [0])) * distribution.dtype.itemsize
    job.executor.budget = job.executor.budget.fitted(cost.least_task + stored, cost.kept)
    columns = by_columns(job, data.values, prepared.key, estimator)
    codes, counts = encode_new(job, columns, positions, distribution, sources[0].key, estimator)
    scores = score_samples(job, codes, weights, counts["n_observed"], distribution.shape[1])
    totals = {name: int(counts[name][positions >= 0].sum()) for name in ("n_missing", "n_outside")}
    totals["n_values"] = int(np.count_nonzero(positions >= 0)) * len(data.samples)
    trained.review(scores, data.samples, totals)

    output.provenance.update({"simulated": True} if data.simulated else {})
    output.provenance.update({"of_programs": True} if fitted.has("strength") else {})
    for name, array in scores.variables().items():
        output.store.write(name, array)
    for name in filter(fitted.has, ("component", "group")):
        output.store.write(name, fitted.read(name))
    output.store.write_axis("sample", data.samples)
