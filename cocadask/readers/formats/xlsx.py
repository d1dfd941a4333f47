"""Excel workbooks, streamed as the same rows that delimited text gives."""

import datetime
import re
import warnings
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from itertools import islice
from typing import Any

from cocadask.errors import InputError, listing, warn
from cocadask.options.reading import Reading
from cocadask.readers import limits
from cocadask.readers.formats import delimited
from cocadask.readers.input_file import InputFile, damaged_as_input_error
from cocadask.readers.interface import Contents, Sink
from cocadask.readers.text.lines import normalised
from cocadask.readers.text.rows import Row, joined

# A sheet of notes is told from a table within so many rows.
_FIRST_ROWS = 200
# Excel's escapes of an underscore and of white space. openpyxl undoes the first only in shared
# strings, after which a name such as _x0041_ cannot be told from an escape, so the rest stay.
_ESCAPES = re.compile(r"_x00(5F|09|0A|0D)_", re.I)


def read(file: InputFile, reading: Reading, sink: Sink) -> Contents:
    with open_rows(file) as (name, rows):
        return delimited.read_rows(name, "xlsx", rows, reading, sink)


@contextmanager
def open_rows(file: InputFile) -> Iterator[tuple[str, Iterator[Row]]]:
    """The rows of the first visible sheet that holds a table, and its name for messages."""
    import openpyxl

    with file.decompressed() as path, path.open("rb") as stream:
        with _reading(file.name):
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
        with closing(book):
            sheet = _choose_sheet(file.name, book)
            with closing(_rows(file.name, sheet)) as rows:
                yield f"{file.name} (sheet {sheet.title!r})", rows


@contextmanager
def _reading(name: str) -> Iterator[None]:
    with damaged_as_input_error(name, "an Excel workbook"), warnings.catch_warnings():
        # These are about styles and extensions that would be lost on saving.
        warnings.filterwarnings("ignore", module="openpyxl")
        yield


def _choose_sheet(name: str, book: Any) -> Any:
    visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    tables = [sheet for sheet in visible if _has_table(name, sheet)]
    if not tables:
        raise InputError(
            f"{name} has no visible sheet with a table. Give one with a header, and each name and "
            "value in a cell of its own."
        )
    if len(tables) > 1:
        warn(
            f"{name} has several sheets: {tables[0].title!r} was read, and not "
            f"{listing(sheet.title for sheet in tables[1:])}. "
            "To read another, move it to the front."
        )
    return tables[0]


def _has_table(name: str, sheet: Any) -> bool:
    with closing(_rows(name, sheet)) as rows:
        wide = (row for row in islice(rows, _FIRST_ROWS) if "\t" in row.text.strip())
        return len(list(islice(wide, 2))) == 2


def _rows(name: str, sheet: Any) -> Generator[Row, None, None]:
    # Some writers declare a wrong size, and openpyxl would stop there.
    sheet.reset_dimensions()
    numbered = enumerate(sheet.iter_rows(values_only=True), start=1)
    width = 0
    while True:
        with _reading(name):
            number, values = next(numbered, (0, ()))
        if not number:
            return
        if number > limits.EMPTY_LINES:
            raise InputError(f"{name} has more rows than Excel allows. Save it again from Excel.")
        text = normalised(joined(map(_as_text, values)))
        if text.strip():
            # A workbook leaves out the empty cells at the end of a row.
            width = max(width, len(values))
            yield Row(number, text + "\t" * (width - len(values)))


def _as_text(value: object) -> str:
    """A cell as text. Python writes the shortest digits that give a float back exactly."""
    if value is None:
        return ""
    if isinstance(value, datetime.datetime):
        return value.isoformat(sep=" ").removesuffix(" 00:00:00")
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    text = str(value)
    return _ESCAPES.sub(lambda match: chr(int(match[1], 16)), text) if "_x" in text else text
