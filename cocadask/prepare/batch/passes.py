"""Passes over a features x samples array Y, to find its leading singular vectors over samples."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from uuid import uuid4

import numpy as np

from cocadask.data import Floats, Matrix
from cocadask.kernels.factors import Factor, squares
from cocadask.kernels.subspace import Subspace, block_lanczos, dense_subspace
from cocadask.planning import preparation_sizes
from cocadask.runtime.executor import Executor
from cocadask.solvers.panels import spans
from cocadask.store import folders
from cocadask.store.chunks import ChunkedArray

_TOLERANCE = 1e-4


@dataclass(frozen=True)
class Passes:
    executor: Executor
    values: Matrix
    folder: Path | None  # For arrays that last no longer than one step of a stage.

    @property
    def blocks(self) -> list[slice]:
        n_features, n_samples = self.values.shape
        return spans(n_features, preparation_sizes.block_width(n_samples))

    def leading(
        self,
        start: Floats,
        wanted: int,
        max_passes: int,
        *,
        weights: Floats | None = None,
        without: Factor | None = None,
    ) -> Subspace:
        """Eigenpairs of Y'Y, after weighting the features or removing a factor from them."""
        # Removing the factor from a few vectors is the same as removing it from every feature.
        remove: Callable[[Floats], Floats] = np.asarray if without is None else without.residuals
        if preparation_sizes.is_dense(self.values.shape[1], len(start)):
            return dense_subspace(remove(remove(self._product(None, weights)).T), len(start))

        def apply(vectors: Floats) -> Floats:
            return remove(self.product(remove(vectors), weights))

        return block_lanczos(apply, remove(start), wanted, _TOLERANCE, max_passes)

    def product(self, vectors: Floats, weights: Floats | None = None) -> Floats:
        with self._shared(vectors) as shared:
            return self._product(shared, weights)

    def explained(self, bases: Floats) -> Floats:
        """Each feature's sum of squares along each of some orthonormal bases: bases x features."""
        with self._shared(np.concatenate(bases)) as shared:
            task = partial(_explained, self.values, shared, len(bases))
            return np.concatenate(self.executor.map(task, self._groups()), axis=1)

    @contextmanager
    def temporary(self, shape: tuple[int, int], rows: int) -> Iterator[Matrix]:
        """An array in chunks of `rows`. A new name each time rules out stale and late writes."""
        if self.folder is None:
            yield np.empty(shape)
            return
        folder, chunks = self.folder / uuid4().hex, (min(rows, shape[0]), shape[1])
        yield ChunkedArray(folder, shape, chunks, np.dtype("<f8"), compressed=False)
        folders.remove(folder)

    @contextmanager
    def _shared(self, vectors: Floats) -> Iterator[Matrix]:
        """Vectors for every task to read. They can be too large for the graph of a cluster."""
        if not self.executor.is_cluster:
            yield vectors
            return
        with self.temporary((len(vectors), vectors.shape[1]), len(vectors)) as stored:
            stored[:] = vectors
            yield stored

    def _groups(self) -> list[list[slice]]:
        blocks = self.blocks
        return [blocks[group] for group in spans(len(blocks), preparation_sizes.BLOCKS_PER_PRODUCT)]

    def _product(self, vectors: Matrix | None, weights: Floats | None) -> Floats:
        """V Y'W'WY, or without vectors the matrix itself. Parts are added in a fixed order."""
        n_features, n = self.values.shape
        weights = np.ones(n_features) if weights is None else weights
        total = np.zeros((n, n) if vectors is None else vectors.shape)
        groups = [[(where, weights[where]) for where in group] for group in self._groups()]
        # In waves, so that the client holds few parts at a time.
        for wave in spans(len(groups), self.executor.budget.slots):
            for part in self.executor.map(partial(_product, self.values, vectors), groups[wave]):
                total += part
        return total


def _product(values: Matrix, shared: Matrix | None, group: list[tuple[slice, Floats]]) -> Floats:
    n = values.shape[1]
    vectors = None if shared is None else shared[:]
    total = np.zeros((n, n) if vectors is None else vectors.shape)
    for where, weights in group:
        block = values[where]
        if vectors is None:
            block = block * weights[:, None]
            total += block.T @ block
        else:
            total += (vectors @ block.T * weights**2) @ block
    return total


def _explained(values: Matrix, shared: Matrix, n_bases: int, group: list[slice]) -> Floats:
    vectors, parts = shared[:], []
    for where in group:
        along = np.split(values[where] @ vectors.T, n_bases, axis=1)
        parts.append([squares(coordinates) for coordinates in along])
    return np.concatenate(parts, axis=1)


def generic_vectors(n_vectors: int, n_samples: int) -> Floats:
    """Fixed vectors that have some of every eigenvector in them."""
    return np.random.default_rng(0).standard_normal((n_vectors, n_samples))


def clean_folder(stage_folder: Path | None) -> Path | None:
    """A stage's folder for temporary arrays, without those that an interrupted job left."""
    if stage_folder is None:
        return None
    folders.remove(stage_folder / "temporary")
    return stage_folder / "temporary"
