"""The rows that describe a table's columns: further levels of the header, and labels."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import takewhile

from cocadask.data import Array
from cocadask.errors import InputError, listing, warn
from cocadask.options.declare import names_in
from cocadask.options.reading import Reading
from cocadask.readers.annotations import typed_columns
from cocadask.readers.text.ambiguous import check_first_rows
from cocadask.readers.text.column_names import heads_names
from cocadask.readers.text.header import Table
from cocadask.readers.text.layout import Layout
from cocadask.readers.text.numbers import is_numeral, is_word
from cocadask.readers.text.row_names import chosen_names
from cocadask.readers.text.rows import Row, cells_of

_MOST_LEVELS = 4


@dataclass
class LabelRows:
    """Takes such rows out of a table, and keeps each as a key with a cell for every column."""

    reading: Reading
    found: list[tuple[str, list[str]]] = field(default_factory=list)
    _wanted: list[str] = field(default_factory=list)

    def take_chosen(self, table: Table, declared: Collection[str] = ()) -> Table:
        """Those that the user or the format names, wherever they are."""
        if self.reading.annotation_rows is None and not declared:
            return table
        keyed = {0, chosen_names(table, self.reading) or 0}
        known = {table.cells(row)[i] for row in table.head for i in keyed}
        self._wanted = names_in(self.reading.annotation_rows, known)
        taken = set(self._wanted)

        def others(rows: Iterable[Row]) -> Iterator[Row]:
            for row in rows:
                start = row.text.split("\t", max(keyed) + 1)
                keys = (start[i].strip() for i in keyed if i < len(start))
                if key := next((k for k in keys if k in taken or k.upper() in declared), None):
                    self.found.append((key, table.cells(row)))
                else:
                    yield row

        return replace(table, head=list(others(table.head)), rest=others(table.rest))

    def take_levels(self, table: Table) -> Table:
        """A header of several lines, as pandas and TCGA write it, becomes one of a single line."""
        if table.typed:
            return table
        top = [table.cells(row) for row in table.head[:_MOST_LEVELS]]
        # pandas ends such a header with a line that holds only the name of the index.
        ends = [i for i, cells in enumerate(top) if heads_names(cells[0]) and not any(cells[1:])]
        if ends and len(table.head) > ends[0] + 1:
            lower, body = top[: ends[0]], table.head[ends[0] + 1 :]
        elif 2 * len(set(table.headings[1:])) <= len(table.headings):
            lower = list(takewhile(lambda cells: all(map(is_word, cells[1:])), top[:-1]))
            body = table.head[len(lower) :]
        else:
            return table
        levels = [table.headings, *lower]
        joined = [" ".join(filter(None, cells)) for cells in zip(*levels, strict=True)]
        for names in (*levels, joined):
            if len(set(names[1:])) == len(names) - 1:
                self.found += [(cells[0], cells) for cells in levels if cells is not names]
                corner = top[ends[0]][0] if ends else table.headings[0]
                return replace(table, headings=[corner or "ID", *names[1:]], head=body)
        return table

    def take_words(self, table: Table, layout: Layout) -> Table:
        """The rows of words right below the header, such as each sample's class."""
        found, n_rows = [], 0
        for row in table.head:
            cells = table.cells(row)
            key, values = cells[layout.names or 0], [cells[i] for i in layout.values]
            if any(map(is_numeral, values)):
                break
            n_words = sum(map(is_word, values))
            if 2 * n_words > len(values) or (not key and n_words):
                found.append((key, cells))
            elif key or layout.names is None:  # Otherwise it is a rule, or a row of absent units.
                break
            n_rows += 1
        if found:
            warn(
                f"{table.name}: the rows {listing(key for key, _ in found)} below the header hold "
                "text, and were read as annotations of the columns."
            )
        self.found += found
        table = replace(table, head=table.head[n_rows:])
        if not self._wanted and self.reading.samples_in != "rows" and layout.names is not None:
            rows = [table.cells(row) for row in table.head[:30]]
            named = [(cells[layout.names], [cells[i] for i in layout.values]) for cells in rows]
            check_first_rows(table.name, named)
        return table

    def annotations(self, table: Table, layout: Layout) -> dict[str, Array]:
        """Call this once all rows have been read."""
        if absent := [key for key in self._wanted if key not in dict(self.found)]:
            raise InputError(
                f"{table.name} has no row {listing(absent)}. Correct "
                f"{Reading.named('annotation_rows')}: its first rows are "
                f"{listing(cells_of(row)[0] for row in table.head[:5])}."
            )
        return typed_columns((key, [cells[i] for i in layout.values]) for key, cells in self.found)
