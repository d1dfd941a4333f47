"""Plots as PNG data URLs. They hold no user's name: the page's text does, in any script."""

import base64
from collections.abc import Sequence
from io import BytesIO
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator
from scipy.special import ndtri

from cocadask.data import Array, Floats, Indices

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
BLUE, VERMILION = "#0072b2", "#d55e00"
COLOURS = BLUE, VERMILION, "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"
GREY = "#aab2bb"
_INK = "#46505c"
# The shapes of the page's legend, so that kinds of sample also differ in a grey print.
_MARKERS = {"●": "o", "▲": "^", "■": "s", "◆": "D", "▼": "v", "✚": "P", "✖": "X"}
SHAPES = tuple(_MARKERS)

_DPI = 170
_MOST_QUANTILES = 300


class Layer(NamedTuple):
    """Samples that are drawn alike."""

    label: str
    samples: Indices
    colour: str
    shape: str = SHAPES[0]


def scatter(x: Array, y: Array, labels: tuple[str, str], layers: Sequence[Layer]) -> str:
    """Later layers lie on top. Points shrink as they grow in number."""
    axes = _axes(4.8, 3.7, labels)
    for layer in layers:
        crowd = np.sqrt(len(layer.samples) * len(x))
        axes.plot(
            x[layer.samples],
            y[layer.samples],
            linestyle="none",
            marker=_MARKERS[layer.shape],
            markersize=np.clip(17 / max(crowd, 1) ** 0.25, 1.8, 5.5),
            markeredgewidth=0,
            color=layer.colour,
            alpha=0.6 if layer.colour == GREY else 0.85,
        )
    return _url(axes)


def quantiles(values: Array) -> tuple[Floats, Floats]:
    """Normal quantiles and the sorted finite values, thinned in the middle but not in the tails."""
    ordered = np.sort(values[np.isfinite(values)]).astype(np.float64)
    normal = ndtri(np.arange(1, len(ordered) + 1) / (len(ordered) + 1))
    if len(ordered) <= _MOST_QUANTILES:
        return normal, ordered
    kept = np.unique(np.searchsorted(normal, np.linspace(normal[0], normal[-1], _MOST_QUANTILES)))
    return normal[kept], ordered[kept]


def qq_plot(values: Array) -> str:
    """With the line through the quartiles, as R's `qqline` draws it."""
    axes = _axes(2.3, 1.6, ("", ""), ticks=4)
    normal, ordered = quantiles(values)
    if len(ordered):
        low, high = np.quantile(values[np.isfinite(values)].astype(np.float64), [0.25, 0.75])
        ends = normal[[0, -1]]
        line = (low + high) / 2 + (high - low) / (2 * ndtri(0.75)) * ends
        axes.plot(ends, line, color=VERMILION, linewidth=1)
        axes.plot(normal, ordered, "o", color=BLUE, markersize=2.6, markeredgewidth=0)
    return _url(axes)


def curve(sparsities: Indices, mean: Floats, error: Floats, chosen: int) -> str:
    axes = _axes(3.4, 2.5, ("Features in the component", "Held-out variance"))
    axes.fill_between(sparsities, mean - error, mean + error, color=BLUE, alpha=0.18, linewidth=0)
    axes.plot(sparsities, mean, "o-", color=BLUE, markersize=2.5, linewidth=1.2)
    axes.axvline(chosen, color=VERMILION, linestyle="--", linewidth=1.2)
    axes.set_xscale("log")
    ticks = [
        k for p in range(7) for k in (10**p, 3 * 10**p) if sparsities[0] <= k <= sparsities[-1]
    ]
    axes.set_xticks(ticks, [f"{k:,}" for k in ticks])
    axes.xaxis.set_minor_locator(NullLocator())
    return _url(axes)


def null_plot(null: Floats, observed: Floats) -> str:
    """Each component's variance beside the components x permutations variances of noise."""
    axes = _axes(4.8, 2.8, ("Component", "Variance"))
    numbers = np.arange(1, len(observed) + 1)
    across = numbers[:, None] + np.linspace(-0.2, 0.2, null.shape[1] + 2)[1:-1]
    axes.plot(across.ravel(), null.ravel(), "o", color=GREY, markersize=3.5, markeredgewidth=0)
    axes.plot(numbers, observed, "D", color=VERMILION, markersize=6, markeredgewidth=0)
    axes.set_xticks(numbers, [str(number) for number in numbers])
    axes.set_xlim(0.5, len(observed) + 0.5)
    axes.set_ylim(bottom=0)
    return _url(axes)


def _axes(width: float, height: float, labels: tuple[str, str], ticks: int = 6) -> Axes:
    """Margins are fixed, in inches: a layout engine would draw every plot twice."""
    figure = Figure((width, height), _DPI, facecolor="white")
    figure.set_layout_engine("none")
    left, bottom = (0.68, 0.46) if labels[0] else (0.5, 0.24)
    box = left / width, bottom / height, 1 - (left + 0.14) / width, 1 - (bottom + 0.08) / height
    axes = figure.add_axes(box, facecolor="white")
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(GREY)
    axes.tick_params(color=GREY, labelcolor=_INK, labelsize=8, length=3)
    for axis, label in zip((axes.xaxis, axes.yaxis), labels, strict=True):
        axis.set_label_text(label, color=_INK, fontsize=9)
        axis.set_major_locator(MaxNLocator(ticks, steps=[1, 2, 5, 10]))
        axis.set_major_formatter(lambda value, _: f"{value:g}".replace("e+0", "e"))
    return axes


def _url(axes: Axes) -> str:
    assert isinstance(axes.figure, Figure)
    png = BytesIO()
    FigureCanvasAgg(axes.figure).print_png(png, metadata={"Software": None})  # type: ignore[no-untyped-call]
    return f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}"
