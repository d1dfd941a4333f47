"""Any table reads back exactly, and a damaged file either reads or is refused clearly."""

import csv
import gzip
import io
import tracemalloc
import warnings
from contextlib import suppress

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from numpy.testing import assert_array_equal

from cocadask.data import Axis, as_text, dense_rows
from cocadask.errors import DataWarning, InputError
from cocadask.jobs.config import read_config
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
        self.along = along
        self.extend(dense_rows(block, self.block_bytes))


def read_rows(path, **options):
    blocks = Blocks()
    contents = read_file(InputFile.at(path), Reading(**options), blocks)
    values = np.vstack(blocks).T if blocks.along == "sample" else np.vstack(blocks)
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
    "family": b"^SERIES = GSE1\n!Series_sample_id = GSM1\n^SAMPLE = GSM1\n!Sample_title = a\n"
    b"!sample_table_begin\nID_REF\tVALUE\ng1\t1\ng2\t2\n!sample_table_end\n",
}
FILES = {
    **MARKED,
    "tsv": b"id\tsymbol\ta\tb\n" + BODY,
    "csv": b'"a";"b"\r\n"g1";1,5;2\r\n"g2";3;4\r\n',
    "RES": b"Description\tAccession\ta\t\tb\n\tu\t\tv\n1\nx\tg1\t1\tA\t2\tP\n",
    "measures": b"id,a TPM,b TPM,a count,b count\ndose,1,2,1,2\ng1,1.5,2.5,3,4\n",
    "levels": b"id,a,a,b,b\nkind,TPM,sd,TPM,sd\ngene,,,,\ng1,1.5,2.5,3,4\n",
    "regions": b"chr\tstart\tend\ta\tPos\nchr1\t1\t5\t2\t3\nchr1\t7\t9\t4\t5\n",
    "CDT": b"GID\tYORF\tNAME\tGWEIGHT\ta\tb\nAID\t\t\t\tARRY0X\tARRY1X\nEWEIGHT\t\t\t\t1\t1\n"
    b"GENE0X\tg1\tx\t1\t2\t3\n",
    "MAGE-TAB": b"Scan REF\ta\ta\tb\tb\nReporter REF\tTPM\tsd\tTPM\tsd\n"
    b"g1\t1\t2\t3\t4\ng2\t5\t6\t7\t8\n",
    "SDRF": b"Source Name\tLabel\tAssay Name\nu\tCy3\tg1\nv\tCy5\tg1\nw\tCy3\tg2\n",
    "described": b"!Sample_geo_accession\tg1\tg2\n!Sample_description\tu\tv\n"
    b"!series_matrix_table_begin\nID_REF\tg1\tg2\n!series_matrix_table_end\n",
    "long": b"id,a,hour,TPM\n"
    + b"".join(b"g%d,s%d,%d,1.5\n" % (i % 4, i // 4, i // 4) for i in range(12)),
    "Parquet": pd.DataFrame(
        {"a": [1.5, 2], "b": [3, 4]}, pd.RangeIndex(1, 3, name="id")
    ).to_parquet(),
    "STAR": b"N_unmapped\t1\t1\t1\ng1\t3\t1\t2\ng2\t5\t4\t1\n",
    "HTSeq": b"g1\t3\ng2\t5\n__no_feature\t1\n",
    "platform": b"^PLATFORM = 1\n!platform_table_begin\nID\tSymbol\ng\tA///B\n!platform_table_end",
}
PIECES = st.sampled_from([bytes([byte]) for byte in b'\t\n\r ",;#!.-0e\0\xff']) | st.binary(
    max_size=4
)
EDITS = st.lists(st.tuples(st.floats(0, 1), st.integers(0, 12), PIECES), min_size=1, max_size=4)


OPTIONS = st.fixed_dictionaries(
    {},
    optional={
        "samples_in": st.just("rows"),
        "value_columns": st.sampled_from(["*", "* TPM", "a", "?", "[ab]*"]),
        "name_column": st.sampled_from(["2", "a"]),
        "annotation_rows": st.sampled_from(["dose", "g1"]),
    },
)
CELLS = st.sampled_from(
    [
        *[
            "1",
            "2.5",
            "7.612",
            "1,5",
            "-3",
            "NA",
            "id",
            "gene",
            "chr",
            "start",
            "Pos",
            "TPM",
            "Count",
            "N_unmapped",
            *("GID", "GWEIGHT", "EWEIGHT", "AID", "Scan REF", "Scan Name", "Source Name", "LOD"),
            "#",
            "a",
            "b",
        ],
        "",
        '"',
    ]
) | st.sampled_from(["a TPM", "b TPM", "a sd", "b sd", "1e999", "9" * 5000, "\u0663", "\u00b2"])


def edited(content, edits):
    for where, lost, piece in edits:
        start = int(where * len(content))
        content = content[:start] + piece + content[start + lost :]
    return content


def read_or_refuse(*readers):
    """Anything but data or an InputError fails the test."""
    for reader in readers:
        with suppress(InputError), warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)
            reader()


def in_every_role(path, options):
    read_or_refuse(
        lambda: read_rows(path),
        lambda: options and read_rows(path, **options),
        lambda: read_platform(path),
        lambda: annotate(Axis(as_text(["g1", "g2", "1"])), path),
    )


@pytest.mark.parametrize("kind", FILES)
@given(edits=EDITS, options=OPTIONS)
def test_a_damaged_file_reads_or_is_refused(saved, kind, edits, options):
    in_every_role(saved(edited(FILES[kind], edits)), options)


@given(content=st.binary(max_size=200), start=st.sampled_from([b"", *FILES.values()]))
def test_any_bytes_read_or_are_refused(saved, content, start):
    in_every_role(saved(start[:20] + content), {})


@given(st.integers(1, 6).flatmap(lambda n: st.lists(st.tuples(*[CELLS] * n), max_size=6)), OPTIONS)
def test_any_table_reads_or_is_refused(saved, rows, options):
    in_every_role(saved("\n".join(map("\t".join, rows))), options)


@given(
    header=st.lists(CELLS, min_size=2, max_size=5),
    rows=st.lists(
        st.tuples(*[st.sampled_from(["a", "b", "1", "2", ""])] * 5), min_size=6, max_size=20
    ),
    options=OPTIONS,
)
def test_any_table_whose_cells_repeat_reads_or_is_refused(saved, header, rows, options):
    in_every_role(saved(lines(header, *(row[: len(header)] for row in rows))), options)


TENX = {
    "matrix.mtx": b"%%MatrixMarket matrix coordinate integer general\n2 3 2\n1 1 4\n2 3 5\n",
    "features.tsv": b"g1\tA\tGene Expression\ng2\tB\tGene Expression\n",
    "barcodes.tsv": b"a\nb\nc\n",
}


@given(damaged=st.sampled_from(list(TENX)), edits=EDITS)
def test_a_damaged_10x_folder_reads_or_is_refused(tmp_path_factory, damaged, edits):
    folder = tmp_path_factory.getbasetemp()
    for name, content in TENX.items():
        (folder / name).write_bytes(edited(content, edits) if name == damaged else content)
    read_or_refuse(lambda: read_rows(folder / "matrix.mtx"))


@given(edits=EDITS)
def test_a_damaged_config_reads_or_is_refused(saved, edits):
    config = b"input: [a.tsv, b.tsv]\noutput: out\nanalysis:\n  top: 5\n  groups:\n  - a\n"
    read_or_refuse(lambda: read_config(str(saved(edited(config, edits)))))


@pytest.mark.parametrize(
    "content",
    [
        FILES["GCT"].replace(b"3\t2\t1\t1", b"99999999999\t99999999999\t1\t99999999999"),
        FILES["RES"].replace(b"\n1\n", b"\n99999999999\n"),
    ],
)
def test_a_declared_size_reserves_no_memory(saved, content):
    read_rows(saved(FILES["tsv"]))  # For the imports.
    tracemalloc.start()
    try:
        with pytest.raises(InputError):
            read_rows(saved(content))
        assert tracemalloc.get_traced_memory()[1] < 2**22
    finally:
        tracemalloc.stop()


def lines(*rows):
    return "".join("\t".join(map(str, row)) + "\n" for row in rows)


def body(frame):
    return frame.to_csv(sep="\t", na_rep="NA", lineterminator="\n")


def res(frame):
    def called(cells, call):
        return [cell for value in cells for cell in (value, call)]

    rows = (["about", name, *called(row.tolist(), "P")] for name, row in frame.iterrows())
    return lines(["Description", "Accession", *called(frame, "")], [len(frame)], *rows)


def weighted(frame):
    weights = pd.DataFrame(1, pd.Index(["EWEIGHT"], name="ID_REF"), frame.columns)
    return pd.concat([weights, frame.assign(GWEIGHT=1)])[["GWEIGHT", *frame]]


WRITERS = {
    "decimal commas": lambda frame: frame.to_csv(sep=";", decimal=","),
    "Parquet": lambda frame: frame.to_parquet(),
    "GCT": lambda frame: lines(["#1.3"], [*frame.shape, 0, 0]) + body(frame),
    "RES": res,
    "PCL": lambda frame: body(weighted(frame)),
    "CDT": lambda frame: (
        weighted(frame)
        .reset_index()
        .set_index(pd.Index(["EWEIGHT", *map("GENE{}X".format, range(len(frame)))], name="GID"))
        .to_csv(sep="\t")
    ),
    "MAGE-TAB": lambda frame: (
        lines(["Hybridization REF", *frame])
        + body(frame.set_axis(["log2 ratio"] * frame.shape[1], axis=1))
    ),
    "series": lambda frame: (
        f"!Series_title\tt\n!series_matrix_table_begin\n{body(frame)}!series_matrix_table_end\n"
    ),
    "GDS": lambda frame: f"^DATASET = 1\n!dataset_table_begin\n{body(frame)}!dataset_table_end\n",
    "family": lambda frame: "".join(
        f"^SAMPLE = {name}\n!sample_table_begin\n{body(column.rename('VALUE'))}!sample_table_end\n"
        for name, column in frame.items()
    ),
}


@pytest.mark.parametrize("dialect", WRITERS)
@given(arrays(np.float64, array_shapes(min_dims=2, max_dims=2), elements=st.floats()))
def test_a_table_in_each_dialect_reads_back_exactly(saved, dialect, values):
    values[0] = 0.5  # A column needs some value, and a comma that cannot mark thousands.
    frame = pd.DataFrame(values).add_prefix("GSM").rename(index="{:03}".format)
    contents, read = read_rows(saved(WRITERS[dialect](frame.rename_axis("ID_REF"))))
    assert contents.samples.names.tolist() == list(frame.columns)
    assert contents.features.names.tolist() == list(frame.index)
    assert_array_equal(read, values)


@pytest.mark.parametrize("kind", ["series", "GDS", "gzip", "xlsx", "family"])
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


@pytest.mark.slow
@given(st.from_regex(r"[-+]?[0-9]{1,25}(\.[0-9]{0,25})?(e[-+]?[0-9]{1,3})?", fullmatch=True))
def test_both_parsers_round_as_python_does(cell):
    assert parse_cell(cell, decimal_comma=False) == float(cell)
    fast = parse_cells([cell.replace(".", ",")], decimal_comma=True)
    assert fast is None or fast.tolist() == [float(cell)]
