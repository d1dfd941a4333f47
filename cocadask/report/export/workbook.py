"""Tables as an Excel workbook. Its cells have types, so SEPT2 and 01005 stay as they are."""

import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import openpyxl

from cocadask.errors import warn
from cocadask.names import visible
from cocadask.report.export.tables import Table

# Excel's limits on a sheet, and ours: this many cells take about half a minute to write.
MOST_ROWS, MOST_COLUMNS, MOST_CELLS = 1_048_576, 16_384, 2_000_000
# Excel's numbers are floats, which cannot hold every integer past this.
_EXACT = 2**53
# Excel reads _x0041_ as A, unless the first underscore is itself written in that way.
_ESCAPE = re.compile(r"_(?=x[0-9A-Fa-f]{4}_)")


def write_workbook(tables: Sequence[Table], path: Path) -> None:
    """One sheet for each table. One that is too large gets a note, and never only some rows."""
    book = openpyxl.Workbook(write_only=True)
    for table in tables:
        sheet = book.create_sheet(table.name)
        if _fits(table):
            _fill(sheet, table)
            continue
        note = f"The {table.name} table is too large for {path.name}. Read {table.name}.tsv."
        sheet.append([note])
        warn(note)
    book.save(path)


def _fits(table: Table) -> bool:
    n_rows = 1
    for block in table.blocks():
        n_rows += len(next(iter(block.values())))
        if n_rows > MOST_ROWS or len(block) > MOST_COLUMNS or n_rows * len(block) > MOST_CELLS:
            return False
    return True


def _fill(sheet: Any, table: Table) -> None:
    for number, block in enumerate(table.blocks()):
        if number == 0:
            sheet.freeze_panes = "A2"
            for column, heading in enumerate(block, 1):
                letter = openpyxl.utils.get_column_letter(column)
                sheet.column_dimensions[letter].width = max(14, len(heading) + 2)
            sheet.append([_cell(sheet, heading) for heading in block])
        for row in zip(*(values.tolist() for values in block.values()), strict=True):
            sheet.append([_cell(sheet, value) for value in row])


def _cell(sheet: Any, value: object) -> Any:
    if value == "" or value != value:
        return None
    if isinstance(value, float) and math.isfinite(value):
        return value
    if isinstance(value, int) and abs(value) <= _EXACT:
        return value
    cell = openpyxl.cell.WriteOnlyCell(sheet, _ESCAPE.sub("_x005F_", visible(value)))
    # openpyxl would take "=..." for a formula, and the format keeps a cell text when it is edited.
    cell.data_type, cell.number_format = "s", "@"
    return cell
