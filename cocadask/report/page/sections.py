"""The contents of the page, capped so that it stays small and quick whatever the result."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cocadask.data import Array, Floats
from cocadask.report.association import Association, associations
from cocadask.report.names import label_key
from cocadask.report.page import figures, plots, record
from cocadask.report.page.cautions import cautions
from cocadask.report.page.components import Component, components, overlaps
from cocadask.report.result import Fit, Result

MOST_COMPONENTS, MOST_PROGRAMS = 20, 30  # Of one fit.
MOST_GROUPS = 8  # In full; fewer if they would hold more than twice MOST_COMPONENTS.
MOST_ROWS = 600  # Of the table of all components.
MOST_FEATURES = 100  # Of one component.
MOST_ANNOTATIONS = 20
MOST_NAMES = 100  # Of dropped features, and of skipped groups.
_LEADING = 4


@dataclass(frozen=True)
class Detail:
    """One fit in full."""

    fit: Fit
    components: list[Component]
    compared: list[tuple[Component, tuple[int, int]]]  # Pearson's, each with its overlap.
    links: Sequence[Association]
    scores: plots.ScorePlots
    curves: list[plots.Curve]
    null: Floats | None
    null_image: str | None


def sections(result: Result) -> dict[str, Any]:
    """The variables of the page's template."""
    most = MOST_PROGRAMS if result.has_programs else MOST_COMPONENTS
    fits, count = result.fits, min(len(result["component"]), most)
    links = [associations(fit) if "scores" in fit else [] for fit in fits]
    common = {
        "n_shown": count,
        "noun": "program" if result.has_programs else "component",
        "cautions": cautions(fits, links),
        "preparation": record.preparation(result),
        "omissions": list(record.omissions(result)),
        "most_names": MOST_NAMES,
    }
    if result.store.kind == "tune":
        return common | {"curves": plots.curves(fits[0], count)}

    key, leading = label_key(result.features), _LEADING * (1 + result.has_programs)
    labels = None if key is None else result.features.annotations[key]
    order = np.argsort([-len(fit.members) for fit in fits], kind="stable")
    listed = [(fits[i], links[i]) for i in order[: MOST_ROWS // count]]
    in_full = listed[: min(MOST_GROUPS, 2 * most // count)]
    return common | {
        "label_key": key,
        "most_annotations": MOST_ANNOTATIONS,
        "overview": [(f, components(f, found, labels, count, leading)) for f, found in listed],
        "details": [_detail(fit, found, labels, count) for fit, found in in_full],
        "quantiles": plots.quantile_plots(result, labels),
    }


def _detail(fit: Fit, links: Sequence[Association], labels: Array | None, count: int) -> Detail:
    compared = []
    if other := fit.comparison:
        theirs = components(other, [], labels, count, _LEADING)
        compared = list(zip(theirs, overlaps(fit, other), strict=False))
    null = fit["null_variance"][:count] if "null_variance" in fit else None
    return Detail(
        fit,
        components(fit, links, labels, count, MOST_FEATURES),
        compared,
        links,
        plots.score_plots(fit, links),
        plots.curves(fit, count) if "candidate_sparsity" in fit else [],
        null,
        None if null is None else figures.null_plot(null, fit["variance"][:count]),
    )
