"""In which samples each component is high."""

from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from cocadask.analysis.association import Association
from cocadask.analysis.result import Fit
from cocadask.report.categories import LEAST_PEAK, categories, standard_scores

# Among thousands of samples a difference can be beyond chance, and yet too small to tell of.
_LEAST_SHARE = 0.1
# Further categories or samples are named if they come this close to the highest.
_CLOSE, _MOST_NAMED = 0.75, 3
# Samples stand apart if they are few, and so many standard deviations above the mean and the rest.
_OUTSTANDING, _APART, _MOST_OUTSTANDING = 2.0, 1.0, 20


@dataclass(frozen=True)
class Highest:
    annotation: str | None  # None if the names are those of samples.
    names: list[str]
    n_more: int = 0  # That are about as high.
    share: float = 0  # Of the score's variance, which the annotation accounts for.


def highest(fit: Fit, count: int) -> list[Highest]:
    """The categories of the annotation that a score follows most; else a trend; else samples."""
    scores, categories_of = standard_scores(fit), cache(partial(categories, fit))

    def by_annotation(link: Association, i: int) -> Highest | None:
        if link.n_levels:
            found = categories_of(link.annotation)
            means = found.means[:, i]
            order = np.argsort(-means, kind="stable")
            names = list(found.names[order[: max(1, sum(means >= _CLOSE * means.max()))]])
            if _MOST_NAMED < len(names) == len(order) - 1:
                names = [f"all but {found.names[order[-1]]}"]
            is_large = means.max() >= LEAST_PEAK
        else:
            values = fit.result.samples.annotations[link.annotation][fit.members]
            score = scores[is_known := ~np.isnan(values), i]
            ranks = np.unique(values[is_known], return_inverse=True)[1]
            rises = ranks @ (score - score.mean()) > 0
            names, is_large = ["high values" if rises else "low values"], False
        if not is_large and link.share[i] < _LEAST_SHARE:
            return None
        return Highest(
            link.annotation, names[:_MOST_NAMED], len(names[_MOST_NAMED:]), link.share[i]
        )

    def of_component(i: int) -> Highest:
        for link in sorted(fit.associations, key=lambda link: (not link.n_levels, -link.share[i])):
            if link.is_clear[i] and (found := by_annotation(link, i)):
                return found
        order = np.argsort(-scores[:, i], kind="stable")
        high = scores[order[: _MOST_OUTSTANDING + 1], i]
        if not (
            gaps := np.flatnonzero((high[:-1] >= _OUTSTANDING) & (-np.diff(high) >= _APART))
        ).size:
            return Highest(None, [])
        names = fit.result.samples.names[fit.members[order[: gaps[-1] + 1]]]
        return Highest(None, list(names[:2]), len(names[2:]))

    return [of_component(i) for i in range(min(count, fit.n_components))]
