"""The kernels as lazy Dask arrays, for callers who build their own graphs."""

from collections.abc import Callable
from functools import partial

import dask.array as da
import numpy as np
from dask.delayed import delayed

from cocadask.data import Array, Floats, Indices, Matrix
from cocadask.kernels.codes import census
from cocadask.kernels.correlation import correlate
from cocadask.kernels.estimators.base import Estimator
from cocadask.kernels.layout import copy_into
from cocadask.options.resources import MIB
from cocadask.readers.arrays.in_memory import as_dask
from cocadask.runtime.connect import active_client
from cocadask.runtime.task_warnings import forwarding, this_process
from cocadask.solvers.blas import one_blas_thread
from cocadask.solvers.panels import spans
from cocadask.stages.correlate import warn_of_unknown
from cocadask.stages.encode import encode_usable, warn_of_unusable

_BLOCK = 64 * MIB
_WIDEST = 2048


def by_features(values: Matrix) -> da.Array:
    """The values in chunks of whole features."""
    n_samples, n_features = values.shape
    width = min(max(_BLOCK // (n_samples * values.dtype.itemsize), 16), _WIDEST)
    if isinstance(values, np.ndarray):
        client = active_client()
        assert client is not None, "Without a cluster, NumPy arrays need no graph."
        # Scattering keeps the data out of the graph.
        blocks = [values[:, where] for where in spans(n_features, width)]
        futures = client.scatter(blocks, hash=False)
        arrays = [
            da.from_delayed(f, b.shape, b.dtype) for f, b in zip(futures, blocks, strict=True)
        ]
        return da.concatenate(arrays, axis=1)  # type: ignore[no-any-return]
    return as_dask(values).rechunk((-1, width))  # type: ignore[no-any-return]


def map_features(kernel: Callable[[Array], Floats], blocks: da.Array) -> Matrix:
    return blocks.map_blocks(partial(_on_features, kernel), meta=np.empty((0, 0)))


def correlation(blocks: da.Array, names: Array, estimator: Estimator) -> Matrix:
    """Each block is ranked once, and one triangle of tiles is computed."""
    places = spans(len(names), int(blocks.chunksize[1]))
    opaque = delayed(estimator, traverse=False)
    encode = delayed(partial(forwarding, this_process(), _encode), name="encode")
    tile = delayed(partial(forwarding, this_process(), _tile), name="tile")
    codes = [
        encode(block, delayed(names[where], traverse=False), opaque)
        for block, where in zip(blocks.to_delayed().ravel(), places, strict=True)
    ]
    widths = blocks.chunks[1]
    tiles: list[list[da.Array]] = []
    for i, rows in enumerate(codes):
        upper = [
            da.from_delayed(
                tile(rows, codes[j] if j > i else None, opaque),
                (widths[i], widths[j]),
                np.float64,
            )
            for j in range(i, len(codes))
        ]
        tiles.append([earlier[i].T for earlier in tiles] + upper)
    return da.block(tiles)


def _features_first(block: Array) -> Array:
    features = np.empty(block.shape[::-1], block.dtype.newbyteorder("="))
    copy_into(features, block.T)
    return features


def _on_features(kernel: Callable[[Array], Floats], block: Array) -> Floats:
    return kernel(_features_first(block)).T


def _encode(block: Array, names: Array, estimator: Estimator) -> Array:
    features = _features_first(block)
    _, faults = census(features, estimator.takes_infinities)
    warn_of_unusable(faults, names, "given NaN")
    return encode_usable(features, estimator, faults)


def _tile(rows: Array, columns: Array | None, estimator: Estimator) -> Floats:
    with one_blas_thread():
        tile, n_unknown = correlate(rows, rows if columns is None else columns, estimator)
    warn_of_unknown(n_unknown)
    return tile


def map_samples(
    kernel: Callable[[Array], Floats], values: Matrix, features: Indices, width: int
) -> Matrix:
    """Apply a kernel that turns some features of each sample into `width` numbers."""
    chosen = as_dask(values)[:, features].rechunk({0: "auto", 1: -1}, block_size_limit=_BLOCK // 4)
    return chosen.map_blocks(kernel, chunks=(chosen.chunks[0], (width,)), meta=np.empty((0, 0)))
