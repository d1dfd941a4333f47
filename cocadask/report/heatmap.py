"""Leading features by samples, laid out for the page and for `cocadask.plot.heatmap` alike."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cocadask.analysis.heatmap import MOST_FALLING, MOST_RISING
from cocadask.analysis.result import Fit
from cocadask.data import Floats, Indices
from cocadask.report.categories import categories, diagonal_order, standard_scores
from cocadask.stages.excerpt import STEPS, among_themselves

LIMIT = 2.5  # The normal score of the strongest colour.
COLOUR_MAP = "RdBu_r"
# A category with a smaller share of the columns has no room for its name.
_LEAST_SHARE = 1 / 70
_LEAST_ROWS = 4


@dataclass(frozen=True)
class Block:
    """The rows of one component."""

    number: int
    features: Indices
    n_rising: int  # The others fall.
    values: Floats  # Normal scores.


@dataclass(frozen=True)
class Heatmap:
    samples: Indices  # From left to right.
    spans: list[tuple[str, int]]  # Each category, and its number of columns.
    blocks: list[Block]


def has_heatmap(fit: Fit) -> bool:
    return "heatmap" in fit and bool((fit.result["heatmap_column"][fit.members] >= 0).any())


def heatmap(fit: Fit, components: Sequence[int], by: str | None, most_rows: int) -> Heatmap:
    """Samples are sorted by the categories of `by`, and components by the one where they peak."""
    rows, columns = fit.result["heatmap_row"], fit.result["heatmap_column"]
    shown = np.flatnonzero(columns[fit.members] >= 0)
    shown = shown[_alike_together(standard_scores(fit)[shown][:, components])]
    spans: list[tuple[str, int]] = []
    if by is not None:
        found = categories(fit, by)
        order, sequence = diagonal_order(found.means[:, components])
        components = [components[i] for i in sequence]
        parts = {found.names[i]: shown[found.of_sample[shown] == i] for i in order}
        parts = {name: p for name, p in parts.items() if len(p) >= _LEAST_SHARE * len(shown)}
        spans = [(name, len(part)) for name, part in parts.items()]
        named = np.concatenate([shown[:0], *parts.values()])
        if len(rest := shown[~np.isin(shown, named)]):
            spans.append(("(others)", len(rest)))
        shown = np.concatenate([named, rest])

    samples, blocks = fit.members[shown], []
    each = max(most_rows // len(components), _LEAST_ROWS)
    for i in components:
        rising, falling = (side[rows[side] >= 0] for side in fit.ranking(i))
        falling = falling[: min(each // 3, MOST_FALLING)]
        rising = rising[: min(each - len(falling), MOST_RISING)]
        if len(features := np.concatenate([rising, falling])):
            values = fit.result["heatmap"][np.ix_(rows[features], columns[samples])] / STEPS
            # A group's components are about the differences within it.
            values = values if fit.group is None else among_themselves(values)
            blocks.append(Block(i + 1, features, len(rising), values))
    return Heatmap(samples, spans, blocks)


def _alike_together(scores: Floats) -> Indices:
    """An order of the samples, from Ward's clustering."""
    from scipy.cluster.hierarchy import leaves_list, ward
    from scipy.spatial.distance import pdist

    if min(scores.shape) < 2:
        return np.argsort(-scores[:, 0], kind="stable")
    return np.asarray(leaves_list(ward(pdist(scores))), np.intp)
