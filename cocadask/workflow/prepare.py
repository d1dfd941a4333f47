"""Prepare data for a fit: log2, then merging probes, then removing batch effects.

The steps' modules need SciPy and the file readers, so they are imported only when a step runs.
"""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from cocadask.data import Array, Data, Floats, Indices
from cocadask.engine import plan
from cocadask.engine.budget import Budget
from cocadask.engine.columns import Columns, by_columns, shape_of
from cocadask.engine.forecast import StageCost
from cocadask.engine.job import Job
from cocadask.errors import InputError, counted, listing, warn
from cocadask.options.preparation import Preparation
from cocadask.prepare.costs import RELAYOUT, Steps, costs_of
from cocadask.prepare.genes import Genes, count_left_out, match_genes
from cocadask.prepare.logarithm import Log2, take_log2
from cocadask.prepare.merge import merge_probes
from cocadask.prepare.sizes import MOST_ESTIMATED
from cocadask.store.reader import StoreReader
from cocadask.store.writer import StoreWriter
from cocadask.workflow.matching import locate, occurrences

if TYPE_CHECKING:
    from cocadask.prepare.design import Design
    from cocadask.prepare.genes import Platform

log = logging.getLogger("cocadask")


@dataclass(frozen=True)
class Prepared:
    data: Data
    key: str  # To the values.
    record: list[dict[str, Any]] = field(default_factory=list)  # One entry for each step.
    genes: Genes | None = None
    probe_names: Array | None = None  # Every feature of the input, if they were merged.
    surrogates: Floats | None = None  # Samples x surrogates.


@dataclass(frozen=True)
class _Recipe:
    """All that can be worked out, and refused, before a value is read."""

    steps: Steps
    platform: Platform
    genes: Genes | None
    design: Design | None


def prepare(job: Job, data: Data, key: str, options: Preparation) -> Prepared:
    if not options.has_steps:
        return Prepared(data, key)
    recipe, features = _recipe(data, options), data.features
    log2 = Log2(options.log2_offset) if options.log2 else None
    record, genes, surrogates = [], None, None
    with _reading(job, data, key, recipe.steps) as columns:
        if recipe.genes is not None:
            left_out = count_left_out(features.names, recipe.platform, options.multi_gene)
            merged = merge_probes(job, columns, features.names, recipe.genes, options.merge, log2)
            columns, genes, features = merged.columns, merged.genes, merged.genes.axis()
            record += [merged.log2_record] if merged.log2_record else []
            record.append(
                {
                    "step": "merge",
                    "rule": options.merge,
                    "multi_gene": options.multi_gene,
                    "n_probes": len(data.features),
                    "n_genes": len(features),
                    "left_out": left_out,
                    "n_incomplete": merged.n_incomplete,
                }
            )
            used = counted(recipe.steps.n_probes, "probe")
            log.info("Merged %s to %s", used, counted(len(features), "gene"))
        elif log2:
            columns, entry = take_log2(job, columns, features.names, log2)
            record.append(entry)
        if recipe.design is not None:
            columns, surrogates, entry = _remove_batch(
                job, columns, features.names, recipe.design, options
            )
            record.append(entry)
    prepared = Data(columns.values, data.samples, features)
    probe_names = None if genes is None else data.features.names
    return Prepared(prepared, columns.key, record, genes, probe_names, surrogates)


def preparation_costs(
    data: Data, options: Preparation, budget: Budget
) -> tuple[plan.Shape, list[StageCost]]:
    """The shape after preparation, and the cost of its stages. Only labels are read."""
    if not options.has_steps:
        return shape_of(data.values), []
    costs = costs_of(shape_of(data.values), _recipe(data, options).steps, budget)
    return costs.shape, costs.stages


def write_preparation(store: StoreWriter, prepared: Prepared, selected: Indices) -> None:
    """Store the surrogates, and the probes of the prepared features at `selected`."""
    genes, names = prepared.genes, prepared.probe_names
    if genes is not None and names is not None:
        is_wanted = np.isin(genes.owners, selected)
        probes = genes.probes[is_wanted]
        store.write("selected_probe", names[probes])
        store.write("selected_probe_gene", genes.names[genes.owners[is_wanted]])
        store.write("selected_probe_occurrence", occurrences(names, probes))
    if prepared.surrogates is not None:
        store.write("surrogate", np.arange(1, prepared.surrogates.shape[1] + 1))
        store.write("surrogate_variables", prepared.surrogates)


def repeat_preparation(job: Job, data: Data, key: str, fitted: StoreReader) -> tuple[Data, str]:
    """New samples after the result's log2 and merge. A merge gives only the selected genes."""
    done = {entry["step"]: entry for entry in fitted.provenance.get("preparation", ())}
    if "combat" in done or done.get("sva", {}).get("n_surrogates"):
        warn(
            f"The result was fitted after {'SVA' if 'sva' in done else 'ComBat'}, which cannot be "
            "repeated on new samples. Their scores keep any batch effects."
        )
    log2 = Log2(done["log2"]["offset"], is_repeat=True) if "log2" in done else None
    names = data.features.names
    if "merge" in done:
        genes = _stored_genes(fitted, data, done["merge"]["n_probes"])
        steps = Steps(log2 is not None, len(np.unique(genes.probes)), len(genes.names))
        with _reading(job, data, key, steps) as columns:
            # The probe of highest mean was chosen in training, and is its gene's only one here.
            columns = merge_probes(job, columns, names, genes, "mean", log2).columns
        return Data(columns.values, data.samples, genes.axis()), columns.key
    if log2:
        with _reading(job, data, key, Steps(log2=True)) as columns:
            columns, _ = take_log2(job, columns, names, log2)
        return replace(data, values=columns.values), columns.key
    return data, key


def _recipe(data: Data, options: Preparation) -> _Recipe:
    steps, genes, design = Steps(options.log2), None, None
    platform: Platform = {}
    if options.remove_batch is not None:
        from cocadask.prepare.design import design_of

        design = design_of(data.samples, options)
        if design.batches is not None:
            steps = replace(steps, n_batches=len(design.batches.levels))
        else:
            most = min(options.surrogates or MOST_ESTIMATED, design.protected.residual_df)
            steps = replace(steps, n_surrogates=most, estimates=options.surrogates is None)
    if options.platform is not None:
        from cocadask.readers.platform import read_platform

        platform = read_platform(options.platform)
        genes = match_genes(data.features.names, platform, options.multi_gene)
        steps = replace(steps, n_probes=len(np.unique(genes.probes)), n_genes=len(genes.names))
    return _Recipe(steps, platform, genes, design)


@contextmanager
def _reading(job: Job, data: Data, key: str, steps: Steps) -> Iterator[Columns]:
    """The input by columns, with the job's memory shared out for the steps."""
    before = job.executor.budget
    job.executor.budget = costs_of(shape_of(data.values), steps, before).budget
    yield by_columns(job, data.values, key, name=RELAYOUT)
    # If the steps needed fewer threads, so does reading their chunks.
    job.executor.budget = replace(job.executor.budget, reserved=before.reserved)


def _remove_batch(
    job: Job, columns: Columns, names: Array, design: Design, options: Preparation
) -> tuple[Columns, Floats | None, dict[str, Any]]:
    from cocadask.prepare.combat import remove_batches
    from cocadask.prepare.sva import remove_surrogates

    for doubt in design.doubts:
        warn(doubt)
    protected, batches = design.protected, design.batches
    entry = {"step": options.remove_batch, "protect": options.protect}
    about = {**entry, "n_groups": len(protected.levels)}
    if batches is not None:
        columns, counts = remove_batches(job, columns, names, batches, protected)
        about |= {"batch_column": options.batch_column, "n_batches": len(batches.levels)}
        return columns, None, about | counts
    cleaned = remove_surrogates(job, columns, names, protected, options.surrogates)
    number = len(cleaned.surrogates)
    log.info("Removed %s", counted(number, "surrogate variable"))
    return cleaned.columns, cleaned.surrogates.T if number else None, about | cleaned.record


def _stored_genes(fitted: StoreReader, data: Data, n_trained: int) -> Genes:
    """The result's genes, made of those of their probes that the new data have."""
    probes, genes = fitted.read("selected_probe"), fitted.read("selected_probe_gene")
    positions = locate(probes, fitted.read("selected_probe_occurrence"), data.features, n_trained)
    present = positions >= 0
    if not present.any():
        raise InputError(
            f"The result's genes were merged from probes such as {listing(probes, 3)}, and the "
            f"input has none of them, but {listing(data.features.names, 3)}. Give probes of the "
            "same platform, not yet merged."
        )
    if (lacking := ~present & np.isin(genes, genes[present])).any():
        short = np.unique(genes[lacking])
        warn(
            f"The input lacks {counted(int(lacking.sum()), 'probe')} ({listing(probes[lacking])}) "
            f"of {counted(len(short), 'gene')} ({listing(short)}). Each is the mean of its other "
            "probes, which can shift it from the training values."
        )
    return Genes.of(genes[present], positions[present])
