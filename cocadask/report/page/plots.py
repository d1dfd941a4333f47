"""What each plot of the page shows: which samples, components and features."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cocadask.analysis.association import Association
from cocadask.analysis.result import Fit, Result
from cocadask.data import Array, label_texts
from cocadask.report.categories import most_telling
from cocadask.report.page import figures
from cocadask.report.page.figures import COLOURS, GREY, SHAPES, VERMILION, Layer

_N_QQ_PLOTS = 16


@dataclass(frozen=True)
class ScorePlots:
    coloured_by: str | None
    legend: list[Layer]
    panels: list[tuple[str, str]]  # Caption and image.


@dataclass(frozen=True)
class QuantilePlots:
    group: str | None
    n_samples: int
    panels: list[tuple[str, str]]  # Feature and image.


@dataclass(frozen=True)
class Curve:
    number: int
    recommended: int
    most_tried: int
    is_rising: bool
    image: str


def score_plots(fit: Fit, links: Sequence[Association]) -> ScorePlots:
    """The paper's Figures 5 and 6. Without groups, later components are shown too."""
    n_samples = len(fit.scored)
    n_shown = min(fit.n_components, 6 if fit.group is None else 2)
    key = None
    if fit.group is not None:
        layers = [Layer(fit.group, np.searchsorted(fit.scored, fit.members), VERMILION)]
    elif key := most_telling(links, n_shown):
        layers = largest_categories(fit.result.samples.annotations[key])
    else:
        layers = [Layer("samples", np.arange(n_samples), COLOURS[0])]
    rest = np.setdiff1d(np.arange(n_samples), np.concatenate([layer.samples for layer in layers]))
    others = [Layer("other samples", rest, GREY)] if len(rest) else []

    # An odd component out is paired with the one before it.
    firsts = [min(first, max(n_shown - 2, 0)) for first in range(0, n_shown, 2)]
    panels = [
        _score_panel(each, first, others + layers)
        for first in firsts
        for each in (fit, fit.comparison)
        if each
    ]
    return ScorePlots(key, layers + others, panels)


def quantile_plots(result: Result, labels: Array | None) -> QuantilePlots:
    """The paper's Figure 4. A mixture of groups is never normal, so one study or group is used."""
    group = None
    if "example_values" in result:
        kind = "study" if "study" in result else "group"
        group = result[kind][[result[f"{kind}_size"].argmax()]]
        names = result["example_feature"]
        values = result["example_values"][:, result[f"fitted_{kind}"] == group]
    else:
        names = result["selected_feature"]
        chosen = np.sort(np.random.default_rng(0).permutation(len(names))[:_N_QQ_PLOTS])
        stored = result.store.arrays["distribution"]
        names, values = names[chosen], np.asarray(stored[chosen, :])
    captions = [_labelled(name, result.features.names, labels) for name in names]
    panels = list(zip(captions, map(figures.qq_plot, values), strict=True))
    return QuantilePlots(None if group is None else group[0], values.shape[1], panels)


def curves(fit: Fit, n_components: int) -> list[Curve]:
    found = []
    for i, tried in enumerate(fit["candidate_sparsity"][:n_components]):
        chosen, was_tried = int(fit["recommended_sparsity"][i]), tried > 0
        mean, error = fit["held_out_variance"][i], fit["held_out_error"][i]
        image = figures.curve(tried[was_tried], mean[was_tried], error[was_tried], chosen)
        found.append(Curve(i + 1, chosen, int(tried.max()), bool(fit["still_rising"][i]), image))
    return found


def _labelled(name: str, names: Array, labels: Array | None) -> str:
    """A name that repeats gets its label only if all its features agree on one."""
    found = set() if labels is None else set(labels[names == name])
    return f"{name} ({found.pop()})" if len(found) == 1 and found.isdisjoint({"", name}) else name


def largest_categories(values: Array) -> list[Layer]:
    """The largest categories, as many as there are colours."""
    labels = label_texts(values)
    largest = Counter(labels[labels != ""]).most_common(len(COLOURS))
    return [
        Layer(label, np.flatnonzero([text == label for text in labels]), colour, shape)
        for (label, _), colour, shape in zip(largest, COLOURS, SHAPES, strict=False)
    ]


def _score_panel(fit: Fit, first: int, layers: Sequence[Layer]) -> tuple[str, str]:
    scores, shares = fit["scores"][fit.scored], fit["variance_ratio"]
    noun = fit.result.noun
    titles = [f"{noun.capitalize()} {i} ({share:.2%})" for i, share in enumerate(shares, 1)]
    if len(titles) == 1:
        order, labels = np.arange(1, len(scores) + 1), ("Sample, in input order", titles[0])
        return f"{fit.estimator}, {noun} 1", figures.scatter(order, scores[:, 0], labels, layers)
    x, y = scores[:, first : first + 2].T
    image = figures.scatter(x, y, (titles[first], titles[first + 1]), layers)
    return f"{fit.estimator}, {noun}s {first + 1} and {first + 2}", image
