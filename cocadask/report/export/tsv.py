"""A table as tab-separated UTF-8, with one line for each row whatever the names hold."""

import re
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path

from cocadask.data import Array
from cocadask.names import inert
from cocadask.report.export.tables import Table

# Spreadsheets may also split at commas and semicolons, and run what follows one.
_NEEDS_QUOTES = re.compile(r'[",;]')


def write_tsv(table: Table, path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.writelines(tsv_lines(table))


def tsv_lines(table: Table) -> Iterator[str]:
    text = cache(_text)  # Each group repeats the samples' names and annotations.
    for number, block in enumerate(table.blocks()):
        if number == 0:
            yield "\t".join(map(text, block)) + "\n"
        columns = [_cells(values, text) for values in block.values()]
        yield from ("\t".join(row) + "\n" for row in zip(*columns, strict=True))


def _cells(values: Array, text: Callable[[str], str]) -> list[str]:
    match values.dtype.kind:
        case "b":
            return ["TRUE" if value else "FALSE" for value in values.tolist()]
        case "i" | "u" | "f":  # `repr` gives the fewest digits that read back to the same bits.
            return [repr(value) if value == value else "" for value in values.tolist()]
        case _:
            return [text(str(value)) for value in values]


def _text(name: str) -> str:
    cell = inert(name)
    return '"{}"'.format(cell.replace('"', '""')) if _NEEDS_QUOTES.search(cell) else cell
