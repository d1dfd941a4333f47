"""From an input to the codes of the features that are analysed, telling what was left out."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cocadask.analysis.options import Analysis
from cocadask.data import Axis, Data, as_text
from cocadask.errors import InputError, counted, listing, warn
from cocadask.kernels.codes import FAULTS, MAX_MISSING_SHARE
from cocadask.options.features import Features
from cocadask.planning.limits import WorkOf, admit
from cocadask.prepare.pipeline import Prepared, prepare, recipe_of
from cocadask.runtime.job import Job
from cocadask.stages.columns import Columns, by_columns
from cocadask.stages.encode import (
    Codes,
    Survey,
    encode_features,
    most_variable,
    survey,
    warn_of_unusable,
)
from cocadask.store.output import Output


@dataclass(frozen=True)
class Selection:
    prepared: Prepared
    columns: Columns  # All prepared features.
    codes: Codes
    kept: Survey  # One entry for each of codes.rows.
    dropped: Survey
    provenance: dict[str, Any]


def select(job: Job, data: Data, key: str, analysis: Analysis, work_of: WorkOf) -> Selection:
    """Admit the job, prepare the data, and encode the features that it keeps."""
    assert job.folder is not None
    recipe = recipe_of(data, analysis.preparation)
    expected = admit(data, recipe, analysis, work_of, job.executor.budget, job.folder)
    job.executor.budget = expected.budget
    prepared = prepare(job, data, key, recipe)
    options, names = analysis.features, prepared.data.features
    widest = expected.work.shape.estimator
    columns = by_columns(job, prepared.data.values, prepared.key, widest)

    positions = np.arange(columns.n_features)
    everything = None
    if options.top is not None and options.top < columns.n_features:
        everything = survey(job, columns, options.estimator)
        _review(everything, names, options)
        positions = most_variable(everything, options.top)
    codes, found = encode_features(
        job, columns, positions, options.estimator, analysis.model.covariance
    )
    if everything is None:
        everything = found
        _review(everything, names, options)

    kept = found.take(found.usable)
    if n_missing := int(kept.n_missing.sum()):
        share = n_missing / (len(kept.positions) * columns.n_samples)
        what = "missing or infinite" if options.estimator == "pearson" else "missing"
        warn(
            f"{counted(n_missing, f'{what} value')} ({share:.2%}) in "
            f"{counted(int(np.count_nonzero(kept.n_missing)), 'feature')}: each pair is correlated "
            "over the samples that have both."
        )
    dropped = everything.take(np.flatnonzero(everything.faults))
    provenance = {
        "shape": prepared.data.values.shape,
        "named": not data.features.is_unnamed,
        "preparation": prepared.record,
        "operator": expected.operator,
        **({"simulated": True} if data.simulated else {}),
    }
    return Selection(prepared, columns, codes, kept, dropped, provenance)


def write_selection(output: Output, selection: Selection) -> None:
    output.provenance.update(selection.provenance)
    store, kept, dropped = output.store, selection.kept, selection.dropped
    names = selection.prepared.data.features
    store.write_axis("feature", names.take(kept.positions))
    store.write("input_position", kept.positions)
    store.write("n_missing", kept.n_missing)
    store.write("dropped_feature", names.names[dropped.positions])
    store.write("dropped_reason", as_text(FAULTS[fault] for fault in dropped.faults))


def _review(found: Survey, names: Axis, options: Features) -> None:
    if options.missing == "error" and (gappy := found.positions[found.n_missing > 0]).size:
        raise InputError(
            f"The input has {counted(int(found.n_missing.sum()), 'missing value')}, in "
            f"{listing(names.names[gappy])}. Fill or remove them, or set "
            f"{options.named('missing')} to 'pairwise'."
        )
    if not found.usable.size:
        raise InputError(
            f"No feature is usable: each is constant, or missing in over {MAX_MISSING_SHARE:.0%} "
            "of the samples. Check the input."
        )
    warn_of_unusable(found.faults, names.names[found.positions], "dropped")
