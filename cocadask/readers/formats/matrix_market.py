"""A sparse matrix in Matrix Market's coordinate format, whose entries may come in any order."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from cocadask.data import Array, Floats
from cocadask.errors import InputError
from cocadask.readers.input_file import InputFile
from cocadask.readers.text.lines import encoding_of
from cocadask.readers.text.numbers import parse_cells

_ENTRY = np.dtype([("sample", np.int32), ("feature", np.int32), ("value", np.float64)])
_NUMBERS = ("integer", "unsigned-integer", "real", "double")
_LONGEST_LINE = 2**16
# What an entry costs while its block is gathered, sorted and handed on.
_ENTRY_BYTES = 64


@dataclass(frozen=True)
class Header:
    n_lines: int
    shape: tuple[int, int]
    n_entries: int
    is_integer: bool


def read_header(file: InputFile) -> Header:
    if encoding_of(file.start()) != "utf-8":
        raise InputError(f"{file.name} is a Matrix Market file in UTF-16 or 32. Save it as UTF-8.")
    with file.open() as stream:
        lines = iter(lambda: stream.readline(_LONGEST_LINE), b"")
        kind = next(lines, b"").decode(errors="replace").lower().split()[1:]
        if kind[:2] + kind[3:] != ["matrix", "coordinate", "general"] or kind[2] not in _NUMBERS:
            raise InputError(
                f"{file.name} is a Matrix Market file of the kind {' '.join(kind)!r:.60}. Give "
                "one of integer or real values that is 'coordinate' and 'general', as 10x's are."
            )
        for number, line in enumerate(lines, start=2):
            if (words := line.split()) and not words[0].startswith(b"%"):
                if len(words) != 3 or not all(w.isdigit() and len(w) < 16 for w in words):
                    break
                rows, columns, n_entries = map(int, words)
                return Header(number, (rows, columns), n_entries, kind[2].endswith("integer"))
    raise InputError(
        f"{file.name} does not give its numbers of rows, columns and entries. "
        "Download or copy it again."
    )


def sample_blocks(
    file: InputFile, header: Header, axis: int, spill: Path, block_bytes: int
) -> Iterator[Any]:
    """CSR blocks of whole samples, which lie along `axis` of the file.

    Each piece of the file is sorted by sample and appended to `spill`. A block then takes its part
    of each such run. Cell Ranger writes in order, so that a block is in one or two of them.
    """
    from scipy.sparse import csr_array

    counts = np.zeros(header.shape[axis] + 1, np.int64)
    runs, length, is_whole = [], 0, True
    with spill.open("wb") as target:
        for entries in _entries(file, header, axis, block_bytes):
            target.write(entries.data)
            np.add.at(counts, entries["sample"] + 1, 1)
            runs.append((length, len(entries), entries["sample"][0], entries["sample"][-1]))
            length += len(entries)
            values = entries["value"]
            is_whole &= bool((np.abs(values) < 2**31).all() and (values == np.trunc(values)).all())
    if length != header.n_entries:
        fault = "truncated" if length < header.n_entries else "damaged"
        raise InputError(
            f"{file.name} is {fault}: it has {length:,} entries, and declares "
            f"{header.n_entries:,}. Download or copy it again."
        )
    dtype: Any = np.int32 if is_whole else np.float64
    for span in _spans(np.cumsum(counts), block_bytes):
        pieces = [
            _within(spill, start, size, span)
            for start, size, first, last in runs
            if first < span.stop and last >= span.start
        ]
        entries = np.concatenate([np.empty(0, _ENTRY), *pieces])
        places = entries["sample"] - span.start, entries["feature"]
        shape = span.stop - span.start, header.shape[1 - axis]
        block = csr_array((entries["value"].astype(dtype), places), shape)
        if block.nnz < len(entries):
            raise InputError(
                f"{file.name} has two entries for one row and column, so it is damaged or was "
                "merged wrongly. Write it again."
            )
        yield block


def _spans(pointers: Array, block_bytes: int) -> Iterator[slice]:
    """Runs of samples whose entries fit a block, given where each sample's entries start."""
    start = 0
    while start < len(pointers) - 1:
        most = pointers[start] + block_bytes // _ENTRY_BYTES
        stop = max(start + 1, int(np.searchsorted(pointers, most, "right")) - 1)
        yield slice(start, stop)
        start = stop


def _within(spill: Path, start: int, size: int, span: slice) -> Array:
    run = np.memmap(spill, _ENTRY, "r", start * _ENTRY.itemsize, (size,))
    low, high = np.searchsorted(run["sample"], [span.start, span.stop])
    return np.array(run[low:high])


def _entries(file: InputFile, header: Header, axis: int, block_bytes: int) -> Iterator[Array]:
    with file.open() as stream:
        for _ in range(header.n_lines):
            stream.readline(_LONGEST_LINE)
        # A short line takes several times its length as numbers.
        size = min(2**21, max(64, block_bytes // 16))
        while text := stream.read(size) + stream.readline(_LONGEST_LINE):
            if not text.strip():
                continue
            triples = _triples(file.name, text.decode(errors="replace"))
            places = triples[:, :2]
            if not ((places >= 1) & (places <= header.shape) & (places == np.trunc(places))).all():
                raise InputError(
                    f"{file.name} is damaged: it has an entry outside its {header.shape[0]:,} rows "
                    f"and {header.shape[1]:,} columns, which count from 1. Write it again."
                )
            entries = np.empty(len(triples), _ENTRY)
            entries["sample"], entries["feature"] = places[:, axis] - 1, places[:, 1 - axis] - 1
            entries["value"] = triples[:, 2]
            yield entries[np.argsort(entries["sample"], kind="stable")]


def _triples(name: str, text: str) -> Floats:
    fault = "damaged" if text.endswith("\n") else "truncated"
    text = text.strip()
    n_lines = text.count("\n") + 1
    numbers = parse_cells([text.replace(" ", "\t")], decimal_comma=False)
    if numbers is None or len(numbers) != 3 * n_lines or np.isnan(numbers).any():
        lines = [words for words in map(str.split, text.splitlines()) if words]
        is_regular = all(len(words) == 3 for words in lines)
        numbers = parse_cells(list(map("\t".join, lines)), False) if is_regular else None
    if numbers is None:
        raise InputError(
            f"{name} is {fault}: it has a line that is not a row, a column and a value. "
            "Download or copy it again."
        )
    return numbers.reshape(-1, 3)
