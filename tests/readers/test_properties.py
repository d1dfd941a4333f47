"""Any table reads back exactly, and a damaged file either reads or is refused clearly."""

import csv
import gzip
import io
import warnings
from contextlib import suppress

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from numpy.testing import assert_array_equal

from cocadask.data import Axis, as_text
from cocadask.errors import DataWarning, InputError
from cocadask.options.reading import Reading
from cocadask.readers.formats.recognise import read_file
from cocadask.readers.input_file import InputFile
from cocadask.readers.side_tables.platform import read_platform
from cocadask.readers.side_tables.sample_table import annotate
from cocadask.readers.text.numbers import parse_cell, parse_cells


class Blocks(list):
    """A sink that keeps what it is given."""

    block_bytes = 2000

    def append(self, block, along):
        super().append(block)


def read_rows(path):
    blocks = Blocks()
    contents = read_file(InputFile.at(path), Reading(), blocks)
    values = np.vstack(blocks)
    assert values.shape == (len(contents.features), len(contents.samples))
    return contents, values


def workbook():
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for row in (["id", "a", "b"], ["g", 1, 2.5]):
        book.active.append(row)
    book.save(stream)
    return stream.getvalue()


BODY = b"g1\tx\t1.5\t2\ng2\ty\tNA\t4e1\ng3\tz\t5\t6\n"
MARKED = {
    "GCT": b"#1.3\n3\t2\t1\t1\nid\tname\ta\tb\nkind\t\tu\tv\n" + BODY,
    "series": b'!Sample_geo_accession\t"GSM1"\t"GSM2"\n!Sample_characteristics_ch1\t"k: u"\t""\n'
    b'!series_matrix_table_begin\n"ID_REF"\t"GSM1"\t"GSM2"\n"g"\t1\t2\n!series_matrix_table_end\n',
    "GDS": b"^DATASET = GDS1\n^SUBSET = 1\n!subset_sample_id = GSM1\n!dataset_table_begin\n"
    b"ID_REF\tIDENTIFIER\tGSM1\tGSM2\n" + BODY + b"!dataset_table_end\n",
    "gzip": gzip.compress(b"id\tname\ta\tb\n" + BODY, mtime=0),
    "xlsx": workbook(),
}
FILES = {
    **MARKED,
    "tsv": b"id\tsymbol\ta\tb\n" + BODY,
    "csv": b'"a";"b"\r\n"g1";1,5;2\r\n"g2";3;4\r\n',
    "platform": b"^PLATFORM = 1\n!platform_table_begin\nID\tSymbol\ng\tA///B\n!platform_table_end",
}
PIECES = st.sampled_from([bytes([byte]) for byte in b'\t\n\r ",;#!.-0e\0\xff']) | st.binary(
    max_size=4
)
EDITS = st.lists(st.tuples(st.floats(0, 1), st.integers(0, 12), PIECES), min_size=1, max_size=4)


@pytest.mark.parametrize("kind", FILES)
@given(edits=EDITS)
def test_a_damaged_file_reads_or_is_refused(saved, kind, edits):
    content = FILES[kind]
    for where, lost, piece in edits:
        start = int(where * len(content))
        content = content[:start] + piece + content[start + lost :]
    path = saved(content)
    samples = Axis(as_text(["g1", "g2"]))
    for reader in (read_rows, read_platform, lambda path: annotate(samples, path)):
        with suppress(InputError), warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)
            reader(path)


@pytest.mark.parametrize("kind", ["series", "GDS", "gzip", "xlsx"])
@given(share=st.floats(0, 1))
def test_a_format_that_marks_its_end_is_refused_wherever_it_is_cut(saved, kind, share):
    content = MARKED[kind]
    with pytest.raises(InputError):
        read_rows(saved(content[: int(share * (len(content) - 2))]))


@given(
    values=arrays(np.float64, array_shapes(min_dims=2, max_dims=2), elements=st.floats()),
    name=st.text("ab1 ,;\"'é#", max_size=6).map(lambda text: f"g{text}x"),
    separator=st.sampled_from("\t,; "),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_what_the_csv_module_writes_reads_back_exactly(
    saved, values, name, separator, quoting, line_end, encoding
):
    values[0] = np.nan_to_num(values[0])
    # Spaces separate only as a last resort, so other marks in a name need R's quotes.
    quoting = csv.QUOTE_NONNUMERIC if separator == " " else quoting
    stream = io.StringIO()
    writer = csv.writer(stream, delimiter=separator, quoting=quoting, lineterminator=line_end)
    writer.writerow(["id", *(f"s{i}" for i in range(values.shape[1]))])
    writer.writerows([name, *row] for row in values.tolist())
    contents, read = read_rows(saved(stream.getvalue().encode(encoding)))
    assert contents.features.names.tolist() == [name] * len(values)
    assert_array_equal(read, values)


@given(st.from_regex(r"[-+]?[0-9]{1,25}(\.[0-9]{0,25})?(e[-+]?[0-9]{1,3})?", fullmatch=True))
def test_both_parsers_round_as_python_does(cell):
    assert parse_cell(cell, decimal_comma=False) == float(cell)
    fast = parse_cells([cell.replace(".", ",")], decimal_comma=True)
    assert fast is None or fast.tolist() == [float(cell)]
