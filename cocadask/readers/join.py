"""Join the samples of several files by feature name.

Files are taken in one at a time and leave only their samples' labels in memory, so that thousands
of them can be joined.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from cocadask.data import Array, Axis, Indices, as_text, label_texts
from cocadask.errors import InputError, counted, listing, warn
from cocadask.readers.annotations import stacked_annotations, typed
from cocadask.readers.interface import TABLES, Contents, Sink
from cocadask.readers.names import repeated
from cocadask.readers.outline import Outline
from cocadask.readers.spool import Spool

_MOST_WARNINGS = 5


@dataclass(frozen=True)
class _Part:
    name: str
    format: str
    samples: Axis
    spool: Spool
    n_features: int
    order: Path | None  # Where each of its features goes, unless they are the first, in order.

    def source(self, n_joined: int) -> Indices:
        """The position here of each joined feature, or -1."""
        own = np.arange(self.n_features)
        source = np.full(n_joined, -1, np.intp)
        source[own if self.order is None else np.load(self.order)] = own
        return source


class Joiner:
    """Read each file into `next_spool()`, `add` its labels, and then `finish`."""

    def __init__(self, folder: Path, block_bytes: int) -> None:
        self._folder, self._block_bytes = folder, block_bytes
        self._parts: list[_Part] = []
        self._positions: dict[tuple[str, int], int] = {}
        self._first: Array = as_text([])
        self._annotations: dict[str, Array] = {}

    def next_spool(self) -> Spool:
        return Spool(self._folder / str(len(self._parts)), self._block_bytes)

    def add(self, name: str, contents: Contents, spool: Spool) -> None:
        features, order = contents.features, None
        target = np.arange(len(features))
        if not self._parts:
            self._first = features.names
            self._match(features.names)
        elif not np.array_equal(features.names, self._first):
            target = self._match(features.names)
            self._require_shared(name, features, target)
            order = self._folder / f"{len(self._parts)}.order.npy"
            np.save(order, target)
        self._merge_annotations(features, target)
        self._parts.append(
            _Part(name, contents.format, contents.samples, spool, len(features), order)
        )

    def finish(self, sink: Sink, batches: Sequence[str] | None) -> tuple[Axis, Axis]:
        """Send the joined matrix to `sink`, and return its samples and features.

        A feature is missing in the files that lack it. `batches` has a label for each file.
        """
        names = as_text(name for name, _ in self._positions)
        _report_matches(self._parts, names)
        _copy_values(self._parts, len(names), sink)
        annotations = {key: typed(self._cells(key).tolist()) for key in self._annotations}
        return _stack_samples(self._parts, batches), Axis(names, annotations)

    def _match(self, names: Array) -> Indices:
        """The n-th occurrence of a name in one file is its n-th occurrence in another."""
        seen: Counter[str] = Counter()
        target = []
        for name in names:
            seen[name] += 1
            target.append(self._positions.setdefault((name, seen[name]), len(self._positions)))
        return np.array(target, np.intp)

    def _require_shared(self, name: str, features: Axis, target: Indices) -> None:
        if not (target < len(self._first)).any():
            raise InputError(
                f"{name} shares no feature with {self._parts[0].name}: one has "
                f"{listing(features.names, 3)} and the other {listing(self._first, 3)}. "
                "Give files with the same kind of feature names, and the same orientation."
            )

    def _merge_annotations(self, features: Axis, target: Indices) -> None:
        """Each feature's annotation comes from the first file that has one for it."""
        for key, values in features.annotations.items():
            cells = self._annotations[key] = self._cells(key)
            gaps = cells[target] == ""
            cells[target[gaps]] = label_texts(values[gaps])

    def _cells(self, key: str) -> Array:
        known = self._annotations.get(key, as_text([]))
        return np.concatenate([known, np.full(len(self._positions) - len(known), "", object)])


def _report_matches(parts: Sequence[_Part], names: Array) -> None:
    lacking = [part for part in parts if part.n_features < len(names)]
    for part in lacking[:_MOST_WARNINGS]:
        absent = names[part.source(len(names)) < 0]
        warn(
            f"{part.name} lacks {counted(len(absent), 'feature')} of the other files, left "
            f"missing in its samples: {listing(absent)}."
        )
    if more := lacking[_MOST_WARNINGS:]:
        warn(f"Features are also missing from {listing(part.name for part in more)}.")
    if any(part.order for part in parts) and (twice := repeated(names)):
        warn(
            f"The feature names {listing(twice)} repeat, and the files differ in their features or "
            "their order. Repeats were paired in order of appearance, which may be wrong."
        )


def _stack_samples(parts: Sequence[_Part], batches: Sequence[str] | None) -> Axis:
    axes = [part.samples for part in parts]
    annotations = {}
    if batches is not None:
        annotations["batch"] = np.repeat(as_text(batches), [len(axis) for axis in axes])
        if twice := repeated(name for axis in axes for name in dict.fromkeys(axis.names)):
            message = (
                f"The sample names {listing(twice)} occur in several files. All these samples were "
                "kept; 'batch' tells them apart, but a sample table cannot."
            )
            if all(part.format in TABLES for part in parts):
                message += (
                    " If they are measures of each file's one sample, choose one with "
                    "value_columns (--value-columns)."
                )
            warn(message)
    return Axis(
        np.concatenate([axis.names for axis in axes]), stacked_annotations(axes, annotations)
    )


def _copy_values(parts: Sequence[_Part], n_features: int, sink: Sink) -> None:
    dtype = np.result_type(*{part.spool.dtype for part in parts})
    if is_incomplete := any(part.n_features < n_features for part in parts):
        dtype = np.result_type(dtype, np.float32)
    are_sparse = (part.spool.is_sparse and part.spool.along == "sample" for part in parts)
    stays_sparse = not is_incomplete and all(are_sparse)
    # A block is copied a few times on its way, so it takes a share of the budget.
    cells = sink.block_bytes // (2 * dtype.itemsize)
    n_samples, step = sum(len(part.samples) for part in parts), max(1, cells // n_features)
    # Whole features would need a piece of every file for each block, which is quadratic.
    by_sample = all(n_samples > step >= len(p.samples) or p.spool.along == "sample" for p in parts)
    if isinstance(sink, Outline):
        n_stored = sum(part.spool.n_stored or 0 for part in parts) if stays_sparse else None
        sink.declare(dtype, "sample" if by_sample else "feature", n_stored)
        return
    if stays_sparse:
        for part in parts:
            for block in part.spool.sparse_blocks():
                ordered = block[:, part.source(n_features)] if part.order else block
                ordered.sort_indices()
                _require_exact(part, ordered.data, dtype)
                sink.append(ordered.astype(dtype), "sample")
        return
    if by_sample:
        for part in parts:
            samples, source = np.arange(len(part.samples)), part.source(n_features)
            for start in range(0, len(samples), step):
                sink.append(_take(part, samples[start : start + step], source, dtype), "sample")
        return
    step = max(1, cells // n_samples)
    for start in range(0, n_features, step):
        span = slice(start, start + step)
        pieces = [
            _take(part, np.arange(len(part.samples)), part.source(n_features)[span], dtype).T
            for part in parts
        ]
        sink.append(np.hstack(pieces), "feature")


def _take(part: _Part, samples: Indices, source: Indices, dtype: np.dtype[Any]) -> Array:
    """Samples x features of one file in the joined type, with NaN where `source` is -1."""
    present = source >= 0
    values = part.spool.take(samples, source[present])
    _require_exact(part, values, dtype)
    if present.all():
        return values.astype(dtype, copy=False)
    block = np.full((len(samples), len(source)), np.nan, dtype)
    block[:, present] = values
    return block


def _require_exact(part: _Part, values: Array, dtype: np.dtype[Any]) -> None:
    is_converted = values.dtype.kind in "iu" and dtype.kind == "f"
    if is_converted and max(int(values.max(initial=0)), -int(values.min(initial=0))) > 2**53:
        raise InputError(
            f"{part.name} holds integers too large to be joined as floating-point numbers without "
            "making ties. Give files of one integer type with the same features."
        )
