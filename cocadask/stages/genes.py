"""Encode some genes of data from elsewhere, where a gene may be several features, or none."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from math import ceil

import numpy as np

from cocadask.data import Array, Floats, Matrix
from cocadask.kernels.probes import log2
from cocadask.planning import sizes
from cocadask.planning.budget import Budget
from cocadask.planning.costs import Cost, StageCost
from cocadask.runtime.job import Job, Record, joined
from cocadask.solvers.panels import spans
from cocadask.stages.blocks import split
from cocadask.stages.columns import Columns

# From the values of some genes, as genes x samples, to their codes and a record of each.
Encode = Callable[[Array], tuple[Array, Record]]
_BYTES = 72  # For each value of a block, while it is read, averaged and encoded.


@dataclass(frozen=True)
class GeneColumns:
    """Each gene is the mean of some features, whose log2 may be taken first."""

    columns: Columns
    features: Sequence[tuple[int, ...]]
    log2_offset: float | None = None


def genes_cost(source: sizes.Shape, n_genes: int, code_size: int) -> Cost:
    fixed, each = sizes.block_bytes(source, 0), _BYTES * source.n_samples

    def stages(budget: Budget) -> list[StageCost]:
        width = _width(source.n_samples, sizes.block_width(source, budget), source.itemsize)
        disk = n_genes * source.n_samples * code_size
        return [StageCost("encode", ceil(n_genes / width), fixed + each * width, disk)]

    return Cost(stages, fixed + each)


def encode_genes(
    job: Job, genes: GeneColumns, encode: Encode, dtype: type, band: int, *identity: object
) -> tuple[Matrix, str, dict[str, Array]]:
    """A genes x samples array in chunks of `band` samples, a key to it, and the genes' records."""
    columns, features, offset = genes.columns, genes.features, genes.log2_offset
    width = _width(columns.n_samples, columns.width, columns.values.dtype.itemsize)
    with job.stage("encode", columns.key, features, offset, *identity, layout=[width]) as stage:
        (width,) = stage.layout
        array = stage.array((len(features), columns.n_samples), dtype, (width, band))
        blocks = [(where, features[where]) for where in spans(len(features), width)]
        found = joined(stage.map(partial(_encode, columns, offset, encode, array), blocks))
    return array, stage.key, found


def _width(n_samples: int, n_features: int, itemsize: int) -> int:
    """The genes that take no more memory than a block of so many features."""
    shape = sizes.Shape(n_samples, n_features, itemsize)
    room = sizes.block_bytes(shape, n_features) - sizes.block_bytes(shape, 0)
    return max(1, room // (_BYTES * n_samples))


def _encode(
    columns: Columns,
    offset: float | None,
    encode: Encode,
    array: Matrix,
    block: tuple[slice, Sequence[tuple[int, ...]]],
) -> Record:
    where, genes = block
    if offset is None and all(len(features) == 1 for features in genes):
        features, order = np.unique(np.ravel(genes), return_inverse=True)
        values = columns.read(features)[order]
    else:
        values = _means(columns, genes, offset)
    array[where], record = encode(values)
    return record


def _means(columns: Columns, genes: Sequence[tuple[int, ...]], offset: float | None) -> Floats:
    """As merging probes gives them, but from a few features at a time, however many a gene has."""
    sums, seen = np.zeros((2, len(genes), columns.n_samples))
    pairs = np.array([(f, gene) for gene, features in enumerate(genes) for f in features], np.intp)
    with np.errstate(invalid="ignore"):  # 0 / 0 and inf - inf are both missing.
        for part in split(pairs, len(genes)):
            features, rows = np.unique(part[:, 0], return_inverse=True)
            values = columns.read(features)
            values = values if offset is None else log2(values, offset)
            for row, gene in zip(rows, part[:, 1], strict=True):
                is_seen = ~np.isnan(values[row])
                sums[gene] += np.where(is_seen, values[row], 0)
                seen[gene] += is_seen
        sums /= seen
    return np.asarray(sums)
