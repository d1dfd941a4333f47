"""The report and the tables that lie beside the result of `run` and `demo`."""

from pathlib import Path

from cocadask.report.export.write import EXPORT_NAMES, export
from cocadask.report.files import check_page, check_tables, has_tables


def check_folder(folder: Path) -> None:
    """Refuse a folder in which `present` would find a file of the user's in its way."""
    check_page(folder / "report.html", force=True)
    check_tables(folder / "tables", EXPORT_NAMES, force=True)


def present(folder: Path, is_stale: bool) -> None:
    """From `result.zarr`, write `report.html` and `tables/` if they are stale or missing."""
    result, page, tables = (folder / name for name in ("result.zarr", "report.html", "tables"))
    # A run that is up to date should not wait for matplotlib to load.
    if is_stale or not page.exists():
        from cocadask.report.page.html import write_report

        write_report(str(result), str(page), force=True)
    if is_stale or not has_tables(tables):
        export(str(result), str(tables), force=True)
