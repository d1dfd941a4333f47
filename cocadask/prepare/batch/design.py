"""The groups and batches of the samples, and whether batch removal can work with them."""

from dataclasses import dataclass

import numpy as np

from cocadask.data import Array, Axis, Indices, Mask, label_texts
from cocadask.errors import InputError, counted, listing, warn
from cocadask.kernels.combat import linked_sets
from cocadask.kernels.factors import Factor
from cocadask.options.declare import named
from cocadask.prepare.labels import data_column


@dataclass(frozen=True)
class Design:
    protected: Factor  # Of one level if nothing is protected.
    batches: Factor | None  # For ComBat.
    doubts: list[str]  # Warnings, for when the work is done and not only planned.


def design_of(samples: Axis, method: str, protect: str | None, batch_column: str) -> Design:
    """Refuses a design in which batch effects cannot be estimated."""
    protected = Factor.of(np.zeros(len(samples), np.intp))
    if protect is not None:
        protected = _factor(samples, protect, "protect")
    if method == "sva":
        return _sva_design(samples, protected, protect, batch_column)
    return _combat_design(
        _factor(samples, batch_column, "batch_column"), protected, protect, batch_column
    )


def review_features(method: str, names: Array, adjusted: Mask, n_gaps: Indices) -> dict[str, int]:
    """Tell what batch removal worked around, and return its counts."""
    if adjusted.sum() < 2:
        raise InputError(
            f"{method} pools information over features, and only {adjusted.sum()} of "
            f"{len(names):,} can be used: the rest are mostly missing, or vary only between the "
            f"groups of the design. Check the input, or leave out "
            f"{named('remove_batch')}."
        )
    if (aside := names[~adjusted]).size:
        warn(
            f"{method} left {counted(len(aside), 'feature')} unchanged, being constant, too often "
            f"missing, or wholly explained by the design: {listing(aside)}."
        )
    if gaps := int(n_gaps[adjusted].sum()):
        warn(
            f"{method} left {counted(gaps, 'missing or infinite value')} unchanged, and fitted "
            "each feature on its other samples."
        )
    return {"n_unchanged_features": len(aside), "n_missing": gaps}


def _factor(samples: Axis, column: str, option: str) -> Factor:
    values = data_column(samples, column, named(option))
    subject = f"The sample column {column!r} of {named(option)}"
    labels = label_texts(values)
    if (unlabelled := samples.names[labels == ""]).size:
        raise InputError(
            f"{subject} is empty for {counted(len(unlabelled), 'sample')}: {listing(unlabelled)}. "
            "Label them, or remove them from the input."
        )
    if values.dtype.kind == "f" and (values != np.round(values)).any():
        raise InputError(
            f"{subject} holds measurements, such as {listing(labels, 3)}, and groups are needed. "
            "Cut it into classes, or name another column."
        )
    factor = Factor.of(labels)
    if len(factor.levels) < 2:
        raise InputError(
            f"{subject} is {labels[0]!r} for every sample. Name a column with two or more groups."
        )
    return factor


def _sva_design(samples: Axis, protected: Factor, protect: str | None, batch_column: str) -> Design:
    if protected.residual_df < 2:
        raise InputError(
            f"{protect!r} has {len(protected.levels):,} groups among {len(samples):,} "
            "samples, so any batch effect is confounded with it. "
            f"Give {named('protect')} a column of larger groups."
        )
    doubts = []
    if (known := samples.annotations.get(batch_column)) is not None:
        batches = Factor.of(label_texts(known))
        if 1 < len(batches.levels) == len(set(linked_sets(batches, protected))):
            doubts.append(
                f"Each group of {protect!r} lies within one {batch_column!r}, so "
                "the two are confounded: SVA keeps the differences between those batches."
            )
    return Design(protected, None, doubts)


def _combat_design(
    batches: Factor, protected: Factor, protect: str | None, batch_column: str
) -> Design:
    sets = linked_sets(batches, protected)
    if sets.any():
        apart = batches.levels[sets == np.bincount(sets).argmin()]
        raise InputError(
            f"{batch_column!r} is confounded with {protect!r}: no group has "
            f"samples both in {listing(apart)} and in another batch, so batch and biology cannot "
            "be told apart. Remove those samples, or protect a column of broader groups."
        )
    if protected.residual_df < len(batches.levels):
        raise InputError(
            f"{batch_column!r} has {len(batches.levels):,} batches among "
            f"{len(batches.codes):,} samples, which leaves nothing to estimate the noise from. "
            "Use larger batches or groups."
        )
    doubts = []
    if (single := batches.levels[batches.counts == 1]).size:
        doubts.append(
            f"A batch of one sample has no spread, so ComBat only shifts {listing(single)}."
        )
    return Design(protected, batches, doubts)
