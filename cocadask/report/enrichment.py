"""Which known gene sets a component's features belong to, more often than chance would have it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cocadask.analysis.result import Fit, Result
from cocadask.data import Array, Axis, Indices, as_text
from cocadask.errors import InputError, listing, warn
from cocadask.names import symbol_key, symbols_in
from cocadask.prepare.matching import FEW, names_of, pair
from cocadask.readers.side_tables.gmt import Collection

FALSE_DISCOVERY_RATE = 0.05
_LEADING = 20  # Genes of a component.

# Columns of equal length, by heading.
Tests = dict[str, Array]


@dataclass(frozen=True)
class Match:
    """A collection among the analysed features. Probes of the same symbols count as one gene."""

    collection: Collection
    key: str | None  # The annotation that was matched, or None for the features' names.
    genes: Array  # The universe.
    gene_of: Indices  # For each feature.
    sets: Any  # A sparse matrix of sets x genes, of zeros and ones.
    n_matched: int
    mismatch: str  # What to tell the user, if few names match.


def matches(result: Result, collections: Sequence[Collection]) -> list[Match]:
    if collections and "loadings" not in result:
        raise InputError(
            f"A {result.store.kind} result has no loadings to test against gene sets. Give the "
            "result of 'fit' or 'programs', or leave the gene sets out."
        )
    found = [_match(result.features, collection) for collection in collections]
    for match in found:
        if match.mismatch:
            warn(match.mismatch)
    return found


def enrichment(fit: Fit, found: Sequence[Match]) -> Tests:
    """A row for each component and each set that shares a gene with it, the least p-value first.

    A component's q-values allow for every set with an analysed gene, shared or not.
    """
    from scipy.stats import false_discovery_control

    parts = []
    for i in range(fit.n_components):
        features = fit.leading(i, by_membership=True)
        negative = features[fit["loadings"][i, features] < 0]
        tests = _stack([_test(match, features, negative) for match in found])
        order = np.argsort(tests["p_value"], kind="stable")
        tests["q_value"] = false_discovery_control(tests["p_value"])
        order = order[tests["n_shared"][order] > 0]
        rows = {name: column[order] for name, column in tests.items()}
        parts.append({"component": np.full(len(order), i + 1), **rows})
    return _stack(parts)


def _test(match: Match, features: Indices, negative: Indices) -> Tests:
    """The hypergeometric test of one component against each set that has an analysed gene."""
    from scipy.stats import hypergeom

    chosen = np.array(list(dict.fromkeys(match.gene_of[features])), np.intp)
    tested = np.flatnonzero(sizes := np.diff(match.sets.indptr))
    shared = match.sets[:, chosen][tested].sorted_indices()
    n_shared, sizes, n_genes = np.diff(shared.indptr), sizes[tested], len(match.genes)
    p_value, names = np.ones(len(tested)), np.full(len(tested), "", dtype=object)
    some = np.flatnonzero(n_shared)
    p_value[some] = hypergeom.sf(n_shared[some] - 1, n_genes, sizes[some], len(chosen))
    members = match.genes[chosen][shared.indices].tolist()
    names[some] = [" ".join(members[shared.indptr[i] : shared.indptr[i + 1]]) for i in some]
    return {
        "gene_set": match.collection.sets[tested],
        "p_value": p_value,
        "q_value": p_value,
        "fold_enrichment": n_shared / sizes * n_genes / max(len(chosen), 1),
        "n_shared": n_shared.astype(np.int64),
        "n_negative": np.diff(match.sets[:, np.unique(match.gene_of[negative])].indptr)[
            tested
        ].astype(np.int64),
        "n_set": sizes.astype(np.int64),
        "n_component": np.full(len(tested), len(chosen)),
        "n_universe": np.full(len(tested), n_genes),
        "collection": as_text([match.collection.name]).repeat(len(tested)),
        "genes": names,
        "leading_share": np.diff(shared[:, :_LEADING].indptr) / np.clip(len(chosen), 1, _LEADING),
    }


def _stack(parts: Sequence[Tests]) -> Tests:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _match(features: Axis, collection: Collection) -> Match:
    from scipy.sparse import csr_array

    # Symbols come first, and so win a tie, since they make one gene of several probes.
    ours, symbols = names_of(features), symbol_key(features)
    ours = {symbols: features.annotations[symbols]} | ours if symbols else ours
    pairing = pair(ours, {None: collection.genes}, "the result", collection.name)
    pairing.tell("the result", collection.name)
    key = pairing.ours

    # A feature without a symbol is still one of the analysed ones.
    labels = [
        "///".join(sorted(symbols_in(cell))) or name
        for cell, name in zip(ours[key], features.names, strict=True)
    ]
    genes, gene_of = np.unique(as_text(labels), return_inverse=True)
    pairs = {(i, j) for j, each in zip(gene_of, pairing.partners, strict=True) for i in each}
    rows, found = np.array(list(pairs), np.intp).reshape(-1, 2).T
    links = csr_array(
        (np.ones(len(rows), bool), (rows, found)), (len(collection.genes), len(genes))
    )
    sets = csr_array(
        (np.ones(len(collection.members), bool), collection.members, collection.starts),
        (len(collection.sets), len(collection.genes)),
    )
    n_matched, mismatch = len(np.unique(found)), ""
    if n_matched < FEW * min(len(genes), len(collection.genes)):
        some = listing(np.delete(genes, found)[:: max(1, len(genes) // 4)][:4])
        theirs = listing(np.delete(collection.genes, rows)[:4])
        mismatch = (
            f"{collection.name} names {'only ' if n_matched else ''}{n_matched:,} of the "
            f"{len(genes):,} analysed features. Those have names such as {some}, and its genes "
            f"have {theirs}. Use gene sets with the same organism and kind of name, or merge "
            "probes to genes with --platform."
        )
    return Match(collection, key, genes, gene_of, sets @ links, n_matched, mismatch)
