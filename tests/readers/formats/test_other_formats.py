"""RES, GEO's families, and what is absent or encoded in the other formats."""

from importlib.util import find_spec

import anndata
import h5py
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

from cocadask.errors import DataWarning, InputError
from cocadask.report.export.tables import Table
from cocadask.report.export.workbook import write_workbook

VALUES = np.random.default_rng(0).normal(size=(40, 3)).astype(np.float32)
NAMES = [f"{i:03}" for i in range(40)]


RES = "Description\tAccession\ta\t\tb\n\tone\t\ttwo\n2\nx y\tg\t1\tA\t2\tP\nz\th\t3\tP\t-4\tM\n"
QUOTED_RES = "".join('"' + line.replace("\t", '"\t"') + '"\n' for line in RES.splitlines())


@pytest.mark.parametrize("text", [RES, RES.replace("\t", ",").replace("b\n", "b,\r\n"), QUOTED_RES])
def test_res(read, text):
    data = read(text)
    assert (data.samples, data.features) == (["a", "b"], ["g", "h"])
    assert data.of_features == {"Description": ["x y", "z"]}
    assert data.of_samples == {"title": ["one", "two"]}
    assert_array_equal(data.values, [[1, 3], [2, -4]])
    with pytest.raises(InputError, match="declares 2"):
        read(text[: text.rindex("\n", 0, -1)])


def test_res_with_separators_in_its_names(read):
    assert read(RES.replace("\ta\t", "\tliver, rep; 1\t")).samples == ["liver, rep; 1", "b"]


def record(name, rows):
    return (
        f"^SAMPLE = {name}\n!Sample_characteristics_ch1 = tissue: of {name}\n"
        f"!Sample_platform_id = GPL1\n!sample_table_begin\nID_REF\tRAW\tVALUE\n{rows}"
        "!sample_table_end\n"
    )


FAMILY = (
    "^DATABASE = GeoMiame\n^SERIES = GSE1\n!Series_sample_id = GSM1\n!Series_sample_id = GSM2\n"
    "^PLATFORM = GPL1\n!platform_table_begin\nID\tSymbol\ng\tA\n!platform_table_end\n"
    + record("GSM1", "g\t10\t1\nh\t20\t2\n")
    + record("GSM2", "h\t40\t4\ng\t30\t3\n")
)


def test_a_family_joins_its_samples_by_probe(read):
    data = read(FAMILY)
    assert (data.samples, data.features) == (["GSM1", "GSM2"], ["g", "h"])
    assert data.of_samples == {"tissue": ["of GSM1", "of GSM2"]}
    assert_array_equal(data.values, [[1, 2], [3, 4]])
    assert_array_equal(read(FAMILY, value_columns="RAW").values, [[10, 20], [30, 40]])


def test_a_family_that_is_cut_or_of_two_platforms_is_refused(read):
    for end in ("^SAMPLE = GSM2", "!Sample_platform_id", "!sample_table_end"):
        with pytest.raises(InputError, match="truncated"):
            read(FAMILY[: FAMILY.rindex(end)])
    with pytest.raises(InputError, match="platforms GPL2 and GPL1"):
        read(FAMILY.replace("id = GPL1", "id = GPL2", 1))


def test_the_missing_mark_of_gct(read):
    data = read("#1.3\n2 2 1 1\nid,symbol,a,b\ndose,-666,-666,10\ng,-666,-666,1\nh,H,2,3\n")
    assert_array_equal(data.of_samples["dose"], [np.nan, 10])
    assert (data.of_features["symbol"], data.values[0, 0]) == (["", "H"], -666)


def test_names_like_excels_escapes_come_back_from_a_workbook(read, tmp_path):
    names = ["a_x0041_", "_x000D_b", "_x005F_", "x_1"]
    block = {"id": np.array(names, object), "u": np.arange(4.0), "v": np.arange(4.0)}
    write_workbook([Table("t", lambda: iter([block]))], tmp_path / "t.xlsx")
    assert read(tmp_path / "t.xlsx").features == names


def annotated(values):
    return anndata.AnnData(values, pd.DataFrame(index=NAMES), pd.DataFrame(index=list("abc")))


@pytest.mark.filterwarnings("ignore::UserWarning:(anndata|zarr)")
@pytest.mark.parametrize("part", ["X/data", "X/indices", "X/indptr", "obs/_index", "X"])
def test_an_absent_chunk_of_anndata_is_never_read_in_silence(read, tmp_path, part):
    store = tmp_path / "data.zarr"
    annotated(VALUES if part == "X" else sparse.csr_matrix(VALUES)).write_zarr(store)
    assert_array_equal(read(store).values, VALUES)
    next(path for path in (store / part).rglob("0*") if path.is_file()).unlink()
    expected = pytest.warns(DataWarning, match="no chunk 'X/")
    with expected if part == "X" else pytest.raises(InputError, match=f"no chunk '{part}/"):
        read(store)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, "part of X was never written"),
        ({"compression": 32015, "allow_unknown_filter": True}, "zstd.*hdf5plugin"),
    ],
)
def test_an_h5ad_file_whose_values_cannot_be_had(read, tmp_path, settings, message):
    if settings and find_spec("hdf5plugin"):
        pytest.skip("zstd is installed")
    annotated(VALUES).write_h5ad(path := tmp_path / "data.h5ad")
    with h5py.File(path, "a") as file:
        del file["X"]
        file.create_dataset("X", (40, 3), "f4", chunks=(20, 3), **settings)
        file["X"].id.write_direct_chunk((0, 0), VALUES[:20].tobytes())
    with pytest.raises(InputError, match=message):
        read(path)
