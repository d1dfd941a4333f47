"""Which features of the input make each gene."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from cocadask.data import Array, Axis, Indices, as_text
from cocadask.errors import InputError, counted, listing, warn
from cocadask.options.declare import named

Platform = Mapping[str, tuple[str, ...]]

# With a larger share of unlisted features, the warning suggests the wrong platform. It is no error,
# since a table may be meant to pick some probes.
_MOST_UNKNOWN = 0.1


@dataclass(frozen=True)
class Genes:
    names: Array  # In rising order.
    counts: Indices  # How many probes each has.
    probes: Indices  # Their columns in the input, gene after gene.

    @classmethod
    def of(cls, genes: Array, probes: Indices) -> Self:
        """From pairs of a gene's name and a probe. A gene's probes keep their order."""
        names, codes, counts = np.unique(genes, return_inverse=True, return_counts=True)
        return cls(names, counts, probes[np.argsort(codes, kind="stable")])

    @property
    def owners(self) -> Indices:
        """The gene of each entry of `probes`."""
        return np.repeat(np.arange(len(self.names)), self.counts)

    @property
    def n_probes(self) -> int:
        return len(np.unique(self.probes))

    @property
    def starts(self) -> Indices:
        return np.cumsum(self.counts) - self.counts

    def axis(self) -> Axis:
        return Axis(self.names, {"n_probes": self.counts})

    def keeping_best(self, *merits: Array) -> "Genes":
        """Only each gene's probe of highest merit. Later merits, and then order, settle ties."""
        order = np.lexsort([*(-merit for merit in reversed(merits)), self.owners])
        return Genes(self.names, np.ones_like(self.counts), self.probes[order[self.starts]])


def match_genes(features: Array, platform: Platform, multi_gene: str) -> Genes:
    """The genes of the input's probes, by the rule for probes that name several."""
    pairs = [
        (gene, position)
        for position, probe in enumerate(features)
        for gene in _counted_for(platform.get(probe, ()), multi_gene)
    ]
    if pairs:
        genes, positions = zip(*pairs, strict=True)
        return Genes.of(as_text(genes), np.array(positions))
    if any(platform.get(probe) for probe in features):
        raise InputError(
            "Every probe of the input that names a gene names several. "
            f"Set {named('multi_gene')} to 'first' or 'all'."
        )
    raise InputError(
        f"{named('platform')} gives no gene for any feature: the input has "
        f"{listing(features, 3)}, and the platform {listing(platform, 3)}. Give the platform of "
        "these arrays, or leave it out if the features are genes already."
    )


def count_left_out(features: Array, platform: Platform, multi_gene: str) -> dict[str, int]:
    """The probes that count for no gene, by reason. Unknown ones suggest the wrong platform."""
    if unknown := [probe for probe in features if probe not in platform]:
        is_doubtful = len(unknown) > _MOST_UNKNOWN * len(features)
        warn(
            f"The platform does not list {counted(len(unknown), 'feature')} of {len(features):,}, "
            f"left out: {listing(unknown)}."
            + " So many suggest that it is the platform of other arrays. Check it."
            * is_doubtful
        )
    sizes = [len(platform[probe]) for probe in features if probe in platform]
    return {
        "not_on_platform": len(unknown),
        "no_gene": sizes.count(0),
        "several_genes": sum(size > 1 for size in sizes) if multi_gene == "drop" else 0,
    }


def _counted_for(genes: tuple[str, ...], multi_gene: str) -> tuple[str, ...]:
    if len(genes) <= 1 or multi_gene == "all":
        return genes
    return genes[:1] if multi_gene == "first" else ()
