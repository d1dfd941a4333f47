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

from cocadask.data import Array, Data, Floats
from cocadask.errors import counted, warn
from cocadask.options.preparation import Preparation
from cocadask.planning import sizes
from cocadask.planning.budget import Budget
from cocadask.planning.plan import StageCost
from cocadask.planning.preparation_sizes import MOST_ESTIMATED
from cocadask.prepare.costs import RELAYOUT, Steps, costs_of
from cocadask.prepare.genes import Genes, count_left_out, match_genes
from cocadask.prepare.logarithm import Log2, take_log2
from cocadask.prepare.merge import merge_probes
from cocadask.runtime.job import Job
from cocadask.stages.columns import Columns, by_columns, shape_of

if TYPE_CHECKING:
    from cocadask.prepare.batch.design import Design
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
class Recipe:
    """All that can be worked out, and refused, before a value is read."""

    options: Preparation
    steps: Steps
    platform: Platform
    genes: Genes | None
    design: Design | None


def recipe_of(data: Data, options: Preparation) -> Recipe:
    steps, genes, design = Steps(options.log2), None, None
    platform: Platform = {}
    if options.remove_batch is not None:
        from cocadask.prepare.batch.design import design_of

        design = design_of(data.samples, options)
        if design.batches is not None:
            steps = replace(steps, n_batches=len(design.batches.levels))
        else:
            most = min(options.surrogates or MOST_ESTIMATED, design.protected.residual_df)
            steps = replace(steps, n_surrogates=most, estimates=options.surrogates is None)
    if options.platform is not None:
        from cocadask.readers.side_tables.platform import read_platform

        platform = read_platform(options.platform)
        genes = match_genes(data.features.names, platform, options.multi_gene)
        steps = replace(steps, n_probes=len(np.unique(genes.probes)), n_genes=len(genes.names))
    return Recipe(options, steps, platform, genes, design)


def preparation_costs(
    data: Data, recipe: Recipe, budget: Budget
) -> tuple[sizes.Shape, list[StageCost]]:
    """The shape after preparation, and the cost of its stages."""
    if not recipe.options.has_steps:
        return shape_of(data.values), []
    costs = costs_of(shape_of(data.values), recipe.steps, budget)
    return costs.shape, costs.stages


def prepare(job: Job, data: Data, key: str, recipe: Recipe) -> Prepared:
    options, features = recipe.options, data.features
    if not options.has_steps:
        return Prepared(data, key)
    log2 = Log2(options.log2_offset) if options.log2 else None
    record, genes, surrogates = [], None, None
    with reading_for(job, data, key, recipe.steps) as columns:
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


@contextmanager
def reading_for(job: Job, data: Data, key: str, steps: Steps) -> Iterator[Columns]:
    """The input by columns, with the job's memory shared out for the steps."""
    before = job.executor.budget
    job.executor.budget = costs_of(shape_of(data.values), steps, before).budget
    yield by_columns(job, data.values, key, name=RELAYOUT)
    # If the steps needed fewer threads, so does reading their chunks.
    job.executor.budget = replace(job.executor.budget, reserved=before.reserved)


def _remove_batch(
    job: Job, columns: Columns, names: Array, design: Design, options: Preparation
) -> tuple[Columns, Floats | None, dict[str, Any]]:
    from cocadask.prepare.batch.combat import remove_batches
    from cocadask.prepare.batch.sva import remove_surrogates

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
