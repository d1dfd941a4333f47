"""The scores of components among the categories of an annotation, such as tissues."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cocadask.analysis.association import Association
from cocadask.analysis.result import Fit
from cocadask.data import Array, Floats, Indices, label_texts

# A category stands out if its mean is this many standard deviations above that of all samples.
LEAST_PEAK = 0.5


@dataclass(frozen=True)
class Categories:
    annotation: str
    names: Array
    of_sample: Indices  # For each fitted sample, or -1 if it has none.
    sizes: Indices
    means: Floats  # Categories x components, in standard deviations from the mean of all.


def standard_scores(fit: Fit) -> Floats:
    """Of the fitted samples. A constant score is 0."""
    scores = fit["scores"][fit.members]
    deviation = scores.std(axis=0)
    return np.asarray((scores - scores.mean(axis=0)) / np.where(deviation > 0, deviation, np.inf))


def categories(fit: Fit, annotation: str) -> Categories:
    values = fit.result.samples.annotations[annotation][fit.members]
    is_known = label_texts(values) != ""
    levels, codes, sizes = np.unique(values[is_known], return_inverse=True, return_counts=True)
    of_sample = np.full(len(values), -1)
    of_sample[is_known] = codes
    sums = np.array([np.bincount(codes, column) for column in standard_scores(fit)[is_known].T])
    return Categories(annotation, label_texts(levels), of_sample, sizes, (sums / sizes).T)


def most_telling(links: Sequence[Association], n_components: int) -> str | None:
    """The annotation whose categories the first components follow most."""
    shares = {a.annotation: a.share[:n_components].sum() for a in links if a.n_levels}
    return max(shares, key=shares.__getitem__, default=None)


def diagonal_order(means: Floats) -> tuple[Indices, Indices]:
    """Orders of the categories and of the components that put each component's peak on a diagonal.

    Categories come in the order of the first component that peaks in them. Components that have no
    peak come last.

    >>> diagonal_order(np.array([[0.1, 0, 2, 0], [0, 1, 0, 3]]))
    (array([1, 0]), array([3, 1, 2, 0]))
    """
    peaks, heights = means.argmax(axis=0), means.max(axis=0)
    peaked, flat = np.flatnonzero(heights >= LEAST_PEAK), np.flatnonzero(heights < LEAST_PEAK)
    order = np.array(list(dict.fromkeys([*peaks[peaked], *range(len(means))])))
    peaked = peaked[np.lexsort((-heights[peaked], np.argsort(order)[peaks[peaked]]))]
    return order, np.concatenate([peaked, flat])
