"""A result as a folder of tables and gene sets."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from cocadask.analysis.result import Result, Source, open_result
from cocadask.readers.side_tables.gmt import Collection
from cocadask.report.enrichment import Match, matches
from cocadask.report.export.gene_sets import GENE_SETS, gene_sets, write_gmt
from cocadask.report.export.tables import STUDY_TABLES, TABLES, tables
from cocadask.report.export.tsv import write_tsv
from cocadask.report.files import check_tables, destination, publish_tables
from cocadask.store.location import Location, writable_path
from cocadask.store.ownership import protect_from_export

_WORKBOOK = "results.xlsx"


def export_names(has_studies: bool) -> list[str]:
    """Every file that an export can hold, for a check before there is a result to export."""
    names = (*TABLES, *STUDY_TABLES) if has_studies else TABLES
    return [*map("{}.tsv".format, names), *map("{}.gmt".format, GENE_SETS), _WORKBOOK]


def export(
    result: Source, output: Location, collections: Sequence[Collection] = (), *, force: bool = False
) -> list[Path]:
    """Write a fit, tune or project store into the folder `output`, and return the files.

    `force` replaces an earlier export. Other files in the folder are never touched.
    """
    opened = open_result(result, ("fit", "tune", "project"))
    writers = _writers(opened, matches(opened, collections))
    folder = destination(output, opened.location) if opened.location else writable_path(output)
    protect_from_export(
        [c.path for c in collections if c.path], folder, export_names("study" in opened)
    )
    check_tables(folder, list(writers), force)
    # All are finished before any is replaced, so that a damaged store costs no earlier export.
    with TemporaryDirectory(prefix="cocadask-") as staging:
        for name, write in writers.items():
            write(Path(staging, name))
        return publish_tables([Path(staging, name) for name in writers], folder, force)


def _writers(result: Result, matched: Sequence[Match]) -> dict[str, Callable[[Path], None]]:
    from cocadask.report.export.workbook import write_workbook  # The names need no openpyxl.

    found = tables(result, matched)
    return {
        **{f"{table.name}.tsv": partial(write_tsv, table) for table in found},
        **{f"{name}.gmt": partial(write_gmt, sets) for name, sets in gene_sets(result).items()},
        _WORKBOOK: partial(write_workbook, found),
    }
