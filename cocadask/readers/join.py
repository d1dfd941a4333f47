"""Join the samples of several files by feature name, each file becoming a batch."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from cocadask.data import Array, Axis, Indices, as_text, dense_rows, label_texts
from cocadask.errors import InputError, counted, listing, warn
from cocadask.readers.annotations import free_key, typed
from cocadask.readers.interface import Contents, Dimension, Sink
from cocadask.readers.names import repeated

_SUFFIXES = re.compile(r"(\.(gz|bz2|xz|zip|txt|tsv|csv|gct|soft|xlsx|h5ad|zarr))+$", re.I)


class Spool:
    """One file's matrix as plain bytes on disk, from which rows can be had in any order."""

    def __init__(self, path: Path, block_bytes: int) -> None:
        self.block_bytes = block_bytes
        self.along: Dimension = "feature"
        self.dtype: np.dtype[Any] = np.dtype(np.float64)
        self._path = path
        self._length = self._width = 0

    def append(self, block: Any, along: Dimension) -> None:
        self.along, self.dtype, self._width = along, block.dtype, block.shape[1]
        self._length += block.shape[0]
        with self._path.open("ab") as stream:
            for rows in dense_rows(block, self.block_bytes):
                stream.write(np.ascontiguousarray(rows).data)

    def take(self, samples: Indices, features: Indices) -> Array:
        """The samples x features values at these positions."""
        rows, columns = (samples, features) if self.along == "sample" else (features, samples)
        values = np.empty((len(rows), len(columns)), self.dtype)
        # Mapped pages count as resident memory, so one block is mapped at a time.
        row_bytes = self._width * self.dtype.itemsize
        height = max(1, self.block_bytes // row_bytes)
        for start in np.unique(rows // height) * height:
            shape = (min(height, self._length - start), self._width)
            mapped = np.memmap(self._path, self.dtype, "r", int(start) * row_bytes, shape)
            inside = (rows >= start) & (rows < start + height)
            values[inside] = mapped[np.ix_(rows[inside] - start, columns)]
        return values if self.along == "sample" else values.T


@dataclass(frozen=True)
class Part:
    name: str
    contents: Contents
    spool: Spool


def join(parts: Sequence[Part], sink: Sink) -> Contents:
    """Send the joined matrix to `sink`. A feature is missing in the files that lack it."""
    names, sources = _match_features(parts)
    _report_matches(parts, names, sources)
    features = Axis(names, _feature_annotations(parts, sources))
    samples = _stack_samples(parts)
    _copy_values(parts, sources, sink)
    formats = dict.fromkeys(part.contents.format for part in parts)
    orientations = dict.fromkeys(part.contents.samples_in for part in parts)
    return Contents(", ".join(formats), ", ".join(orientations), samples, features)


def _match_features(parts: Sequence[Part]) -> tuple[Array, list[Indices]]:
    """All features in order of first appearance, and their positions in each file, or -1.

    The n-th occurrence of a name in one file is its n-th occurrence in another.
    """
    joined: dict[tuple[str, int], int] = {}
    targets = []
    for part in parts:
        seen: Counter[str] = Counter()
        target = []
        for name in part.contents.features.names:
            seen[name] += 1
            target.append(joined.setdefault((name, seen[name]), len(joined)))
        targets.append(target)
    sources = [np.full(len(joined), -1, np.intp) for _ in parts]
    for source, target in zip(sources, targets, strict=True):
        source[target] = np.arange(len(target))
    return as_text(name for name, _ in joined), sources


def _report_matches(parts: Sequence[Part], names: Array, sources: Sequence[Indices]) -> None:
    for part, source in zip(parts[1:], sources[1:], strict=True):
        if not ((source >= 0) & (sources[0] >= 0)).any():
            raise InputError(
                f"{part.name} shares no feature with {parts[0].name}: one has "
                f"{listing(part.contents.features.names, 3)} and the other {listing(names, 3)}. "
                "Give files with the same kind of feature names, and the same orientation."
            )
    for part, source in zip(parts, sources, strict=True):
        if len(absent := names[source < 0]):
            warn(
                f"{part.name} lacks {counted(len(absent), 'feature')} of the other files, left "
                f"missing in its samples: {listing(absent)}."
            )
    same_order = all(np.array_equal(source, sources[0]) for source in sources)
    if not same_order and (twice := repeated(names)):
        warn(
            f"The feature names {listing(twice)} repeat, and the files differ in their features or "
            "their order. Repeats were paired in order of appearance, which may be wrong."
        )


def _feature_annotations(parts: Sequence[Part], sources: Sequence[Indices]) -> dict[str, Array]:
    """Each feature's annotation comes from the first file that has one for it."""
    merged: dict[str, Array] = {}
    for part, source in zip(parts, sources, strict=True):
        for key, values in part.contents.features.annotations.items():
            cells = merged.setdefault(key, np.full(len(source), "", dtype=object))
            gaps = (cells == "") & (source >= 0)
            cells[gaps] = label_texts(values)[source[gaps]]
    return {key: typed(cells.tolist()) for key, cells in merged.items()}


def _stack_samples(parts: Sequence[Part]) -> Axis:
    axes = [part.contents.samples for part in parts]
    if twice := repeated(name for axis in axes for name in dict.fromkeys(axis.names)):
        warn(
            f"The sample names {listing(twice)} occur in several files. All these samples were "
            "kept; 'batch' tells them apart, but a sample table cannot."
        )
    batches = [_SUFFIXES.sub("", Path(part.name).name) for part in parts]
    if repeated(batches) or not all(batches):
        batches = [part.name for part in parts]
    annotations = {"batch": np.repeat(as_text(batches), [len(axis) for axis in axes])}
    keys = dict.fromkeys(key for axis in axes for key in axis.annotations)
    for key in keys:
        cells: list[str] = []
        for axis in axes:
            cells.extend(label_texts(axis.annotations.get(key, np.full(len(axis), ""))))
        annotations[free_key("batch_in_file", keys) if key == "batch" else key] = typed(cells)
    return Axis(np.concatenate([axis.names for axis in axes]), annotations)


def _copy_values(parts: Sequence[Part], sources: Sequence[Indices], sink: Sink) -> None:
    dtype = np.result_type(*(part.spool.dtype for part in parts))
    if any((source < 0).any() for source in sources):
        dtype = np.result_type(dtype, np.float32)
    everyone = [np.arange(len(part.contents.samples)) for part in parts]
    members = list(zip(parts, everyone, sources, strict=True))
    n_samples, n_features = sum(map(len, everyone)), len(sources[0])
    # A block is copied a few times on its way, so it takes a share of the budget.
    cells = sink.block_bytes // (2 * dtype.itemsize)

    if all(part.spool.along == "sample" for part in parts):
        step = max(1, cells // n_features)
        for part, samples, source in members:
            for start in range(0, len(samples), step):
                sink.append(_take(part, samples[start : start + step], source, dtype), "sample")
        return
    step = max(1, cells // n_samples)
    for start in range(0, n_features, step):
        span = slice(start, start + step)
        pieces = [_take(part, samples, source[span], dtype).T for part, samples, source in members]
        sink.append(np.hstack(pieces), "feature")


def _take(part: Part, samples: Indices, source: Indices, dtype: np.dtype[Any]) -> Array:
    """Samples x features of one file in the joined type, with NaN where `source` is -1."""
    present = source >= 0
    values = part.spool.take(samples, source[present])
    is_converted = values.dtype.kind in "iu" and dtype.kind == "f"
    if is_converted and max(int(values.max(initial=0)), -int(values.min(initial=0))) > 2**53:
        raise InputError(
            f"{part.name} holds integers too large to be joined as floating-point numbers without "
            "making ties. Give files of one integer type with the same features."
        )
    if present.all():
        return values.astype(dtype, copy=False)
    block = np.full((len(samples), len(source)), np.nan, dtype)
    block[:, present] = values
    return block
