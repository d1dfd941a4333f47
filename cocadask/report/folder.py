"""The report and the tables that lie beside the result of `run` and `demo`."""

from collections.abc import Sequence
from pathlib import Path

from cocadask.readers.side_tables.gmt import Collection
from cocadask.report.export.write import export, export_names
from cocadask.report.files import check_page, check_tables, has_tables
from cocadask.runtime.job import result_key
from cocadask.store import folders

# Holds a digest of the gene sets that the report and the tables were made with, if there were any.
_GENE_SETS = ".cocadask-gene-sets"


def check_folder(folder: Path, has_studies: bool = False) -> None:
    """Refuse a folder in which `present` would find a file of the user's in its way."""
    check_page(folder / "report.html", force=True)
    check_tables(folder / "tables", export_names(has_studies), force=True)


def present(folder: Path, is_stale: bool, collections: Sequence[Collection] = ()) -> None:
    """From `result.zarr`, write `report.html` and `tables/` if they are stale or missing."""
    result, page, tables = (folder / name for name in ("result.zarr", "report.html", "tables"))
    note, wanted = folder / _GENE_SETS, _digest(collections)
    if has_changed := (note.read_bytes() if note.exists() else b"") != wanted:
        folders.write_atomically(note, b"changing")  # Until both are written.
    is_stale |= has_changed
    # A run that is up to date should not wait for matplotlib to load.
    if is_stale or not page.exists():
        from cocadask.report.page.html import write_report

        write_report(str(result), str(page), collections, force=True)
    if is_stale or not has_tables(tables):
        export(str(result), str(tables), collections, force=True)
    if has_changed:
        folders.write_atomically(note, wanted)


def _digest(collections: Sequence[Collection]) -> bytes:
    parts = [(c.name, list(c.sets), list(c.genes), c.members, c.starts) for c in collections]
    return result_key(parts).encode() if parts else b""
