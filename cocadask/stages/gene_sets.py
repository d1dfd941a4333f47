"""The coherence of gene sets in each study, and that of random sets.

Codes lie study after study. Their products are whole numbers, so no bit depends on the bands.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from cocadask.data import Array, Floats, Indices, Mask, Matrix
from cocadask.kernels.coherence import RandomSets, chance, coherence, leading_factor, without_factor
from cocadask.kernels.estimators import ESTIMATORS
from cocadask.kernels.estimators.normal import STEPS
from cocadask.kernels.products import factor_dtype, product
from cocadask.kernels.strata import Strata, encode_within
from cocadask.planning.costs import Cost, StageCost
from cocadask.planning.sizes import Shape
from cocadask.runtime.job import Job, Record, joined
from cocadask.solvers.panels import spans
from cocadask.stages.blocks import read
from cocadask.stages.genes import GeneColumns, encode_genes, genes_cost

MOST_GENES = 1000  # That a task correlates: those of some sets, or the pool of the random ones.
_LEAST_BAND, _MOST_BAND = 512, 4096  # Samples in a chunk of codes.
_MULTIPLIED = 1024  # Samples at a time.
_LEAST_UNTIED = 3  # Samples in which a gene must differ from the rest. One alone may be a mishap.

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
    # A task holds several matrices, or else its sums beside the codes of the pool and of its sets.
    reading = 16 * size + 40 * min(_MULTIPLIED, n) + 6 * min(_MOST_BAND, n)
    memory = size * max(56 * size, reading)
    tasks = n_studies * -(-n_members // MOST_GENES)
    stages = [StageCost("chance", n_studies, memory, 0), StageCost("coherence", tasks, memory, 0)]
    kept = (2 * n_genes + 8 * size) * n_studies + 200 * n_genes + 24 * n_members
    return genes_cost(source, n_genes, 2) + Cost(lambda _: stages, memory, kept)


def encode_studies(job: Job, genes: GeneColumns) -> StudyCodes:
    """Normal scores within each study."""
    strata, shape = genes.columns.strata, genes.columns.shape(ESTIMATORS["normal"])
    assert strata is not None
    band = min(shape.band, _MOST_BAND, max(_LEAST_BAND, shape.n_samples // strata.count))
    array, key, found = encode_genes(job, genes, partial(_encode, strata), np.int16, band, band)
    edges = pairwise([0, *np.cumsum(strata.sizes).tolist()])
    return StudyCodes(array, key, band, [slice(*ends) for ends in edges], found["varies"])


def measure_chance(
    job: Job, codes: StudyCodes, pool: Indices, kinds: Sequence[Sequence[RandomSets]], seed: int
) -> list[Record]:
    """For each study, the pool's leading `factor`, and two figures: first with it, then without.

    They are the `chance` of the study's kinds, and the `spread` of the pool's correlations.
    """
    with job.stage("chance", codes.key, pool, kinds, seed) as stage:
        task = partial(_chance, codes.array, codes.band, pool, seed)
        return stage.map(task, list(zip(codes.studies, kinds, strict=True)))


def measure_sets(
    job: Job, codes: StudyCodes, sets: Sequence[GeneSet], pool: Indices, factors: Sequence[Floats]
) -> Floats:
    """The coherence of the genes that vary: studies x sets with the factors, and without."""
    batches = _batches(sets)
    blocks = [(*study, b) for study in zip(codes.studies, factors, strict=True) for b in batches]
    with job.stage("coherence", codes.key, list(sets), pool) as stage:
        found = joined(stage.map(partial(_measure, codes.array, codes.band, pool), blocks))
    return found["coherence"].T.reshape(2, -1, len(sets))


def _encode(strata: Strata, values: Array) -> tuple[Array, Record]:
    codes = encode_within(values, ESTIMATORS["normal"], strata, marks_missing=False)
    if strata.count > 1:
        codes = codes.take(strata.order, axis=1)
    starts = np.cumsum(strata.sizes) - strata.sizes

    def count(is_met: Mask) -> Indices:
        return np.asarray(np.add.reduceat(is_met, starts, axis=1, dtype=np.intp))

    # Ties lie at an end, such as zeros do, and missing values are 0.
    ends = (f.reduceat(codes, starts, axis=1) for f in (np.minimum, np.maximum))
    n_tied = np.maximum(*(count(codes == end.repeat(strata.sizes, axis=1)) for end in ends))
    varies = count(codes != 0) - n_tied >= np.clip(strata.sizes // 3, 1, _LEAST_UNTIED)
    if not varies.all():
        codes *= varies.repeat(strata.sizes, axis=1)
    return codes, {"varies": varies}


def _batches(sets: Sequence[GeneSet]) -> list[list[GeneSet]]:
    batches: list[list[GeneSet]] = []
    n_genes = np.inf
    for each in sets:
        if (n_genes := n_genes + len(each[0])) > MOST_GENES:
            batches.append([])
            n_genes = len(each[0])
        batches[-1].append(each)
    return batches


def _bands(codes: Matrix, band: int, rows: Indices, samples: slice) -> Iterator[Array]:
    """Some rows in the type that is best multiplied, for a few of the samples at a time."""
    dtype = factor_dtype(codes.dtype)
    for start in range(samples.start // band * band, samples.stop, band):
        block = read(codes, rows, slice(max(start, samples.start), min(start + band, samples.stop)))
        yield from (block[:, part].astype(dtype) for part in spans(block.shape[1], _MULTIPLIED))


def _correlations(products: Floats) -> tuple[Floats, Mask]:
    """Those of the rows that vary, and which they are."""
    lengths = np.sqrt(products.diagonal())
    varies, lengths = lengths > 0, lengths[lengths > 0]
    return products[np.ix_(varies, varies)] / np.outer(lengths, lengths), varies


def _chance(
    codes: Matrix, band: int, pool: Indices, seed: int, block: tuple[slice, Sequence[RandomSets]]
) -> Record:
    (samples, kinds), factor = block, np.zeros(len(pool))
    if not kinds:
        return {"factor": factor, "chance": np.empty((2, 0, 2)), "spread": np.zeros(2)}
    products = np.zeros((len(pool), len(pool)))
    rows, order = np.unique(pool, return_inverse=True)
    for values in _bands(codes, band, rows, samples):
        products += product(values, values)
    R, varies = _correlations(products[np.ix_(order, order)])
    factor[varies] = loadings = leading_factor(R)
    both, pairs = (R, without_factor(R, loadings)), np.tri(len(R), k=-1, dtype=bool)
    return {
        "factor": factor,
        "chance": np.array([chance(each, kinds, seed) for each in both]),
        "spread": np.array([each[pairs].std() for each in both]),
    }


def _measure(
    codes: Matrix, band: int, pool: Indices, block: tuple[slice, Floats, list[GeneSet]]
) -> Record:
    samples, factor, sets = block
    rows = np.unique(np.concatenate([pool, *(members for members, _ in sets)]))
    places = [np.searchsorted(rows, members) for members, _ in sets]
    weights, variance = np.zeros(len(rows)), max(float(factor @ factor), 1)
    weights[np.searchsorted(rows, pool)] = np.rint(STEPS * factor)
    sums = [np.zeros((len(members) + 1, len(members) + 1)) for members in places]
    for values in _bands(codes, band, rows, samples):
        # The factor's scores, as the codes of one more gene.
        scores = np.einsum("i,ij->j", weights, values) / (STEPS * variance)
        scores = np.rint(scores).clip(-7 * STEPS, 7 * STEPS).astype(values.dtype)
        for members, total in zip(places, sums, strict=True):
            own = np.vstack([values[members], scores])
            total += product(own, own)
    found = np.full((len(sets), 2), np.nan)
    for row, total, (_, signs) in zip(found, sums, sets, strict=True):
        total[-1, -1] = max(total[-1, -1], 1)  # Without a pool, the factor is 0.
        R, varies = _correlations(total)
        R, loadings, signs = R[:-1, :-1], R[-1, :-1], None if signs is None else signs[varies[:-1]]
        row[:] = coherence(R, signs), coherence(without_factor(R, loadings), signs)
    return {"coherence": found}
