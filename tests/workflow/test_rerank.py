"""New samples that are ranked among themselves, and the warning that asks for it."""

import numpy as np
import pandas as pd
import pytest
from anndata import AnnData
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from support import frame, planted, run, slow_normal_scores

import cocadask
from cocadask import DataWarning, InputError

TRAINING, NEW = frame(planted().round(1)), frame(planted(30, seed=1))
STUDY = np.array(["a", "b", "c"])[np.random.default_rng(0).integers(3, size=120)]


@pytest.fixture(scope="module")
def plain():
    return cocadask.fit(TRAINING, 2, 6)


def counts(n=90, level=5.0, seed=0):
    """Simulated: a module of 20 among 300 genes, in samples of unequal depth."""
    rng = np.random.default_rng(seed)
    mean = np.exp(np.random.default_rng(0).normal(level, 1, 300) + 0.2 * rng.normal(size=(n, 300)))
    mean[:, :20] = np.exp(level + 0.5 + 0.7 * (activity := rng.normal(size=(n, 1))))
    return frame(rng.poisson(mean * rng.lognormal(0, 0.6, (n, 1)))), activity[:, 0]


def test_any_increasing_function_of_each_gene_gives_the_normal_scores(plain):
    expected = slow_normal_scores(NEW.values) @ plain.loadings.values.T
    bent = np.log(NEW) * np.arange(1, 41) - 500
    assert_allclose(cocadask.project(plain, bent, rerank=True).scores, expected, atol=1e-12)


@pytest.mark.filterwarnings("ignore:.* missing")
@pytest.mark.parametrize("estimator", ["spearman", "normal", "pearson"])
def test_training_data_get_their_scores_back_to_the_bit(estimator):
    gappy = TRAINING.copy()
    gappy.iloc[::7, 2] = np.nan
    result = cocadask.fit(gappy, 2, 6, estimator=estimator)
    assert_array_equal(cocadask.project(result, gappy, rerank=True).scores, result.scores)

    gappy.loc[STUDY == "b", "g1"] = np.nan
    result = cocadask.fit(gappy, 2, 6, estimator=estimator, within=STUDY, min_coverage=0.5)
    assert_array_equal(cocadask.project(result, gappy.assign(study=STUDY)).scores, result.scores)
    with pytest.warns(DataWarning, match="lacks 1 of the result's .*'g1'"):
        alone = cocadask.project(result, gappy[STUDY == "b"].drop(columns="g1").iloc[:, ::-1])
    assert_array_equal(alone.scores, result.scores[STUDY == "b"])


def test_within_ranks_each_study_as_if_it_came_alone(plain):
    labels = np.where(np.arange(120) < 4, "small", STUDY)
    with pytest.warns(DataWarning, match="Left out 1 study of under 10 samples: 'small'"):
        together = cocadask.project(plain, TRAINING, within=labels).scores
    alone = cocadask.project(plain, TRAINING[labels == "c"], rerank=True).scores
    assert together.sample.values.tolist() == list(TRAINING.index[4:])
    assert_array_equal(together[labels[4:] == "c"], alone)


def test_too_few_samples_are_refused_with_the_reason(plain):
    within = cocadask.fit(TRAINING, 2, 6, within=STUDY)
    with pytest.raises(InputError, match=r"has 1 sample\. They are ranked among themselves"):
        cocadask.project(within, NEW[:1])
    with pytest.raises(InputError, match="--min-group-size"):
        cocadask.project(plain, NEW[:9], rerank=True)
    assert cocadask.project(plain, NEW[:9], rerank=True, min_group_size=9).scores.shape == (9, 2)
    with pytest.raises(InputError, match=r"log2 \(--log2\) needs rerank"):
        cocadask.project(plain, NEW, log2=True)


def test_a_platform_that_lacks_a_component_names_it_and_blames_no_sample(plain):
    with pytest.warns(DataWarning, match=r"lacks 6 .* lose most of it: 1\.$"):
        found = cocadask.project(plain, NEW.iloc[:, 6:], rerank=True)
    assert not found.scores[:, 0].any()


def test_features_of_one_gene_are_averaged(plain):
    noise = np.random.default_rng(0).normal(size=NEW.shape)
    var = pd.DataFrame({"symbol": [*NEW, *NEW]}, [f"{i}_at" for i in range(80)])
    probes = AnnData(np.hstack([NEW + noise, NEW - noise]), var=var)
    expected = cocadask.project(plain, NEW, rerank=True).scores
    assert_array_equal(cocadask.project(plain, probes, rerank=True).scores, expected)
    with pytest.raises(InputError, match="average them, with rerank"):
        cocadask.project(plain, probes)


@pytest.mark.parametrize("merge", ["mean", "highest"])
def test_probes_are_merged_as_the_result_s_or_by_their_own_platform(tmp_path, merge):
    def platform(prefix):
        lines = [f"{prefix}{i}\tGENE{i // 2}\n" for i in range(40)]
        (tmp_path / prefix).write_text("probe\tgene\n" + "".join(lines))
        return {"platform": tmp_path / prefix, "log2": True, "merge": merge}

    probes = 100 * frame(planted())
    result = cocadask.fit(probes, 2, 3, **platform("g"))
    assert_array_equal(cocadask.project(result, probes, rerank=True).scores, result.scores)
    other = probes.rename(columns=lambda name: f"p{name[1:]}")
    with pytest.raises(InputError, match="If those are probes, merge them with platform"):
        cocadask.project(result, other, rerank=True)
    found = cocadask.project(result, other, rerank=True, **platform("p"))
    assert_array_equal(found.scores, result.scores)
    genes = np.log2(probes).T.groupby(lambda name: f"GENE{int(name[1:]) // 2}").mean().T
    if merge == "mean":
        assert_allclose(cocadask.project(result, genes, rerank=True).scores, result.scores)


@pytest.mark.parametrize("rule", ["ratios", "total"])
def test_a_training_study_of_counts_gets_its_scores_back(rule):
    table, study = counts()[0], STUDY[:90]
    result = cocadask.programs(table, 1, normalise=rule, within=study)
    found = cocadask.project(result, table[study == "a"])
    assert_array_equal(found.scores, result.scores[study == "a"])


@pytest.mark.filterwarnings("ignore:.*look like raw counts", "ignore:.*looks like raw counts")
def test_counts_that_were_fitted_with_their_depth_are_scored_with_it():
    result = cocadask.fit(counts()[0], 1, 20)
    assert_array_equal(cocadask.project(result, counts()[0], rerank=True).scores, result.scores)


@pytest.mark.parametrize("training", ["ratios", "logarithms"])
@pytest.mark.parametrize("kind", ["bulk", "panel", "cells", "logarithms"])
def test_counts_of_any_kind_lose_their_depth(training, kind):
    def logarithms(table):
        return np.log1p(1e4 * table.div(table.sum(axis=1), axis=0))

    if training == "ratios":
        result = cocadask.fit(counts()[0], 1, 20, normalise="ratios")
    else:
        result = cocadask.fit(logarithms(counts()[0]), 1, 20)
    new, activity = counts(200, level=0 if kind == "cells" else 5, seed=1)
    if kind == "cells":
        new = AnnData(sparse.csr_matrix(new.values), var=pd.DataFrame(index=new.columns))
    new = {"panel": lambda: new.iloc[:, :80], "logarithms": lambda: logarithms(new)}.get(
        kind, lambda: new
    )()
    scores = cocadask.project(result, new, rerank=True).scores[:, 0]
    assert np.corrcoef(scores, activity)[0, 1] > 0.88  # With the depth it is 0.76.


def test_the_command_and_a_cluster_give_the_same_bits(tmp_path, client):
    result = cocadask.programs(TRAINING, 2, within=STUDY, output=tmp_path / "fit", threads=1)
    NEW.T.to_csv(tmp_path / "new.tsv", sep="\t")
    command = "project", "fit", "new.tsv", "-o", "scores", "--threads", 1
    assert "encode" in run(*command, "--dry-run", cwd=tmp_path).stdout
    assert "ranked as one study" in run(*command, cwd=tmp_path).stderr
    stored = cocadask.open_dataset(tmp_path / "scores")
    assert_array_equal(stored.scores, cocadask.project(result, NEW).scores)


def _uniform(n, seed):
    from scipy.stats import norm

    return frame(norm.cdf(np.log(planted(n, sizes=(10, 10), seed=seed))))


@pytest.mark.parametrize(
    ("change", "sign"),
    [
        (lambda x: x**0.3, "lies high"),
        (lambda x: 0.5 + (x - 0.5) / 5, "the middle"),
        (lambda x: x ** np.tile([0.2, 5], 20), "unlike places"),
    ],
)
def test_another_scale_within_the_old_range_gets_a_warning(change, sign):
    result = cocadask.fit(_uniform(1000, 0), 2, 10)
    with pytest.warns(DataWarning, match=f"{sign}.*another scale.*--rerank"):
        cocadask.project(result, change(_uniform(60, 1)))


def test_a_modest_shift_of_many_distinct_programs_gets_a_warning():
    logs = np.log(planted(400, 100, (10,) * 8, seed=0))
    result = cocadask.programs(logs[:200])
    cocadask.project(result, logs[200:])
    with pytest.warns(DataWarning, match="lies high.*--rerank"):
        cocadask.project(result, logs[200:] + 0.55 * logs.std(axis=0))


def test_counts_among_logarithms_get_the_warning_although_most_are_zeros():
    table = counts(400, level=-1.5)[0]
    table = table[table.sum(axis=1) > 0]
    logarithms = np.log1p(1e4 * table.div(table.sum(axis=1), axis=0))
    result = cocadask.fit(logarithms[:300], 1, 20)
    cocadask.project(result, logarithms[300:])
    with pytest.warns(DataWarning, match="outside the range.*--rerank"):
        cocadask.project(result, table[300:])


@pytest.mark.parametrize("size", [1, 3, 10, 50])
def test_sound_samples_get_no_warning_even_if_they_are_of_one_kind(size):
    result, new = cocadask.fit(_uniform(200, 0), 2, 10), _uniform(300, 1)
    highest = new.iloc[:, :10].sum(axis=1).nlargest(size).index
    for samples in (new.loc[highest], *(new[start : start + size] for start in range(0, 250, 50))):
        assert cocadask.project(result, samples).scores.shape == (size, 2)
