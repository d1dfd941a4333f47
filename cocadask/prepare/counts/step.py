"""The step that normalises counts: log2(1 + count / size factor), without the hardly seen genes."""

import logging
from collections.abc import Collection
from dataclasses import dataclass, replace
from math import ceil
from typing import ClassVar, NamedTuple

import numpy as np

from cocadask.data import Array, Axis, Floats, Indices
from cocadask.errors import InputError, counted, listing, warn
from cocadask.kernels.counts import LEAST_KNOWN, TOTAL, normalised
from cocadask.kernels.spread import LOOKS_LOGGED
from cocadask.names import symbol_key
from cocadask.options.declare import choice, named, option
from cocadask.planning import preparation_sizes
from cocadask.planning.budget import Budget
from cocadask.planning.costs import Cost, StageCost
from cocadask.planning.sizes import Shape
from cocadask.prepare.counts.stages import WORKING_BYTES, Reference, normalise, survey_counts
from cocadask.prepare.matching import locate, occurrences
from cocadask.prepare.step import Entry, Outcome, Step, Work
from cocadask.runtime.job import Job
from cocadask.stages.columns import Columns
from cocadask.store.dataset import Reader

log = logging.getLogger("cocadask")


class _Filter(NamedTuple):
    """A gene is kept if it has this count in this share of the samples, and in at least so many."""

    least_count: float
    share: float
    samples: int


_FILTERS = {"ratios": _Filter(10, 0.1, 2), "total": _Filter(0, 0.01, 3)}
# Ratios need this many genes that are never 0, or a quarter of a smaller table.
_LEAST_REFERENCE = 100

_GIVE_COUNTS = (
    f"Give the raw counts, or use values that are normalised already without {named('normalise')}."
)
_GIVE_NEW_COUNTS = (
    f"The result was fitted on raw counts, so give those, with {named('layer')} if they are in "
    f"one. Or have `project` rank the samples among themselves, with {named('rerank')}."
)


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
    def replay(entry: Entry, fitted: Reader, features: Axis) -> "Normalise":
        return Normalise(entry["rule"], _reference_in(features, entry["rule"], fitted))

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


def counted_features(fitted: Reader) -> Axis:
    symbols = {"symbol": fitted.read("counted_symbol")} if fitted.has("counted_symbol") else {}
    return Axis(fitted.read("counted_feature"), symbols)


def _reference_in(features: Axis, rule: str, fitted: Reader) -> Reference:
    """A fit's reference among new features. Size factors come from the fit's genes alone."""
    wanted, levels, kept = (
        counted_features(fitted),
        *map(fitted.read, ("count_reference", "count_kept")),
    )
    names, everything = wanted.names, np.arange(len(wanted))
    selected = set(
        fitted.read("selected_probe" if fitted.has("selected_probe") else "selected_feature")
    )
    needed = np.array([name in selected for name in names])
    positions = locate(wanted, occurrences(names, everything), features, len(names), needed)
    # Two of the fit's genes may have one symbol, whose counts must not enter twice.
    order = np.argsort(~needed, kind="stable")
    firsts = order[np.unique(positions[order], return_index=True)[1]]
    positions[~np.isin(everything, firsts)] = -1
    present, weights = positions >= 0, levels if rule == "total" else levels > 0
    if lost := weights[~present].sum() / weights.sum():
        lacking = names[~present & (levels > 0)]
        fault = (
            f"The input lacks {counted(len(lacking), 'gene')} ({listing(lacking, 3)}), or repeats "
            f"their names. They made {lost:.1%} of the fit's size factors"
        )
        if lost > 1 - LEAST_KNOWN or not kept[present].any():
            raise InputError(
                f"{fault}. Give the raw counts of all genes, named the same way, and check that "
                "samples and features are not swapped. For a targeted panel, have `project` rank "
                f"the samples among themselves with {named('rerank')}, or fit on the shared genes."
            )
        warn(f"{fault}. Its own are estimated from the other genes, which can shift its values.")
    absent = float(levels[~present].sum())
    return Reference(rule, positions[present], levels[present], kept[present], absent)


def _require_counts(n_invalid: int, where: str, remedy: str) -> None:
    if n_invalid:
        raise InputError(
            f"Counts cannot be negative or infinite, and {counted(n_invalid, 'value')} in {where} "
            f"are. {remedy}"
        )


def require_factors(empty: Array, what: str = "no count in most of the fit's genes") -> None:
    if len(empty):
        raise InputError(
            f"The input has {counted(len(empty), 'empty sample')}, with {what} and so no size "
            f"factor: {listing(empty)}. Remove those from the input, or leave them out with "
            f"{named('min_counts')}. Of 10x's matrices, the filtered one has no empty droplets."
        )


@dataclass(frozen=True)
class Normalise(Work):
    rule: str
    known: Reference | None = None  # For new samples.

    normalises: ClassVar[bool] = True

    @property
    def _remedy(self) -> str:
        return _GIVE_COUNTS if self.known is None else _GIVE_NEW_COUNTS

    def features(self, given: Axis) -> Axis:
        return given if self.known is None else given.take(self.known.positions[self.known.kept])

    def result(self, shape: Shape, budget: Budget) -> Shape:
        if shape.band_values is not None:
            return replace(shape, itemsize=8)
        n, d = shape.n_samples, shape.n_features
        rows = preparation_sizes.band_rows(n, d, d, budget, WORKING_BYTES)
        return Shape(n, d, 8, (rows, min(preparation_sizes.block_width(n), d)))

    def cost(self, shape: Shape, budget: Budget) -> Cost:
        n, d = shape.n_samples, shape.n_features
        if shape.band_values is not None:
            stage = StageCost(
                "normalise", ceil(n * d / 2**24), WORKING_BYTES + 48 * shape.band_values, 0
            )
            return preparation_sizes.by_blocks("counts", shape, 5, 0) + preparation_sizes.fixed(
                stage
            )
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
        counts, counts_key, found = survey_counts(job, columns, read, keep.least_count)
        _review(found, samples, features.names[read], self._remedy)
        known = self.known or self._learn(found, least_samples)
        _warn_of_logarithms(found, self._remedy)
        columns, factors = normalise(job, counts, counts_key, known)
        require_factors(samples.names[factors <= 0])
        _, positions, reference, kept, _ = known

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
        if key := symbol_key(features):
            stored["counted_symbol"] = features.annotations[key][positions]
        return Outcome(
            columns, features.take(positions[kept]), [entry], lambda _: stored, positions[kept]
        )

    def on_band(self, counts: Array, wanted: Indices) -> tuple[Floats, Floats]:
        """Replay on samples x the reference's genes. Gives the `wanted` values, and factors."""
        assert self.known is not None
        n_invalid = int(np.count_nonzero((counts < 0) | (counts == np.inf)))
        _require_counts(n_invalid, "X", "Give the raw counts.")
        factors = self.known.factors(counts)
        selected = counts[:, np.flatnonzero(self.known.kept)[wanted]]
        return normalised(selected, np.where(factors > 0, factors, 1)[:, None]), factors

    def _learn(self, found: dict[str, Array], least_samples: int) -> Reference:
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
            raise InputError(f"No gene has {seen}. {_GIVE_COUNTS}")
        return Reference(self.rule, np.arange(size), reference, kept)


def _seen(count: float, n_samples: int) -> str:
    return f"a count{f' of {count:g} or more' if count else ''} in {n_samples:,} samples"


def _review(found: dict[str, Array], samples: Axis, names: Array, remedy: str) -> None:
    n_invalid = found["n_invalid"]
    _require_counts(int(n_invalid.sum()), listing(names[n_invalid > 0], 3), remedy)
    has_counts = np.unpackbits(np.bitwise_or.reduce(found["has_counts"]), count=len(samples))
    require_factors(samples.names[has_counts == 0], "no counts")


def _warn_of_logarithms(found: dict[str, Array], remedy: str) -> None:
    greatest = found["greatest"].max()
    if greatest < LOOKS_LOGGED and found["excess_of_fractions"].sum() > 0:
        warn(
            f"The values are mostly not whole, and the largest is only {greatest:.3g}, so they "
            f"look like logarithms and not counts. {remedy}"
        )
