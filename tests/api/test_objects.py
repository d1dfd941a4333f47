"""Whatever holds the data in Python, the fit is that of the plain table, and labels survive."""

import anndata
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from numpy.testing import assert_array_equal
from scipy import sparse
from support import frame, planted

import cocadask
from cocadask import COCA, DataWarning, InputError

X = frame((planted(60, 30) - 0.7).clip(0).round(2))
KINDS = pd.Series(["a", "b"] * 30, X.index, name="kind")
EXPECTED = cocadask.fit(X, 2, 5)


def annotated(values):
    return anndata.AnnData(values, KINDS.to_frame(), pd.DataFrame(index=X.columns))


def backed(tmp_path, values):
    annotated(values).write_h5ad(tmp_path / "x.h5ad")
    return anndata.read_h5ad(tmp_path / "x.h5ad", backed="r")


def sparse_chunks(chunks, kind=sparse.csr_matrix):
    return da.from_array(X.values, chunks).map_blocks(kind, meta=kind((0, 0)))


LABELLED = {
    "AnnData": lambda _: annotated(X.values),
    "sparse AnnData": lambda _: annotated(sparse.csc_matrix(X.values)),
    "AnnData view": lambda _: anndata.concat([annotated(X.values)] * 2, index_unique=None)[:60],
    "backed": lambda path: backed(path, X.values),
    "backed CSR": lambda path: backed(path, sparse.csr_matrix(X.values)),
    "backed CSC": lambda path: backed(path, sparse.csc_matrix(X.values)),
    "AnnData of Dask": lambda _: annotated(sparse_chunks((25, -1))),
    "Arrow": lambda _: pa.Table.from_pandas(X),
    "polars": lambda _: pl.from_pandas(X.reset_index()),
    "lazy polars": lambda _: pl.from_pandas(X.reset_index()).lazy(),
    "Dask frame": lambda _: dd.from_pandas(X, npartitions=3, sort=False),
    "object frame": lambda _: X.astype(object),
    "sparse frame": lambda _: X.astype(pd.SparseDtype(float, 0)),
}
BARE = {
    "CSR": lambda _: sparse.csr_array(X.values),
    "COO": lambda _: sparse.coo_matrix(X.values),
    "sparse chunks": lambda _: sparse_chunks((25, 20)),
    "sparse columns": lambda _: sparse_chunks((-1, 7), sparse.csc_array),
    "X of a view": lambda _: annotated(X.values)[:, :].X,
}


@pytest.mark.filterwarnings("ignore:Observation names are not unique")
@pytest.mark.parametrize("kind", LABELLED | BARE)
def test_fit_project_and_transform(kind, tmp_path):
    source = (LABELLED | BARE)[kind](tmp_path)
    model = COCA(2, 5).fit(source)
    for result in (cocadask.fit(source, 2, 5), model.result_):
        assert_array_equal(result.loadings, EXPECTED.loadings)
        if kind in LABELLED:
            assert result.feature.values.tolist() == list(X.columns)
            assert result["sample"].values.tolist() == list(X.index)
    assert_array_equal(model.transform(source), EXPECTED.scores)
    assert_array_equal(cocadask.project(result, source).scores, EXPECTED.scores)


def test_layers_and_orientation():
    adata = annotated(np.zeros(X.shape))
    adata.layers["counts"], adata.raw = sparse.csr_matrix(X.values), annotated(X.values)
    for layer in ("counts", "raw"):
        assert_array_equal(cocadask.fit(adata, 2, 5, layer=layer).scores, EXPECTED.scores)
        assert_array_equal(COCA(2, 5, layer=layer).fit(adata).transform(adata), EXPECTED.scores)
    with pytest.raises(InputError, match=r"no layer 'log'. Choose one of 'counts', 'raw'"):
        cocadask.fit(adata, layer="log")
    turned = cocadask.fit(sparse.csr_array(X.values.T), 2, 5, samples_in="columns")
    assert_array_equal(turned.scores, EXPECTED.scores)


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (X, {"group_by": KINDS[::-1]}),
        (X, {"group_by": KINDS.tolist()}),
        (X, {"group_by": KINDS[::-1].to_dict()}),
        (X.values, {"group_by": KINDS.set_axis(range(59, -1, -1))}),
        (X, {"group_by": "kind", "sample_table": KINDS.to_frame().sample(frac=1, random_state=0)}),
        (X, {"group_by": "kind", "sample_table": KINDS[::-1].reset_index()}),
        (X.assign(kind=KINDS), {"group_by": "kind"}),
        (X.set_index(KINDS, append=True), {"group_by": "kind"}),
        (annotated(X.values), {"group_by": "kind"}),
        (
            xr.Dataset({"x": (("sample", "gene"), X), "kind": ("sample", KINDS)}),
            {"group_by": "kind"},
        ),
    ],
)
def test_groups_from_memory(data, options):
    result = cocadask.fit(data, 1, 5, **options)
    assert result.fitted_group.values.tolist() == KINDS.tolist()
    assert result.sizes["feature"] == 30


def test_a_numeric_column_of_groups_is_no_measurement():
    assert cocadask.fit(X.assign(k=[1, 2] * 30), 1, 5, group_by="k").sizes["feature"] == 30


def test_annotations_in_memory_count_for_a_stored_result(tmp_path):
    X.T.to_csv(source := tmp_path / "x.csv")
    for _ in range(2):
        cocadask.fit(source, 1, 5, group_by=KINDS, output=tmp_path / "out")
    with pytest.raises(InputError, match="is not the result"):
        cocadask.fit(source, 1, 5, group_by=KINDS.replace("a", "c"), output=tmp_path / "out")


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (KINDS.tolist()[1:], "59 values"),
        (KINDS.reset_index(drop=True), "names none of the samples"),
        (pd.concat([KINDS, KINDS[:1]]), "several rows for 's0'"),
    ],
)
def test_annotations_that_do_not_fit_are_refused(labels, message):
    with pytest.raises(InputError, match=message):
        cocadask.fit(X, group_by=labels)


def test_the_remedy_for_a_column_of_text_works():
    with pytest.raises(InputError, match=r"'kind' are not numeric.*annotation_columns"):
        cocadask.fit(X.assign(kind=KINDS))
    assert cocadask.fit(X.assign(kind=KINDS), 1, 5, annotation_columns="kind").kind[1] == "b"


@pytest.mark.parametrize(
    "columns",
    [
        range(7000, 7030),
        range(30),
        [*X.columns[:-1], "g28"],
        pd.MultiIndex.from_arrays([X.columns] * 2),
    ],
    ids=["numbers", "positions", "repeated", "levels"],
)
def test_transform_finds_features_by_labels_of_any_type(columns):
    table = X.set_axis(columns, axis=1)
    model = COCA(2, 5).fit(table)
    assert_array_equal(model.transform(table.iloc[:, np.r_[10:30, :10]]), EXPECTED.scores)


def test_transform_finds_the_genes_of_another_anndata_and_warns_as_project_does():
    model = COCA(2, 5).fit(annotated(X.values))
    assert_array_equal(model.transform(annotated(X.values)[:, 20::-1]), EXPECTED.scores)
    with pytest.raises(InputError, match=r"lacks .* 'g0'"):
        model.transform(annotated(X.values)[:, 1:])
    with pytest.warns(DataWarning, match="100% of the values lie outside"):
        model.transform(X + 100)
    with pytest.warns(DataWarning, match="60 missing values scored as 0"):
        model.transform(X.assign(g0=np.nan))


def test_another_width_of_float_is_not_outside_the_range():
    floored = X.clip(lower=0.3)
    result = cocadask.fit(floored.astype("f4"), 2, 5)
    assert_array_equal(cocadask.project(result, floored).scores, result.scores)


def test_the_array_functions_say_what_they_take():
    with pytest.raises(InputError, match=r"dense array, such as X.toarray\(\)"):
        cocadask.spearman(sparse_chunks((25, -1)))
