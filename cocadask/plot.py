"""Plots of a result. Each draws on `ax`, or else on a new figure, and returns the Axes."""

from __future__ import annotations

from collections.abc import Sequence
from difflib import get_close_matches
from typing import TYPE_CHECKING

import numpy as np

from cocadask.analysis.association import associate
from cocadask.analysis.result import Fit, open_result
from cocadask.data import Array
from cocadask.errors import InputError, listing
from cocadask.names import shortened
from cocadask.report import heatmap as layout
from cocadask.report.categories import most_telling
from cocadask.report.page.figures import BLUE, COLOURS, GREY, VERMILION
from cocadask.report.page.plots import largest_categories
from cocadask.store.location import Location

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes

__all__ = ["heatmap", "loadings", "scores"]

_MOST_ROWS, _FIRST_COMPONENTS = 60, 15  # Of a heatmap.
_MOST_CODES = 12  # So few numbers stand for categories.


def scores(
    result: xr.Dataset | Location,
    components: int | Sequence[int] | None = None,
    *,
    color: str | None = None,
    group: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot each sample's score on one program or component against its score on another.

    Parameters
    ----------
    result : xarray.Dataset or path
        What `fit`, `programs` or `project` returned or stored.
    components : int or pair of int, optional
        Their numbers, from 1. The default is the first two. A single one is plotted against the
        order of the samples.
    color : str, optional
        The sample annotation to colour by. The default is the one whose categories these scores
        follow most. The seven largest categories get a colour, and a measurement gets a scale.
    group : str, optional
        Which group's fit to show, if the result was fitted with `group_by`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import numpy as np, cocadask
    >>> result = cocadask.fit(np.random.default_rng(0).normal(size=(50, 10)), 3, 3)
    >>> ax = cocadask.plot.scores(result, (1, 3))
    >>> ax.get_xlabel(), ax.get_ylabel()
    ('Component 1', 'Component 3')
    """
    fit = open_result(result, ("fit", "project")).fit_of(group)
    chosen = _chosen(fit, components, 2)
    if len(chosen) > 2:
        raise InputError("A plot has two axes. Give one or two `components`.")
    values = fit["scores"][fit.scored][:, chosen]
    annotations = fit.result.samples.take(fit.scored).annotations
    if color is None:
        links = (associate(key, column, values) for key, column in annotations.items())
        color = most_telling([link for link in links if link], len(chosen))
    column = None if color is None else _annotation(fit, color)[fit.scored]

    ax = ax or _new_axes(6.4, 4.4)
    x, y = values.T if len(chosen) == 2 else (np.arange(1, len(values) + 1), values[:, 0])
    size = float(np.clip(300 / np.sqrt(len(x)), 3, 30))
    if column is None:
        ax.scatter(x, y, size, BLUE, linewidths=0)
    elif column.dtype.kind in "iuf" and len(np.unique(column[column == column])) > len(COLOURS):
        ax.scatter(x[column != column], y[column != column], size, GREY, linewidths=0)
        ax.figure.colorbar(ax.scatter(x, y, size, column, linewidths=0), ax=ax, label=_text(color))
    else:
        layers = largest_categories(column)
        parts = [(_text(layer.label), layer.samples, layer.colour) for layer in layers]
        if len(rest := np.setdiff1d(np.arange(len(x)), [i for p in parts for i in p[1]])):
            parts.insert(0, ("other samples", rest, GREY))
        points = [ax.scatter(x[i], y[i], size, colour, linewidths=0) for _, i, colour in parts]
        place = {"loc": "upper left", "bbox_to_anchor": (1, 1), "markerscale": np.sqrt(30 / size)}
        ax.legend(points, [part[0] for part in parts], title=_text(color), frameon=False, **place)
    titles = ["Sample, in input order", *(_title(fit, i) for i in chosen)]
    ax.set(xlabel=titles[-2], ylabel=titles[-1])
    return ax


def loadings(
    result: xr.Dataset | Location,
    component: int = 1,
    *,
    n_features: int = 20,
    group: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the loadings of one program or component as bars, and the membership as points.

    Features are ranked by their membership, which is their correlation with the score. Those that
    move the other way come last, and need not have a loading.

    Parameters
    ----------
    result : xarray.Dataset or path
        What `fit` or `programs` returned or stored.
    component : int, default 1
        Its number, from 1.
    n_features : int, default 20
        The most features to show.
    group : str, optional
        Which group's fit to show, if the result was fitted with `group_by`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import numpy as np, pandas as pd, cocadask
    >>> rng = np.random.default_rng(0)
    >>> X = pd.DataFrame(rng.normal(size=(100, 30))).add_prefix("g")
    >>> X.iloc[:, :4] += rng.normal(size=(100, 1)) * [2, 2, 2, -2]
    >>> ax = cocadask.plot.loadings(cocadask.programs(X))
    >>> [label.get_text() for label in ax.get_yticklabels()][-1]
    'g3'
    """
    fit = open_result(result, ("fit",)).fit_of(group)
    i, *others = _chosen(fit, component, 1)
    if others or n_features < 1:
        raise InputError("Give one `component`, and `n_features` of at least 1.")
    rising, falling = fit.ranking(i)
    share = n_features // (4 if fit.result.presentation.by_membership else 2)
    falling = falling[: max(share, n_features - len(rising))]
    features = np.concatenate([rising[: n_features - len(falling)], falling[::-1]])
    values, rows = fit["loadings"][i, features], np.arange(len(features))

    ax = ax or _new_axes(5.5, 1.4 + 0.2 * len(features))
    ax.barh(rows, values, color=np.where(values > 0, VERMILION, BLUE))
    ax.axvline(0, color=GREY, linewidth=0.8)
    if "membership" in fit:
        ax.plot(fit["membership"][i, features], rows, "o", color="black", markersize=4)
    ax.set_yticks(rows, [_text(gene) for gene in fit.result.genes[features]])
    label = "Loading (bars) and membership (points)" if "membership" in fit else "Loading"
    ax.set(title=_title(fit, i), xlabel=label, ylim=(len(rows) - 0.4, -0.6))
    return ax


def heatmap(
    result: xr.Dataset | Location,
    components: int | Sequence[int] | None = None,
    *,
    by: str | None = None,
    group: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the leading genes of programs or components by samples, from the result alone.

    Colours are normal scores, which are ranks on the scale of standard deviations. An arrow marks
    a gene that moves the other way. Of more than 800 samples, a result keeps 800 for this plot.

    Parameters
    ----------
    result : xarray.Dataset or path
        What `fit` or `programs` returned or stored.
    components : int or list of int, optional
        Their numbers, from 1. The default is the first 15. Fewer leave room for more genes.
    by : str, optional
        The sample annotation whose categories sort the samples. The default is the one that the
        scores follow most. Within a category, samples of like scores lie together.
    group : str, optional
        Which group's fit to show, if the result was fitted with `group_by`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import numpy as np, cocadask
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(100, 30))
    >>> X[:50, :5] += 3
    >>> tissues = ["liver"] * 50 + ["lung"] * 50
    >>> result = cocadask.programs(X).assign_coords(tissue=("sample", tissues))
    >>> ax = cocadask.plot.heatmap(result, by="tissue")
    >>> ax.images[0].get_array().shape, [label.get_text() for label in ax.get_xticklabels()]
    ((5, 100), ['liver', 'lung'])
    """
    fit = open_result(result, ("fit",)).fit_of(group)
    chosen = _chosen(fit, components, _FIRST_COMPONENTS)
    if by is None:
        by = most_telling(fit.associations, max(chosen) + 1)
    elif (
        (labels := _annotation(fit, by)).dtype.kind in "fiu"
        and not any(link.n_levels for link in fit.associations if link.annotation == by)
        and len(np.unique(labels)) > _MOST_CODES
    ):
        raise InputError(
            f"{by!r} is a measurement, and a heatmap's samples go by categories. Cut it into some, "
            "as with pandas.cut, and add those with `result.assign_coords`."
        )
    if "heatmap" not in fit:
        raise InputError("This result was stored without a heatmap. Fit again, with `force`.")
    found = layout.heatmap(fit, chosen, by, _MOST_ROWS) if layout.has_heatmap(fit) else None
    if found is None or not found.blocks:
        raise InputError(
            "A result keeps a heatmap only of its first 100 components, in its 8 largest groups. "
            "Choose among those, or fit this group alone with `groups`."
        )
    values = np.vstack([block.values for block in found.blocks])
    genes = [
        _text(gene) if row < block.n_rising else f"\N{DOWNWARDS ARROW} {_text(gene)}"
        for block in found.blocks
        for row, gene in enumerate(fit.result.genes[block.features])
    ]

    ax = ax or _new_axes(9, 2 + 0.13 * len(values))
    limit = layout.LIMIT
    image = ax.imshow(values, layout.COLOUR_MAP, vmin=-limit, vmax=limit, aspect="auto")
    image.set_interpolation("nearest")
    ax.figure.colorbar(image, ax=ax, label="Normal score", shrink=min(1, 20 / len(values)))
    ax.set_yticks(range(len(genes)), genes, fontsize="x-small")
    rows, columns = [len(b.features) for b in found.blocks], [width for _, width in found.spans]
    for edge in np.cumsum(rows)[:-1]:
        ax.axhline(edge - 0.5, color="black", linewidth=0.5)
    for edge in np.cumsum(columns)[:-1]:
        ax.axvline(edge - 0.5, color="black", linewidth=0.5)
    ax.secondary_yaxis("right").set_ticks(_middles(rows), [str(b.number) for b in found.blocks])
    ax.set_xticks(_middles(columns), [_text(name) for name, _ in found.spans], rotation=90)
    ax.set_xlabel("Samples" if by is None else f"Samples, by {_text(by)}")
    return ax


def _chosen(fit: Fit, numbers: int | Sequence[int] | None, default: int) -> list[int]:
    if numbers is None:
        return list(range(min(default, fit.n_components)))
    given = np.ravel(numbers)
    if not given.size or given.dtype.kind not in "iu" or not np.isin(given, fit.numbers).all():
        raise InputError(
            f"The {fit.result.noun}s are numbered from 1 to {fit.n_components}. Choose among "
            f"those, in place of {numbers!r}."
        )
    return [int(number) - 1 for number in given]


def _annotation(fit: Fit, key: str) -> Array:
    annotations = fit.result.samples.annotations
    if isinstance(key, str) and key in annotations:
        return annotations[key]
    nearest = get_close_matches(str(key), annotations, n=8, cutoff=0)
    raise InputError(
        f"The samples have no annotation {key!r}, but {listing(nearest) or 'none at all'}. "
        "Add one with `result.assign_coords(name=('sample', values))`."
    )


def _new_axes(width: float, height: float) -> Axes:
    from matplotlib import pyplot  # Which chooses a backend, and so is left alone if there is `ax`.

    return pyplot.figure(figsize=(width, height), layout="constrained").add_subplot()


def _middles(widths: Sequence[int]) -> Array:
    return np.asarray(np.cumsum(widths) - np.divide(widths, 2) - 0.5)


def _title(fit: Fit, i: int) -> str:
    return f"{fit.result.noun.capitalize()} {i + 1}"


def _text(name: object) -> str:
    """Matplotlib would take what lies between dollar signs for a formula."""
    return shortened(name, 30).replace("$", r"\$")
