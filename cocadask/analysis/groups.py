"""Fit each group of samples, such as a tissue, on its own."""

import re
from collections import defaultdict
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import partial

import numpy as np

from cocadask.analysis.components import add_components
from cocadask.analysis.estimate import encode_all, varied, widen
from cocadask.analysis.methods.base import Method
from cocadask.analysis.options import Analysis
from cocadask.analysis.state import Fitting, Run
from cocadask.data import Array, Axis, Indices, as_text, label_texts, stacked
from cocadask.errors import InputError, counted, listing, warn
from cocadask.options.declare import names_in
from cocadask.options.subsets import Grouping
from cocadask.planning import costs
from cocadask.planning.budget import Budget
from cocadask.planning.costs import Cost, Problem
from cocadask.planning.plan import Plan
from cocadask.prepare.labels import data_column
from cocadask.runtime.job import Job, Record
from cocadask.runtime.subjobs import run_subjobs
from cocadask.runtime.usage import release_memory
from cocadask.stages.columns import Columns
from cocadask.store.schema import KINDS

_TRAILING_ZEROS = re.compile(r"(\.\d*[1-9])0+$|\.0*$")


@dataclass(frozen=True)
class Groups:
    """The groups to fit, with their samples, and why others that were asked for are not."""

    members: dict[str, Indices]
    skipped: dict[str, str]


def choose_groups(samples: Axis, analysis: Analysis) -> Groups:
    """Groups in the order named, or else the largest first."""
    options = analysis.grouping
    assert options.group_by is not None
    column = data_column(samples, options.group_by, options.named("group_by"))
    positions = defaultdict(list)
    for position, label in enumerate(label_texts(column)):
        positions[label].append(position)
    if unlabelled := positions.pop("", []):
        warn(f"{counted(len(unlabelled), 'sample')} without a {options.group_by}: in no group.")

    names = _named(options, list(positions), is_numeric=column.dtype.kind in "iuf")
    names = names or sorted(positions, key=lambda g: -len(positions[g]))
    names, least = names[: options.largest], max(options.min_group_size, analysis.samples_needed)
    members = {name: np.array(positions[name]) for name in names if len(positions[name]) >= least}
    if not members:
        sizes = [len(positions[name]) for name in names]
        if least > options.min_group_size:
            raise analysis.too_few_samples(f"the largest group has {max(sizes, default=0)}")
        raise InputError(
            f"No group of {options.group_by!r} has {least} samples; the largest has "
            f"{max(sizes, default=0)}. Choose another column, or lower "
            f"{options.named('min_group_size')}."
        )
    small = (name for name in names if name not in members)
    return Groups(
        members, {g: f"{counted(len(positions[g]), 'sample')}, under {least}" for g in small}
    )


def add_groups(plan: Plan[Run], problem: Problem, groups: Groups, analysis: Analysis) -> None:
    """Fit each group by a plan of its own, which is that of a whole fit."""
    largest = max(map(len, groups.members.values()))
    each = _plan_group(plan.budget, problem, analysis, largest).cost
    # Resamples are many, so they keep the workers busy while their groups take turns.
    side_by_side = None if analysis.resamples else each
    cost = _cost(each, len(groups.members), problem, analysis)
    plan.add(partial(_fit_groups, problem, groups, analysis, side_by_side), cost)


def _cost(each: Cost, count: int, problem: Problem, analysis: Analysis) -> Cost:
    """What is found has a number for each component and feature, or component and study."""
    n_vectors = 2 + bool(analysis.checks.stability) + analysis.checks.compare
    vector = 8 * analysis.method.most_components * problem.size
    coherence = 9 * analysis.method.most_components * problem.n_studies
    cost = costs.groups(count, each, analysis.resamples, n_vectors * vector + coherence)
    kept = 2 * coherence
    if analysis.grouping.score == "own":  # Scoring on all groups counts these itself.
        # One more is on its way while they are stacked or weighed, and so is a mask of it.
        kept += (n_vectors + 1 + analysis.method.covariance) * vector + vector // 8
    return replace(cost, kept=cost.kept + count * kept)


def _plan_group(
    budget: Budget, problem: Problem, analysis: Analysis, n_samples: int
) -> Plan[Fitting]:
    plan: Plan[Fitting] = Plan(budget)
    problem = varied(problem, analysis, n_samples=n_samples)
    plan.cost = costs.encode(problem)  # Which tells whether the group can be fitted at all.
    add_components(plan, problem, analysis)
    return plan


def _fit_groups(
    problem: Problem, groups: Groups, analysis: Analysis, each: Cost | None, run: Run
) -> None:
    """The variables of components get the groups as their first dimension."""
    columns, subsets = run.values, list(groups.members.values())
    sections = (options for options in analysis.sections() if options is not analysis.grouping)
    identity = [columns.key, subsets, *(options.record() for options in sections)]
    task = partial(_fit_group, columns, problem, analysis, run.method)
    records = run_subjobs(run.job, "groups", identity, task, subsets, each)

    fitted, skipped = {}, dict(groups.skipped)
    for name, record in zip(groups.members, records, strict=True):
        if "loadings" in record:
            fitted[name] = dict(record)
        elif "none_found" in record:
            skipped[name] = f"no {run.method.presentation.noun} above noise"
        else:
            skipped[name] = f"only {counted(int(record['n_usable']), 'usable feature')}"
    if not fitted and any("none_found" in record for record in records):
        raise run.method.none_found(" in any group")
    if not fitted:
        raise InputError(
            "No group has enough features that vary within it. Lower the sparsity or the number "
            "of components."
        )
    if skipped:
        reasons = listing(f"{name} ({reason})" for name, reason in skipped.items())
        warn(f"Skipped {counted(len(skipped), 'group')}: {reasons}.")

    membership = np.full(columns.n_samples, "", dtype=object)
    for name in fitted:
        membership[groups.members[name]] = name
    del records
    variables = _stacked_in_turn(list(fitted.values()))
    loadings = variables["loadings"]
    loadings[np.isnan(loadings)] = 0  # Of the programs that a group lacks.
    run.variables |= {
        **variables,
        "group": as_text(fitted),
        "group_size": np.array([len(groups.members[name]) for name in fitted]),
        "fitted_group": membership,
        "skipped_group": as_text(skipped),
        "skipped_reason": as_text(skipped.values()),
    }


def _stacked_in_turn(records: list[dict[str, Array]]) -> dict[str, Array]:
    """It empties the records, so that only one variable at a time is held twice."""
    variables: dict[str, Array] = {}
    for name in list(records[0]):
        variables |= stacked([{name: record.pop(name)} for record in records])
        release_memory()
    return variables


def _named(options: Grouping, known: list[str], is_numeric: bool) -> list[str]:
    asked = names_in(options.groups, known)
    if is_numeric:  # The label is 1 where the user's file may have said 1.0.
        asked = [_TRAILING_ZEROS.sub(r"\1", name) for name in asked]
    for name in asked:
        if name not in known:
            nearest = get_close_matches(name, known, n=8, cutoff=0)
            raise InputError(
                f"{options.group_by!r} has no group {name!r}. The nearest are {listing(nearest)}."
            )
    return list(dict.fromkeys(asked))


def _fit_group(
    columns: Columns,
    problem: Problem,
    analysis: Analysis,
    method: Method,
    job: Job,
    samples: Indices,
) -> Record:
    fit, columns = Fitting(job), columns.among(samples)
    fit.codes, fit.kept = encode_all(job, columns, analysis.features.method, analysis)
    if method.is_selective:  # Stray counts of other groups' markers would only raise the noise.
        is_kept = ~fit.kept.are_tied(columns.n_samples)
        fit.codes, fit.kept = fit.codes.only(is_kept), fit.kept.take(np.flatnonzero(is_kept))
    usable, n_features = fit.codes.rows, columns.n_features
    if len(usable) < method.features_needed:
        return {"n_usable": np.array(len(usable))}
    fit.method, fit.values = method.in_subset(usable, n_features), columns.of_features(usable)
    _plan_group(job.executor.budget, problem, analysis, len(samples)).run(fit)
    if not fit.variables:
        return {"none_found": np.array(True)}
    for name, values in fit.variables.items():
        if KINDS["fit"][name].dims[-1] == "feature":
            fit.variables[name] = widen(values, usable, n_features)
    return {**fit.variables, "n_usable": np.array(len(usable))}
