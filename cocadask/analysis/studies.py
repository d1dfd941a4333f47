"""Several studies in one matrix: which take part, what each lacks, and where a component holds."""

import logging
from collections import Counter
from dataclasses import dataclass

import numpy as np

from cocadask.analysis.state import Fitting, Run
from cocadask.data import Array, Axis, Floats, Indices, Mask, as_text, label_texts
from cocadask.errors import InputError, counted, listing, warn
from cocadask.kernels.codes import FAULTS
from cocadask.kernels.strata import Strata
from cocadask.options.subsets import Grouping
from cocadask.prepare.labels import data_column
from cocadask.runtime.job import Job
from cocadask.stages.coherence import measure_coherence
from cocadask.stages.columns import Columns
from cocadask.stages.encode import Codes
from cocadask.stages.survey import Survey
from cocadask.stages.survey_within import find_gaps

log = logging.getLogger("cocadask")

# A component holds in a study with this coherence, or with this share of its best study's.
_CLEAR, _OF_BEST = 0.25, 0.6
_ABOVE_CHANCE = 2.33  # Standard errors: one study in a hundred passes by chance.


@dataclass(frozen=True)
class Studies:
    """Those that take part, in the order of the input, and why others do not."""

    names: Array
    samples: Indices  # Theirs, among all.
    strata: Strata  # Of those samples.
    skipped: dict[str, str]
    min_coverage: float

    def of(self, columns: Columns) -> Columns:
        if len(self.samples) < columns.n_samples:
            columns = columns.among(self.samples)
        return columns.within(self.strata, self.min_coverage)

    def variables(self) -> dict[str, Array]:
        return {
            "study": self.names,
            "study_size": self.strata.sizes,
            "skipped_study": as_text(self.skipped),
            "skipped_study_reason": as_text(self.skipped.values()),
        }


def choose_studies(samples: Axis, options: Grouping) -> Studies | None:
    if options.within is None:
        return None
    labels = label_texts(data_column(samples, options.within, options.named("within")))
    sizes, least = Counter(labels.tolist()), options.min_group_size
    n_unlabelled = sizes.pop("", 0)
    numbers = {name: i for i, name in enumerate(n for n in sizes if sizes[n] >= least)}
    if not numbers:
        raise InputError(
            f"Ranking within {options.within!r} needs {least} samples of one kind, and the "
            f"largest has {max(sizes.values(), default=0)}. Choose another column, or lower "
            f"{options.named('min_group_size')}."
        )
    skipped = {
        name: f"{counted(size, 'sample')}, under {least}"
        for name, size in sizes.items()
        if size < least
    }
    if skipped:
        warn(
            f"Left out {counted(len(skipped), 'study')} of under {least} samples: "
            f"{listing(skipped)}. To keep them, lower {options.named('min_group_size')}."
        )
    if n_unlabelled:
        warn(f"Left out {counted(n_unlabelled, 'sample')} without a {options.within!r}.")
        skipped[""] = f"{counted(n_unlabelled, 'sample')} without a label"
    codes = np.array([numbers.get(label, -1) for label in labels])
    strata = Strata.of(codes[codes >= 0], len(numbers))
    return Studies(
        as_text(numbers), np.flatnonzero(codes >= 0), strata, skipped, options.min_coverage
    )


def is_uncovered(found: Survey) -> Mask:
    return np.asarray(found.faults == FAULTS.index("mostly missing"))


def require_coverage(run: Run, studies: Studies, found: Survey) -> None:
    if not found.usable.size and (uncovered := found.positions[is_uncovered(found)]).size:
        gaps = find_gaps(run.job, run.columns, uncovered[:0], uncovered)
        raise InputError(
            f"No feature that varies is measured in {studies.min_coverage:.0%} of the samples. "
            f"{_costliest(studies, gaps.n_cost)}"
        )


def review_coverage(run: Run, studies: Studies, everything: Survey, top: int | None) -> int:
    """Record what each study lacks. Returns how many of the missing values that accounts for."""
    uncovered, n_usable = everything.positions[is_uncovered(everything)], len(everything.usable)
    kept = run.kept
    gaps = find_gaps(run.job, run.columns, kept.positions[kept.n_missing > 0], uncovered)
    run.variables |= studies.variables() | {"study_lacks": gaps.n_lacked, "study_cost": gaps.n_cost}
    covered = (
        f"{n_usable:,} of {counted(n_usable + len(uncovered), 'feature')} are measured in "
        f"{studies.min_coverage:.0%} of the samples"
    )
    if len(uncovered) > n_usable and n_usable < max(top or 0, 2000):
        warn(f"Only {covered}. {_costliest(studies, gaps.n_cost)}")
    elif len(uncovered):
        log.info("%s; --min-coverage sets that", covered)
    return gaps.n_absent


def _costliest(studies: Studies, n_cost: Indices) -> str:
    lower = f"lower {Grouping.named('min_coverage')}"
    if not n_cost.any():
        return f"No one study is the cause. Check that all name them alike, or {lower}."
    return (
        f"The study {studies.names[n_cost.argmax()]!r} costs most: without it, {n_cost.max():,} "
        f"more would be. Check that it names them as the others do, leave it out, or {lower}."
    )


def record_coherence(fit: Fitting) -> None:
    if "loadings" in fit.variables:
        coherence, holds = where_it_holds(fit.job, fit.codes, fit.variables["loadings"])
        fit.variables |= {"coherence": coherence, "is_coherent": holds}


def where_it_holds(job: Job, codes: Codes, loadings: Floats) -> tuple[Floats, Mask]:
    assert codes.strata is not None
    coherence, n_features = measure_coherence(job, codes, loadings)
    return coherence, is_coherent(coherence, n_features, codes.strata.sizes)


def is_coherent(coherence: Floats, n_features: Floats, sizes: Indices) -> Mask:
    """Studies x components: whether it is above chance there, and not far below the best study.

    All correlations are low among single cells, so a fixed level alone would not do. The best of
    many small studies owes much to luck, which Fisher's standard error allows for.
    """
    k, known = np.maximum(n_features, 2), np.nan_to_num(coherence).clip(0)
    chance = np.sqrt(2 / (k * (k - 1) * np.maximum(sizes - 1, 1)[:, None]))
    error = (1 - known) * (1 + (k - 1) * known) * chance
    luck = np.sqrt(2 * np.log(max(np.count_nonzero(sizes) / 10, 1)))
    level = np.minimum(_CLEAR, _OF_BEST * (known - luck * error).max(axis=0))
    return np.asarray((known >= level) & (known > _ABOVE_CHANCE * chance))
