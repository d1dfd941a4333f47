"""Score new samples on the components of a result."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from math import prod
from typing import Any, Self

import numpy as np

from cocadask.analysis.projection import Trained
from cocadask.analysis.result import method_of
from cocadask.analysis.state import Run
from cocadask.data import Data, Indices
from cocadask.errors import InputError, listing
from cocadask.jobs.request import is_location
from cocadask.jobs.workflow import Workflow
from cocadask.options.declare import Options
from cocadask.options.features import Scoring
from cocadask.options.reading import Reading
from cocadask.planning import costs
from cocadask.planning.costs import Problem
from cocadask.planning.plan import Plan
from cocadask.prepare.pipeline import Preparation
from cocadask.runtime.job import digest
from cocadask.stages.columns import by_columns
from cocadask.stages.score import encode_new, score_samples
from cocadask.store.dataset import DatasetReader, Reader
from cocadask.store.reader import read_store


@dataclass(frozen=True)
class Projection:
    result: Any  # A location or a Dataset.
    fitted: Reader
    reading: Reading
    scoring: Scoring

    @classmethod
    def of(cls, result: Any, values: Mapping[str, Any]) -> Self:
        fitted = read_store(result, "fit") if is_location(result) else DatasetReader(result)
        if fitted.kind != "fit":
            raise InputError(f"This is a {fitted.kind} result. Give one of fit or of programs.")
        return cls(result, fitted, Reading.pick(values), Scoring.pick(values))

    def sections(self) -> list[Options]:
        return [self.reading, self.scoring]


def plan_project(plan: Plan[Run], data: Data, projection: Projection) -> None:
    fitted = projection.fitted
    trained = Trained.of(fitted)
    if fitted.provenance["named"] and data.features.is_unnamed:
        raise InputError(
            "The input's features have no names, so they cannot be matched with the result's, "
            f"such as {listing(trained.features.names, 3)}. Name them."
        )
    preparation = Preparation.replaying(data, fitted, plan.budget)
    positions = trained.locate(preparation.features, projection.scoring.allow_absent)

    source = replace(preparation.shape, estimator=trained.estimator)
    problem = plan.problem = Problem(source, replace(source, n_features=len(positions)))
    plan.use = "scored"
    distribution = trained.distribution
    code_size = trained.estimator.code_dtype(distribution.shape[1]).itemsize
    encoding = problem.by_blocks("encode", len(positions), code_size)
    scoring = costs.score(replace(source, n_features=0), trained.weights[..., 0].size)
    cost = costs.lay_out(source) + encoding + scoring
    # A task also holds some of the training values.
    stored = 3 * prod(getattr(distribution, "chunks", [0])) * distribution.dtype.itemsize
    cost = replace(cost, least_task=cost.least_task + stored)
    plan.add(partial(_score, fitted, trained, preparation, positions), preparation.cost, cost)
    plan.add(partial(_label, fitted))


def _score(
    fitted: Reader, trained: Trained, preparation: Preparation, positions: Indices, run: Run
) -> None:
    job, estimator, distribution = run.job, trained.estimator, trained.distribution
    prepared = preparation.run(job, run.key)
    columns = by_columns(job, prepared.data.values, prepared.key, estimator)
    key = digest(fitted.provenance.get("job"), fitted.provenance["created"])
    codes, counts = encode_new(job, columns, positions, distribution, key, estimator)
    scores = score_samples(job, codes, trained.weights, counts["n_observed"], distribution.shape[1])
    totals = {name: int(counts[name][positions >= 0].sum()) for name in ("n_missing", "n_outside")}
    trained.review(totals | {"n_values": int(np.count_nonzero(positions >= 0)) * columns.n_samples})
    run.variables |= scores.variables()


def _label(fitted: Reader, run: Run) -> None:
    run.output.provenance["method"] = method_of(fitted).name
    if run.data.simulated:
        run.output.provenance["simulated"] = True
    run.variables |= {
        name: fitted.read(name) for name in ("component", "group") if fitted.has(name)
    }
    run.axes["sample"] = run.data.samples


PROJECT: Workflow[Projection] = Workflow(
    "project", plan_project, results=lambda projection: [projection.result]
)
