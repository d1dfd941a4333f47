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
from cocadask.data import Array, Axis, Data, Indices, as_text, label_texts, members_of
from cocadask.errors import InputError, counted, listing, warn
from cocadask.jobs.request import is_location
from cocadask.jobs.workflow import Workflow
from cocadask.options.declare import Options, named
from cocadask.options.features import Scoring
from cocadask.options.reading import Reading
from cocadask.planning import costs
from cocadask.planning.costs import Cost, Problem
from cocadask.planning.plan import Plan
from cocadask.prepare.labels import data_column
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

    @property
    def group_by(self) -> str | None:
        """The column that names each sample's group, if it is scored on that group alone."""
        options = self.fitted.provenance["options"]
        if (self.scoring.score or options.get("score")) != "own":
            return None
        if not self.fitted.has("group"):
            raise InputError(f"The result was not fitted by groups. Leave out {named('score')}.")
        return str(options["group_by"])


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
    groups, scored = _own_groups(data.samples, projection), replace(source, n_features=0)
    n_components = trained.weights.shape[-2]
    if groups is None:
        scoring = costs.score(scored, n_components, prod(trained.weights.shape[:-2]))
    else:
        scoring = costs.score_own(scored, n_components, int(np.count_nonzero(trained.weights)))
        scoring += Cost(kept=trained.weights.nbytes, name="the result's loadings")
    cost = costs.lay_out(source) + encoding + scoring
    # A task also holds some of the training values.
    stored = 3 * prod(getattr(distribution, "chunks", [0])) * distribution.dtype.itemsize
    cost = replace(cost, least_task=cost.least_task + stored)
    score = partial(_score, fitted, trained, preparation, positions, groups)
    plan.add(score, preparation.cost, cost)
    plan.add(partial(_label, fitted, groups))


def _own_groups(samples: Axis, projection: Projection) -> Array | None:
    """Each sample's group, or "" if that was not fitted, if it is scored on that alone."""
    if (name := projection.group_by) is None:
        return None
    known = projection.fitted.read("group")
    otherwise = f"To score the samples on all groups, set {named('score')} to 'all'."
    try:
        labels = label_texts(data_column(samples, name, f"The result's {named('group_by')}"))
    except InputError as error:
        raise InputError(f"{error} {otherwise}") from None
    groups = as_text([""]).repeat(len(labels))
    for members in members_of(known, labels):
        groups[members] = labels[members]
    others = labels[groups == ""]
    found = listing(dict.fromkeys(others))
    if len(others) == len(labels):
        raise InputError(
            f"No sample's {name!r} is a group of the result: the input has {found}, and the "
            f"result {listing(known)}. Name them alike. {otherwise}"
        )
    if len(others):
        warn(f"{counted(len(others), 'sample')} in no group of the result scored NaN: {found}.")
    return groups


def _score(
    fitted: Reader,
    trained: Trained,
    preparation: Preparation,
    positions: Indices,
    groups: Array | None,
    run: Run,
) -> None:
    job, estimator, distribution = run.job, trained.estimator, trained.distribution
    prepared = preparation.run(job, run.key)
    columns = by_columns(job, prepared.data.values, prepared.key, estimator)
    key = digest(fitted.provenance.get("job"), fitted.provenance["created"])
    codes, counts = encode_new(job, columns, positions, distribution, key, estimator)
    members = None if groups is None else members_of(fitted.read("group"), groups)
    n_observed, n_trained = counts["n_observed"], distribution.shape[1]
    scores = score_samples(job, codes, trained.weights, n_observed, n_trained, members)
    totals = {name: int(counts[name][positions >= 0].sum()) for name in ("n_missing", "n_outside")}
    trained.review(totals | {"n_values": int(np.count_nonzero(positions >= 0)) * columns.n_samples})
    run.variables |= scores.variables()


def _label(fitted: Reader, groups: Array | None, run: Run) -> None:
    run.output.provenance["method"] = method_of(fitted).name
    if run.data.simulated:
        run.output.provenance["simulated"] = True
    run.variables |= {
        name: fitted.read(name) for name in ("component", "group") if fitted.has(name)
    }
    if groups is not None:
        run.variables["fitted_group"] = groups
    run.axes["sample"] = run.data.samples


PROJECT: Workflow[Projection] = Workflow(
    "project", plan_project, results=lambda projection: [projection.result]
)
