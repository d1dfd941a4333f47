"""Score new samples on the components of a result."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from math import prod
from typing import Any, Self

import numpy as np

from cocadask.analysis.new_data import Intake, NewData
from cocadask.analysis.projection import Trained, named_alike
from cocadask.analysis.result import method_of, read_fit
from cocadask.analysis.state import Run
from cocadask.data import Array, Axis, Data, Floats, Indices, as_text, label_texts, members_of
from cocadask.errors import InputError, counted, listing, warn
from cocadask.jobs.workflow import Workflow
from cocadask.kernels.estimators import ESTIMATORS
from cocadask.kernels.estimators.base import Estimator
from cocadask.kernels.strata import Strata, scores_within
from cocadask.options.declare import Options, named
from cocadask.options.new_data import Scoring
from cocadask.options.reading import Reading
from cocadask.planning import costs
from cocadask.planning.costs import Cost, Problem
from cocadask.planning.plan import Plan
from cocadask.prepare.labels import data_column
from cocadask.prepare.pipeline import Preparation
from cocadask.runtime.job import Record, digest
from cocadask.stages.columns import by_columns
from cocadask.stages.encode import Codes
from cocadask.stages.genes import encode_genes, genes_cost
from cocadask.stages.score import encode_new, score_samples
from cocadask.store.dataset import Reader

# Gives the codes of the selected features, and among how many values of each, and at most, they
# were ranked.
_Encode = Callable[[Run], tuple[Codes, Indices, int]]


@dataclass(frozen=True)
class Projection:
    result: Any  # A location or a Dataset.
    fitted: Reader
    scoring: Scoring
    new: NewData

    @classmethod
    def of(cls, result: Any, values: Mapping[str, Any]) -> Self:
        fitted = read_fit(result)
        projection = cls(result, fitted, Scoring.pick(values), NewData.of(fitted, values))
        idle = [*projection.new.preparing, *projection.new.studies.identity()]
        if idle and not projection.reranks:
            raise InputError(
                f"{named(idle[0])} needs {named('rerank')}. Without that, new samples are prepared "
                "as the result's were, and ranked among those."
            )
        return projection

    @property
    def reading(self) -> Reading:
        return self.new.reading

    def sections(self) -> list[Options]:
        return [*self.new.sections(), self.scoring]

    @property
    def reranks(self) -> bool:
        is_within = self.new.studies.within is not None or not self.fitted.has("distribution")
        return self.scoring.rerank or is_within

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
    trained = Trained.of(projection.fitted)
    add = _add_reranking if projection.reranks else _add_ranking
    samples, encode = add(plan, named_alike(data, projection.fitted), projection, trained)
    plan.use = "scored"

    groups, weights = _own_groups(samples, projection), trained.weights
    scored, n_components = replace(plan.problem.source, n_features=0), weights.shape[-2]
    if groups is None:
        cost = costs.score(scored, n_components, prod(weights.shape[:-2]))
    else:
        cost = costs.score_own(scored, n_components, int(np.count_nonzero(weights)))
        cost += Cost(kept=weights.nbytes, name="the result's loadings")
    plan.add(partial(_score, projection.fitted, weights, encode, groups), cost)
    plan.add(partial(_label, projection.fitted, samples, groups))


def _add_ranking(
    plan: Plan[Run], data: Data, projection: Projection, trained: Trained
) -> tuple[Axis, _Encode]:
    """Each value is ranked among the training values."""
    preparation = Preparation.replaying(data, projection.fitted, plan.budget)
    positions = trained.locate(preparation.features, projection.scoring.allow_absent)
    source, distribution = (
        replace(preparation.shape, estimator=trained.estimator),
        trained.distribution,
    )
    plan.problem = Problem(source, replace(source, n_features=len(positions)))
    code_size = trained.estimator.code_dtype(distribution.shape[1]).itemsize
    cost = costs.lay_out(source) + plan.problem.by_blocks("encode", len(positions), code_size)
    # A task also holds some of the training values.
    stored = 3 * prod(getattr(distribution, "chunks", [0])) * distribution.dtype.itemsize
    plan.cost += preparation.cost + replace(cost, least_task=cost.least_task + stored)
    return data.samples, partial(_rank, projection.fitted, trained, preparation, positions)


def _rank(
    fitted: Reader, trained: Trained, preparation: Preparation, positions: Indices, run: Run
) -> tuple[Codes, Indices, int]:
    job, estimator, distribution = run.job, trained.estimator, trained.distribution
    prepared = preparation.run(job, run.key)
    columns = by_columns(job, prepared.data.values, prepared.key, estimator)
    key = digest(fitted.provenance.get("job"), fitted.provenance["created"])
    codes, found = encode_new(job, columns, positions, distribution, key, estimator)
    trained.review(int(found["n_missing"][positions >= 0].sum()), found["placement"])
    return codes, found["n_observed"], distribution.shape[1]


def _add_reranking(
    plan: Plan[Run], data: Data, projection: Projection, trained: Trained
) -> tuple[Axis, _Encode]:
    """Each value is ranked within its own study."""
    intake = Intake(data, projection.new, plan.budget, for_scores=True)
    genes = intake.find(trained.features, trained.occurring).partners
    intake.add_to(plan)
    plan.problem = Problem(intake.shape, replace(intake.shape, n_features=len(genes)))
    plan.cost += genes_cost(intake.shape, len(genes), 8)
    return data.samples.take(intake.studies.samples), partial(_rerank, intake, trained, genes)


def _rerank(
    intake: Intake, trained: Trained, genes: list[tuple[int, ...]], run: Run
) -> tuple[Codes, Indices, int]:
    genes, scorer, as_they_are = (
        intake.located(run, genes),
        trained.estimator,
        ESTIMATORS["pearson"],
    )
    columns, shape = (
        intake.columns(run, genes, scorer != as_they_are),
        run.columns.shape(as_they_are),
    )
    encode = partial(_scores_of, scorer, intake.studies.strata)
    array, key, found = encode_genes(run.job, columns, encode, np.float64, shape.band, scorer.key)
    trained.review_absent(found["is_absent"])
    run.output.provenance["reranked"] = True
    codes = Codes(array, np.arange(len(genes)), True, shape, key)
    return codes, np.full(len(genes), shape.n_samples), shape.n_samples


def _scores_of(scorer: Estimator, strata: Strata, values: Array) -> tuple[Array, Record]:
    """A gene that the platform lacks is no fault of any sample, and is not marked as missing."""
    scores = scores_within(values, scorer, strata)
    is_absent = np.asarray(np.isnan(scores).all(axis=1))
    scores[is_absent] = 0
    return scores, {"is_absent": is_absent}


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
    fitted: Reader, weights: Floats, encode: _Encode, groups: Array | None, run: Run
) -> None:
    codes, n_observed, n_ranked = encode(run)
    members = None if groups is None else members_of(fitted.read("group"), groups)
    scores = score_samples(run.job, codes, weights, n_observed, n_ranked, members)
    run.variables |= scores.variables()


def _label(fitted: Reader, samples: Axis, groups: Array | None, run: Run) -> None:
    run.output.provenance["method"] = method_of(fitted).name
    if run.data.simulated:
        run.output.provenance["simulated"] = True
    run.variables |= {
        name: fitted.read(name) for name in ("component", "group") if fitted.has(name)
    }
    if groups is not None:
        run.variables["fitted_group"] = groups
    run.axes["sample"] = samples


PROJECT: Workflow[Projection] = Workflow(
    "project", plan_project, results=lambda projection: [projection.result]
)
