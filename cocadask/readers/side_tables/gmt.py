"""Named sets of genes, from a GMT file: on each line a name, a description and the members."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from cocadask.data import Array, Indices, as_text
from cocadask.errors import InputError, listing, warn
from cocadask.readers.input_file import InputFile
from cocadask.readers.names import check_symbols
from cocadask.readers.text.lines import Line, open_lines
from cocadask.readers.text.rows import unquoted
from cocadask.store.location import Location

_REMEDY = (
    "Give a GMT file: text with a line for each set, which has its name, a description and then "
    "each gene, all separated by tabs."
)
_WORKBOOKS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
# Enrichr's libraries write GENE,1.0.
_WEIGHT = re.compile(r",-?[\d.]+(e[+-]?\d+)?$")
_FRACTION = re.compile(r"[+-]?\d*\.\d+(e[+-]?\d+)?", re.IGNORECASE)


@dataclass(frozen=True)
class Collection:
    """Gene sets as the rows of a compressed sparse matrix of sets x genes."""

    name: str
    sets: Array
    genes: Array
    members: Array  # Positions among the genes, set after set.
    starts: Indices  # Where each set's members start, and then where the last one's end.
    path: Path | None = None  # Of its file.

    @classmethod
    def of(cls, name: str, sets: Iterable[tuple[str, Iterable[str]]]) -> Self:
        """Without empty sets, and with a gene or a whole set that is repeated only once."""
        genes: dict[str, int] = {}
        rows: dict[tuple[str, bytes], Array] = {}
        for title, members in sets:
            found = {genes.setdefault(gene, len(genes)) for gene in members if gene}
            if (row := np.array(sorted(found), np.int32)).size:
                rows[title, row.tobytes()] = row
        return cls(
            name,
            as_text(title for title, _ in rows),
            as_text(genes),
            np.concatenate([np.empty(0, np.int32), *rows.values()]),
            np.cumsum([0, *map(len, rows.values())]),
        )


def read_collections(locations: Sequence[Location]) -> list[Collection]:
    """A file that is named twice is read once, so that no set is tested twice."""
    files = {file.path: file for file in map(InputFile.at, locations)}
    return [_read(file) for file in files.values()]


def _read(file: InputFile) -> Collection:
    if file.start().startswith(_WORKBOOKS):
        raise InputError(f"{file.name} is a workbook or a zip archive. {_REMEDY}")
    if ".gmx" in file.path.name.lower():
        raise InputError(f"{file.name} is a GMX file, with a column for each set. {_REMEDY}")
    descriptions: set[str] = set()
    with open_lines(file) as lines:
        found = Collection.of(file.path.name, _sets(file.name, lines, descriptions))
    if not len(found.sets):
        raise InputError(f"{file.name} has no set with a gene in it. {_REMEDY}")
    if 2 * len(numbers := list(filter(_FRACTION.fullmatch, found.genes))) > len(found.genes):
        raise InputError(f"{file.name} has {listing(numbers, 3)} in place of genes. {_REMEDY}")
    if 2 * len(genes := sorted(descriptions.intersection(found.genes))) > len(descriptions) > 2:
        warn(
            f"{file.name} has genes such as {listing(genes, 3)} in its second column, which is "
            "the description and was left out. If they are members, add a column before them."
        )
    check_symbols(file.name, found.genes)
    return replace(found, path=file.path)


def _sets(
    name: str, lines: Iterable[Line], descriptions: set[str]
) -> Iterator[tuple[str, list[str]]]:
    for number, text, _ in lines:
        cells = [cell.strip() for cell in (unquoted(text) if '"' in text else text).split("\t")]
        if cells[0].startswith("#") and not any(cells[2:]):
            continue
        if len(cells) < 2:
            raise InputError(f"{name}, line {number} has no tab. {_REMEDY}")
        if not cells[0]:
            raise InputError(f"{name}, line {number} starts without a name. {_REMEDY}")
        descriptions.add("" if cells[1] == cells[0] else cells[1])
        yield cells[0], [_WEIGHT.sub("", cell) if "," in cell else cell for cell in cells[2:]]
