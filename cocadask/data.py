"""A labelled samples x features matrix, as it passes from readers to stages."""

import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from cocadask.errors import InputError

Array = NDArray[Any]
Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

# A NumPy, Zarr or Dask array. They share `shape`, `dtype` and slicing, but no base class.
Matrix = Any


def as_text(values: Iterable[object]) -> Array:
    """An object array of `str`, the form in which names and text annotations are held."""
    texts = [v.decode(errors="replace") if isinstance(v, bytes) else str(v) for v in values]
    if not all(map(str.isascii, texts)):
        # A file's name in another encoding has lone surrogates, which no store can hold.
        texts = [text.encode(errors="replace").decode() for text in texts]
    return np.array(texts, dtype=object)


def dense(values: Any) -> Array:
    """A NumPy array, also of a SciPy sparse one."""
    return np.asarray(values.toarray() if is_sparse(values) else values)


def dense_rows(block: Any, most_bytes: int) -> Iterator[Array]:
    """The rows of a block as NumPy arrays: of a sparse one, about so many bytes at a time."""
    step = block.shape[0]
    if is_sparse(block):
        step = max(1, most_bytes // (2 * block.shape[1] * block.dtype.itemsize))
    return (dense(block[start : start + step]) for start in range(0, block.shape[0], step or 1))


def is_sparse(values: object) -> bool:
    return "scipy.sparse" in sys.modules and bool(sys.modules["scipy.sparse"].issparse(values))


def label_texts(values: Array) -> Array:
    """An annotation as labels: 3.0 reads "3", and a missing number is empty like missing text."""
    if values.dtype.kind != "f":
        return as_text(values)
    return as_text("" if np.isnan(v) else str(v).removesuffix(".0") for v in values)


def members_of(groups: Array, labels: Array) -> list[Indices]:
    """The positions of each group among the labels.

    >>> members_of(as_text("ba"), as_text("abca"))
    [array([1]), array([0, 3])]
    """
    positions: dict[str, list[int]] = {group: [] for group in groups}
    for position, label in enumerate(labels):
        if label in positions:
            positions[label].append(position)
    return [np.array(members, np.intp) for members in positions.values()]


def stacked(records: Sequence[Mapping[str, Array]]) -> dict[str, Array]:
    """Records along a new first dimension. Shorter arrays are padded with NaN, or 0 if integer."""
    result = {}
    for name, first in records[0].items():
        arrays = [np.asarray(record[name]) for record in records]
        shape = np.max([array.shape for array in arrays], axis=0).astype(int)
        padded = np.full(
            (len(arrays), *shape), np.nan if first.dtype.kind == "f" else 0, first.dtype
        )
        for number, array in enumerate(arrays):
            padded[number, ...][tuple(slice(length) for length in array.shape)] = array
        result[name] = padded
    return result


@dataclass(frozen=True)
class Axis:
    """The names along one dimension, which may repeat, and annotations of the same length."""

    names: Array
    annotations: Mapping[str, Array] = field(default_factory=dict)

    @classmethod
    def unnamed(cls, length: int) -> Self:
        """An axis whose names are its positions, from 0."""
        return cls(as_text(range(length)))

    @classmethod
    def blank(cls, length: int, annotations: Mapping[str, Array] | None = None) -> Self:
        """An axis whose names are empty and take no memory, which is enough for a plan."""
        return cls(np.broadcast_to(as_text([""]), length), annotations or {})

    @property
    def is_unnamed(self) -> bool:
        return all(name == str(position) for position, name in enumerate(self.names))

    def __len__(self) -> int:
        return len(self.names)

    def take(self, positions: Indices) -> "Axis":
        annotations = {key: values[positions] for key, values in self.annotations.items()}
        return Axis(self.names[positions], annotations)


@dataclass(frozen=True)
class Data:
    """A samples x features matrix with its labels. Missing values are NaN."""

    values: Matrix
    samples: Axis
    features: Axis
    simulated: bool = False  # So that results and reports can say so.
    studies: Sequence[Mapping[str, Any]] = ()  # How each was prepared, if a config stacked them.


def require_matrix(values: Matrix, what: str) -> None:
    """Refuse anything but a two-dimensional array of real numbers that is not empty."""
    if values.ndim != 2:
        raise InputError(
            f"{what} has shape {values.shape}, so it is not a matrix. "
            "Give a two-dimensional array of samples x features."
        )
    if values.dtype.kind not in "biuf" or values.dtype.itemsize > 8:
        raise InputError(
            f"{what} holds values of type {values.dtype}. "
            "Give real numbers of at most 64 bits, with NaN for missing values."
        )
    if 0 in values.shape:
        raise InputError(f"{what} has shape {values.shape}: it is empty. Give a matrix with data.")
