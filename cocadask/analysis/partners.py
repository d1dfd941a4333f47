"""Which component of one result is which of another.

Where a program ends is arbitrary, so two are compared by the memberships of the genes that either
has. Those are squared, since programs that merely correlate give each other's genes some too.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from cocadask.analysis.result import Result
from cocadask.data import Array, Axis, Floats, Mask, as_text
from cocadask.errors import InputError, listing
from cocadask.prepare.matching import names_of, pair
from cocadask.store.dataset import Reader

# The least similarity of partners: by memberships, by loadings, and if they share no gene.
_BY_MEMBERSHIP, _BY_LOADINGS, _WITHOUT_SHARED = 0.5, 0.3, 0.9
_LEAST_GENES = 3  # Of a component's own, among those that both results analysed.


class _Profiles(NamedTuple):
    """Components x features."""

    loadings: Array
    membership: Array | None


@dataclass(frozen=True)
class Compared:
    """What is needed of a result, held in memory so that its store may be replaced."""

    features: Axis
    is_named: bool
    fits: dict[str | None, _Profiles]  # By group.

    @classmethod
    def of(cls, fitted: Reader) -> Self:
        result = Result(fitted)
        fits = {
            fit.group: _Profiles(
                fit["loadings"].astype(np.float32),
                np.nan_to_num(fit["membership"]).astype(np.float32)
                if "membership" in fit
                else None,
            )
            for fit in result.fits
        }
        return cls(result.features, bool(fitted.provenance["named"]), fits)


class _Row(NamedTuple):
    component: int  # From 1, and 0 for none.
    match: int
    similarity: float = np.nan
    n_shared: int = 0


def match(first: Compared, second: Compared) -> dict[str, Array]:
    """The columns of the table. A group is compared with its namesake, or with a single fit."""
    ours, theirs = _shared_genes(first, second)
    groups = list(dict.fromkeys([*first.fits, *second.fits]))
    groups = [group for group in groups if group is not None or len(groups) == 1]
    rows, labels = [], []
    for group in groups:
        a, b = (side.fits.get(group) or side.fits.get(None) for side in (first, second))
        found = list(_pair(a, b, ours, theirs))
        rows += found
        labels += [group] * len(found)
    columns = {name: np.array([getattr(row, name) for row in rows]) for name in _Row._fields}
    return columns if groups == [None] else {"group": as_text(labels), **columns}


def _shared_genes(first: Compared, second: Compared) -> tuple[list[list[int]], list[list[int]]]:
    """The features of each gene that both analysed, in the one and in the other."""
    if first.is_named != second.is_named:
        raise InputError(
            "Only one of the results has names for its features, so they cannot be matched. Fit "
            "both on data with names."
        )
    we, they = "the first result", "the second result"
    pairing = pair(names_of(first.features), names_of(second.features), we, they)
    if not pairing.found.any():
        raise InputError(
            f"The results share no feature: the first has {listing(first.features.names, 3)}, and "
            f"the second {listing(second.features.names, 3)}. Fit both on the same kind of name, "
            "such as on genes that --platform merges from probes."
        )
    pairing.tell(we, they, warns_of_case=True)
    genes = defaultdict(list)
    for feature in np.flatnonzero(pairing.found).tolist():
        genes[pairing.partners[feature]].append(feature)
    return list(genes.values()), list(map(list, genes))


def _pair(
    a: _Profiles | None, b: _Profiles | None, ours: list[list[int]], theirs: list[list[int]]
) -> Iterator[_Row]:
    """The most similar pair is taken first, so that no good pair is given up for two poor ones."""
    n_ours, n_theirs = (0 if side is None else len(side.loadings) for side in (a, b))
    partners: dict[int, _Row] = {}
    free = set(range(n_theirs))
    if a and b:
        similarity, n_shared, is_fit = _compare(a, b, ours, theirs)
        candidates = np.argwhere(is_fit)[np.argsort(-similarity[is_fit], kind="stable")]
        for i, j in candidates.tolist():
            if i not in partners and j in free:
                partners[i] = _Row(i + 1, j + 1, similarity[i, j], n_shared[i, j])
                free.remove(j)
    yield from (partners.get(i, _Row(i + 1, 0)) for i in range(n_ours))
    yield from (_Row(0, j + 1) for j in sorted(free))


def _compare(
    a: _Profiles, b: _Profiles, ours: list[list[int]], theirs: list[list[int]]
) -> tuple[Floats, Array, Mask]:
    """For each pair: the cosine over the genes of either, those of both, and if they may pair."""
    x, y = _by_gene(a.loadings, ours), _by_gene(b.loadings, theirs)
    in_x, in_y, least = (x != 0).astype(float), (y != 0).astype(float), _BY_LOADINGS
    if a.membership is not None and b.membership is not None:
        x, y, least = _by_gene(a.membership, ours), _by_gene(b.membership, theirs), _BY_MEMBERSHIP
        x, y = x * np.abs(x), y * np.abs(y)

    def over_either(u: Floats, v: Floats) -> Floats:
        return np.asarray((u * in_x) @ v.T + (u * (1 - in_x)) @ (v * in_y).T)

    scale = np.sqrt(over_either(x**2, np.ones_like(y)) * over_either(np.ones_like(x), y**2))
    similarity = (over_either(x, y) / np.where(scale > 0, scale, 1)).clip(-1, 1)
    if least == _BY_LOADINGS:  # A component's sign is arbitrary.
        similarity = np.abs(similarity)
    n_shared = (in_x @ in_y.T).astype(np.int64)
    is_seen = np.outer(_is_seen(a, in_x), _is_seen(b, in_y))
    is_alike = similarity >= np.where(n_shared > 0, least, _WITHOUT_SHARED)
    return similarity.round(6), n_shared, is_seen & is_alike


def _is_seen(profiles: _Profiles, is_member: Floats) -> Mask:
    sizes = np.count_nonzero(profiles.loadings, axis=1)
    return np.asarray(is_member.sum(axis=1) >= np.minimum(_LEAST_GENES, (sizes + 1) // 2))


def _by_gene(values: Array, genes: Sequence[Sequence[int]]) -> Floats:
    counts = np.array([len(features) for features in genes])
    ordered = values[:, [feature for features in genes for feature in features]]
    sums = np.add.reduceat(ordered, np.cumsum(counts) - counts, axis=1, dtype=np.float64)
    return np.asarray(sums / counts)
