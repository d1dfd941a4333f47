"""A dense, CSR or CSC matrix of AnnData, read in blocks the way it is stored. Sparse stays so."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from cocadask.data import Array, Matrix, require_matrix
from cocadask.readers.interface import Dimension, Sink
from cocadask.readers.outline import Outline


@dataclass(frozen=True)
class Stream:
    """Blocks run along `axis`, and have one row for each position on it."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    axis: int
    chunk_length: int
    ndim = 2

    @property
    def n_stored(self) -> int | None:
        """The most values that it holds, if it is sparse."""
        return None

    def spans_for(self, sink: Sink, along: Dimension) -> Iterator[slice]:
        """The spans whose blocks a sink takes. An outline takes none."""
        if isinstance(sink, Outline):
            sink.declare(self.dtype, along, self.n_stored)
            return iter(())
        return self.spans(sink.block_bytes)

    def spans(self, block_bytes: int) -> Iterator[slice]:
        length, width = self.shape[self.axis], self.shape[1 - self.axis]
        step = max(1, block_bytes // (2 * width * self.dtype.itemsize))
        if step > self.chunk_length:
            step -= step % self.chunk_length
        return (slice(start, min(start + step, length)) for start in range(0, length, step))

    def block(self, span: slice) -> Any:
        """A NumPy array, or a SciPy CSR array."""
        raise NotImplementedError


@dataclass(frozen=True)
class Dense(Stream):
    values: Matrix

    def block(self, span: slice) -> Array:
        return np.asarray(self.values[span] if self.axis == 0 else self.values[:, span].T)


@dataclass(frozen=True)
class Sparse(Stream):
    data: Matrix
    indices: Matrix
    indptr: Array

    @property
    def n_stored(self) -> int:
        return int(self.indptr[-1])

    def spans(self, block_bytes: int) -> Iterator[slice]:
        # A block is held a few times over, with its indices.
        shares = (self.indptr[1:] + np.arange(len(self.indptr) - 1)) // max(1, block_bytes // 32)
        edges = np.flatnonzero(np.diff(shares, prepend=-1, append=-1)).tolist()
        return map(slice, edges[:-1], edges[1:])

    def block(self, span: slice) -> Any:
        from scipy.sparse import csr_array

        bounds = self.indptr[span.start : span.stop + 1]
        stored = slice(int(bounds[0]), int(bounds[-1]))
        shape = (span.stop - span.start, self.shape[1 - self.axis])
        # SciPy has no float16, and only the machine's own order of bytes.
        dtype = np.result_type(self.dtype, np.float32 if self.dtype.kind == "f" else self.dtype)
        values = self.data[stored].astype(dtype, copy=False)
        block = csr_array((values, self.indices[stored], bounds - bounds[0]), shape)
        # SciPy would follow a damaged index out of the block's memory.
        block.check_format(full_check=True)
        return block


def stored_matrix(node: Any, what: str) -> Dense | Sparse:
    """The matrix in an h5py or Zarr node. Damage shows as ValueError or KeyError."""
    if hasattr(node, "dtype"):
        require_matrix(node, what)
        chunks = node.chunks or (1, node.shape[1])
        # A band of chunks is read again for each block in it, so the smaller band is better.
        axis = int(chunks[1] * node.shape[0] < chunks[0] * node.shape[1])
        return Dense(node.shape, node.dtype, axis, chunks[axis], node)

    attributes = node.attrs
    kind = str(attributes.get("encoding-type") or attributes["h5sparse_format"])
    if "csr" not in kind and "csc" not in kind:
        raise ValueError(f"its matrix is stored as {kind}")
    n_rows, n_columns = map(int, attributes["shape" if "shape" in attributes else "h5sparse_shape"])
    data, indices, indptr = node["data"], node["indices"], node["indptr"][...].astype(np.int64)
    matrix = Sparse((n_rows, n_columns), data.dtype, int("csc" in kind), 1, data, indices, indptr)
    require_matrix(matrix, what)
    if (
        len(indptr) != matrix.shape[matrix.axis] + 1
        or (np.diff(indptr, prepend=0) < 0).any()
        or indptr[-1] != data.shape[0]
    ):
        raise ValueError("the row pointers of its sparse matrix do not fit its values")
    return matrix
