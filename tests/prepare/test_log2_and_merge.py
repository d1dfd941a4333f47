import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from cocadask.errors import DataWarning, InputError


def test_log2_keeps_neighbouring_float32_values_apart(run, labelled):
    values = (np.float32(30000) + np.arange(8, dtype=np.float32) / 512).reshape(4, 2)
    assert len(np.unique(np.log2(values))) < 8
    logged = run(labelled(values), log2=True).data.values[:]
    assert len(np.unique(logged)) == 8
    assert_allclose(2**logged, values, rtol=1e-14)


def test_log2_adds_its_offset_without_overflow_and_keeps_gaps(run, labelled):
    counts = run(labelled(np.array([[0, 255]], np.uint8)), log2=True, log2_offset=1)
    assert counts.data.values[:].tolist() == [[0, 8]]
    assert counts.record == [{"step": "log2", "offset": 1}]
    logged = run(labelled([[np.nan, 64, np.inf]]), log2=True).data.values[:]
    assert_array_equal(logged, [[np.nan, 6, np.inf]])


def test_log2_of_zero_or_less_is_refused_with_the_offset_that_would_do(run, labelled):
    with pytest.raises(InputError, match=r"2 values.*in 'p0', 'p2'.*--log2-offset\) above 3.5,"):
        run(labelled([[0, 100, -3.5]]), log2=True)


def test_log2_of_logarithms_warns(run, labelled):
    with pytest.warns(DataWarning, match="largest value is only 14"):
        run(labelled([[3.0, 14.0]]), log2=True)


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize("rule", ["mean", "highest"])
@pytest.mark.parametrize("multi_gene", ["drop", "first", "all"])
def test_merging_matches_pandas(run, labelled, platform, rule, multi_gene):
    rng = np.random.default_rng(0)
    data = labelled(rng.lognormal(5, 1, (50, 200)).astype(np.float32))
    genes = {
        p: [f"G{g}" for g in rng.permutation(70)[: rng.integers(3)]] for p in data.features.names
    }
    path = platform({probe: " /// ".join(names) for probe, names in genes.items()})
    prepared = run(data, log2=True, platform=path, merge=rule, multi_gene=multi_gene)

    pairs = pd.Series(genes)
    kept = {"drop": pairs[pairs.str.len() == 1], "first": pairs.str[:1], "all": pairs}[multi_gene]
    kept = kept.explode().dropna()
    probes = pd.DataFrame(np.log2(data.values.T.astype(float)), data.features.names).loc[kept.index]
    probes.index = kept.to_numpy()
    if rule == "highest":
        expected = probes.iloc[np.argsort(-probes.mean(axis=1))].groupby(level=0).first()
    else:
        expected = probes.groupby(level=0).mean()
    assert prepared.data.features.names.tolist() == expected.index.tolist()
    assert_allclose(prepared.data.values[:], expected.T, rtol=1e-14)
    assert prepared.record[1]["left_out"] == {
        "not_on_platform": 0,
        "no_gene": (pairs.str.len() == 0).sum(),
        "several_genes": (pairs.str.len() == 2).sum() * (multi_gene == "drop"),
    }


def test_a_mean_is_of_the_probes_that_have_a_value(run, labelled, platform):
    data = labelled([[1, 3], [np.nan, 5], [np.nan, np.nan], [-np.inf, 2]])
    with pytest.warns(DataWarning, match="missing for 1 merged value"):
        merged = run(data, platform=platform({"p0": "A", "p1": "A"})).data
    assert_array_equal(merged.values[:].ravel(), [2, 5, np.nan, -np.inf])
    assert merged.features.annotations["n_probes"] == [2]


def test_the_highest_probe_is_not_a_mostly_missing_one_and_the_first_wins_a_tie(
    run, labelled, platform
):
    data = labelled([[99, -1, -3], [np.nan, -2, -2], [np.nan, -3, -1]])
    merged = run(data, platform=platform(dict.fromkeys(["p0", "p1", "p2"], "A")), merge="highest")
    assert merged.data.values[:].ravel().tolist() == [-1, -2, -3]


def test_features_off_the_platform_are_reported(run, labelled, platform):
    data = labelled([[1, 2, 6]], ["a", "x", "a"])
    with pytest.warns(DataWarning, match="not list 1 feature of 3, left out: 'x'.* other arrays"):
        assert run(data, platform=platform({"a": "A"})).data.values[:] == [[3.5]]
    with pytest.raises(InputError, match="gives no gene for any feature"):
        run(data, platform=platform({"b": "B"}))
    with pytest.raises(InputError, match="--multi-gene"):
        run(data, platform=platform({"a": "A /// B"}))


@pytest.mark.filterwarnings("ignore:.*dates:cocadask.errors.DataWarning")
def test_gpl96_gives_the_known_genes_of_bladder(run, bladder, shared):
    prepared = run(bladder, platform=shared / "data/arrays/GPL96.txt.gz")
    assert prepared.data.values.shape == (57, 12_632)
    left_out = {"not_on_platform": 0, "no_gene": 1288, "several_genes": 862}
    assert prepared.record[0]["left_out"] == left_out
    probes = bladder.values[:, np.isin(bladder.features.names, ["201746_at", "211300_s_at"])]
    tp53 = prepared.data.values[:][:, prepared.data.features.names == "TP53"]
    assert_allclose(tp53.ravel(), probes.mean(axis=1))
