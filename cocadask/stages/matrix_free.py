"""The matrix-free operator: exact columns of the correlation matrix, computed from the codes.

The sine of equation 2.1 acts on each entry, so Z'(Z v) is the Spearman product and not the latent
one. It serves as the rough product. Every other answer is made of exact entries.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import partial
from itertools import combinations_with_replacement

import numpy as np

from cocadask.data import Array, Floats, Indices, Matrix
from cocadask.kernels.codes import without_gaps
from cocadask.kernels.correlation import correlate
from cocadask.kernels.estimators.base import Estimator
from cocadask.planning import sizes
from cocadask.runtime.executor import Executor
from cocadask.solvers.operator import Operator, Reducer
from cocadask.solvers.panels import Packed, pack, reduce_panel, spans
from cocadask.stages.blocks import read, split
from cocadask.stages.distributed_panels import DistributedPanels
from cocadask.stages.encode import Codes

# Leading eigenvectors that screening looks at.
_DIRECTIONS = 24

# Up to this many samples they come from the samples' Gram matrix; beyond, by subspace iteration.
_GRAM_LIMIT = 1500
_SUBSPACE_PASSES = 6

# A panel keeps up to this many of its latest rows, since a solver returns to the same support.
_KEPT_ROWS = 160


@dataclass
class _Panel:
    """The codes of the features at `where`, and so those columns of the matrix."""

    codes: Array
    where: slice
    estimator: Estimator
    kept: tuple[Indices, Floats] | None = field(default=None, repr=False)

    def rows(self, features: Indices, their_codes: Array) -> Floats:
        """R[features, where]."""
        tile = np.empty((len(features), len(self.codes)))
        new = np.ones(len(features), bool)
        if (kept := self.kept) is not None:
            new = ~np.isin(features, kept[0], assume_unique=True)
            tile[~new] = kept[1][np.searchsorted(kept[0], features[~new])]
        if new.any():
            tile[new] = correlate(their_codes[new], self.codes, self.estimator)[0]
            own = np.flatnonzero((features >= self.where.start) & (features < self.where.stop))
            tile[own, features[own] - self.where.start] = 1
        return tile


@dataclass(frozen=True)
class _Block:
    """Some features of the matrix, and where a task finds their codes."""

    features: Indices
    rows: Indices
    array: Matrix
    estimator: Estimator

    def codes(self) -> Array:
        return read(self.array, self.rows)


class MatrixFreeOperator(Operator):
    def __init__(self, executor: Executor, codes: Codes) -> None:
        self.size = size = len(codes.rows)
        self._executor, self._codes = executor, codes
        self._n_samples = n = codes.shape.n_samples
        self._width = sizes.matrix_free_panel(n)
        self.is_rough = sizes.product_seconds(n, size) >= 0.3
        self.can_scan = sizes.scan_is_affordable(n, size)
        panels = [(where, codes.rows[where]) for where in spans(size, self._width)]
        sharing = sizes.matrix_free_sharing(codes.shape, size, executor.budget)
        self._panels = DistributedPanels(
            executor, partial(_load, codes.array, codes.shape.estimator), panels, sharing
        )
        spare = (executor.budget.task - sharing.task_bytes) * sharing.tasks
        self._keep = sharing.held and 8 * _KEPT_ROWS * size <= spare

    def diagonal(self) -> Floats:
        return np.ones(self.size)

    def product(self, vectors: Floats) -> Floats:
        images = np.zeros_like(vectors)
        for block in _blocks(self._codes, np.flatnonzero(vectors.any(axis=0))):
            weights = [pack(vector[block.features]) for vector in vectors]
            keep = self._keep and len(block.features) <= min(_KEPT_ROWS, self.size // 2)
            images += np.hstack(self._panels.map(partial(_product, block, weights, keep)))
        return images

    def submatrix(self, features: Indices) -> Floats:
        blocks = _blocks(self._codes, features)
        places = spans(len(features), self._width)
        pairs = [(i, j) for i in range(len(blocks)) for j in range(i, len(blocks))]
        tiles = self._executor.map(_tile, [(blocks[i], blocks[j]) for i, j in pairs])
        matrix = np.empty((len(features), len(features)))
        for (i, j), (tile, _) in zip(pairs, tiles, strict=True):
            matrix[places[i], places[j]], matrix[places[j], places[i]] = tile, tile.T
        return matrix

    def columns(self, features: Indices) -> Floats:
        rising, order = np.unique(features, return_inverse=True)
        blocks = _blocks(self._codes, rising)
        return np.vstack([np.hstack(self._panels.map(partial(_rows, b))) for b in blocks])[order]

    def reduce_columns(self, reducer: Reducer) -> Floats:
        everything = _blocks(self._codes, np.arange(self.size))
        small = self.size * self._n_samples * self._codes.shape.code_size <= sizes.SMALL_CODES
        return np.concatenate(self._panels.map(partial(_reduce, reducer, everything, small)))

    def rough_product(self, vectors: Floats) -> Floats:
        if not self.is_rough:
            return self.product(vectors)
        terms = self._panels.map_each(partial(_to_samples, [pack(v) for v in vectors]))
        return np.hstack(self._panels.map_each(partial(_to_features, np.sum(terms, axis=0))))

    def screening_scores(self) -> Floats | None:
        """Each feature's largest correlation with a leading principal component."""
        n = self._n_samples
        if self.can_scan:
            return None
        if n <= _GRAM_LIMIT:
            gram = np.sum(self._panels.map(partial(_gram_product, None)), axis=0)
            directions = np.linalg.eigh(gram)[1][:, -_DIRECTIONS:].T
        else:
            directions = np.random.default_rng(0).standard_normal((_DIRECTIONS, n))
            for _ in range(_SUBSPACE_PASSES):
                images = np.sum(self._panels.map(partial(_gram_product, directions)), axis=0)
                directions = np.linalg.qr(images.T)[0].T
        return np.concatenate(self._panels.map_each(partial(_strongest, directions)))


def count_unknown(executor: Executor, codes: Codes, features: Indices) -> int:
    """The pairs among these features that share too few samples."""
    pairs = list(combinations_with_replacement(_blocks(codes, features), 2))
    return sum(executor.map(_n_unknown, pairs))


def _blocks(codes: Codes, features: Indices) -> list[_Block]:
    parts = split(features, sizes.matrix_free_panel(codes.shape.n_samples))
    return [_Block(part, codes.rows[part], codes.array, codes.shape.estimator) for part in parts]


def _load(array: Matrix, estimator: Estimator, panel: tuple[slice, Indices]) -> _Panel:
    where, rows = panel
    return _Panel(read(array, rows), where, estimator)


def _product(block: _Block, weights: list[Packed], keep: bool, share: Iterable[_Panel]) -> Floats:
    codes = block.codes()
    images = []
    for panel in share:
        tile = panel.rows(block.features, codes)
        if keep:
            panel.kept = block.features, tile
        images.append(np.array([values @ tile[support] for support, values in weights]))
    return np.hstack(images)


def _rows(block: _Block, share: Iterable[_Panel]) -> Floats:
    codes = block.codes()
    return np.hstack([panel.rows(block.features, codes) for panel in share])


def _tile(pair: tuple[_Block, _Block]) -> tuple[Floats, int]:
    rows = pair[0].codes()
    same = pair[0].features[0] == pair[1].features[0]
    return correlate(rows, rows if same else pair[1].codes(), pair[0].estimator)


def _n_unknown(pair: tuple[_Block, _Block]) -> int:
    return _tile(pair)[1]


def _reduce(
    reducer: Reducer, everything: list[_Block], read_once: bool, share: Iterable[_Panel]
) -> Floats:
    loaded = [block.codes() for block in everything] if read_once else None
    results = []
    for panel in share:
        for narrow in spans(len(panel.codes), sizes.SCAN_PANEL):
            where = slice(panel.where.start + narrow.start, panel.where.start + narrow.stop)
            part = _Panel(panel.codes[narrow], where, panel.estimator)
            sources = zip(everything, loaded or map(_Block.codes, everything), strict=True)
            columns = np.vstack([part.rows(block.features, codes) for block, codes in sources])
            results.append(reduce_panel(reducer, columns, part.where))
    return np.concatenate(results)


def _unit_rows(codes: Array) -> Floats:
    """Z, whose products are the Spearman correlations if no value is missing."""
    values, _ = without_gaps(codes, np.empty(codes.shape))
    values *= 1 / np.sqrt(np.vecdot(values, values))[:, None]
    return values


def _to_samples(vectors: list[Packed], panel: _Panel) -> Floats:
    """The panel's term of Z v for each vector."""
    where = panel.where
    weights = np.zeros((len(vectors), len(panel.codes)))
    for row, (support, values) in zip(weights, vectors, strict=True):
        if isinstance(support, slice):
            row[:] = values[where]
        else:
            inside = (support >= where.start) & (support < where.stop)
            row[support[inside] - where.start] = values[inside]
    used = weights.any(axis=0)
    if not used.any():
        return np.zeros((len(vectors), panel.codes.shape[1]))
    return weights[:, used] @ _unit_rows(panel.codes[used])


def _to_features(combinations: Floats, panel: _Panel) -> Floats:
    return combinations @ _unit_rows(panel.codes).T


def _strongest(directions: Floats, panel: _Panel) -> Floats:
    return np.asarray(np.abs(_to_features(directions, panel)).max(axis=0))


def _gram_product(directions: Floats | None, share: Iterable[_Panel]) -> Floats:
    """directions Z'Z over a share's features, or Z'Z itself."""
    total: Floats = np.zeros(())
    for panel in share:
        z = _unit_rows(panel.codes)
        total = total + (z.T @ z if directions is None else (directions @ z.T) @ z)
    return total
