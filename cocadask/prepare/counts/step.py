"""The step that normalises counts: log2(1 + count / size factor), without the hardly seen genes."""

import logging
from collections.abc import Collection
from dataclasses import dataclass
from math import ceil
from typing import ClassVar, NamedTuple

import numpy as np

from cocadask.data import Array, Axis, Floats, Indices, Mask
from cocadask.errors import InputError, counted, listing, warn
from cocadask.kernels.counts import TOTAL
from cocadask.options.declare import choice, named, option
from cocadask.planning import preparation_sizes
from cocadask.planning.budget import Budget
from cocadask.planning.costs import Cost, StageCost
from cocadask.planning.sizes import Shape
from cocadask.prepare.counts.stages import WORKING_BYTES, copy_counts, normalise
from cocadask.prepare.matching import locate, occurrences
from cocadask.prepare.step import Entry, Outcome, Step, Work
from cocadask.runtime.job import Job
from cocadask.stages.columns import Columns
from cocadask.store.reader import StoreReader

log = logging.getLogger("cocadask")


class _Filter(NamedTuple):
    """A gene is kept if it has this count in this share of the samples, and in at least so many."""

    least_count: float
    share: float
    samples: int


_FILTERS = {"ratios": _Filter(10, 0.1, 2), "total": _Filter(0, 0.01, 3)}
# Ratios need this many genes that are never 0, or a quarter of a smaller table.
_LEAST_REFERENCE = 100


@dataclass(frozen=True, kw_only=True)
class Normalisation(Step):
    entries = ("normalise",)

    normalise: str | None = option(
        None,
        choice(*_FILTERS),
        "Remove the sequencing depth from raw counts, take log2(1 + x), and drop genes that are "
        "hardly seen: 'ratios' for bulk RNA-seq, 'total' for single cells.",
    )

    def check_beside(self, given: Collection[str]) -> None:
        if self.normalise and "log2" in given:
            raise InputError(
                f"{self.named('normalise')} takes log2 itself. Leave out {named('log2')}."
            )

    def plan(self, samples: Axis, features: Axis) -> Work | None:
        return None if self.normalise is None else Normalise(self.normalise)

    @staticmethod
    def replay(entry: Entry, fitted: StoreReader, features: Axis) -> Work:
        """Size factors come from the fit's genes alone, whichever others the input has."""
        names, reference = fitted.read("counted_feature"), fitted.read("count_reference")
        bearers = occurrences(names, np.arange(len(names)))
        positions = locate(names, bearers, features, len(names))
        present, kept = positions >= 0, fitted.read("count_kept")
        weights = reference if entry["rule"] == "total" else reference > 0
        if lost := weights[~present].sum() / weights.sum():
            lacking = names[~present & (reference > 0)]
            fault = (
                f"The input lacks {counted(len(lacking), 'gene')} ({listing(lacking, 3)}) that "
                f"made {lost:.1%} of the fit's size factors"
            )
            if lost > 0.5 or not kept[present].any():
                raise InputError(
                    f"{fault}. Give the raw counts of all genes, named the same way, and check "
                    "that samples and features are not swapped."
                )
            warn(f"{fault}. Its own come from the other genes, which can shift its values.")
        known = _Known(positions[present], reference[present], kept[present])
        return Normalise(entry["rule"], known)

    @staticmethod
    def sentence(entry: Entry) -> str:
        how = f"Scaled each sample to a total of {TOTAL:,}"
        if entry["rule"] == "ratios":
            genes = counted(entry["n_reference"], "gene")
            how = f"Divided each sample by its median ratio to the geometric means of {genes}"
        text = f"{how}, and took log2 after adding 1."
        if entry["n_left_out"]:
            seen = _seen(entry["least_count"], entry["least_samples"])
            text += f" Left out {counted(entry['n_left_out'], 'gene')} that did not have {seen}."
        return text


class _Known(NamedTuple):
    """The features of a fit, in its order."""

    positions: Indices  # In the input.
    reference: Floats
    kept: Mask


@dataclass(frozen=True)
class Normalise(Work):
    rule: str
    known: _Known | None = None  # For new samples.

    normalises: ClassVar[bool] = True

    def features(self, given: Axis) -> Axis:
        return given if self.known is None else given.take(self.known.positions[self.known.kept])

    def result(self, shape: Shape, budget: Budget) -> Shape:
        n, d = shape.n_samples, shape.n_features
        rows = preparation_sizes.band_rows(n, d, d, budget, WORKING_BYTES)
        return Shape(n, d, 8, (rows, min(preparation_sizes.block_width(n), d)))

    def cost(self, shape: Shape, budget: Budget) -> Cost:
        n, d = shape.n_samples, shape.n_features
        rows = preparation_sizes.band_rows(n, d, d, budget, WORKING_BYTES)
        memory, least = (
            WORKING_BYTES + preparation_sizes.band_bytes(n, d, d, r) for r in (rows, 1)
        )
        stage = StageCost("normalise", ceil(n / rows), memory, 8 * n * d)
        copying = preparation_sizes.by_blocks("counts", shape, 5, shape.itemsize)
        return copying + Cost(lambda _: [stage], least)

    def run(self, job: Job, columns: Columns, samples: Axis, features: Axis) -> Outcome:
        keep = _FILTERS[self.rule]
        least_samples = max(ceil(round(keep.share * len(samples), 6)), keep.samples)
        read = np.arange(len(features)) if self.known is None else np.sort(self.known.positions)
        counts, key, found = copy_counts(job, columns, read, keep.least_count)
        if n_invalid := int(found["n_invalid"].sum()):
            raise InputError(
                f"Counts cannot be negative or infinite, and {counted(n_invalid, 'value')} in "
                f"{listing(features.names[read][found['n_invalid'] > 0], 3)} are. Give the raw "
                f"counts, or fit values that are normalised already without {named('normalise')}."
            )
        has_counts = np.unpackbits(np.bitwise_or.reduce(found["has_counts"]), count=len(samples))
        _require_counts(samples.names[has_counts == 0], "no counts")
        positions, reference, kept = self.known or self._learn(found, least_samples)
        order = np.searchsorted(read, positions)
        columns, factors = normalise(job, counts, key, order, reference, kept, self.rule)
        _require_counts(samples.names[factors <= 0], "no count in most of the fit's genes")

        entry = {
            "step": "normalise",
            "rule": self.rule,
            "n_reference": int(np.count_nonzero(reference)),
            "n_left_out": int(np.count_nonzero(~kept)),
            "least_count": keep.least_count,
            "least_samples": least_samples,
        }
        if self.known is None:
            log.info("%s", Normalisation.sentence(entry))
        stored = {
            "size_factor": factors,
            "counted_feature": features.names[positions],
            "count_reference": reference,
            "count_kept": kept,
        }
        return Outcome(
            columns, features.take(positions[kept]), [entry], lambda _: stored, positions[kept]
        )

    def _learn(self, found: dict[str, Array], least_samples: int) -> _Known:
        kept, size = found["n_seen"] >= least_samples, len(found["n_seen"])
        reference = found["geometric_mean" if self.rule == "ratios" else "mean"]
        needed = min(_LEAST_REFERENCE, ceil(size / 4))
        if self.rule == "ratios" and (count := np.count_nonzero(reference)) < needed:
            raise InputError(
                f"The median of ratios needs {counted(needed, 'gene')} with a count in every "
                f"sample, and there are {count}. Remove any failed samples, or set "
                f"{named('normalise')} to 'total', which suits single cells and sparse tables."
            )
        if not kept.any():
            seen = _seen(_FILTERS[self.rule].least_count, least_samples)
            raise InputError(
                f"No gene has {seen}. Give the raw counts, or fit values that are normalised "
                f"already without {named('normalise')}."
            )
        return _Known(np.arange(size), reference, kept)


def _seen(count: float, n_samples: int) -> str:
    return f"a count{f' of {count:g} or more' if count else ''} in {n_samples:,} samples"


def _require_counts(empty: Array, what: str) -> None:
    if len(empty):
        raise InputError(
            f"The input has {counted(len(empty), 'empty sample')}, with {what} and so no size "
            f"factor: {listing(empty)}. Remove those from the input."
        )
