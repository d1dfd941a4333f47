"""Parquet, as pandas, Dask and Arrow write it."""

import io
import subprocess
import sys
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_array_equal
from pyarrow import parquet

import cocadask
from cocadask.errors import DataWarning, InputError
from cocadask.store.reader import read_store

VALUES = np.random.default_rng(0).normal(size=(40, 3)).astype(np.float32)
NAMES = [f"{i:03}" for i in range(40)]
FRAME = pd.DataFrame(VALUES, columns=list("abc"))


def of_arrow(**columns):
    stream = io.BytesIO()
    parquet.write_table(pa.table(columns), stream)
    return stream.getvalue()


def test_it_keeps_its_index_its_text_and_every_bit(read):
    frame = FRAME.set_axis(NAMES).mask(VALUES > 1.5)
    whole = frame.assign(code=pd.Categorical(["7", "8"] * 20), about="two\tcells")
    data = read(whole.to_parquet(row_group_size=7), block_bytes=3000)
    assert (data.samples, data.features) == (list("abc"), NAMES)
    assert data.of_features["about"][0] == "two cells"
    assert_array_equal(data.values.T, frame)
    bare = read(frame.to_parquet(index=False), samples_in="rows")
    assert bare.samples[:2] == ["0", "1"]
    assert_array_equal(bare.values, frame)


def test_one_that_is_cut_or_nested_is_refused(read):
    with pytest.raises(InputError, match="truncated"):
        read(pd.DataFrame({"a": [1.5]}).to_parquet()[:-20])
    with pytest.raises(InputError, match="lists or records in its column 'a'"):
        read(pd.DataFrame({"a": [[1.5]]}).to_parquet())


@pytest.mark.parametrize("name", [None, "key", "a"])
@pytest.mark.parametrize(
    ("index", "first"),
    [
        (pd.RangeIndex(1, 41), ["1", "2"]),
        (pd.RangeIndex(100, 20, -2), ["100", "98"]),
        (pd.Index(np.arange(40) ** 2 + 7), ["7", "8"]),
        (pd.Index(np.arange(40) + 0.25), ["0.25", "1.25"]),
        (pd.CategoricalIndex(NAMES), ["000", "001"]),
        (pd.period_range("2020", periods=40, freq="Y"), ["2020", "2021"]),
        (pd.to_timedelta(range(40), "h"), ["0 days 00:00:00", "0 days 01:00:00"]),
        (pd.interval_range(0, 40), ["(0, 1]", "(1, 2]"]),
    ],
    ids=lambda case: type(case).__name__,
)
def test_every_kind_of_index_names_the_rows(read, index, first, name):
    data = read(FRAME.set_axis(index.rename(name)).to_parquet(), block_bytes=3000)
    assert (data.samples, data.features[:2], len(set(data.features))) == (list("abc"), first, 40)
    assert_array_equal(data.values.T, VALUES)


@pytest.mark.parametrize("names", [["otu", "clade"], [None, None]])
def test_further_levels_of_an_index_are_annotations(read, names):
    index = pd.MultiIndex.from_arrays([NAMES, VALUES[:, 0] * 2], names=names)
    data = read(FRAME.set_axis(index).to_parquet())
    assert (data.samples, data.features) == (list("abc"), NAMES)
    assert list(data.of_features) == [names[1] or "level_1"]


def test_a_range_gives_way_only_to_names(read):
    frame = FRAME.assign(arm=["case", "control"] * 20, gene=[f"g{i}" for i in range(40)])
    numbered = frame[["arm", *"abc"]].set_axis(pd.RangeIndex(101, 141))
    assert read(numbered.to_parquet(), samples_in="rows").samples[:2] == ["101", "102"]
    for columns in (["gene", *"abc"], [*"abc", "gene"]):
        data = read(frame[columns][5:].to_parquet())
        assert (data.samples, data.features[0]) == (list("abc"), "g5")


@pytest.mark.parametrize("index", [range(5, 45), NAMES])
def test_the_folder_and_the_unnamed_index_of_dask(read, tmp_path, index):
    frames, folder = pytest.importorskip("dask.dataframe"), tmp_path / "table.parquet"
    frames.from_pandas(FRAME.set_axis(index), npartitions=12).to_parquet(folder)
    data = read(folder)
    assert (data.samples, data.features) == (list("abc"), list(map(str, index)))
    assert_array_equal(data.values.T, VALUES)
    assert len(read(folder / "part.0.parquet").features) < 5
    fitted = cocadask.fit(folder, 1, 2, samples_in="rows")
    assert_array_equal(fitted.scores, cocadask.fit(VALUES.astype(float), 1, 2).scores)
    FRAME[["a"]].to_parquet(folder / "part.12.parquet")
    with pytest.raises(InputError, match=r"part\.12\.parquet has other columns"):
        read(folder)
    (folder / "part.3.parquet").unlink()
    with pytest.raises(InputError, match=r"incomplete: it has no 'part\.3\.parquet'"):
        read(folder)


def test_numbers_are_never_taken_for_text(read):
    """As text, the point would seem to mark thousands, and the header to be a row of data."""
    data = read(of_arrow(**{"locus": ["g", "h", "i"], "1": [7.612, 625, 12], "2": [1, 2, None]}))
    assert data.samples == ["1", "2"]
    assert_array_equal(data.values, [[7.612, 625, 12], [1, 2, np.nan]])
    digits = ["0.1000003", "4.3500007", "1234567.8900001"]
    data = read(of_arrow(id=list("ghi"), a=list(map(Decimal, digits)), b=[2**63 - 1, 0, -1]))
    assert_array_equal(data.values, [list(map(float, digits)), [2.0**63, 0, -1]])


def test_a_sample_that_a_word_made_text_is_pointed_out(read):
    frame = FRAME.assign(d=["Filtered"] * 10 + list(map(str, VALUES[10:, 0]))).set_axis(NAMES)
    with pytest.warns(DataWarning, match="'d' were read as annotations.*'Filtered'"):
        assert read(frame.to_parquet()).samples == list("abc")


@settings(max_examples=settings().max_examples // 3)
@given(
    tail=arrays(np.float64, st.tuples(st.integers(1, 30), st.just(3))),
    dropped=st.none() | st.integers(0, 2029),
    block_bytes=st.sampled_from([30_000, 100_001, 2**24]),
    group_size=st.integers(300, 3000),
)
def test_rows_beyond_the_first_keep_their_values(read, tail, dropped, block_bytes, group_size):
    values = np.vstack([np.tile(VALUES, (55, 1)), tail])
    frame = pd.DataFrame(values, [f"g{i}" for i in range(len(values))], list("abc"))
    label = None if dropped is None else frame.index[dropped + 170]
    content = frame.assign(note="x")[["a", "note", "b", "c"]].to_parquet(row_group_size=group_size)
    options = {"annotation_columns": "note", "annotation_rows": label}
    data = read(content, block_bytes=block_bytes, **options)
    kept = frame if label is None else frame.drop(label)
    assert data.features == list(kept.index)
    assert_array_equal(data.values.T, kept)
    assert list(data.of_samples) == ([label] if label else [])


def test_periods_and_intervals_in_a_process_that_has_written_none(tmp_path):
    periods = pd.period_range("2020", periods=40, freq="M")
    frame = FRAME.set_axis(pd.MultiIndex.from_arrays([periods, pd.interval_range(0, 40)]))
    frame.to_parquet(path := tmp_path / "table.parquet")
    command = [sys.executable, "-m", "cocadask", "ingest", path, "-o", tmp_path / "data.zarr"]
    subprocess.run(command, check=True, capture_output=True)
    features = read_store(tmp_path / "data.zarr", "data").read_axis("feature")
    assert (features.names[0], features.annotations["level_1"][0]) == ("2020-01", "(0, 1]")


def test_a_last_part_that_the_metadata_list_must_be_there(read, tmp_path):
    frames, folder = pytest.importorskip("dask.dataframe"), tmp_path / "table.parquet"
    frames.from_pandas(FRAME, npartitions=3).to_parquet(folder, write_metadata_file=True)
    assert len(read(folder).features) == 40
    (folder / "part.2.parquet").unlink()
    with pytest.raises(InputError, match=r"incomplete: it has no 'part\.2\.parquet'"):
        read(folder)


@pytest.mark.parametrize("n_numbers", [3, 40])
def test_a_sample_stored_as_text_is_pointed_out_and_codes_are_not(read, n_numbers):
    cells = [*map(str, VALUES[:n_numbers, 0]), *["NA"] * (40 - n_numbers)]
    frame = FRAME.assign(d=cells, code=NAMES, key=[str(7150 + i) for i in range(40)])
    with pytest.warns(DataWarning, match="'d' holds numbers.*stored as text"):
        assert read(frame.set_axis(NAMES).to_parquet()).samples == list("abc")
    assert read(frame.set_axis(NAMES).to_parquet(), annotation_columns="d").samples == list("abc")


def test_rows_named_by_position_beside_names_are_pointed_out(read):
    content = FRAME.assign(locus=[f"g{i}" for i in range(40)]).to_parquet()
    with pytest.warns(DataWarning, match=r"named by position.*--name-column\) 'locus'"):
        read(content)
    assert read(content, name_column="locus").features[0] == "g0"
