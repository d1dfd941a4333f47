"""What the page says about each component."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cocadask.data import Array
from cocadask.report.association import Association
from cocadask.report.result import Fit

_FIGURES = (
    *("variance", "adjusted_variance", "variance_ratio"),
    *("converged", "reproducibility", "p_value", "strength", "is_noise"),
)


@dataclass(frozen=True)
class Feature:
    name: str
    label: str  # Such as the gene symbol of a probe, or empty.
    loading: float
    frequency: float | None
    membership: float | None


@dataclass(frozen=True)
class Component:
    number: int
    n_features: int
    n_negative: int
    features: list[Feature]  # The leading ones.
    figures: dict[str, float]  # By their names in the store.
    follows: Association | None  # The annotation that it follows most, beyond chance.


def components(
    fit: Fit, links: Sequence[Association], labels: Array | None, count: int, most_features: int
) -> list[Component]:
    """The first `count` components. `labels` has a text for every feature."""
    names, found = fit.result.features.names, []
    for i, vector in enumerate(fit["loadings"][:count]):
        order = fit.leading(i)
        frequency = fit["selection_frequency"][i] if "selection_frequency" in fit else None
        features = [
            Feature(
                names[j],
                "" if labels is None or labels[j] == names[j] else labels[j],
                vector[j],
                None if frequency is None else frequency[j],
                fit["membership"][i, j] if "membership" in fit else None,
            )
            for j in order[:most_features]
        ]
        figures = {name: fit[name][i].item() for name in _FIGURES if name in fit}
        clear = [link for link in links if link.is_clear[i]]
        follows = clear[np.argmax([link.share[i] for link in clear])] if clear else None
        negative = int((vector < 0).sum())
        found.append(Component(i + 1, len(order), negative, features, figures, follows))
    return found


def overlaps(fit: Fit, other: Fit) -> list[tuple[int, int]]:
    """For each component of `other`, the one of `fit` that shares most features, and how many."""
    shared = (other["loadings"] != 0).astype(float) @ (fit["loadings"] != 0).T
    return [(int(row.argmax()) + 1, int(row.max())) for row in shared]
