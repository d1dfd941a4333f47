"""Parquet tables, whose metadata say which columns are the index and which are numbers.

The first rows are spelled out, so that samples are told from annotations by the same rules as in
any other table. The values themselves are taken as they are stored.
"""

from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from importlib import import_module
from itertools import chain, compress, groupby
from typing import Any

import numpy as np

from cocadask.data import Floats
from cocadask.errors import InputError, listing, warn
from cocadask.options.reading import Reading
from cocadask.readers import limits
from cocadask.readers.formats import delimited
from cocadask.readers.input_file import InputFile, damaged_as_input_error
from cocadask.readers.interface import Contents, Sink
from cocadask.readers.listing import parquet_parts
from cocadask.readers.text.column_names import heads_names, is_one_of
from cocadask.readers.text.header import Table
from cocadask.readers.text.lines import normalised
from cocadask.readers.text.row_names import can_name
from cocadask.readers.text.rows import Row, joined, take_head

# What a cell takes as a number, as text, and in a row of text.
_CELL_BYTES = 100
# Rows are numbered as the lines of a text file would be.
_FIRST_LINE = 2
_TEXT_TYPES = ("string", "string_view", "binary")
_RANGE = -1  # In place of a column's position, as a RangeIndex is only in the metadata.


def read(file: InputFile, reading: Reading, sink: Sink) -> Contents:
    with closing(_sources(file)) as sources:
        with damaged_as_input_error(file.name, "Parquet"):
            first = next(sources)
            cells = _Cells(file.name, first.schema_arrow, reading)
        rows = cells.rows(chain([first], sources), sink.block_bytes)
        table = Table(file.name, 1, cells.headings, take_head(rows), rows, cells)
        contents = delimited.read_table(table, "Parquet", reading, sink)
    axis = contents.samples if contents.samples_in == "rows" else contents.features
    for key, column in axis.annotations.items() if cells.is_counted else ():
        if column.dtype == object and can_name(column.tolist()):
            warn(
                f"{file.name} has no index, so its rows are named by position. To name them by "
                f"{key!r}, give {Reading.named('name_column')} {key!r}."
            )
            break
    return contents


def _sources(file: InputFile) -> Generator[Any, None, None]:
    """The open file, or in turn each part in a folder."""
    from pyarrow import parquet

    parts, headings = parquet_parts(file.path), None
    wanted = [f"part.{number}.parquet" for number in range(len(parts))]
    if parts and (summary := file.path / "_metadata").is_file():
        with damaged_as_input_error(f"{file.name}/_metadata", "Parquet"):
            stated = parquet.read_metadata(summary)
            wanted += [
                stated.row_group(i).column(0).file_path for i in range(stated.num_row_groups)
            ]
    present = {"", *(path.name for path in parts.values())}
    if lost := [name for name in dict.fromkeys(wanted) if name not in present]:
        raise InputError(f"{file.name} is incomplete: it has no {listing(lost)}. Copy it again.")
    for part in [InputFile(path, f"{file.name}/{path.name}") for path in parts.values()] or [file]:
        with part.decompressed() as path, path.open("rb") as stream:
            with damaged_as_input_error(part.name, "Parquet"):
                source = parquet.ParquetFile(
                    stream, buffer_size=2**14, pre_buffer=False, page_checksum_verification=True
                )
            limits.check_columns(part.name, source.metadata.num_columns)
            limits.check_rows(part.name, source.metadata.num_rows)
            headings = headings or source.schema_arrow.names
            if source.schema_arrow.names != headings:
                raise InputError(
                    f"{part.name} has other columns than the first part. Write the table again, "
                    "into an empty folder."
                )
            yield source


class _Cells:
    """The table with its index first, as rows of text and as numbers."""

    def __init__(self, name: str, schema: Any, reading: Reading) -> None:
        from pyarrow import types

        self._name, self._reading, fields = name, reading, list(schema)
        self._batches: dict[int, Any] = {}  # By their first lines, until their numbers are taken.
        self._unspelled: set[int] = set()  # The values' columns, once they are known.

        index, self._range = _index(schema)
        self._order = list(dict.fromkeys([*index, *range(len(fields))]))
        self.headings = [_heading(fields[i].name, level) for level, i in enumerate(self._order)]
        is_number = [i not in index and _is_number(name, fields[i]) for i in self._order]
        is_whole = len(index) == 1 and types.is_integer(fields[index[0]].type)
        self.is_counted = False  # Whether the rows are named by position, for want of names.
        if not index and (heading := self._heading_of_range(is_number)) is not None:
            self._order.insert(0, _RANGE)
            self.headings.insert(0, heading)
            is_number, is_whole = [False, *is_number], True
            self.is_counted = heading == "ID" and self._range["name"] is None
        if is_whole and not self.headings[0]:  # It may be only what is left of the default index.
            is_number[0] = True
        self.labels = {position for position, flag in enumerate(is_number) if not flag}
        stored = {i: self._order[i] for i in self.labels if self._order[i] not in (_RANGE, *index)}
        self.texts = {i for i in stored if str(fields[stored[i]].type).endswith(_TEXT_TYPES)}

    def _heading_of_range(self, is_number: list[bool]) -> str | None:
        """None unless the range is needed. One that has no name gives way to a column of names."""
        chosen, headings = self._reading.name_column, self.headings
        if not headings or (chosen or "").isdecimal():  # Columns are counted without it.
            return None
        if self._range["name"] is not None:
            return _heading(str(self._range["name"]), 0)
        has_names_last = not is_number[-1] and heads_names(headings[-1])
        numeric = list(compress(headings[1:], is_number[1:]))
        is_sample = is_number[0] and is_one_of(headings[0], numeric)
        if chosen is not None or (heads_names(headings[0]) and not is_sample) or has_names_last:
            return None
        if is_number[0]:
            return "ID"
        return None if (self._range["start"], self._range["step"]) == (0, 1) else ""

    def rows(self, sources: Iterator[Any], block_bytes: int) -> Iterator[Row]:
        size = max(1, block_bytes // (_CELL_BYTES * max(1, len(self._order))))
        batches = chain.from_iterable(
            part.iter_batches(size, use_threads=False) for part in sources
        )
        number = _FIRST_LINE
        while True:
            with damaged_as_input_error(self._name, "Parquet"):
                if (batch := next(batches, None)) is None:
                    return
                texts = self._texts(batch, number - _FIRST_LINE)
            if texts:
                self._batches[number] = batch
            for text in texts:
                yield Row(number, text if text.isascii() else normalised(text))
                number += 1

    def numbers(self, rows: Sequence[Row], columns: Sequence[int]) -> Floats:
        if not self._unspelled and self._reading.annotation_rows is None:
            self._unspelled = set(columns)
        lines, pieces = np.array([row.number for row in rows]), []
        for first, batch in list(self._batches.items()):
            if not isinstance(batch, np.ndarray):
                with damaged_as_input_error(self._name, "Parquet"):
                    batch = self._batches[first] = _floats(batch, [self._order[i] for i in columns])
            pieces.append(batch[lines[(first <= lines) & (lines < first + len(batch))] - first])
            if first + len(batch) <= lines[-1] + 1:
                del self._batches[first]
        return np.vstack(pieces)

    def _texts(self, batch: Any, n_before: int) -> list[str]:
        import pyarrow as pa
        from pyarrow import compute

        parts = []
        for is_empty, run in groupby(range(len(self._order)), self._unspelled.__contains__):
            columns = [self._order[position] for position in run]
            if is_empty:
                parts.append(pa.repeat("\t" * (len(columns) - 1), len(batch)))
                continue
            for column in columns:
                if column == _RANGE:
                    steps = range(n_before, n_before + len(batch))
                    names = [str(self._range["start"] + i * self._range["step"]) for i in steps]
                    parts.append(pa.array(names, pa.string()))
                else:
                    parts.append(_spelled(batch, column))
        rows = compute.binary_join_element_wise(*parts, "\t", null_handling="replace")
        return list(rows.to_pylist())


def _index(schema: Any) -> tuple[list[int], dict[str, Any]]:
    """The columns that were the index of a pandas or Dask frame, and the range that stands in."""
    stored = (schema.pandas_metadata or {}).get("index_columns", ())
    columns = [schema.names.index(name) for name in stored if name in schema.names]
    for entry in stored:
        if isinstance(entry, dict):
            bounds = {key: int(entry[key]) for key in ("start", "step")}
            return columns, {"name": entry["name"], **bounds}
    return columns, {"name": None, "start": 0, "step": 1}


def _heading(name: str, level: int) -> str:
    if name.startswith(("__index_level_", "__null_dask_index__")):
        return f"level_{level}" if level else ""
    return normalised(joined([name])).strip()


def _is_number(name: str, field: Any) -> bool:
    from pyarrow import types

    if _is_of_pandas(field):
        return False
    if types.is_nested(field.type):
        raise InputError(
            f"{name} has lists or records in its column {field.name!r}. Save the table with one "
            "number or text in each cell."
        )
    kinds = types.is_integer, types.is_floating, types.is_decimal, types.is_null
    return any(is_kind(field.type) for is_kind in kinds)


def _is_of_pandas(field: Any) -> bool:
    """Periods and intervals are stored as numbers and records, which only pandas can spell."""
    stored = (field.metadata or {}).get(b"ARROW:extension:name")
    return "pandas." in str(getattr(field.type, "extension_name", stored))


def _spelled(batch: Any, position: int) -> Any:
    import pyarrow as pa
    from pyarrow import compute

    column = batch.column(position)
    if pa.types.is_floating(column.type):
        return column.cast(pa.float64()).cast(pa.string())
    if _is_of_pandas(batch.field(position)):
        # Arrow knows these types only once pandas has declared them, and the schema is read anew.
        import_module("pandas.core.arrays.arrow.extension_types")
        own = batch.select([position])
        column = pa.ipc.read_record_batch(
            own.serialize(), pa.ipc.read_schema(own.schema.serialize())
        )[0]
    if _is_of_pandas(batch.field(position)) or pa.types.is_duration(column.type):
        return pa.array(map(str, column.to_pandas()), pa.string())
    return compute.replace_substring_regex(column.cast(pa.string()), "[\t\r\n]", " ")


def _floats(batch: Any, positions: Sequence[int]) -> Floats:
    import pyarrow as pa

    columns, double = [], pa.float64()
    for column in map(batch.column, positions):
        # Only by way of its digits does Arrow round a decimal correctly.
        exact = column.cast(pa.string()) if pa.types.is_decimal(column.type) else column
        columns.append(exact if exact.type == double else exact.cast(double, safe=False))
    numbers = pa.record_batch(columns, names=[""] * len(columns))
    return np.asarray(numbers.to_tensor(null_to_nan=True).to_numpy())
