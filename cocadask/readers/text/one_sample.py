"""What sets the file of a single sample apart: it may have no header, and it may have tallies."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import dropwhile

from cocadask.readers.text.column_names import heads_names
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
    """NCBI's `gene-ACTB` looks like a heading, but shares its prefix with the names below."""
    prefix = re.match(r"[^\W_]+[-:]", cell)
    if prefix and any(name.startswith(prefix[0]) for name in below):
        return False
    return heads_names(cell) or _KIND.fullmatch(cell) is not None


def without_tallies(table: Table) -> Table:
    def features(rows: Iterable[Row]) -> Iterator[Row]:
        return (row for row in rows if not _TALLY_ROW.match(row.text))

    return replace(table, head=list(features(table.head)), rest=features(table.rest))
