"""The contents of the page, capped so that it stays small and quick whatever the result."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cocadask.analysis.association import Association
from cocadask.analysis.cautions import Caution, of_components
from cocadask.analysis.heatmap import MOST_GROUPS
from cocadask.analysis.result import Fit, Result
from cocadask.data import Array, Floats
from cocadask.names import label_key
from cocadask.report.enrichment import Match
from cocadask.report.page import figures, heatmaps, plots, record, studies
from cocadask.report.page.cautions import after_components, before_components, flags
from cocadask.report.page.components import Component, best_sets, components, overlaps
from cocadask.report.page.highest import Highest, highest
from cocadask.store.schema import FACTORS

MOST_ROWS = 600  # Of the table of all components.
MOST_FEATURES = 100  # Of one component in each direction; fewer if all would pass MOST_LISTED.
MOST_LISTED = 4000
MOST_ANNOTATIONS = 20
MOST_NAMES = 100  # Of dropped features, and of skipped groups.
_LEADING = 20  # Enough for a line of distinct symbols.


@dataclass(frozen=True)
class Line:
    """What the first screen says of a component."""

    component: Component
    gene_sets: list[dict[str, Any]]
    highest: Highest
    flags: list[str]

    @property
    def name(self) -> dict[str, Any] | None:
        """The best set that has a fair share of the leading genes."""
        return next((test for test in self.gene_sets if test["is_name"]), None)


@dataclass(frozen=True)
class Detail:
    """One fit in full."""

    fit: Fit
    lines: list[Line]
    components: list[Component]
    compared: list[tuple[Component, tuple[int, int]]]  # Pearson's, each with its overlap.
    links: Sequence[Association]
    by_samples: heatmaps.BySamples | None
    by_categories: heatmaps.ByCategories | None
    by_studies: studies.ByStudies | None
    scores: plots.ScorePlots
    curves: list[plots.Curve]
    null: Floats | None
    null_image: str | None


def sections(result: Result, matches: Sequence[Match]) -> dict[str, Any]:
    """The variables of the page's template."""
    most = result.presentation.most_shown  # Groups in full hold at most twice that.
    fits, count = result.fits, min(len(result["component"]), most)
    cautions = [of_components(fit) for fit in fits]
    common = {
        "n_shown": count,
        "noun": result.noun,
        "matches": matches,
        "first_cautions": before_components(result, matches),
        "cautions": after_components(result, cautions),
        "preparation": record.preparation(result),
        "omissions": list(record.omissions(result)),
        "most_names": MOST_NAMES,
    }
    if result.store.kind == "tune":
        return common | {"curves": plots.curves(fits[0], count)}

    key = label_key(result.features)
    labels = None if key is None else result.features.annotations[key]
    order = np.argsort([-len(fit.members) for fit in fits], kind="stable")[: MOST_ROWS // count]
    lines = {i: _lines(fits[i], cautions[i], matches, count) for i in order}
    in_full = order[: min(MOST_GROUPS, 2 * most // count)]
    n_listed = min(MOST_FEATURES, MOST_LISTED // (len(in_full) * count))
    return common | {
        "label_key": key,
        "figures": [f for f in result.presentation.in_overview if f.variable in result],
        "most_annotations": MOST_ANNOTATIONS,
        "shades": heatmaps.SHADES,
        "factors": FACTORS,
        "darkest": studies.DARKEST,
        "overview": [(fits[i], lines[i]) for i in order],
        "details": [_detail(fits[i], lines[i], labels, n_listed) for i in in_full],
        "quantiles": plots.quantile_plots(result, labels),
    }


def _lines(
    fit: Fit, cautions: Sequence[Caution], matches: Sequence[Match], count: int
) -> list[Line]:
    found, sets = components(fit, None, count, _LEADING), best_sets(fit, matches)
    return list(map(Line, found, sets, highest(fit, count), flags(fit, cautions)))


def _detail(fit: Fit, lines: list[Line], labels: Array | None, n_listed: int) -> Detail:
    compared, count, links = [], len(lines), fit.associations
    if other := fit.comparison:
        theirs = components(other, None, count, _LEADING)
        compared = list(zip(theirs, overlaps(fit, other), strict=False))
    null = fit["null_variance"][:count] if "null_variance" in fit else None
    return Detail(
        fit,
        lines,
        components(fit, labels, count, n_listed),
        compared,
        links,
        heatmaps.by_samples(fit, links, count),
        heatmaps.by_categories(fit, links, count),
        studies.by_studies(fit, count),
        plots.score_plots(fit, links),
        plots.curves(fit, count) if "candidate_sparsity" in fit else [],
        null,
        None if null is None else figures.null_plot(null, fit["variance"][:count]),
    )
