"""From an input to the codes of the features that are analysed, telling what was left out."""

import warnings
from dataclasses import dataclass

import numpy as np

from cocadask.data import Axis, as_text
from cocadask.engine.columns import Columns
from cocadask.engine.encode import (
    Codes,
    Survey,
    encode_features,
    most_variable,
    survey,
    warn_of_unusable,
)
from cocadask.engine.job import Job
from cocadask.errors import DataWarning, InputError, counted, listing
from cocadask.kernels.codes import FAULTS, MAX_MISSING_SHARE, MIN_SAMPLES
from cocadask.options.features import Features
from cocadask.store.writer import StoreWriter


@dataclass(frozen=True)
class Selection:
    codes: Codes
    kept: Survey  # One entry for each of codes.rows.
    dropped: Survey


def require_samples(n_samples: int) -> None:
    if n_samples < MIN_SAMPLES:
        raise InputError(
            f"The input has {counted(n_samples, 'sample')}, and a correlation needs at least "
            f"{MIN_SAMPLES}. Add samples, or check that samples and features are not swapped."
        )


def select_features(
    job: Job, columns: Columns, names: Axis, options: Features, with_deviation: bool = False
) -> Selection:
    positions = np.arange(columns.n_features)
    everything = None
    if options.top is not None and options.top < columns.n_features:
        everything = survey(job, columns, options.estimator)
        _review(everything, names, options)
        positions = most_variable(everything, options.top)
    codes, found = encode_features(job, columns, positions, options.estimator, with_deviation)
    if everything is None:
        everything = found
        _review(everything, names, options)

    kept = found.take(found.usable)
    if n_missing := int(kept.n_missing.sum()):
        share = n_missing / (len(kept.positions) * columns.n_samples)
        what = "missing or infinite" if options.estimator == "pearson" else "missing"
        _warn(
            f"{counted(n_missing, f'{what} value')} ({share:.2%}) in "
            f"{counted(int(np.count_nonzero(kept.n_missing)), 'feature')}: each pair is correlated "
            "over the samples that have both."
        )
    return Selection(codes, kept, everything.take(np.flatnonzero(everything.faults)))


def write_selection(store: StoreWriter, selection: Selection, names: Axis) -> None:
    kept, dropped = selection.kept, selection.dropped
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


def _warn(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=3)
