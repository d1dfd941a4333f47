import datetime
import gzip
import io
import zipfile

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_array_equal

from cocadask.errors import DataWarning, InputError

TABLE = [["id", "about", "a", 2], [7157, "x\ty\nz", 0.123456789012345, "4"], ["007", "w", -1e-30]]


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        workbook(data=TABLE),
        gzip.compress(workbook(data=TABLE)),
        workbook(notes=[["Read me"], ["first"]], data=TABLE),
        workbook(data=[["Table S1"], [], *([None, *row] for row in TABLE)]),
    ],
    ids=["plain", "gzip", "after notes", "offset"],
)
def test_a_sheet_reads_as_its_cells(read, content):
    data = read(content)
    assert (data.ingested.format, data.samples) == ("xlsx", ["a", "2"])
    assert (data.features, data.of_features) == (["7157", "007"], {"about": ["x y z", "w"]})
    assert_array_equal(data.values, [[0.123456789012345, -1e-30], [4, np.nan]])


def test_further_tables_are_named(read):
    with pytest.warns(DataWarning, match="'first' was read, and not 'second'"):
        assert read(workbook(first=TABLE, second=[["id", "z"], ["g", 1]])).samples == ["a", "2"]


def test_a_date_is_kept_as_a_name_and_refused_as_a_value(read):
    date = datetime.datetime(2020, 9, 2)
    with pytest.warns(DataWarning, match="dates: '2020-09-02'"):
        assert read(workbook(data=[["id", "a"], [date, 1]])).features == ["2020-09-02"]
    with pytest.raises(InputError, match=r"sheet 'data'\), line 3, column 2"):
        read(workbook(data=[["id", "a"], ["g", 1.5], ["h", date]]))


def test_a_workbook_as_a_sample_table(read, saved):
    table = saved(workbook(data=[["sample", "dose"], [2, 0.5], ["a", 1]]))
    assert read(workbook(data=TABLE), sample_table=table).of_samples == {"dose": [1, 0.5]}


def test_refusals(read):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as members:
        members.writestr("table.csv", "id,a\ng,1\n")
    for content, message in [
        (workbook(data=TABLE)[:-200], "truncated"),
        (workbook(data=[]), "no visible sheet with a table"),
        (archive.getvalue(), "zip archive of 'table.csv'"),
    ]:
        with pytest.raises(InputError, match=message):
            read(content)
