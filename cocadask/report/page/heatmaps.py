"""The page's two heatmaps. Images have a pixel for each value, and names are the page's text."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass
from io import BytesIO

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex, to_rgba_array
from PIL import Image

from cocadask.analysis.association import Association
from cocadask.analysis.result import Fit
from cocadask.data import Array, Floats, Indices, label_texts
from cocadask.report.categories import categories, diagonal_order, most_telling
from cocadask.report.heatmap import COLOUR_MAP, LIMIT, has_heatmap, heatmap
from cocadask.report.page.figures import COLOURS, GREY
from cocadask.report.page.plots import largest_categories

# An odd number, so that 0 has a colour of its own, and few enough for four bits.
SHADES = [to_hex(colour) for colour in colormaps[COLOUR_MAP](np.linspace(0.04, 0.96, 15))]
_RAMP = [to_hex(colour) for colour in colormaps["Greens"](np.linspace(0.15, 1, 8))]
_MOST_ROWS, _MOST_BARS, _MOST_CATEGORIES = 180, 3, 40


@dataclass(frozen=True)
class Bar:
    annotation: str
    image: str
    legend: list[tuple[str, str]]  # Label and colour.


@dataclass(frozen=True)
class Strip:
    number: int
    genes: list[str]
    n_rising: int
    image: str


@dataclass(frozen=True)
class BySamples:
    annotation: str | None
    n_samples: int
    spans: list[tuple[str, int, str]]  # Category, columns and colour.
    bars: list[Bar]
    strips: list[Strip]


@dataclass(frozen=True)
class ByCategories:
    annotation: str
    n_categories: int  # Of which these are shown:
    columns: list[tuple[str, int]]  # Name and size.
    rows: list[tuple[int, list[tuple[float, int]]]]  # Component, and each mean with its shade.


def by_samples(fit: Fit, links: Sequence[Association], count: int) -> BySamples | None:
    if not has_heatmap(fit):
        return None
    key = most_telling(links, count)
    found = heatmap(fit, range(count), key, _MOST_ROWS)
    others = [link for link in links if link.annotation != key][:_MOST_BARS]
    return BySamples(
        key,
        len(found.samples),
        [(*span, COLOURS[i % len(COLOURS)]) for i, span in enumerate(found.spans)],
        [_bar(fit, link, found.samples) for link in others],
        [
            Strip(b.number, list(fit.result.genes[b.features]), b.n_rising, _shaded(b.values))
            for b in found.blocks
        ],
    )


def by_categories(fit: Fit, links: Sequence[Association], count: int) -> ByCategories | None:
    """Of many categories, first those in which a component peaks, and then the largest."""
    if (key := most_telling(links, count)) is None:
        return None
    found = categories(fit, key)
    means = found.means[:, :count]
    height = np.where(means == means.max(axis=0), means, 0).max(axis=1)
    kept = np.sort(np.lexsort((-found.sizes, -height))[:_MOST_CATEGORIES])
    order, sequence = diagonal_order(means[kept])
    kept = kept[order]
    return ByCategories(
        key,
        len(found.names),
        list(zip(found.names[kept], found.sizes[kept], strict=True)),
        [(i, list(zip(means[kept, i], shades_of(means[kept, i]), strict=True))) for i in sequence],
    )


def _bar(fit: Fit, link: Association, samples: Indices) -> Bar:
    values = fit.result.samples.annotations[link.annotation][samples]
    codes = np.zeros((1, len(values)), np.uint8)
    if link.n_levels:
        layers = largest_categories(values)
        for code, layer in enumerate(layers, 1):
            codes[0, layer.samples] = code
        colours, legend = list(COLOURS), [(layer.label, layer.colour) for layer in layers]
    else:
        known = np.sort(values[is_known := label_texts(values) != ""])
        codes[0, is_known] = 1 + np.searchsorted(known, values[is_known]) * len(_RAMP) // len(known)
        ends = [f"{end:.4g}" for end in (*known[:1], *known[-1:])]
        colours, legend = _RAMP, list(zip(ends, (_RAMP[0], _RAMP[-1]), strict=False))
    if not codes.all():
        legend.append(("other or none", GREY))
    return Bar(link.annotation, image_of(codes, [GREY, *colours]), legend)


def shades_of(values: Floats) -> Array:
    middle = len(SHADES) // 2
    return np.asarray(np.rint(middle * (1 + (values / LIMIT).clip(-1, 1))), np.uint8)


def _shaded(values: Floats) -> str:
    return image_of(shades_of(values), SHADES)


def image_of(codes: Array, colours: Sequence[str]) -> str:
    image, png = Image.fromarray(codes), BytesIO()
    image.putpalette(np.rint(255 * to_rgba_array(colours)[:, :3]).astype(np.uint8).tobytes())
    image.save(png, "png", optimize=True)
    return f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}"
