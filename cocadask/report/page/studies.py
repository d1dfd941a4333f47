"""What the page says of each study, and its heatmap of components by studies."""

from dataclasses import dataclass

import numpy as np

from cocadask.analysis.result import Fit
from cocadask.data import Array, Floats, Indices
from cocadask.prepare.pipeline import sentence
from cocadask.report.heatmap import LIMIT
from cocadask.report.page.figures import GREY
from cocadask.report.page.heatmaps import SHADES, image_of, shades_of

DARKEST = 0.7  # The coherence at which the colours end.
_MOST_NAMED = 40  # Studies in a table. More are the columns of an image,
_MOST_PIXELS = 700  # which averages neighbours beyond this many.
_MOST_LISTED = 100


@dataclass(frozen=True)
class Study:
    name: str
    n_samples: int
    n_lacked: int
    n_coherent: int
    preparation: str


@dataclass(frozen=True)
class ByStudies:
    n_studies: int
    listed: list[Study]  # All, or those in which the fewest components hold.
    cells: list[list[tuple[float, int, bool]]]  # Coherence, shade, and whether it holds;
    images: list[str]  # or else a strip for each component.


def by_studies(fit: Fit, count: int) -> ByStudies | None:
    if fit.strata is None:
        return None
    sizes, holds = np.bincount(fit.strata), fit["is_coherent"]
    order, coherence = np.flatnonzero(sizes), fit["coherence"][:, :count]
    if len(order) <= _MOST_NAMED:
        rows = zip(coherence[order].T, holds[order].T, strict=False)
        cells = [list(zip(row, _shades(row), flags, strict=True)) for row, flags in rows]
        return ByStudies(len(order), _studies(fit, order, sizes), cells, [])
    order = order[np.argsort(-np.nan_to_num(coherence[order]).mean(axis=1), kind="stable")]
    parts = np.array_split(order, min(len(order), _MOST_PIXELS))
    means = np.ma.array([np.ma.masked_invalid(coherence[part]).mean(axis=0) for part in parts])
    images = [image_of(_shades(row)[None], [*SHADES, GREY]) for row in means.filled(np.nan).T]
    poorest = order[::-1][np.argsort(holds[order[::-1]].sum(axis=1), kind="stable")]
    return ByStudies(len(order), _studies(fit, poorest[:_MOST_LISTED], sizes), [], images)


def _shades(coherence: Floats) -> Array:
    shades = shades_of(np.nan_to_num(coherence) * LIMIT / DARKEST)
    return np.where(np.isnan(coherence), len(SHADES), shades).astype(np.uint8)


def _studies(fit: Fit, places: Indices, sizes: Indices) -> list[Study]:
    names, lacks = fit.result["study"], fit.result["study_lacks"]
    records = {study["name"]: study for study in fit.result.provenance.get("studies", ())}
    return [
        Study(
            names[i],
            sizes[i],
            lacks[i],
            int(fit["is_coherent"][i].sum()),
            " ".join(map(sentence, records.get(names[i], {}).get("preparation", ()))),
        )
        for i in places
    ]
