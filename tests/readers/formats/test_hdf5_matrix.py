"""ARCHS4, GCTX and loom, written with h5py as their documents lay them out."""

import gzip
import tempfile
import tracemalloc
import warnings
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from numpy.testing import assert_array_equal
from support import planted, run

import cocadask
from cocadask.errors import DataWarning, InputError
from cocadask.options.reading import Reading
from cocadask.readers.formats.recognise import read_file
from cocadask.readers.input_file import InputFile
from cocadask.readers.outline import Outline

ARCHS4 = "data/expression", False, "meta/samples/{}", "geo_accession"
# The genes, the matrix, whether its rows are samples, the samples' labels, and their names.
LAYOUTS = {
    "ARCHS4 8": ("meta/genes", "data/expression", True, "meta/Sample_{}", "geo_accession"),
    "ARCHS4 11": ("meta/genes/genes", *ARCHS4),
    "ARCHS4 2.5": ("meta/genes/symbol", *ARCHS4),
    "ARCHS4 transcripts": ("meta/transcripts/ensembl_id", *ARCHS4),
    "GCTX": ("0/META/ROW/id", "0/DATA/0/matrix", True, "0/META/COL/{}", "id"),
    "loom": ("row_attrs/Gene", "matrix", False, "col_attrs/{}", "CellID"),
}
COUNTS = np.random.default_rng(0).poisson(20, (6, 4)).astype(np.int32)


def names(prefix, length):
    return [f"{prefix}{i}" for i in range(length)]


def write(path, layout, values=COUNTS, text="S", more=(), **storage):
    genes, matrix, by_sample, of_samples, key = LAYOUTS[layout]
    n, d = values.shape
    labels = {
        genes: names("G", d),
        of_samples.format(key): names("GSM", n),
        of_samples.format("series_id"): [f"GSE{2 * i // n}" for i in range(n)],
    }
    with h5py.File(path, "w") as file:
        file.create_dataset(matrix, data=values if by_sample else values.T, **storage)
        for name, cells in labels.items():
            file[name] = np.array(cells, text)
        for name, cells in dict(more).items():
            file.pop(name, None)
            if cells is not None:
                file[name] = cells
    return path


@pytest.fixture
def path(tmp_path):
    return tmp_path / "matrix.h5"


@pytest.mark.parametrize("layout", LAYOUTS)
@settings(max_examples=settings().max_examples // 4)
@given(
    values=arrays(
        st.sampled_from(["<f4", ">f8", "<f2", ">i4", "<u4", "u1"]),
        array_shapes(min_dims=2, max_dims=2, max_side=9),
    ),
    chunks=st.none() | st.tuples(st.integers(1, 9), st.integers(1, 9)),
    text=st.sampled_from(["S", h5py.string_dtype()]),
    block_bytes=st.sampled_from([1, 100, 2**20]),
)
def test_any_matrix_reads_back_exactly(read, layout, values, chunks, text, block_bytes):
    storage = {"chunks": chunks, "maxshape": (None, None), "compression": "gzip"} if chunks else {}
    with tempfile.TemporaryDirectory() as folder:
        path = write(Path(folder, "file"), layout, values, text, **storage)
        data = read(path, block_bytes=block_bytes)
    n, d = values.shape
    assert data.ingested.format == layout.split()[0]
    assert (data.samples, data.features) == (names("GSM", n), names("G", d))
    assert data.of_samples == {"series_id": [f"GSE{2 * i // n}" for i in range(n)]}
    assert_array_equal(data.values, values)


def test_the_labels_of_an_old_archs4_file_go_to_their_own_sides(read, path):
    more = {
        "meta/gene_entrezid": np.arange(6),
        "meta/reads_aligned": np.arange(6) / 2,
        "meta/Sample_extract_protocol_ch1": np.array(["Pages of prose."] * 6, "S"),
        "meta/genes": np.array([f"b'G{i}'" for i in range(6)], "S"),
    }
    square = np.arange(36).reshape(6, 6)
    data = read(write(path, "ARCHS4 8", square, more=more))
    assert (data.features, list(data.of_features)) == (names("G", 6), ["gene_entrezid"])
    assert set(data.of_samples) == {"series_id", "reads_aligned"}
    assert_array_equal(data.values, square)


def test_gctx_marks_missing_annotations_and_may_be_turned(read, path):
    more = {
        "0/META/COL/dose": np.array(["-666", "0.5"] * 3, "S"),
        "0/META/COL/time": np.array([6, -666, 24] * 2),
        "0/META/ROW/id": np.array([5720, 466, 6009, 2309]),
    }
    data = read(write(path, "GCTX", more=more))
    assert data.features == ["5720", "466", "6009", "2309"]
    assert_array_equal(data.of_samples["dose"], [np.nan, 0.5] * 3)
    assert_array_equal(data.of_samples["time"], [6, np.nan, 24] * 2)
    turned = read(path, samples_in="rows")
    assert turned.samples == data.features
    assert_array_equal(turned.values, COUNTS.T)


def test_loom_has_layers_other_names_and_escapes(read, path):
    more = {
        "layers/spliced": COUNTS.T // 2,
        "row_attrs/Accession": np.array(names("ENSG", 4), "S"),
        "col_attrs/tissue": np.array(["na&#239;ve"] * 6, "S"),
        "col_attrs/umap": np.zeros((6, 2)),
        "col_attrs/is_valid": np.ones(6, bool),
    }
    data = read(write(path, "loom", more=more), layer="spliced", name_column="Accession")
    assert_array_equal(data.values, COUNTS // 2)
    assert (data.features, data.of_features) == (names("ENSG", 4), {"Gene": names("G", 4)})
    assert set(data.of_samples) == {"series_id", "tissue", "is_valid"}
    assert data.of_samples["tissue"][0] == "naïve"


@pytest.mark.parametrize(
    ("layout", "more", "options", "message"),
    [
        ("loom", {}, {"layer": "raw"}, "no layer 'raw'.*none, as it has no layers"),
        ("GCTX", {}, {"layer": "raw"}, "not AnnData or loom"),
        ("loom", {}, {"name_column": "Symbol"}, "no labels 'Symbol' in row_attrs.*one of 'Gene'"),
        ("loom", {}, {"value_columns": "*"}, "Leave out value_columns"),
        ("ARCHS4 8", {}, {"samples_in": "rows"}, "Leave out samples_in"),
        ("ARCHS4 11", {"data/expression": COUNTS}, {}, "has 4 names, and the matrix has 6"),
        ("GCTX", {"0/DATA/0/matrix": COUNTS.astype("S")}, {}, "holds values of type"),
        ("loom", {"row_attrs": None}, {}, "Nor is it laid out as 10x, ARCHS4, GCTX or loom"),
    ],
)
def test_refusals(read, path, layout, more, options, message):
    with pytest.raises(InputError, match=message):
        read(write(path, layout, more=more), **options)


def test_labels_that_are_absent_or_do_not_fit_are_pointed_out(read, path):
    with pytest.warns(DataWarning, match="no labels 'CellID' in col_attrs"):
        assert read(write(path, "loom", more={"col_attrs/CellID": None})).samples == names("", 6)
    with pytest.warns(DataWarning, match="labels 'age' do not fit"):
        assert "age" not in read(write(path, "loom", more={"col_attrs/age": [1, 2]})).of_samples


def test_a_file_that_is_compressed_cut_or_unfinished(read, path):
    content = write(path, "GCTX").read_bytes()
    assert_array_equal(read(gzip.compress(content)).values, COUNTS)
    with pytest.raises(InputError, match="is truncated"):
        read(content[:-100])
    with h5py.File(write(path, "loom", more={"matrix": None}), "a") as file:
        file.create_dataset("matrix", (4, 6), "f4", chunks=(2, 6))[:2] = 1
    with pytest.raises(InputError, match="never written"):
        read(path)


NODES = st.sampled_from(
    [
        *(None, {}, 7, "text", np.zeros(0), np.zeros((6, 4, 1)), np.zeros((4, 6), complex)),
        *(np.zeros(6, "i4,f4"), np.zeros(4, "V3"), np.full(6, b"\xff"), np.full(4, np.nan)),
        *(h5py.Empty("f"), h5py.SoftLink("/nowhere"), h5py.SoftLink("/"), np.zeros(6, complex)),
    ]
)


@pytest.mark.parametrize("layout", ["ARCHS4 8", "ARCHS4 11", "GCTX", "loom"])
@given(position=st.integers(0, 12), node=NODES)
def test_a_file_with_any_part_replaced_reads_or_is_refused(layout, position, node):
    with tempfile.TemporaryDirectory() as folder:
        with h5py.File(path := write(Path(folder, "file"), layout), "a") as file:
            keys = []
            file.visit(keys.append)
            del file[key := keys[position % len(keys)]]
            if isinstance(node, dict):
                file.create_group(key)
            elif node is not None:
                file[key] = node
        sink = SimpleNamespace(block_bytes=100, append=lambda block, along: None)
        with suppress(InputError), warnings.catch_warnings(action="ignore", category=DataWarning):
            contents = read_file(InputFile.at(path), Reading(), sink)
            assert (len(contents.samples), len(contents.features)) == COUNTS.shape


@pytest.mark.parametrize(
    ("layout", "chunks"), [("ARCHS4 11", (500, 1)), ("ARCHS4 8", (200, 200)), ("loom", None)]
)
def test_memory_grows_only_by_the_labels(path, layout, chunks):
    def peak(n_samples):
        write(path, layout, np.ones((n_samples, 1000), np.int32), chunks=chunks)
        totals = []
        sink = SimpleNamespace(block_bytes=2**19, append=lambda b, _: totals.append(b.sum()))
        tracemalloc.start()
        try:
            read_file(InputFile.at(path), Reading(), sink)
            assert sum(totals) == 1000 * n_samples
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(200)  # For the imports.
    assert (peak(3000) - peak(1000)) / 2000 < 400  # A sample's values take 4,000 bytes.


def test_an_outline_reads_no_values(path):
    with h5py.File(write(path, "loom", chunks=(4, 2), compression="gzip"), "a") as file:
        file["matrix"].id.write_direct_chunk((0, 0), b"not gzip")
    outline = Outline(2**20)
    assert len(read_file(InputFile.at(path), Reading(), outline).samples) == 6
    assert (outline.dtype, outline.along, outline.is_sparse) == (np.int32, "sample", False)
    run("ingest", path, "-o", path.with_suffix(".zarr"), code=2)


def test_a_fit_keeps_the_series(path):
    values = planted(40, 12)
    result = cocadask.fit(write(path, "ARCHS4 11", values), 1, 6)
    assert_array_equal(result.scores, cocadask.fit(values, 1, 6).scores)
    assert result["series_id"].values.tolist() == ["GSE0"] * 20 + ["GSE1"] * 20
