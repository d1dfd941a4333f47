"""Which genes each probe measures, from a GEO platform file or a table of two columns."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

from cocadask.errors import InputError, counted, listing
from cocadask.readers.formats import soft
from cocadask.readers.formats.recognise import open_rows, recognise
from cocadask.readers.input_file import InputFile
from cocadask.readers.names import check_symbols
from cocadask.readers.text.column_names import heads_names
from cocadask.readers.text.header import find_table, table_from
from cocadask.readers.text.lines import open_lines
from cocadask.readers.text.rows import Row, cells_of, take_head, unquoted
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
_PROBE_HEADINGS = ("id", "idref", "probe", "probeid", "probeset", "probesetid", "probename")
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
        return _from_two_columns(name, uncommented, rows)


def _from_two_columns(name: str, head: Sequence[Row], rest: Iterator[Row]) -> Platform:
    """Probes and then genes, unless a header says otherwise. Titles may stand above a header."""
    start = next((i for i, row in enumerate(head) if len(cells_of(row)) == 2), None)
    genes = 1
    if start is not None:
        left, right = cells_of(head[start])
        if heads_names(left) or _plain(right) in _SYMBOL_HEADINGS:
            head = head[start + 1 :]
            genes = int(_plain(right) in _SYMBOL_HEADINGS or _plain(left) not in _SYMBOL_HEADINGS)
    return _gather(name, chain(head, rest), probe=1 - genes, genes=genes, width=2)


def _plain(heading: str) -> str:
    return re.sub(r"[\W_]", "", heading.lower())


def _by_heading(name: str, headings: Sequence[str], rows: Iterable[Row]) -> Platform:
    plain = [_plain(heading) for heading in headings]
    genes = next((plain.index(known) for known in _SYMBOL_HEADINGS if known in plain), None)
    if genes is None:
        raise InputError(
            f"{name} has no column of gene symbols among {listing(headings, 30)}. "
            "Give a table of two columns: probe and gene."
        )
    # The probes come first, unless R's row numbers or the genes do.
    probe = next((i for i, heading in enumerate(plain) if heading in _PROBE_HEADINGS), 0)
    if probe == genes:
        raise InputError(f"{name} has genes in its first column. Head the column of probes 'ID'.")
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
        if symbols and not cells[probe]:
            raise InputError(
                f"{name}, line {row.number}, column {probe + 1}: the probe of {listing(symbols)} "
                "has no name. Name it, or remove the line."
            )
        platform[cells[probe]] = tuple(dict.fromkeys([*platform.get(cells[probe], ()), *symbols]))
    return platform
