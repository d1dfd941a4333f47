"""Tell a long table, which has a row for each pair of feature and sample, from a matrix.

Its sign is two or three columns, the keys, that each repeat and together tell the rows apart.
Patients at several visits have that sign too, but then many columns of numbers, all of one kind.
"""

import re
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from itertools import combinations, islice
from pathlib import PurePath

import numpy as np

from cocadask.data import Array, Axis
from cocadask.errors import InputError, listing, warn
from cocadask.options.declare import names_in
from cocadask.options.reading import Reading
from cocadask.readers.interface import Dimension, Sink
from cocadask.readers.text.column_names import is_annotation
from cocadask.readers.text.header import Table
from cocadask.readers.text.layout import Layout, head_columns
from cocadask.readers.text.measures import is_remark, measure_words, quantities
from cocadask.readers.text.profile import is_text
from cocadask.readers.text.row_names import heads_chromosomes
from cocadask.readers.text.value_columns import names_a_measure

_FEW_VALUES = 3

# Bounds on the work for any table.
_MOST_ROWS = 4000
_MOST_KEYS = 8

_SAMPLE = re.compile(
    r"sample|cell|barcode|run|file|patient|subject|donor|replicate|tissue|condition", re.I
)

Cells = Sequence[Hashable] | Array


@dataclass(frozen=True)
class _Field:
    """A column of a table. Labels are text, or the names of the rows."""

    heading: str
    cells: Cells
    is_label: bool


class Recorder:
    """A sink that also keeps the values if they are few, as one may be a dose or a time."""

    def __init__(self, sink: Sink) -> None:
        self.block_bytes, self._sink = sink.block_bytes, sink
        self.blocks: list[Array] = []

    def append(self, block: Array, along: Dimension) -> None:
        if 1 < block.shape[1] <= _FEW_VALUES:
            self.blocks.append(block)
        self._sink.append(block, along)


def check_head(table: Table, format: str, reading: Reading) -> bool:
    """Look at the first rows before anything else is said of them. Return whether they told."""
    starts = [[*row.text.split("\t", 2)[:2], ""] for row in table.head]
    first, second = [cells[0] for cells in starts], [cells[1] for cells in starts]
    is_numbered = all(map(str.isdigit, first)) and is_text(second) and _repeats(second)
    if not (is_numbered or _repeats(first)) or heads_chromosomes(table.headings[0]):
        return False
    fields = [
        _Field(heading, cells, is_text(cells) or (i == 0 and _repeats(first)))
        for i, (heading, cells) in enumerate(
            zip(_headings(table), head_columns(table), strict=True)
        )
    ]
    return _check(table, format, fields, reading)


def check_whole(
    table: Table, layout: Layout, rows: Axis, blocks: list[Array], format: str, reading: Reading
) -> None:
    """Look at all rows, since the first may all be of one sample."""
    headings = _headings(table)
    notes = [
        _Field(key, cells, cells.dtype == object)
        for key, cells in rows.annotations.items()
        if key in headings
    ]
    names, is_named = _Field(headings[layout.names or 0], rows.names, True), False
    if _repeats(rows.names):
        notes.insert(0, names)
    elif not (all(map(str.isdigit, rows.names)) and notes and _repeats(notes[0].cells)):
        # Rows with names of their own are features, unless a column says whose values they are.
        has_samples = any(_SAMPLE.search(note.heading) for note in notes if note.is_label)
        if reading.samples_in == "rows" or not has_samples:
            return
        notes, is_named = [names, *notes], True
    if blocks:
        values = zip(layout.values, np.vstack(blocks).T, strict=True)
        notes += [_Field(headings[i], cells, False) for i, cells in values]
    _check(table, format, notes, reading, is_named)


def _headings(table: Table) -> list[str]:
    """As pandas would read them."""
    return [heading or f"Unnamed: {i}" for i, heading in enumerate(table.headings)]


def _repeats(cells: Cells) -> bool:
    half = len(cells) // 2
    # Names that are all distinct show it halfway.
    return half >= 3 and len(set(cells[: half + 1])) <= half and len(set(cells)) <= half


def _check(
    table: Table, format: str, fields: Sequence[_Field], reading: Reading, is_named: bool = False
) -> bool:
    """Refuse a long table, or warn of one that may be a matrix."""
    keys, share = _keys(fields)
    if not keys or not (values := _values(table, keys)):
        return False
    is_few = len(values) <= _FEW_VALUES
    has_samples, kinds = any(map(_SAMPLE.search, keys)), set(map(quantities, values))
    # Headings that differ only in their numbers are those of samples.
    n_alike = max(Counter(re.sub(r"\d+", "0", value) for value in values).values())
    is_series = n_alike > max(1, len(values) / 2)
    is_mixed = len(kinds) > 1 and 10 * len(kinds) >= len(values) and not is_series
    is_plain = len(values) == 1 or (is_few and has_samples) or is_mixed
    is_measured = len(values) == 1 or (any(map(names_a_measure, values)) and not is_series)
    if is_named and not (is_plain and has_samples and is_measured):
        return False
    # Chance can make keys too, so they must hold a share of all their combinations.
    least = 0.8
    if (is_plain or (is_few and not is_series)) and all(
        field.is_label for field in fields if field.heading in keys
    ):
        has_names = any(f.is_label and len(set(f.cells)) > 0.9 * len(f.cells) for f in fields)
        least = 0 if is_few and not has_names else 0.5
    if share < least:
        return False

    is_meant = reading.name_column is not None or (reading.samples_in == "rows" and not is_few)
    annotations = names_in(reading.annotation_columns, table.headings)
    if (is_meant and not is_plain) or any(key in annotations for key in keys):
        return True
    last = max(keys, key=_headings(table).index)
    if len(keys) == 2 and _SAMPLE.search(keys[0]) and not _SAMPLE.search(keys[1]):
        keys.reverse()
    fault = (
        f"{table.name} seems to be a long table, with a row for each pair of {keys[0]!r} and "
        f"{listing(keys[1:])}"
    )
    remedy = (
        f"If it is a matrix after all, give {Reading.named('annotation_columns')} {last!r}. If "
        f"not, pivot it with this Python, which averages any repeats:\n"
        + _pivot(table, format, keys, values)
    )
    if is_plain and not is_meant:
        raise InputError(f"{fault}. {remedy}")
    warn(f"{fault}, but was read as a matrix. {remedy}")
    return True


def _keys(fields: Sequence[_Field]) -> tuple[list[str], float]:
    """The headings of the likeliest keys, and the share of their combinations that occur."""
    n_rows, sizes = len(fields[0].cells), [len(set(field.cells)) for field in fields]
    keys = [i for i, size in enumerate(sizes) if 1 < size <= n_rows // 2]
    keys.sort(key=lambda i: (not fields[i].is_label, "" in set(fields[i].cells), -sizes[i]))
    del keys[2 * _MOST_KEYS :]
    best, best_rank = [], (False, 0.0)
    for first in (i for i in keys[:3] if fields[i].is_label):
        # All the rows of some of its names.
        cells = fields[first].cells
        repeated = (cell for cell, count in Counter(cells).items() if count > 1)
        some = set(islice(repeated, max(2, _MOST_ROWS * sizes[first] // n_rows)))
        rows = [row for row, cell in enumerate(cells) if cell in some]
        taken = {i: [fields[i].cells[row] for row in rows] for i in keys}
        rest = [i for i in keys if len(set(zip(taken[first], taken[i], strict=True))) > len(some)]
        for group in (*combinations(rest, 1), *combinations(rest[:_MOST_KEYS], 2)):
            second = list(zip(*(taken[i] for i in group), strict=True))
            n_pairs, n_second = len(set(zip(taken[first], second, strict=True))), len(set(second))
            if n_pairs < 0.9 * len(rows) or 2 * n_second > len(rows):
                continue
            rank = (n_pairs == len(rows), n_pairs / (len(some) * n_second))
            if rank > best_rank and (rank[1] >= 0.8 or all(fields[i].is_label for i in group)):
                best, best_rank = [first, *group], rank
    return [fields[i].heading for i in best], best_rank[1]


def _values(table: Table, keys: Sequence[str]) -> list[str]:
    """The columns of numbers, less those that only describe a sample or a feature."""
    columns = dict(zip(_headings(table), head_columns(table), strict=True))
    sides = [columns[keys[0]], list(zip(*(columns[key] for key in keys[1:]), strict=True))]
    repeating = [(side, len(set(side))) for side in sides if _repeats(side)]
    numeric = [key for key in columns if key not in keys and not is_text(columns[key])]
    if len(numeric) > 1 and all(map(str.isdigit, columns[numeric[0]])):  # It may number the rows.
        numeric = [key for key in numeric if key != next(iter(columns))]
    varying = [
        key
        for key in numeric
        if all(len(set(zip(side, columns[key], strict=True))) > size for side, size in repeating)
    ]
    return varying or numeric


def _pivot(table: Table, format: str, keys: Sequence[str], values: Sequence[str]) -> str:
    def rank(heading: str) -> tuple[bool, bool, bool]:
        is_measure = bool(measure_words(heading))
        return not is_remark(heading), is_measure, not is_annotation(heading, "rows")

    path = table.name.rpartition(" (sheet ")[0] or table.name
    arguments = repr(path)
    if table.header_line > 1:
        arguments += f", skiprows={table.header_line - 1}"
    if table.header_line == table.head[0].number:  # There is no header.
        arguments += f", names={table.headings}"
    value, text = max(reversed(values), key=rank), "sep=None, engine='python'"
    if any("," in cell for cell in head_columns(table)[_headings(table).index(value)]):
        text += ", decimal=','"
    if table.encoding != "utf-8":
        text += f", encoding={table.encoding!r}"
    call = {
        "xlsx": f"read_excel({arguments})",
        "Parquet": f"read_parquet({arguments}).reset_index()",
    }.get(format, f"read_csv({arguments}, {text})")
    return (
        "    import pandas as pd\n"
        f"    long = pd.{call}\n"
        f"    wide = long.pivot_table(index={keys[0]!r}, columns={keys[1:]}, values={value!r})\n"
        f"    wide.to_csv({PurePath(path).name.partition('.')[0] + '_wide.csv'!r})"
    )
