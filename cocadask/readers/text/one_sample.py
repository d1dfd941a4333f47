"""What sets the file of a single sample apart: it may have no header, and it may have tallies."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import dropwhile

from cocadask.errors import warn
from cocadask.readers.text.column_names import is_annotation, is_heading
from cocadask.readers.text.header import Table
from cocadask.readers.text.numbers import MISSING, is_numeral
from cocadask.readers.text.rows import Row, cells_of

# The reads that STAR and HTSeq assign to no gene. Early HTSeq wrote no underscores before them.
TALLY = (
    r"N_(unmapped|multimapping|noFeature|ambiguous)|"
    r"(__)?(no_feature|ambiguous|too_low_aQual|not_aligned|alignment_not_unique)"
)
_TALLY_ROW = re.compile(rf" *({TALLY}) *\t")
_KIND = re.compile(r"mi(cro)?rna|mir|otu|asv|taxon|species|metabolite|compound|peptide|tag", re.I)
_DIGIT = re.compile(r"\d")
_OF_STAR = ["ID", "unstranded", "stranded_first", "stranded_second"]


def headless_table(name: str, head: Sequence[Row], rest: Iterator[Row]) -> Table | None:
    """The table of a counting program that writes no header, or None if this is not one."""
    rows = list(dropwhile(lambda row: row.text.startswith("#") and "\t" not in row.text, head))
    if len(rows) < 2:
        return None
    first = cells_of(rows[0])
    if len(first) == len(_OF_STAR) and first[0] == "N_unmapped":
        return Table(name, rows[0].number, list(_OF_STAR), rows, rest)
    if (
        2 <= len(first) <= 3
        and (is_numeral(first[-1]) or first[-1] in MISSING)
        and not _is_heading(first[0], [cells_of(row)[0] for row in rows[1:50]])
        and not any(map(is_numeral, first[1:-1]))
        and all(len(cells_of(row)) <= len(first) for row in rows[:50])
        and not any(is_numeral(cell) for row in rows[:50] for cell in cells_of(row)[1:-1])
    ):
        headings = ["ID", "gene_name", "value"] if len(first) == 3 else ["ID", "value"]
        return Table(name, rows[0].number, headings, rows, rest)
    return None


def _is_heading(cell: str, below: Sequence[str]) -> bool:
    return is_heading(cell, below) or _KIND.fullmatch(cell) is not None


def without_tallies(table: Table) -> Table:
    """Also warn of a first line that is a feature with a bad count, and no header."""
    corner, last = table.headings[0], table.headings[-1]
    may_be_data = not (
        _is_heading(corner, ()) or is_annotation(corner, "columns") or corner == "V1"
    )
    below = {_DIGIT.sub("0", cells_of(row)[0]) for row in table.head[:50]}
    is_like_names = _DIGIT.search(corner) and _DIGIT.sub("0", corner) in below
    message = (
        f"{table.name} seems to have no header, as the files of HTSeq, but {last!r} on line "
        f"{table.header_line} is no number, and was read as the sample's name. If {corner!r} is a "
        "feature, correct its value; if not, write 'ID' in its place."
    )
    if may_be_data and is_like_names:
        warn(message)

    def features(rows: Iterable[Row]) -> Iterator[Row]:
        for row in rows:
            if not (tally := _TALLY_ROW.match(row.text)):
                yield row
            elif tally[1].endswith("no_feature") and may_be_data and not is_like_names:
                warn(message)

    return replace(table, head=list(features(table.head)), rest=features(table.rest))
