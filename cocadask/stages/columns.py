"""Make any input cheap to read one block of whole features at a time."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from cocadask.data import Array, Indices, Matrix
from cocadask.kernels.codes import MAX_MISSING_SHARE
from cocadask.kernels.estimators.base import Estimator
from cocadask.kernels.layout import copy_into
from cocadask.kernels.strata import Strata, shuffle
from cocadask.planning import sizes
from cocadask.runtime.executor import Threads
from cocadask.runtime.job import Job, Record, digest
from cocadask.solvers.panels import spans
from cocadask.stages.blocks import ALL, read, read_into
from cocadask.store.location import is_in_memory
from cocadask.store.sparse import Sparse, SparseChunks


@dataclass(frozen=True)
class Columns:
    """A samples x features array to read `width` features at a time, and a key to its content."""

    values: Matrix
    width: int
    key: str
    samples: Indices | None = None  # A subset, such as one tissue.
    features: Indices | None = None
    shuffle: tuple[int, ...] | None = None  # A seed, if each feature is permuted on its own.
    is_resample: bool = False  # A fold, half-sample or permutation of data that were reviewed.
    strata: Strata | None = None  # The studies within which each feature is encoded.
    most_missing: float = MAX_MISSING_SHARE  # Of the values of a usable feature.

    @property
    def n_samples(self) -> int:
        return int(self.values.shape[0] if self.samples is None else len(self.samples))

    @property
    def n_features(self) -> int:
        return int(self.values.shape[1] if self.features is None else len(self.features))

    @property
    def is_sparse(self) -> bool:
        """Whether `read_sparse` gives what `read` does."""
        is_whole = self.samples is None and self.shuffle is None
        return is_whole and isinstance(self.values, SparseChunks)

    def shape(self, estimator: Estimator) -> sizes.Shape:
        itemsize = self.values.dtype.itemsize
        return sizes.Shape(self.n_samples, self.n_features, itemsize, estimator=estimator)

    def among(self, samples: Indices) -> "Columns":
        strata = None if self.strata is None else self.strata.take(samples)
        if self.samples is not None:
            samples = self.samples[samples]
        key = digest(self.key, "samples", samples)
        return replace(self, samples=samples, strata=strata, key=key)

    def within(self, strata: Strata, min_coverage: float) -> "Columns":
        key = digest(self.key, "within", strata.labels, min_coverage)
        most_missing = 1 - min_coverage + 1e-12  # Rounding must not drop a feature on the edge.
        return replace(self, strata=strata, most_missing=most_missing, key=key)

    def resampled(self, samples: Indices) -> "Columns":
        subset = self.among(samples)
        return replace(subset, is_resample=True, key=digest(subset.key, "resample"))

    def of_features(self, features: Indices) -> "Columns":
        if len(features) == self.n_features:
            return self
        if self.features is not None:
            features = self.features[features]
        return replace(self, features=features, key=digest(self.key, "features", features))

    def shuffled(self, seed: tuple[int, ...]) -> "Columns":
        return replace(self, shuffle=seed, is_resample=True, key=digest(self.key, "shuffle", seed))

    def whole(self) -> "Columns":
        return replace(self, samples=None)

    def read(self, features: Indices) -> Array:
        """Some features, in rising order, as a features x samples block."""
        stored = self.stored(features)
        if isinstance(self.values, SparseChunks):
            block: Array = np.zeros((len(features), self.n_samples), self.values.dtype)
            # On its way, a stored value takes several times the bytes that it has in the block.
            for part, matrix in self.read_sparse(features):
                (matrix if self.samples is None else matrix[self.samples]).T.toarray(
                    out=block[part]
                )
        else:
            block = self._read_dense(stored)
        if self.shuffle is not None:
            for values, feature in zip(block, stored.tolist(), strict=True):
                shuffle(values, np.random.default_rng([*self.shuffle, feature]), self.strata)
        return block

    def read_sparse(self, features: Indices, most: int = 0) -> Iterator[tuple[slice, Sparse]]:
        """The stored values of some features as CSC arrays, one of their `parts` at a time."""
        features = self.stored(features)
        for part in self.values.parts(features, most):
            yield part, self.values.read(features[part])

    def stored(self, features: Indices) -> Indices:
        """Their places in `values`."""
        return features if self.features is None else self.features[features]

    def _read_dense(self, features: Indices) -> Array:
        block = np.empty((len(features), self.n_samples), self.values.dtype.newbyteorder("="))
        # One stretch of the input at a time, so that scattered features load few chunks at once.
        edges = np.flatnonzero(np.diff(features // self.width, prepend=-1, append=-1))
        for start, stop in pairwise(edges):
            out, stretch = block[start:stop].T, features[start:stop]
            if self.samples is None:
                read_into(out, self.values, ALL, stretch)
            else:
                first, last = int(self.samples.min()), int(self.samples.max())
                piece = read(self.values, slice(first, last + 1), stretch)
                copy_into(out, piece[self.samples - first])
        return block


def shape_of(values: Matrix, estimator: Estimator = sizes.Shape.estimator) -> sizes.Shape:
    chunks = None if isinstance(values, np.ndarray) else getattr(values, "chunksize", values.chunks)
    (n, d), itemsize, is_lazy = values.shape, values.dtype.itemsize, hasattr(values, "dask")
    band_values, n_stored = (getattr(values, name, None) for name in ("band_values", "n_stored"))
    return sizes.Shape(
        n, d, itemsize, chunks, estimator, is_in_memory(values), is_lazy, band_values, n_stored
    )


def by_columns(
    job: Job,
    values: Matrix,
    key: str,
    estimator: Estimator = sizes.Shape.estimator,
    name: str = "relayout",
) -> Columns:
    """The input itself where that will do, and otherwise a copy in narrower chunks."""
    shape, budget = shape_of(values, estimator), job.executor.budget
    width = sizes.block_width(shape, budget)
    if not sizes.needs_relayout(shape, width, budget):
        return Columns(values, width, key)

    if shape.is_in_memory and budget.processes:  # Which keeps the data out of the task graph.
        job = replace(job, executor=Threads(replace(budget, processes=0, threads=1)))
    layout = width, sizes.band_rows(shape, width, budget)
    with job.stage(name, key, layout=layout) as stage:
        planned_width = width
        width, rows = stage.layout
        copy = stage.array(values.shape, values.dtype, (rows, width))
        if shape.is_lazy:
            stage.once(partial(_store_dask_array, job, values.rechunk((rows, width)), copy))
        else:
            columns = spans(shape.n_features, sizes.band_columns(shape, width))
            bands = [(band, part) for band in spans(shape.n_samples, rows) for part in columns]
            stage.map(partial(_copy_band, values, copy), bands)
    return Columns(copy, min(width, planned_width), key)


def compact(job: Job, columns: Columns, positions: Indices) -> Columns:
    """A few features for many readings, copied out of the rest."""
    chosen = columns.of_features(positions)

    with job.stage("compact", chosen.key, layout=[columns.width]) as stage:
        (width,), n = stage.layout, columns.n_samples
        copy = stage.array((n, len(positions)), columns.values.dtype, (n, width))
        stage.map(partial(copy_features, chosen, copy), spans(len(positions), width))
    width = min(width, columns.width)
    return replace(chosen, values=copy, width=width, samples=None, features=None)


def copy_features(source: Columns, copy: Matrix, where: slice) -> Record:
    copy[:, where] = source.read(np.arange(where.start, where.stop)).T
    return {}


def _copy_band(source: Matrix, copy: Matrix, band: tuple[slice, slice]) -> Record:
    copy[band] = read(source, *band)
    return {}


def _store_dask_array(job: Job, values: Any, copy: Matrix) -> Record:
    job.executor.compute(values.store(copy, lock=False, compute=False))
    return {}
