"""Fit each group of samples, such as a tissue, on its own."""

import re
from collections import defaultdict
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import partial

import numpy as np

from cocadask.analysis.components import analyse, review
from cocadask.analysis.options import Analysis
from cocadask.analysis.solve import encode_all, widen
from cocadask.data import Array, Axis, Indices, as_text, label_texts, stacked
from cocadask.errors import InputError, counted, listing, warn
from cocadask.options.declare import names_in
from cocadask.options.subsets import Grouping
from cocadask.planning.limits import refit_work, samples_needed, too_few_to_resample
from cocadask.prepare.labels import data_column
from cocadask.runtime.job import Job, Record
from cocadask.runtime.subjobs import run_subjobs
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
    names, least = names[: options.largest], max(options.min_group_size, samples_needed(analysis))
    members = {name: np.array(positions[name]) for name in names if len(positions[name]) >= least}
    if not members:
        sizes = [len(positions[name]) for name in names]
        if least > options.min_group_size:
            raise too_few_to_resample(analysis, f"the largest group has {max(sizes, default=0)}")
        raise InputError(
            f"No group of {options.group_by!r} has {least} samples; the largest has "
            f"{max(sizes, default=0)}. Choose another column, or lower "
            f"{options.named('min_group_size')}."
        )
    small = (name for name in names if name not in members)
    return Groups(
        members, {g: f"{counted(len(positions[g]), 'sample')}, under {least}" for g in small}
    )


def fit_groups(job: Job, columns: Columns, groups: Groups, analysis: Analysis) -> dict[str, Array]:
    """The stored variables. Those of components have the groups as their first dimension."""
    subsets = list(groups.members.values())
    # Resamples are many, so they keep the workers busy while their groups take turns.
    resamples = analysis.model.is_tuned or analysis.checks.stability or analysis.checks.permutations
    work = None if resamples else refit_work(columns, analysis, max(map(len, subsets)))
    identity = [columns.key, subsets, *(options.record() for options in analysis.groups())]
    task = partial(_fit_group, columns, analysis)
    records = run_subjobs(job, "groups", identity, task, subsets, work)

    fitted, skipped = {}, dict(groups.skipped)
    for name, record in zip(groups.members, records, strict=True):
        if "loadings" in record:
            fitted[name] = dict(record)
            review(fitted[name], f"Group {name!r}: ")
        else:
            skipped[name] = f"only {counted(int(record['n_usable']), 'usable feature')}"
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
    return {
        **stacked(list(fitted.values())),
        "group": as_text(fitted),
        "group_size": np.array([len(groups.members[name]) for name in fitted]),
        "fitted_group": membership,
        "skipped_group": as_text(skipped),
        "skipped_reason": as_text(skipped.values()),
    }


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


def _fit_group(columns: Columns, analysis: Analysis, job: Job, samples: Indices) -> Record:
    model, columns = analysis.model, columns.among(samples)
    codes, deviation = encode_all(job, columns, analysis.features.estimator, model)
    usable, n_features = codes.rows, columns.n_features
    if len(usable) < model.features_needed:
        return {"n_usable": np.array(len(usable))}
    analysis = replace(analysis, model=model.within(usable, n_features))
    variables = analyse(job, codes, deviation, columns.of_features(usable), analysis)
    for name, values in variables.items():
        if KINDS["fit"][name].dims[-1] == "feature":
            variables[name] = widen(values, usable, n_features)
    return {**variables, "n_usable": np.array(len(usable))}
