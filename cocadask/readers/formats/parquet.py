"""Parquet tables, streamed as the same rows that delimited text gives.

Arrow writes the shortest digits that give a float back exactly, so nothing is lost on the way, and
the columns are told apart by the same rules as in any other table.
"""

from collections.abc import Iterator
from typing import Any

from cocadask.errors import InputError
from cocadask.options.reading import Reading
from cocadask.readers import limits
from cocadask.readers.formats import delimited
from cocadask.readers.input_file import InputFile, damaged_as_input_error
from cocadask.readers.interface import Contents, Sink
from cocadask.readers.text.column_names import heads_names
from cocadask.readers.text.header import Table
from cocadask.readers.text.lines import normalised
from cocadask.readers.text.rows import Row, joined, take_head

# What a cell takes as a number, as text, and in a row of text.
_CELL_BYTES = 100


def read(file: InputFile, reading: Reading, sink: Sink) -> Contents:
    from pyarrow import parquet

    with file.decompressed() as path, path.open("rb") as stream:
        with damaged_as_input_error(file.name, "Parquet"):
            source = parquet.ParquetFile(
                stream, buffer_size=2**14, pre_buffer=False, page_checksum_verification=True
            )
            schema = source.schema_arrow
            order = _names_first(schema)
            is_number = [_is_number(file.name, schema.field(i)) for i in order]
        limits.check_columns(file.name, len(order))
        limits.check_rows(file.name, source.metadata.num_rows)
        names = (schema.field(i).name for i in order)
        headings = ["" if name.startswith("__index_level_") else name for name in names]
        headings = [normalised(joined([heading])).strip() for heading in headings]
        texts = {position for position, flag in enumerate(is_number) if not flag}
        rows = _rows(file.name, source, order, sink.block_bytes)
        if not texts and not _index(schema) and reading.name_column is None:
            rows = _numbered(rows, headings)
        table = Table(file.name, 1, headings, take_head(rows), rows)
        return delimited.read_table(table, "Parquet", reading, sink, texts)


def _index(schema: Any) -> list[str]:
    """The columns that were the index of a pandas frame."""
    stored = (schema.pandas_metadata or {}).get("index_columns", ())
    return [name for name in stored if isinstance(name, str) and name in schema.names]


def _names_first(schema: Any) -> list[int]:
    index = [schema.names.index(name) for name in _index(schema)]
    return list(dict.fromkeys([*index, *range(len(schema))]))


def _is_number(name: str, field: Any) -> bool:
    from pyarrow import types

    if types.is_nested(field.type):
        raise InputError(
            f"{name} has lists or records in its column {field.name!r}. Save the table with one "
            "number or text in each cell."
        )
    kinds = types.is_integer, types.is_floating, types.is_decimal, types.is_null
    return any(is_kind(field.type) for is_kind in kinds)


def _numbered(rows: Iterator[Row], headings: list[str]) -> Iterator[Row]:
    """A table of numbers alone has no names, unless its first heading says so."""
    if headings and heads_names(headings[0]):
        return rows
    headings.insert(0, "ID")
    return (Row(row.number, f"{row.number - 2}\t{row.text}") for row in rows)


def _rows(name: str, source: Any, order: list[int], block_bytes: int) -> Iterator[Row]:
    """Rows are numbered as the lines of a text file would be."""
    size = max(1, block_bytes // (_CELL_BYTES * max(1, len(order))))
    batches, number = source.iter_batches(size, use_threads=False), 2
    while True:
        with damaged_as_input_error(name, "Parquet"):
            if (batch := next(batches, None)) is None:
                return
            texts = _texts([batch.column(i) for i in order])
        for text in texts:
            yield Row(number, text if text.isascii() else normalised(text))
            number += 1


def _texts(columns: list[Any]) -> list[str]:
    import pyarrow as pa
    from pyarrow import compute

    cells = []
    for column in columns:
        if pa.types.is_floating(column.type):
            cells.append(column.cast(pa.float64()).cast(pa.string()))
        else:
            cells.append(compute.replace_substring_regex(column.cast(pa.string()), "[\t\r\n]", " "))
    rows = compute.binary_join_element_wise(*cells, "\t", null_handling="replace")
    return list(rows.to_pylist())
