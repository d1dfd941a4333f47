"""The coherence of gene sets in each study, and that of random sets.

Codes lie study after study. Their products are whole numbers, so no bit depends on the bands.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from cocadask.data import Array, Floats, Indices, Mask, Matrix
from cocadask.kernels.coherence import RandomSets, chance, coherence
from cocadask.kernels.correlation import BAND
from cocadask.kernels.estimators import ESTIMATORS
from cocadask.kernels.products import factor_dtype, product
from cocadask.kernels.strata import Strata, encode_within
from cocadask.planning.costs import Cost, StageCost
from cocadask.planning.sizes import Shape
from cocadask.runtime.job import Job, Record
from cocadask.solvers.panels import spans
from cocadask.stages.blocks import read
from cocadask.stages.genes import GeneColumns, encode_genes, genes_cost

MOST_GENES = 1000  # That a task correlates: those of some sets, or the pool of the random ones.
_LEAST_BAND = 512

# Rows of the codes, in rising order, and their signs if they have any.
GeneSet = tuple[Indices, Array | None]


@dataclass(frozen=True)
class StudyCodes:
    array: Matrix
    key: str
    band: int
    studies: list[slice]  # The samples of each.
    varies: Mask  # Genes x studies.


def gene_sets_cost(source: Shape, n_genes: int, n_members: int, n_studies: int) -> Cost:
    n, size = source.n_samples, min(n_genes, MOST_GENES)
    memory = 8 * size * (4 * size + 2 * min(BAND, n) + source.band)
    tasks = n_studies * -(-n_members // MOST_GENES)
    stages = [StageCost("coherence", tasks, memory, 0), StageCost("chance", n_studies, memory, 0)]
    kept = 2 * n_genes * n_studies + 200 * n_genes + 24 * n_members
    return genes_cost(source, n_genes, 2) + Cost(lambda _: stages, memory, kept)


def encode_studies(job: Job, genes: GeneColumns) -> StudyCodes:
    """Normal scores within each study."""
    strata, shape = genes.columns.strata, genes.columns.shape(ESTIMATORS["normal"])
    assert strata is not None
    band = min(shape.band, max(_LEAST_BAND, shape.n_samples // strata.count))
    array, key, found = encode_genes(job, genes, partial(_encode, strata), np.int16, band, band)
    edges = pairwise([0, *np.cumsum(strata.sizes).tolist()])
    return StudyCodes(array, key, band, [slice(*ends) for ends in edges], found["varies"])


def measure_sets(job: Job, codes: StudyCodes, sets: Sequence[GeneSet]) -> Floats:
    """Studies x sets: the coherence of those genes that vary there, or NaN."""
    blocks = [(samples, batch) for samples in codes.studies for batch in _batches(sets)]
    with job.stage("coherence", codes.key, list(sets)) as stage:
        records = stage.map(partial(_measure, codes.array, codes.band), blocks)
    return np.concatenate([record["coherence"] for record in records]).reshape(-1, len(sets))


def measure_chance(
    job: Job, codes: StudyCodes, pool: Indices, kinds: Sequence[Sequence[RandomSets]], seed: int
) -> list[Record]:
    """For each study, the `chance` of its kinds, and the `spread` of the pool's correlations."""
    with job.stage("chance", codes.key, pool, kinds, seed) as stage:
        task = partial(_chance, codes.array, codes.band, pool, seed)
        return stage.map(task, list(zip(codes.studies, kinds, strict=True)))


def _encode(strata: Strata, values: Array) -> tuple[Array, Record]:
    codes = encode_within(values, ESTIMATORS["normal"], strata, marks_missing=False)
    if strata.count > 1:
        codes = codes.take(strata.order, axis=1)
    starts = np.cumsum(strata.sizes) - strata.sizes
    return codes, {"varies": np.logical_or.reduceat(codes != 0, starts, axis=1)}


def _batches(sets: Sequence[GeneSet]) -> list[list[GeneSet]]:
    batches: list[list[GeneSet]] = []
    n_genes = np.inf
    for each in sets:
        if (n_genes := n_genes + len(each[0])) > MOST_GENES:
            batches.append([])
            n_genes = len(each[0])
        batches[-1].append(each)
    return batches


def _correlations(
    codes: Matrix, band: int, samples: slice, sets: Sequence[Indices]
) -> list[tuple[Floats, Mask]]:
    """For each set, the correlations of the genes that vary, and which those are."""
    rows, sums = np.unique(np.concatenate(sets)), [np.zeros((len(s), len(s))) for s in sets]
    dtype = factor_dtype(codes.dtype, samples.stop - samples.start)
    for start in range(samples.start // band * band, samples.stop if len(rows) else 0, band):
        block = read(codes, rows, slice(max(start, samples.start), min(start + band, samples.stop)))
        for part in spans(block.shape[1], BAND):
            for members, total in zip(sets, sums, strict=True):
                if len(members):
                    values = block[np.searchsorted(rows, members), part].astype(dtype, copy=False)
                    total += product(values, values)
    found = []
    for total in sums:
        lengths = np.sqrt(total.diagonal())
        varies, lengths = lengths > 0, lengths[lengths > 0]
        found.append((total[np.ix_(varies, varies)] / np.outer(lengths, lengths), varies))
    return found


def _measure(codes: Matrix, band: int, block: tuple[slice, list[GeneSet]]) -> Record:
    samples, sets = block
    found = _correlations(codes, band, samples, [rows for rows, _ in sets])
    values = [
        coherence(R, None if signs is None else signs[varies])
        for (R, varies), (_, signs) in zip(found, sets, strict=True)
    ]
    return {"coherence": np.array(values)}


def _chance(
    codes: Matrix, band: int, pool: Indices, seed: int, block: tuple[slice, Sequence[RandomSets]]
) -> Record:
    samples, kinds = block
    if not kinds:
        return {"chance": np.empty((0, 2)), "spread": np.array(np.nan)}
    ((R, _),) = _correlations(codes, band, samples, [pool])
    return {"chance": chance(R, kinds, seed), "spread": R[np.tri(len(R), k=-1, dtype=bool)].std()}
