"""Which genes each probe measures, from a GEO platform file or a table of two columns."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

from cocadask.errors import InputError, counted, listing
from cocadask.readers import soft
from cocadask.readers.column_names import heads_names
from cocadask.readers.formats import open_rows, recognise
from cocadask.readers.header import find_table, table_from
from cocadask.readers.input_file import InputFile
from cocadask.readers.lines import open_lines
from cocadask.readers.names import check_symbols
from cocadask.readers.rows import Row, cells_of, take_head, unquoted
from cocadask.store.location import Location

# Headings of the column of symbols, without case or punctuation, the surest first.
_SYMBOL_HEADINGS = (
    "genesymbol",
    "genesymbols",
    "symbol",
    "hgncsymbol",
    "hugosymbol",
    "mgisymbol",
    "geneassignment",
    "ilmngene",
    "genename",
    "gene",
)
_NO_GENE = frozenset({"", "---", "--", "-", "NA", "N/A", "#N/A", "null"})

Platform = dict[str, tuple[str, ...]]


def read_platform(location: Location) -> Platform:
    """Each probe's gene symbols, without repeats. A probe of no known gene has none."""
    file = InputFile.at(location)
    platform = _from_soft(file) if recognise(file) == "GEO SOFT" else _from_table(file)
    if not any(platform.values()):
        raise InputError(
            f"{file.name} names no gene for any probe. Give a table of probes and gene symbols."
        )
    check_symbols(file.name, chain.from_iterable(platform.values()))
    return platform


def _from_soft(file: InputFile) -> Platform:
    with open_lines(file) as lines:
        if not any(soft.marker_of(line) == "platform_table_begin" for line in lines):
            raise InputError(
                f"{file.name} has no line !platform_table_begin: it is truncated, or not the full "
                "record of a platform. Download the platform's full table or its .annot file."
            )
        body = soft.table_lines(file.name, lines, "platform")
        rows = (Row(line.number, unquoted(line.text)) for line in body)
        table = table_from(file.name, next(rows, Row(1, "")), rows)
        return _by_heading(file.name, table.headings, table.rows())


def _from_table(file: InputFile) -> Platform:
    with open_rows(file) as (name, rows):
        head = take_head(rows)
        uncommented = [row for row in head if not row.text.startswith("#")]
        rest = chain(uncommented, rows)
        if 2 * sum(len(cells_of(row)) > 2 for row in uncommented) > len(uncommented):
            table = find_table(name, rest, lambda cells: False)
            return _by_heading(name, table.headings, table.rows())
        return _gather(name, _below_header(uncommented, rows), probe=0, genes=1, width=2)


def _below_header(head: Sequence[Row], rest: Iterator[Row]) -> Iterator[Row]:
    """The rows of two columns, less any header and the titles above it."""
    for position, row in enumerate(head):
        if len(cells := cells_of(row)) == 2:
            is_header = heads_names(cells[0]) or _plain(cells[1]) in _SYMBOL_HEADINGS
            return chain(head[position + 1 :] if is_header else head, rest)
    return chain(head, rest)


def _plain(heading: str) -> str:
    return re.sub(r"[\W_]", "", heading.lower())


def _by_heading(name: str, headings: Sequence[str], rows: Iterable[Row]) -> Platform:
    plain = [_plain(heading) for heading in headings]
    genes = next((plain.index(known) for known in _SYMBOL_HEADINGS if known in plain[1:]), None)
    if genes is None:
        raise InputError(
            f"{name} has no column of gene symbols among {listing(headings, 30)}. "
            "Give a table of two columns: probe and gene."
        )
    # R writes row numbers, without a heading, before the probes.
    probe = int(not headings[0] and genes > 1 and heads_names(headings[1]))
    return _gather(name, rows, probe, genes, len(headings), plain[genes] == "geneassignment")


def _gather(
    name: str, rows: Iterable[Row], probe: int, genes: int, width: int, is_assignment: bool = False
) -> Platform:
    """A probe on several rows gets the genes of all of them."""
    platform: Platform = {}
    for row in rows:
        cells = cells_of(row)
        if len(cells) > width:
            raise InputError(
                f"{name}, line {row.number}, column {width + 1}: the line has "
                f"{counted(len(cells), 'cell')}, and the table has {width} columns. "
                "Separate a probe's genes with ///."
            )
        cells += [""] * (width - len(cells))
        entries = cells[genes].split("///")
        if is_assignment:  # Affymetrix writes "accession // symbol // title // ...".
            entries = [(entry + "//").split("//")[1] for entry in entries]
        symbols = [symbol for symbol in map(str.strip, entries) if symbol not in _NO_GENE]
        platform[cells[probe]] = tuple(dict.fromkeys([*platform.get(cells[probe], ()), *symbols]))
    return platform
