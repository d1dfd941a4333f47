"""Whether sets of genes hold in other data: their coherence there, beside that of random sets."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from cocadask.analysis.new_data import Intake
from cocadask.analysis.state import Run
from cocadask.data import Array, Floats, Indices, as_text
from cocadask.errors import counted, warn
from cocadask.kernels.coherence import RandomSets
from cocadask.names import symbols_in
from cocadask.readers.side_tables.gmt import Collection
from cocadask.stages.gene_sets import (
    MOST_GENES,
    GeneSet,
    StudyCodes,
    encode_studies,
    measure_chance,
    measure_sets,
)

VERDICTS = "holds", "weak", "absent", "too few genes"
_LEAST_GENES, _LEAST_POOL = 3, 10
_Z_HOLDS, _Z_WEAK = 3, 2
# The excess over chance that it takes to hold is the spread of the correlations between random
# genes, which is far smaller among single cells, but within these limits.
_EXCESS = 0.02, 0.15
_OWN_SHARE = 0.1  # With more of the pool, as on a targeted panel, a set would be its own yardstick.

Gene = tuple[int, ...]  # The features of the input that are averaged.


@dataclass(frozen=True)
class Sets:
    """Components or gene sets, whose members are positions in one list of names."""

    labels: dict[str, Array]  # The table's first columns.
    members: Sequence[Indices]
    signs: Sequence[Array | None]

    @classmethod
    def of_components(cls, weights: Floats, groups: Array | None) -> Self:
        *group, component = np.nonzero(weights.any(axis=-1))  # A group may have fewer.
        labels = {} if groups is None else {"group": groups[group[0]]}
        rows = [weights[place] for place in zip(*group, component, strict=True)]
        members, signs = [np.flatnonzero(r) for r in rows], [np.sign(r[r != 0]) for r in rows]
        return cls(labels | {"component": component + 1}, members, signs)

    @classmethod
    def of_collection(cls, collection: Collection) -> Self:
        members = np.split(collection.members, collection.starts[1:-1])
        return cls({"component": collection.sets}, members, [None] * len(members))


def random_genes(names: Array, seed: int) -> list[Gene]:
    """All genes in a seeded order, which that of the features does not change."""
    features = defaultdict(list)
    for position, name in enumerate(names.tolist()):
        if symbols_in(name):
            features[name].append(position)
    genes = [tuple(features[name]) for name in sorted(features)]
    return [genes[i] for i in np.random.default_rng([seed, 0]).permutation(len(genes))]


def validate(
    intake: Intake, sets: Sets, genes: list[Gene], others: list[Gene], seed: int, run: Run
) -> None:
    """Give the run the table's columns. `genes` has an entry for each name that sets refer to."""
    genes, others = intake.located(run, genes), list(filter(None, intake.located(run, others)))
    needed = sorted({*genes, *others[:MOST_GENES]} - {()})
    row_of = {gene: row for row, gene in enumerate(needed)}
    pool = np.array([row_of[gene] for gene in others[:MOST_GENES]], np.intp)
    rows = np.array([row_of.get(gene, -1) for gene in genes])
    found = [_distinct(rows[m], signs) for m, signs in zip(sets.members, sets.signs, strict=True)]
    tested = [_at_most(MOST_GENES, each, seed) for each in found]

    codes = encode_studies(run.job, intake.columns(run, needed or [()], is_ranked=True))
    # Each figure is studies x sets: first as it is, and then without the study's leading factor.
    (chance, deviation, spread), factors = _chance(run, codes, pool, tested, seed)
    coherence = measure_sets(run.job, codes, tested, pool, factors)
    n_features = np.array([codes.varies[members].sum(axis=0) for members, _ in found]).T
    if n_alone := int((np.isnan(chance[0]) & (n_features >= _LEAST_GENES)).any(axis=0).sum()):
        warn(
            f"The input has under {_LEAST_POOL} other genes to compare {counted(n_alone, 'set')} "
            "with, so there is no verdict. Give all the genes that were measured."
        )
    z = (coherence - chance) / np.maximum(deviation, 1e-9)
    figures = {"n_features": n_features, "coherence": coherence[0], "chance": chance[0]}
    figures |= {"z": z[0], "partial_z": z[1], "verdict": _verdicts(coherence, chance, z, spread)}

    names = intake.studies.names
    run.variables |= {name: labels.repeat(len(names)) for name, labels in sets.labels.items()}
    if names[0]:
        run.variables["study"] = np.tile(names, len(found))
    run.variables["size"] = np.array([len(members) for members in sets.members]).repeat(len(names))
    run.variables |= {name: values.T.ravel() for name, values in figures.items()}


def _verdicts(coherence: Floats, chance: Floats, z: Floats, spread: Floats) -> Array:
    """z alone is too kind to large sets, and the excess alone to small ones."""
    excess, bar = coherence - chance, np.clip(spread, *_EXCESS) * (1 - chance)
    is_large = excess >= bar
    holds = ((z >= _Z_HOLDS) & is_large).any(axis=0)
    is_weak = z[0] >= np.where(is_large[0], _Z_WEAK, _Z_HOLDS)
    # A factor is never removed whole, so a small excess without it means nothing.
    is_weak |= (z[1] >= _Z_HOLDS) & (excess[1] >= bar[1] / 3)
    return np.asarray(as_text(VERDICTS)[np.select([holds, is_weak, ~np.isnan(z[0])], [0, 1, 2], 3)])


def _distinct(rows: Indices, signs: Array | None) -> GeneSet:
    """Two names for the same features would correlate with each other for that reason alone."""
    rows, first = np.unique(rows, return_index=True)
    return rows[rows >= 0], None if signs is None else signs[first[rows >= 0]]


def _at_most(size: int, genes: GeneSet, seed: int) -> GeneSet:
    rows, signs = genes
    if len(rows) <= size:
        return genes
    some = np.sort(np.random.default_rng([seed, 2]).permutation(len(rows))[:size])
    return rows[some], None if signs is None else signs[some]


def _chance(
    run: Run, codes: StudyCodes, pool: Indices, sets: list[GeneSet], seed: int
) -> tuple[Floats, list[Floats]]:
    """The random sets' means and deviations, and the pool's spread; and each study's factor."""
    kinds: list[dict[RandomSets, list[int]]] = []  # The sets that each stands for, in each study.
    for varies in codes.varies.T:
        kinds.append(defaultdict(list))
        usable = pool[varies[pool]]
        places = np.full(len(varies), -1)
        places[usable] = np.arange(len(usable))
        for number, (rows, signs) in enumerate(sets):
            signs = None if signs is None else signs[varies[rows]]
            if kind := _random_sets(places[rows[varies[rows]]], signs, len(usable)):
                kinds[-1][kind].append(number)
    records = measure_chance(run.job, codes, pool, [list(each) for each in kinds], seed)
    found = np.full((len(kinds), len(sets), 3, 2), np.nan)
    for study, each, record in zip(found, kinds, records, strict=True):
        for place, numbers in enumerate(each.values()):
            study[numbers] = *record["chance"][:, place].T, record["spread"]
    return found.transpose(2, 3, 0, 1), [record["factor"] for record in records]


def _random_sets(places: Indices, signs: Array | None, n_pool: int) -> RandomSets | None:
    """For genes at these `places` in the pool, or -1. Smaller random sets are the harder test."""
    own = places[places >= 0]
    barred = tuple(own.tolist()) if len(own) > _OWN_SHARE * n_pool else ()
    if len(places) < _LEAST_GENES or n_pool - len(barred) < _LEAST_POOL:
        return None
    size = min(len(places), (n_pool - len(barred)) // 2)
    if signs is not None:
        return RandomSets(size, round(size * float(np.mean(signs < 0))), barred)
    step = 2 ** max(0, size.bit_length() - 4)  # Eigenvalues are dear, so near sizes share them.
    return RandomSets(size // step * step, None, barred)
