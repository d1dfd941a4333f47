"""What the page says about each component."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cocadask.analysis.result import Fit
from cocadask.data import Array, Indices
from cocadask.report.enrichment import FALSE_DISCOVERY_RATE, Match, enrichment

_FIGURES = (
    *("variance", "adjusted_variance", "variance_ratio"),
    *("converged", "reproducibility", "p_value", "strength", "is_noise"),
)
_MOST_SETS = 5
_FAIR_SHARE = 0.25  # Of the leading genes, for a set to name a component.


@dataclass(frozen=True)
class Feature:
    name: str
    label: str  # Such as the gene symbol of a probe, or empty.
    gene: str  # Its symbol, or else its name.
    loading: float
    frequency: float | None
    membership: float | None


@dataclass(frozen=True)
class Component:
    number: int
    n_features: int
    n_rising: int
    n_falling: int
    rising: list[Feature]  # The leading ones,
    falling: list[Feature]  # and of those that move the other way.
    figures: dict[str, float]  # By their names in the store.


def components(fit: Fit, labels: Array | None, count: int, most_features: int) -> list[Component]:
    """The first `count` components. `labels` has a text for every feature."""
    found = []
    for i, vector in enumerate(fit["loadings"][:count]):
        sides = fit.ranking(i)
        rising, falling = (_features(fit, i, side[:most_features], labels) for side in sides)
        figures = {name: fit[name][i].item() for name in _FIGURES if name in fit}
        sizes = int(np.count_nonzero(vector)), len(sides.rising), len(sides.falling)
        found.append(Component(i + 1, *sizes, rising, falling, figures))
    return found


def best_sets(fit: Fit, matches: Sequence[Match]) -> list[list[dict[str, Any]]]:
    """For each component, the first rows of its enrichment that are beyond chance, and its name."""
    if not matches:
        return [[] for _ in fit.numbers]
    tests = enrichment(fit, matches)
    is_clear = (tests["q_value"] <= FALSE_DISCOVERY_RATE) & (tests["n_shared"] > 1)
    tests["is_name"] = tests["leading_share"] >= _FAIR_SHARE
    found = []
    for number in fit.numbers:
        rows = np.flatnonzero(is_clear & (tests["component"] == number))
        rows = np.union1d(rows[:_MOST_SETS], rows[tests["is_name"][rows]][:1])
        found.append([{name: column[row] for name, column in tests.items()} for row in rows])
    return found


def overlaps(fit: Fit, other: Fit) -> list[tuple[int, int]]:
    """For each component of `other`, the one of `fit` that shares most features, and how many."""
    shared = (other["loadings"] != 0).astype(float) @ (fit["loadings"] != 0).T
    return [(int(row.argmax()) + 1, int(row.max())) for row in shared]


def _features(fit: Fit, i: int, positions: Indices, labels: Array | None) -> list[Feature]:
    names, genes = fit.result.features.names, fit.result.genes
    loadings, frequency, membership = (
        fit[name][i] if name in fit else [None] * len(names)
        for name in ("loadings", "selection_frequency", "membership")
    )
    return [
        Feature(
            names[j],
            "" if labels is None or labels[j] == names[j] else labels[j],
            genes[j],
            loadings[j],
            frequency[j],
            membership[j],
        )
        for j in positions
    ]
