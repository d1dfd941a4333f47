"""What a job will cost. One that cannot fit in memory or on disk is refused before it starts."""

import shutil
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from cocadask.analysis.options import Analysis
from cocadask.data import Data
from cocadask.errors import InputError, counted
from cocadask.kernels.codes import MIN_SAMPLES
from cocadask.options.model import Model
from cocadask.options.resources import MIB, Strategy, format_bytes
from cocadask.planning import sizes
from cocadask.planning.budget import FORMAT_LIBRARIES, Budget, MemoryShortageError
from cocadask.planning.plan import Forecast, Work, forecast
from cocadask.prepare.pipeline import Recipe, preparation_costs
from cocadask.stages.columns import Columns
from cocadask.store import folders

# The work that a kind of job does on prepared data of some shape.
WorkOf = Callable[[sizes.Shape, Analysis], Work]


def require_samples(n_samples: int) -> None:
    if n_samples < MIN_SAMPLES:
        raise InputError(
            f"The input has {counted(n_samples, 'sample')}, and a correlation needs at least "
            f"{MIN_SAMPLES}. Add samples, or check that samples and features are not swapped."
        )


def samples_needed(analysis: Analysis) -> int:
    """The least number of samples that leaves enough in every fold and half-sample."""
    parts = max(
        analysis.tuning.folds * analysis.model.is_tuned, 2 * bool(analysis.checks.stability)
    )
    return MIN_SAMPLES * parts


def too_few_to_resample(analysis: Analysis, found: str) -> InputError:
    what, remedy = "Half-samples", "Leave out --stability"
    if analysis.model.is_tuned:
        what, remedy = f"{analysis.tuning.folds} folds", "Lower --folds, or give the sparsity"
    return InputError(f"{what} need {samples_needed(analysis)} samples, and {found}. {remedy}.")


def correlation_work(shape: sizes.Shape, analysis: Analysis) -> Work:
    return Work(shape, min(analysis.features.top or shape.n_features, shape.n_features))


def fit_work(
    shape: sizes.Shape, analysis: Analysis, n_groups: int = 1, presents: bool = False
) -> Work:
    """The work of a fit. One that `presents` goes on to write the report and the tables."""
    model, checks, size = analysis.model, analysis.checks, correlation_work(shape, analysis).size
    model.check_size(size)
    widest = analysis.tuning.max_sparsity if model.is_tuned else 0
    counts = [widest or model.sparsity_of(i, size) for i in range(model.n_components)]
    extra = dense_bytes(model, size)
    if "spca" in (model.solver, model.init):  # The columns of its working set, as it changes.
        extra += 3 * 8 * size * min(size, 2 * max(counts) + 64)
    if presents:
        per_sample = 600 + 60 * n_groups * model.n_components
        extra += FORMAT_LIBRARIES + 16 * MIB + per_sample * shape.n_samples
    repeats = {
        "groups": n_groups * bool(analysis.grouping.group_by),
        "stability": n_groups * checks.stability,
        "permutations": n_groups * checks.permutations,
    }
    return Work(
        replace(shape, estimator="pearson") if checks.compare else shape,  # Its codes are larger.
        size,
        n_components=n_groups * model.n_components * (1 + checks.compare),
        n_selected=min(n_groups * sum(counts), size),
        free=is_free(analysis.strategy, model, shape.n_samples, size),
        client_extra=extra,
        folds=analysis.tuning.folds * model.is_tuned,
        refits={name: count for name, count in repeats.items() if count},
    )


def tune_work(shape: sizes.Shape, analysis: Analysis) -> Work:
    return replace(fit_work(shape, analysis), only_tunes=True)


def refit_work(columns: Columns, analysis: Analysis, n_samples: int) -> Work:
    """The work of one fit on `n_samples` of some columns."""
    shape = replace(columns.shape(analysis.features.estimator), n_samples=n_samples)
    work = fit_work(shape, analysis)
    # Each block is read whole before its samples are picked.
    reading = sizes.block_bytes(columns.whole().shape(shape.estimator), columns.width)
    return replace(work, client_extra=work.client_extra + reading)


def is_free(strategy: Strategy, model: Model, n_samples: int, size: int) -> bool:
    if strategy.matrix == "auto" and not model.dense_options:
        return sizes.prefers_free(n_samples, size)
    return strategy.matrix == "free"


def dense_bytes(model: Model, size: int) -> int:
    """Memory for the methods that hold the whole matrix. Refuses a size that is beyond them."""
    if not model.dense_options:
        return 0
    from cocadask.solvers.dense import psd, relaxation

    methods = [psd if name == "psd" else relaxation for name in model.dense_options]
    for method in methods:
        method.check_size(size)
    return int(max(method.working_bytes(size) for method in methods)) + 2 * 8 * size**2


def admit(
    data: Data, recipe: Recipe, analysis: Analysis, work_of: WorkOf, budget: Budget, folder: Path
) -> Forecast:
    """The forecast of a job whose work files go to `folder`, if it fits."""
    require_samples(len(data.samples))
    if len(data.samples) < samples_needed(analysis):
        raise too_few_to_resample(analysis, f"there are {len(data.samples)}")
    memory = budget.memory
    while True:  # Each part of a job names its own need, and the user should hear the largest.
        try:
            enough = replace(budget, memory=memory)
            shape, preparing = preparation_costs(data, recipe, enough)
            work = work_of(replace(shape, estimator=analysis.features.estimator), analysis)
            expected = forecast(work, enough)
            break
        except MemoryShortageError as shortage:
            memory = shortage.needed
    if memory > budget.memory:
        raise MemoryShortageError(budget, memory)
    expected = replace(expected, stages=preparing + expected.stages)
    if not folders.is_remote(folder):
        _check_disk(expected, folder)
    return expected


def _check_disk(expected: Forecast, folder: Path) -> None:
    existing = next(path for path in (folder, *folder.parents) if path.exists())
    available = shutil.disk_usage(existing).free
    if expected.disk_bytes > available:  # An earlier attempt may have written some of it.
        available += sum(file.stat().st_size for file in folder.glob("*/**/*") if file.is_file())
    if expected.disk_bytes > available:
        work = expected.work
        smaller = "--matrix free" if work.n_components and not work.free else "--top"
        raise InputError(
            f"This job needs {format_bytes(expected.disk_bytes)} of disk in {existing}, which has "
            f"{format_bytes(available)} free. Make room, choose another output path, or use "
            f"{smaller}."
        )
