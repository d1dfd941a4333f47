"""Find what names the rows of a table."""

import re
from collections.abc import Mapping, Sequence

from cocadask.errors import InputError, listing, warn
from cocadask.options.reading import Reading
from cocadask.readers.text.column_names import heads_names, is_annotation, is_one_of, plain
from cocadask.readers.text.header import Table
from cocadask.readers.text.numbers import is_fraction, is_numeral, is_word
from cocadask.readers.text.profile import Column, is_text

_OPTION = Reading.named("name_column")
_CHROMOSOME = re.compile(r"chr(om(osome)?)?(name)?|seqnames?|contig")
_DESCRIPTION = re.compile(r"(description|title)$", re.I)
_PLACE = re.compile(r"(chrom)?(start|end|stop)|pos(ition)?")
# Whole sets of numeric identifiers, such as Entrez's, reach beyond this. Row numbers seldom do.
_ROW_NUMBERS = 100_000


def heads_chromosomes(heading: str) -> bool:
    return _CHROMOSOME.fullmatch(plain(heading)) is not None


def chosen_names(table: Table, reading: Reading) -> int | None:
    """The user's column, by its heading or else by its number."""
    wanted = reading.name_column
    if wanted is None:
        return None
    if wanted in table.headings:
        return table.headings.index(wanted)
    if wanted.isdecimal() and len(wanted) < 9 and 1 <= int(wanted) <= len(table.headings):
        return int(wanted) - 1
    raise InputError(
        f"{table.name} has no column {wanted!r}. Correct {_OPTION}: its columns are "
        f"{listing(table.headings)}."
    )


def names_column(table: Table, columns: Sequence[Column], used: Sequence[int]) -> int | None:
    """The first column, unless it just numbers the rows or holds measurements."""
    first, last = used[0], used[-1]
    cells, heading = columns[first], table.headings[first]
    if not heading and len(used) > 1 and is_text(columns[used[1]]):
        counts = [tuple(str(start + i) for i in range(len(cells))) for start in (0, 1)]
        if tuple(cells) in counts:
            return used[1]
    if not heading or any(map(is_word, cells)) or not any(map(is_numeral, cells)):
        return first
    if heads_chromosomes(heading):
        return first

    # The first column holds numbers. "sampleA" heads names only if the last is not "sampleZ".
    last_heads_names, last_is_text = heads_names(table.headings[last]), is_text(columns[last])
    numeric = [table.headings[i] for i in used[1:100] if not is_text(columns[i])]
    is_sample = is_one_of(heading, numeric)
    is_sure = is_annotation(heading, "columns") or last_is_text or not last_heads_names
    if heads_names(heading) and is_sure and not is_sample:
        return first
    if last_heads_names and last_is_text:
        return last
    place = table.place(table.header_line, first)
    if is_sample or any(map(is_fraction, cells)):
        warn(
            f"{place} {'is headed like a sample' if is_sample else 'holds fractions'}, so it was "
            "read as values and the rows are named by position. If it holds their names, head it "
            f"'ID' or give {_OPTION} 1."
        )
        return None
    warn(
        f"{place} holds whole numbers, and was read as the names of the rows. "
        "If it holds values, put a column of names before it."
    )
    return first


def better_names(table: Table, names: int, cells: Mapping[int, Column]) -> int | list[str]:
    """The column of names, or names made from several, now that all rows have been seen."""
    own, heading = cells[names], table.headings[names]
    if heads_chromosomes(heading):
        return _names_of_regions(table, names, cells)
    if heading in ("", "Unnamed: 0", "X", "index") and names + 1 in cells:
        return _instead_of_row_numbers(table, names, cells)
    if _DESCRIPTION.search(heading):
        fault = "it holds descriptions"
    elif len(cells) > 1 and len(own) >= 8 and 4 * len(set(own)) <= len(own):
        fault = "most of its names repeat"
    else:
        return names
    if others := [i for i in cells if i != names and can_name(cells[i])]:
        warn(
            f"{table.place(table.header_line, names)} names the rows, though {fault}. To name them "
            f"by {table.headings[others[0]]!r}, or to confirm this column, give {_OPTION}."
        )
    return names


def can_name(column: Column) -> bool:
    return is_text(column[:2000]) and 10 * len(set(column)) >= 9 * len(column)


def _names_of_regions(table: Table, names: int, cells: Mapping[int, Column]) -> int | list[str]:
    """In a table like BED, the first column is the chromosome."""
    places = [cells[i] for i in cells if _PLACE.fullmatch(plain(table.headings[i]))][:2]
    if not places:
        return names
    for column in cells:
        if column != names and can_name(cells[column]):
            return column
    return [f"{name}:{'-'.join(span)}" for name, *span in zip(cells[names], *places, strict=True)]


def _instead_of_row_numbers(table: Table, names: int, cells: Mapping[int, Column]) -> int:
    """pandas and R keep the old row numbers of a table that was filtered or sorted."""
    own, following = cells[names], names + 1
    if not all(cell.isdecimal() and len(cell) < 9 for cell in own):
        return names
    is_padded = any(cell.startswith("0") and cell != "0" for cell in own)
    if is_padded or len(set(own)) < len(own) or not can_name(cells[following]):
        return names
    largest, other = max(map(int, own)), table.headings[following]
    place = table.place(table.header_line, names)
    if largest < 4 * len(own):
        warn(
            f"{place} seems to hold row numbers, so the rows are named by {other!r}. To confirm "
            f"that, give {_OPTION} {other!r}, or {names + 1} if the numbers are the names."
        )
        return following
    if largest < _ROW_NUMBERS:
        warn(
            f"{place} names the rows, but may hold only the row numbers of a larger table. Give "
            f"{_OPTION} {other!r} if so, or {names + 1} if the numbers are the names."
        )
    return names
