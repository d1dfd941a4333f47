"""From an input to the codes of the features that are analysed, telling what was left out."""

import logging
from dataclasses import replace
from functools import partial

import numpy as np

from cocadask.analysis.cautions import give, of_input
from cocadask.analysis.estimate import is_matrix_free
from cocadask.analysis.factors import add_depth
from cocadask.analysis.methods.base import Method
from cocadask.analysis.options import Analysis
from cocadask.analysis.state import Run
from cocadask.analysis.studies import Studies, is_uncovered, require_coverage, review_coverage
from cocadask.data import Data, as_text
from cocadask.errors import InputError, counted, listing, warn
from cocadask.kernels.codes import FAULTS, MAX_MISSING_SHARE, MIN_SAMPLES
from cocadask.kernels.estimators import ESTIMATORS
from cocadask.kernels.estimators.base import Estimator
from cocadask.kernels.spread import SCALES, scale_of
from cocadask.kernels.strata import WITHIN_RULE
from cocadask.options.features import Features
from cocadask.planning import costs
from cocadask.planning.costs import Cost, Problem
from cocadask.planning.plan import Plan
from cocadask.prepare.counts.depth import depth_range
from cocadask.prepare.pipeline import Preparation
from cocadask.stages.columns import by_columns, compact
from cocadask.stages.copies import find_copies
from cocadask.stages.encode import encode_features, warn_of_unusable
from cocadask.stages.survey import Survey, most_variable, survey
from cocadask.stages.survey_within import survey_cost, survey_within

log = logging.getLogger("cocadask")


def add_selection(
    plan: Plan[Run], data: Data, analysis: Analysis, studies: Studies | None
) -> Problem:
    """Prepare the data, lay them out by columns, choose the features, and encode them."""
    options, n = analysis.features, len(studies.samples if studies else data.samples)
    require_samples(n)
    if n < analysis.samples_needed:
        raise analysis.too_few_samples(f"there are {n}")
    preparation = Preparation.of(data, analysis.preparation, plan.budget)
    widest = ESTIMATORS["pearson"] if analysis.checks.compare else options.method
    source = replace(preparation.shape, estimator=widest)
    size = min(analysis.top or source.n_features, source.n_features)
    shape = replace(source, n_samples=n, n_features=size, estimator=options.method)
    n_studies = len(studies.names) if studies else 0
    problem = plan.problem = Problem(source, shape, is_matrix_free(analysis, shape), n_studies)

    plan.add(
        partial(_prepare, preparation, widest, studies), preparation.cost, costs.lay_out(source)
    )
    if preparation.normalises:
        add_depth(plan, problem)
    elif not data.studies:
        plan.add(_review_depth)
    if size < source.n_features and studies:
        surveying = survey_cost(problem, n_studies)
        plan.add(partial(_survey_within, options, size, preparation.normalises), surveying)
    elif size < source.n_features:
        surveying = problem.by_blocks("survey", source.n_features, 0)
        plan.add(partial(_survey, options, size, preparation.normalises), surveying)
    plan.add(lambda run: give(of_input(run.output.provenance)))
    plan.add(partial(_encode, analysis), costs.encode(problem, is_refit=False))
    return problem


def add_compaction(plan: Plan[Run], problem: Problem) -> None:
    """Copy the analysed features out of the rest, if they are few, for many more readings."""
    source = problem.source
    if source.chunks is not None or source.band_values is not None:
        copying = problem.by_blocks("compact", problem.size, source.itemsize)
        plan.add(_compact, copying if 2 * problem.size <= source.n_features else Cost())


def narrow(method: Method, run: Run) -> None:
    """Fit the method to the features that are usable."""
    features = run.columns.n_features if run.prepared.positions is None else len(run.data.features)
    run.method = method.narrowed(run.variables["input_position"], features, run.columns.n_samples)


def require_samples(n_samples: int) -> None:
    if n_samples < MIN_SAMPLES:
        raise InputError(
            f"The input has {counted(n_samples, 'sample')}, and a correlation needs at least "
            f"{MIN_SAMPLES}. Add samples, or check that samples and features are not swapped."
        )


def _prepare(
    preparation: Preparation, estimator: Estimator, studies: Studies | None, run: Run
) -> None:
    run.prepared = prepared = preparation.run(run.job, run.key)
    run.columns = by_columns(run.job, prepared.data.values, prepared.key, estimator)
    run.studies, run.columns = studies, studies.of(run.columns) if studies else run.columns
    run.chosen = np.arange(run.columns.n_features)
    run.output.provenance.update(
        shape=(run.columns.n_samples, run.columns.n_features),
        named=not run.data.features.is_unnamed,
        preparation=prepared.record,
        **({"studies": run.data.studies} if run.data.studies else {}),
        **({"simulated": True} if run.data.simulated else {}),
    )


def _review_depth(run: Run) -> None:
    if ratio := depth_range(run.job.executor, run.prepared.raw or run.columns):
        run.output.provenance["unequal_depth"] = ratio


def _survey(options: Features, top: int, by_trend: bool, run: Run) -> None:
    run.surveyed = survey(run.job, run.columns, options.method)
    _review(run.surveyed, run, options)
    run.chosen = most_variable(run.job.executor, run.columns, run.surveyed, top, by_trend)
    usable = run.surveyed.take(run.surveyed.usable)
    scale = 0 if by_trend else scale_of(usable.mean, usable.deviation)
    _review_choice(run, options, {SCALES[scale]: []} if scale else {})


def _survey_within(options: Features, top: int, normalises: bool, run: Run) -> None:
    assert run.studies is not None
    names = run.studies.names
    records = {record["name"]: record for record in run.data.studies}
    by_trend = np.array([records.get(name, {}).get("is_counts", normalises) for name in names])
    run.surveyed, spread = survey_within(run.job, run.columns, options.method, by_trend)
    _review(run.surveyed, run, options)
    run.chosen = np.sort(run.surveyed.usable[np.argsort(-spread.percentile, kind="stable")[:top]])
    # Raw counts have a caution of their own.
    spread.scales[["unequal_depth" in records.get(name, {}) for name in names]] = 0
    scales = {SCALES[i]: names[spread.scales == i].tolist() for i in np.unique(spread.scales) if i}
    _review_choice(run, options, scales)


def _review_choice(run: Run, options: Features, scales: dict[str, list[str]]) -> None:
    """`scales` has those on which deviations mislead, each with its studies if there are any."""
    assert run.surveyed is not None
    top, n_usable = len(run.chosen), len(run.surveyed.usable)
    if scales and top < n_usable and "unequal_depth" not in run.output.provenance:
        run.output.provenance["misleading_scale"] = scales
    if options.top is None and top < n_usable:
        log.info(
            "Took the %s most variable of %s features; --top sets that", f"{top:,}", f"{n_usable:,}"
        )


def _encode(analysis: Analysis, run: Run) -> None:
    options, features, columns = analysis.features, run.prepared.data.features, run.columns
    run.codes, found = encode_features(
        run.job, columns, run.chosen, options.method, analysis.method.covariance
    )
    if run.surveyed is None:
        _review(found, run, options)
    if analysis.method.is_selective:
        _drop_copies(run, found, analysis.method.features_needed)
    if run.surveyed is not None:
        run.surveyed.faults[found.positions] = found.faults
    run.kept = kept = found.take(found.usable)
    run.values = columns.of_features(kept.positions)
    run.axes["feature"] = features.take(kept.positions)
    everything, origins = run.surveyed or found, run.prepared.positions
    n_missing, rule = int(kept.n_missing.sum()), options.method.missing_rule
    if run.studies:  # A gene that a platform lacks is to be expected.
        n_missing -= review_coverage(run, run.studies, everything, analysis.top)
        rule = WITHIN_RULE
    if n_missing:
        share = n_missing / (len(kept.positions) * columns.n_samples)
        what = "missing" if options.method.takes_infinities else "missing or infinite"
        warn(
            f"{counted(n_missing, f'{what} value')} ({share:.2%}) in "
            f"{counted(int(np.count_nonzero(kept.n_missing)), 'feature')}: "
            f"{rule}."
        )
    dropped = everything.take(np.flatnonzero(everything.faults))
    reasons = list(FAULTS)
    if run.studies:
        reasons[FAULTS.index("mostly missing")] = "measured in too few samples"
    run.variables.update(
        input_position=kept.positions if origins is None else origins[kept.positions],
        n_missing=kept.n_missing,
        dropped_feature=features.names[dropped.positions],
        dropped_reason=as_text(reasons[fault] for fault in dropped.faults),
    )


def _drop_copies(run: Run, found: Survey, n_needed: int) -> None:
    is_copy = find_copies(run.job.executor, run.codes)
    if is_copy.any() and np.count_nonzero(~is_copy) >= n_needed:
        run.codes, copies = run.codes.only(~is_copy), found.usable[is_copy]
        found.faults[copies] = FAULTS.index("duplicate")
        names = dict.fromkeys(run.prepared.data.features.names[found.positions[copies]])
        warn(
            f"{counted(len(copies), 'feature')} dropped as copies, whose ranks are identical to "
            f"those of an earlier one: {listing(names)}. They would make a program of one gene."
        )


def _compact(run: Run) -> None:
    if 2 * len(run.kept.positions) <= run.columns.n_features:
        run.values = compact(run.job, run.columns, run.kept.positions)


def _review(found: Survey, run: Run, options: Features) -> None:
    names, faults = run.prepared.data.features.names[found.positions], found.faults
    if options.missing == "error" and found.n_missing.any():
        raise InputError(
            f"The input has {counted(int(found.n_missing.sum()), 'missing value')}, in "
            f"{listing(names[found.n_missing > 0])}. Fill or remove them, or set "
            f"{options.named('missing')} to 'pairwise'."
        )
    if run.studies:
        require_coverage(run, run.studies, found)
        faults = np.where(is_uncovered(found), 0, faults)  # The review of coverage tells of those.
    if not found.usable.size:
        raise InputError(
            f"No feature is usable: each is constant, or missing in over {MAX_MISSING_SHARE:.0%} "
            "of the samples. Check the input."
        )
    warn_of_unusable(faults, names, "dropped")
