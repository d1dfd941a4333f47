"""Turn lines in any dialect into rows: lines whose cells are unquoted and parted by tabs.

A row stays one string, because making an object of every cell would cost more than parsing it.
"""

import csv
import re
from collections import Counter, deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice

from cocadask.readers.text.lines import Line

Row = Line

# How much of a table is looked at to decide its dialect and layout.
_HEAD_LINES = 2000
_HEAD_CHARACTERS = 2**20
_HEAD_LEAST_LINES = 4

# The most lines that one quoted cell may span.
_CELL_LINES = 50

_QUOTED = re.compile(r'"[^"]*"')
_BREAKS = str.maketrans("\t\r\n", "   ")


def cells_of(row: Row) -> list[str]:
    """The cells of a row, trimmed, without the empty ones at its end."""
    return [cell.strip() for cell in row.text.rstrip().split("\t")]


def joined(cells: Iterable[str]) -> str:
    """The text of a row with these cells."""
    return "\t".join(cell if cell.isprintable() else cell.translate(_BREAKS) for cell in cells)


def take_head(lines: Iterator[Line]) -> list[Line]:
    """Remove and return enough of the first lines to judge the rest by."""
    head: list[Line] = []
    size = 0
    for line in islice(lines, _HEAD_LINES):
        head.append(line)
        size += len(line.text)
        if size > _HEAD_CHARACTERS and len(head) >= _HEAD_LEAST_LINES:
            break
    return head


def split_rows(lines: Iterator[Line], separator: str | None = None) -> Iterator[Row]:
    """The rows that hold something. The separator is found from the first lines unless given."""
    head = take_head(lines)
    separator = separator or find_separator(head)
    return _rows(chain(head, lines), separator)


def find_separator(head: Sequence[Line]) -> str:
    """A tab if most lines have one, or else the mark whose count is steadiest, or else a space."""
    texts = [_QUOTED.sub("", line.text) for line in head if not line.text.startswith("#")]
    body = texts[len(texts) // 2 :]

    def lines_with(mark: str) -> int:
        return sum(mark in text for text in body)

    def steadiness(mark: str) -> int:
        usual = Counter(text.count(mark) for text in body).most_common(1)[0][0]
        # R leaves one separator out of the header.
        return sum(max(usual - 1, 1) <= text.count(mark) <= usual for text in texts)

    if 2 * lines_with("\t") > len(body):
        return "\t"
    common = [mark for mark in "\t;,|" if 2 * lines_with(mark) >= max(len(body), 1)]
    return max(common, key=steadiness, default=" ")


def unquoted(text: str, separator: str = "\t") -> str:
    """One line as the text of a row. Quotes that do not pair up are kept as they are."""
    row = _strictly_unquoted(text, separator)
    if row is None:
        cells = _tabbed(text, separator).split("\t")
        return "\t".join(re.sub(r'^ *"(.*)" *$', r"\1", cell) for cell in cells)
    return row


def _rows(lines: Iterator[Line], separator: str) -> Iterator[Row]:
    ahead: deque[Line] = deque()
    while line := (ahead.popleft() if ahead else next(lines, None)):
        number, text, is_ended = line
        if '"' in text:
            row = _strictly_unquoted(text, separator)
            if row is None and text.count('"') % 2:
                row = _continued(text, separator, ahead, lines)
            line = Row(number, unquoted(text, separator) if row is None else row, is_ended)
        elif separator != "\t":
            line = Row(number, _tabbed(text, separator), is_ended)
        if line.text and not line.text.isspace():
            yield line


def _continued(text: str, separator: str, ahead: deque[Line], lines: Iterator[Line]) -> str | None:
    """The row that a quoted line break spreads over the next lines, which are then used up."""
    parts = [text]
    for position in range(_CELL_LINES):
        if position == len(ahead):
            ahead.extend(islice(lines, 1))
        # Lines with as many cells as the first are rows, and the quotes in them are strays.
        if position == len(ahead) or (
            ahead[position].text.count(separator) == text.count(separator) > 1
        ):
            break
        parts.append(ahead[position].text)
        if (row := _strictly_unquoted(" ".join(parts), separator)) is not None:
            for _ in parts[1:]:
                ahead.popleft()
            return row
    return None


def _strictly_unquoted(text: str, separator: str) -> str | None:
    """The text of a row, or None if the line breaks the rules of quoting."""
    if '"' not in text:
        return _tabbed(text, separator)
    # Quotes mostly surround just the name, and the numbers after it need no splitting.
    end = text.find(separator, text.rfind('"'))
    quoted, rest = (text, None) if end < 0 else (text[:end], text[end + 1 :])
    for spelling in _spellings(quoted, separator):
        try:
            cells = csv.reader([spelling], delimiter=separator, skipinitialspace=True, strict=True)
            start = joined(next(cells))
        except csv.Error:
            continue
        return start if rest is None else f"{start}\t{_tabbed(rest, separator)}"
    return None


def _spellings(text: str, separator: str) -> Iterator[str]:
    """The text as it is, and then mended in the ways that writers depart from the rules."""
    yield text
    yield re.sub(f'" +(?=[{separator}]|$)', '"', text)
    yield text.replace('\\"', '""')  # R's write.table escapes a quote with a backslash.


def _tabbed(text: str, separator: str) -> str:
    if separator == "\t":
        return text
    if separator == " ":
        return "\t".join(text.split())
    return text.replace("\t", " ").replace(separator, "\t")
