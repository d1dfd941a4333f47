"""The workflow: stores, joins and bounds on memory."""

import logging
import subprocess
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from cocadask.errors import DataWarning, InputError
from cocadask.jobs.request import Target
from cocadask.options.reading import Reading
from cocadask.readers.listing import needs_ingest
from cocadask.stages.ingest import write_data
from cocadask.store.output import new_output
from cocadask.workflow.ingest import ingest

FRAME = pd.DataFrame(np.random.default_rng(0).normal(size=(23, 17))).add_prefix("g")
FRAME.index = [f"s{i}" for i in FRAME.index]


def test_the_store_and_its_record(tmp_path, saved, caplog):
    file, table = saved("id,obs,a,b\ng,x,1,2\n"), saved("sample,var\nb,y\na,z\n")
    with caplog.at_level(logging.INFO, "cocadask"):
        ingest([file], Target(tmp_path / "data.zarr"), Reading(sample_table=table))
    assert caplog.messages[:1] == [
        f"Read {file}: delimited, samples in columns, 2 samples x 1 feature; annotations 'obs'"
    ]
    data = xr.open_zarr(tmp_path / "data.zarr", consolidated=False)
    assert_array_equal(data["expression"], [[1], [2]])
    assert data["var"].values.tolist() == ["z", "y"]
    record = data.attrs["provenance"]
    assert (record["inputs"][0]["source"], record["format"]) == (str(file), "delimited")
    assert (record["samples_in"], record["options"]["sample_table"]) == ("columns", str(table))
    assert needs_ingest(file)
    for other in (tmp_path / "data.zarr", tmp_path, tmp_path / "absent", "https://example.org/a"):
        assert not needs_ingest(other)


def test_a_refusal_leaves_nothing(tmp_path, saved):
    good = saved("id,a\ng,1\n")
    for files, message in [
        ([saved("id,a\ng,1\nh,x\n")], "not a number"),
        ([good, good], "given twice"),
        ([good, saved("id,b\nh,1\n")], "shares no feature"),
        ([good.with_name("absent")], "does not exist"),
        ([good.parent], "folder"),
        (["https://example.org/a.tsv"], "is a URL"),
    ]:
        with pytest.raises(InputError, match=message):
            ingest(files, Target(tmp_path / "data.zarr"), Reading())
        assert not any(tmp_path.iterdir())


@pytest.mark.parametrize("block_bytes", [1, 700, 23 * 17 * 8])
@pytest.mark.parametrize("samples_in", ["rows", "columns"])
def test_values_do_not_depend_on_the_block_size(read, samples_in, block_bytes):
    def text(frame):
        return (frame if samples_in == "rows" else frame.T).to_csv()

    options = {"samples_in": samples_in, "block_bytes": block_bytes}
    whole = read(text(FRAME), **options)
    assert_array_equal(whole.values, FRAME)
    if samples_in == "columns":
        assert whole.store.arrays["expression"].chunks[0] == len(FRAME)

    parts = [FRAME.iloc[:9, 2:], FRAME.iloc[9:, ::-1]]
    with pytest.warns(DataWarning, match="lacks 2 features .*'g1', 'g0'"):
        joined = read(*map(text, parts), **options)
    expected = pd.concat(parts, sort=False)
    assert (joined.samples, joined.features) == (list(expected.index), list(expected.columns))
    assert_array_equal(joined.values, expected)
    assert joined.ingested.n_missing == 18


def test_each_file_is_a_batch(read, tmp_path):
    (tmp_path / "early.csv").write_text("id,symbol,a,b\ng,,1,2\ng,G,3,4\n")
    (tmp_path / "late.gct").write_text(
        "#1.3\n2\t1\t1\t1\nid\tsymbol\tc\nbatch\t\t7\ng\tF\t5\ng\tG\t6"
    )
    data = read(tmp_path / "early.csv", tmp_path / "late.gct")
    assert_array_equal(data.values, [[1, 3], [2, 4], [5, 6]])
    assert data.of_samples["batch"] == ["early", "early", "late"]
    assert_array_equal(data.of_samples["batch_in_file"], [np.nan, np.nan, 7])
    assert (data.of_features, data.ingested.format) == ({"symbol": ["F", "G"]}, "delimited, GCT")


def test_repeated_names_across_files_are_kept_with_a_warning(read):
    with pytest.warns(DataWarning, match="'g' repeat.*paired in order"):
        data = read("id,a\ng,1\ng,2\nh,3\n", "id,b\nh,6\ng,4\ng,5\n")
    assert_array_equal(data.values, [[1, 2, 3], [4, 5, 6]])
    with pytest.warns(DataWarning, match="'a' occur in several files"):
        assert read("id,a,b\ng,1,2\n", "id,a\ng,2\n").samples == ["a", "b", "a"]


def test_memory_is_flat_as_rows_are_added(tmp_path, saved):
    header = "id" + "".join(f",s{i}" for i in range(1000)) + "\n"
    row = "g" + ",1.23456789012345678" * 1000 + "\n"

    def peak(n_rows):
        file = saved(header + row * n_rows)
        tracemalloc.start()
        try:
            with new_output(tmp_path / f"{n_rows}.zarr", "data") as new:
                write_data([file], new.store, new.scratch, Reading(), block_bytes=2**20)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    # The added rows alone take 12 MB as numbers.
    assert peak(300) + 2 * 2**20 > peak(1800)


@pytest.mark.slow
def test_importing_loads_no_format_library():
    script = (
        "import sys, cocadask.workflow.ingest, cocadask.readers.side_tables.platform\n"
        "print(*{'anndata', 'h5py', 'openpyxl', 'pandas', 'pyarrow', 'scipy'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == []
