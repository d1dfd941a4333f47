"""Find the header of a table below any titles and comments, and line it up with the rows."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from statistics import median_high
from typing import Protocol

from cocadask.data import Floats
from cocadask.errors import InputError
from cocadask.readers import limits
from cocadask.readers.text.column_names import heads_names, is_annotation
from cocadask.readers.text.numbers import is_numeral
from cocadask.readers.text.rows import Row, cells_of, take_head

# A line with at most this many cells may be a title that happens to hold separators.
_TITLE_CELLS = 3


class Typed(Protocol):
    """The cells of a format that declares its header and its types."""

    labels: set[int]  # The columns that cannot be values.
    texts: set[int]  # Those among them that only the type of their cells keeps from it.

    def numbers(self, rows: Sequence[Row], columns: Sequence[int]) -> Floats:
        """The values of the rows that were last read, whose text may lack them."""


@dataclass(frozen=True)
class Table:
    """A table with a heading for each column, and its first rows at hand to judge it by."""

    name: str
    header_line: int
    headings: list[str]
    head: list[Row]
    rest: Iterator[Row]
    typed: Typed | None = None
    encoding: str = "utf-8"  # For advice on reading the file with other tools.

    def rows(self) -> Iterator[Row]:
        return chain(self.head, self.rest)

    def cells(self, row: Row) -> list[str]:
        """One cell of a row for each heading."""
        cells = cells_of(row)[: len(self.headings)]
        return cells + [""] * (len(self.headings) - len(cells))

    def place(self, line: int, column: int) -> str:
        """Where a cell is, for a message. `column` counts from 0."""
        heading = self.headings[column] if column < len(self.headings) else ""
        suffix = f" ({heading!r:.60})" if heading else ""
        return f"{self.name}, line {line}, column {column + 1}{suffix}"


def table_from(name: str, header: Row, rows: Iterator[Row]) -> Table:
    """The table under a header that a format marks as such."""
    limits.check_columns(f"{name}, line {header.number}", header.text.count("\t") + 1)
    return Table(name, header.number, cells_of(header), take_head(rows), rows)


def find_table(name: str, rows: Iterator[Row], is_data: Callable[[Sequence[str]], bool]) -> Table:
    """The table in rows of unknown layout. `is_data` tells a row of data from a header."""
    head = take_head(rows)
    if not head:
        raise InputError(f"{name} is empty. Give a table with a header and rows of data.")
    for row in head:
        limits.check_columns(f"{name}, line {row.number}", row.text.count("\t") + 1)
    position = _header_position(head, is_data)
    header = head[position]
    below = chain(head[position + 1 :], rows)
    width = _width(header)
    body = (row for row in below if not (row.text.startswith("#") and _is_comment(row, width)))
    table = table_from(name, header, body)
    if _lacks_first_heading(table, header):
        table.headings.insert(0, "")
    return table


def _width(row: Row) -> int:
    return row.text.rstrip().count("\t") + 1


def _is_comment(row: Row, width: int) -> bool:
    """A comment is narrow and has no numbers, unlike a row whose name starts with the same sign."""
    return _width(row) < width and not any(map(is_numeral, cells_of(row)[1:]))


def _header_position(head: Sequence[Row], is_data: Callable[[Sequence[str]], bool]) -> int:
    """The first row that spans the table or stands right above data."""
    width = median_high(map(_width, head[len(head) // 2 :]))
    for position, row in enumerate(head[:-1]):
        cells, below = cells_of(row), cells_of(head[position + 1])
        # The heading of the names may be empty or, as R writes it, absent.
        spans = sum(map(bool, cells)) >= width - 1 and (
            len(cells) >= max(width, 2) or len(cells) > _TITLE_CELLS
        )
        if spans and not row.text.startswith("#"):
            return position
        if 2 * len(below) > width and is_data(below):
            return position
    return 0


def _lacks_first_heading(table: Table, header: Row) -> bool:
    """Whether most rows have one more cell than the header, as R's write.table leaves them."""
    longer = [row for row in table.head if _width(row) == len(table.headings) + 1]
    if 2 * len(longer) <= len(table.head):
        return False
    is_padded = header.text.count("\t") >= longer[0].text.count("\t")
    # R may well write a column "gene" first, but then it holds names, and not numbers.
    heading = table.headings[0]
    is_over_names = (
        heads_names(heading)
        and is_annotation(heading, "columns")
        and "entrez" not in heading.lower()
        and all(is_numeral(cells_of(row)[1]) for row in longer)
    )
    if len(table.headings) == 1 and (is_padded or is_over_names):
        raise InputError(
            f"{table.name}, line {header.number} has only {heading!r:.60}, above lines of a name "
            "and a value. If the file has no header, as those of HTSeq, write that line's value, "
            "or remove the line if it is a title. Otherwise give both columns a heading."
        )
    if is_padded or is_over_names:
        raise InputError(
            f"{table.place(header.number, len(table.headings))} has no heading, so either that "
            "is lost or all headings stand one column too far left. Correct the header."
        )
    return True
