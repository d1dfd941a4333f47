"""Join a table of sample annotations to the samples, by name."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from cocadask.data import Array, Axis, label_texts
from cocadask.errors import InputError, counted, listing, warn
from cocadask.readers.annotations import check_numbers, free_key, typed, typed_columns
from cocadask.readers.formats import geo_series
from cocadask.readers.formats.recognise import open_rows, recognise
from cocadask.readers.input_file import InputFile
from cocadask.readers.text.column_names import heads_names, plain
from cocadask.readers.text.header import Table, find_table
from cocadask.readers.text.numbers import may_be_thousands
from cocadask.readers.text.rows import cells_of
from cocadask.store.location import Location

_DECIMAL_COMMA = re.compile(r"-?\d+,\d+")
_KEY = re.compile(r"samples?(id|name|no|number)?|(hybridi[sz]ation|assay)name")
_SDRF_NODE = re.compile(r"(source|(labeled)?extract|hybridi[sz]ation|assay|scan)name")


def annotate(samples: Axis, location: Location) -> Axis:
    """The samples with the table's columns as further annotations.

    The column that holds the most sample names is the key. A sample that the table lacks gets NaN
    or "", and the unmatched on both sides are reported.
    """
    known = set(samples.names) - {""}
    file = InputFile.at(location)
    if recognise(file) == "GEO series matrix":
        table = geo_series.sample_table(file)
        records = _records(table)
    else:
        with open_rows(file) as (name, rows):
            table = find_table(name, rows, lambda cells: not known.isdisjoint(cells))
            records = _records(table)
    name, key = table.name, _key_column(table, records, samples)
    if _is_sdrf(table.headings):
        records = _one_for_each_assay(table, records, key)
    by_name = _by_name(table, records, key, known)
    _report_unmatched(name, samples, by_name)

    absent = [""] * len(table.headings)
    matched = [by_name.get(sample, absent) for sample in samples.names]
    columns = typed_columns(
        (heading, _with_decimal_points(cells))
        for i, (heading, *cells) in enumerate(zip(table.headings, *matched, strict=True))
        if i != key and (heading or any(cells))
    )
    check_numbers(name, Axis(samples.names, columns))
    for heading, values in columns.items():
        _report_spellings(name, heading, values)
    return Axis(samples.names, _merged(name, samples, columns))


def _records(table: Table) -> dict[int, list[str]]:
    """The cells of each line, at the table's width."""
    width = len(table.headings)
    records, short = {}, []
    for row in table.rows():
        cells = cells_of(row)
        if len(cells) > width:
            raise InputError(
                f"{table.place(row.number, width)}: the line has {len(cells)} cells, and the "
                f"header has {width}. Quote cells that hold the separator, or add the heading."
            )
        if row.text.count("\t") + 1 < width:
            short.append(row.number)
        records[row.number] = table.cells(row)
    if short:
        warn(
            f"{table.name} has {counted(len(short), 'line')} with fewer cells than the header, "
            f"first line {short[0]}. The last columns were taken to be missing there."
        )
    return records


def _key_column(table: Table, records: dict[int, list[str]], samples: Axis) -> int:
    known = set(samples.names) - {""}
    columns = list(zip(*records.values(), strict=True))
    matches = [len(known.intersection(column)) for column in columns]
    if not any(matches):
        found = f"its first column has {listing(columns[0], 3)}" if columns else "it has no rows"
        raise InputError(
            f"{table.name} names none of the samples: they are {listing(samples.names, 3)}, and "
            f"{found}. Give a table with a row for each sample, spelled as in the data, and check "
            "that the data was read the right way round."
        )
    key = _likeliest(table, columns, matches, known)
    if table.headings[key] in known:
        raise InputError(
            f"{table.place(table.header_line, key)} names a sample where a header should be. "
            "Add a first line that names the columns."
        )
    return key


def _likeliest(
    table: Table, columns: Sequence[Sequence[str]], matches: Sequence[int], known: set[str]
) -> int:
    """Samples that are numbered match a column such as the order of the runs just as well."""
    headings = table.headings
    plausible = [i for i, count in enumerate(matches) if count >= 0.8 * max(matches)]
    matched = {i: [cell if cell in known else "" for cell in columns[i]] for i in plausible}
    plausible = [i for i in plausible if sum(map(bool, matched[i])) == matches[i]] or plausible

    def rank(i: int) -> tuple[int, int, bool, bool]:
        # A column without a heading is the likelier to be just row numbers.
        heading = plain(headings[i])
        is_named = bool(_KEY.fullmatch(heading)) + (heading == "sample")
        return is_named, matches[i], bool(heading) and heads_names(headings[i]), bool(heading)

    key = max(plausible, key=rank)
    if rivals := [
        headings[i] or f"column {i + 1}"
        for i in plausible
        if any(a and b and a != b for a, b in zip(matched[i], matched[key], strict=True))
    ]:
        warn(
            f"{table.name} was joined by {headings[key] or f'column {key + 1}'!r}, but "
            f"{listing(rivals)} would match the samples too, and pair them differently. A column "
            "headed 'sample' is preferred: if the wrong one was used, give the right one that "
            "heading."
        )
    return key


def _is_sdrf(headings: Sequence[str]) -> bool:
    """MAGE-TAB's table follows each sample through the steps from its source to its data."""
    return sum(_SDRF_NODE.fullmatch(plain(heading)) is not None for heading in headings) > 1


def _one_for_each_assay(
    table: Table, records: dict[int, list[str]], key: int
) -> dict[int, list[str]]:
    """An assay has a row for each of its dyes, pooled sources or files. What differs is joined."""
    dye = table.headings.index("Label") if "Label" in table.headings else key
    lines: dict[str, list[int]] = {}
    for line in sorted(records, key=lambda line: records[line][dye]):
        lines.setdefault(records[line][key], []).append(line)
    return {
        min(own): [
            "; ".join(filter(None, dict.fromkeys(cells)))
            for cells in zip(*(records[line] for line in own), strict=True)
        ]
        for own in lines.values()
    }


def _by_name(
    table: Table, records: dict[int, list[str]], key: int, known: set[str]
) -> dict[str, list[str]]:
    first_lines: dict[str, int] = {}
    for line, cells in records.items():
        first = first_lines.setdefault(cells[key], line)
        if cells[key] in known and cells != records[first]:
            column = next(i for i, cell in enumerate(cells) if cell != records[first][i])
            raise InputError(
                f"{table.place(line, column)}: the sample {cells[key]!r} has {cells[column]!r} "
                f"here and {records[first][column]!r} on line {first}. Keep one row for it."
            )
    return {name: records[line] for name, line in first_lines.items() if name}


def _report_unmatched(name: str, samples: Axis, by_name: dict[str, list[str]]) -> None:
    if absent := [sample for sample in samples.names if sample not in by_name]:
        warn(
            f"{name} has no row for {counted(len(absent), 'sample')}, whose annotations are left "
            f"missing: {listing(absent)}."
        )
    known = set(samples.names)
    if extra := [sample for sample in by_name if sample not in known]:
        warn(f"{name} lists {counted(len(extra), 'sample')} not in the data: {listing(extra)}.")


def _report_spellings(name: str, heading: str, values: Array) -> None:
    """Labels that differ only by case or a full stop would quietly split a group."""
    spellings: dict[str, str] = {}
    for label in dict.fromkeys(values.tolist() if values.dtype.kind == "O" else ()):
        plain = unicodedata.normalize("NFKC", label).casefold().rstrip(".")
        if plain and (other := spellings.setdefault(plain, label)) != label:
            warn(
                f"{name} has both {other!r} and {label!r} in column {heading!r}, kept as "
                "different labels. If they mean the same, spell them alike."
            )
            return


def _with_decimal_points(cells: Sequence[str]) -> Sequence[str]:
    """Turn 1,5 into 1.5 in a column of numbers, unless the commas may mark thousands."""
    commas = list(filter(_DECIMAL_COMMA.fullmatch, cells))
    if all(map(may_be_thousands, commas)) or any("." in cell for cell in cells):
        return cells
    pointed = [cell.replace(",", ".") for cell in cells]
    return cells if typed(pointed).dtype == np.object_ else pointed


def _merged(name: str, samples: Axis, columns: dict[str, Array]) -> dict[str, Array]:
    """The table's column takes a disputed key, as it is what the user will ask for by name."""
    merged = {**samples.annotations, **columns}
    for key, values in samples.annotations.items():
        if key in columns and (label_texts(values) != label_texts(columns[key])).any():
            renamed = free_key(f"{key}_original", merged)
            merged[renamed] = values
            warn(f"{name} replaces the annotation {key!r}, which is kept as {renamed!r}.")
    return merged
