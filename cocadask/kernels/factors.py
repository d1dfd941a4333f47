"""Least squares on a factor, without its design matrix: the fit is each level's mean."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from cocadask.data import Array, Floats, Indices, Mask

# A sum of squares below this share of the total is rounding error.
NEGLIGIBLE = 1e-20


@dataclass(frozen=True)
class Factor:
    """A partition of the samples. Its methods act on each row of a block with a column a sample.

    >>> Factor.of(np.array(["a", "b", "a"])).residuals(np.array([[1.0, 7.0, 3.0]]))
    array([[-1.,  0.,  1.]])
    """

    levels: Array  # In rising order.
    codes: Indices  # Each sample's position in `levels`.
    counts: Indices

    @classmethod
    def of(cls, labels: Array) -> Self:
        return cls(*np.unique(labels, return_inverse=True, return_counts=True))

    @property
    def residual_df(self) -> int:
        return len(self.codes) - len(self.levels)

    def among(self, samples: Mask) -> "Factor":
        """The factor on some samples. Its levels are the codes here of those that remain."""
        return Factor.of(self.codes[samples])

    def sums(self, block: Floats) -> Floats:
        sums = np.empty((len(block), len(self.levels)))
        order = np.argsort(self.codes, kind="stable")
        starts = np.cumsum(self.counts) - self.counts
        np.add.reduceat(block.take(order, axis=1), starts, axis=1, out=sums)
        return sums

    def means(self, block: Floats) -> Floats:
        return self.sums(block) / self.counts

    def expand(self, by_level: Floats) -> Floats:
        """For each sample, the value of its level."""
        return by_level.take(self.codes, axis=1)

    def residuals(self, block: Floats) -> Floats:
        fitted = self.expand(self.means(block))
        return np.subtract(block, fitted, out=fitted)


def squares(block: Floats) -> Floats:
    """Each row's sum of squares."""
    return np.asarray(np.square(block).sum(axis=1))


def centred(block: Floats) -> Floats:
    return np.asarray(block - block.mean(axis=1, keepdims=True))


def by_gaps(block: Floats, usable: Mask) -> Iterator[tuple[Indices, Mask, Floats]]:
    """Usable rows that are finite in the same samples: the rows, those samples, and the values."""
    finite = np.isfinite(block)
    is_whole = finite.all(axis=1)
    if (rows := np.flatnonzero(usable & is_whole)).size:
        yield rows, finite[rows[0]], block[rows]
    alike = defaultdict(list)
    for row in np.flatnonzero(usable & ~is_whole):
        alike[finite[row].tobytes()].append(row)
    for rows in map(np.array, alike.values()):
        yield rows, finite[rows[0]], block[rows].compress(finite[rows[0]], axis=1)


def put(block: Floats, rows: Indices, samples: Mask, values: Floats) -> None:
    """Write back a part that `by_gaps` gave."""
    block[rows if samples.all() else np.ix_(rows, samples)] = values
