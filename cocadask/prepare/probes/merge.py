"""Merge probes to genes, taking log2 on the way if that is asked for.

A gene's probes lie anywhere in the input, so reading them gene by gene would load each chunk many
times. One stage copies blocks of probes into bands of samples, and the next merges each band.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from cocadask.data import Array, Indices, Matrix
from cocadask.errors import counted, warn
from cocadask.kernels.codes import MAX_MISSING_SHARE
from cocadask.kernels.moments import moments
from cocadask.kernels.probes import gene_means
from cocadask.planning import preparation_sizes
from cocadask.prepare.logarithm import Log2
from cocadask.prepare.probes.genes import Genes
from cocadask.runtime.job import Job, Record, joined
from cocadask.solvers.panels import spans
from cocadask.stages.columns import Columns


@dataclass(frozen=True)
class Merged:
    columns: Columns
    genes: Genes  # With only the probes that were used.
    log2_record: dict[str, Any] | None
    n_incomplete: int  # Means for which some of the gene's probes were missing.


def merge_probes(
    job: Job, columns: Columns, names: Array, genes: Genes, rule: str, log2: Log2 | None
) -> Merged:
    n, used = columns.n_samples, np.unique(genes.probes)
    width = preparation_sizes.block_width(n)
    rows = preparation_sizes.band_rows(n, len(used), len(genes.names), job.executor.budget)

    identity = columns.key, used, rule, log2 and log2.offset
    with job.stage("probes", *identity, layout=[rows]) as stage:
        dtype = np.float64 if log2 else columns.values.dtype
        probes = stage.array((len(used), n), dtype, (width, *stage.layout))
        blocks = [(where, used[where]) for where in spans(len(used), width)]
        found = joined(stage.map(partial(_copy_probes, columns, probes, rule, log2), blocks))
    log2_record = log2.review(found, names[used]) if log2 else None

    if rule == "highest":
        places = np.searchsorted(used, genes.probes)
        genes = genes.keeping_best(found["is_observed"][places], found["mean"][places])
    places = np.searchsorted(used, genes.probes)
    with job.stage("merge", stage.key, places, genes.counts, layout=[rows]) as stage:
        (rows,) = stage.layout
        merged = stage.array((n, len(genes.names)), np.float64, (rows, width))
        task = partial(_merge_band, probes, merged, places, genes.counts)
        n_incomplete = sum(int(r["n_incomplete"]) for r in stage.map(task, spans(n, rows)))
    if n_incomplete:
        warn(
            f"Some of a gene's probes are missing for {counted(n_incomplete, 'merged value')}: "
            "the mean is that of the others."
        )
    return Merged(Columns(merged, width, stage.key), genes, log2_record, n_incomplete)


def _copy_probes(
    columns: Columns, probes: Matrix, rule: str, log2: Log2 | None, block: tuple[slice, Indices]
) -> Record:
    where, positions = block
    values = columns.read(positions)
    values, record = log2.apply(values) if log2 else (values, {})
    probes[where] = values
    if rule != "highest":
        return record
    # A mean of a few values must not win over a probe that can be analysed.
    is_observed = (~np.isfinite(values)).mean(axis=1) <= MAX_MISSING_SHARE
    return {**record, "is_observed": is_observed.astype(np.int8), "mean": moments(values)[0]}


def _merge_band(
    probes: Matrix, merged: Matrix, places: Indices, counts: Indices, samples: slice
) -> Record:
    band, n_incomplete = probes[:, samples], 0
    edges = np.concatenate([[0], np.cumsum(counts)])
    for genes in spans(len(counts), preparation_sizes.block_width(merged.shape[0])):
        members = places[edges[genes.start] : edges[genes.stop]]
        means, n_short = gene_means(band, members, counts[genes])
        merged[samples, genes] = means.T
        n_incomplete += n_short
    return {"n_incomplete": np.array(n_incomplete)}
