from itertools import count

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from support import frame, planted, run, store_projection

import cocadask
from cocadask import DataWarning, InputError

TRAINING = frame(planted().round(1))
NEW = frame(planted(7, seed=1) * 1.3)


@pytest.fixture
def scores(tmp_path):
    """Fit on one table, and score another."""
    numbers = count()

    def fit_and_project(training, new, allow_absent=False, **options):
        result, output = (tmp_path / f"{next(numbers)}.zarr" for _ in range(2))
        fitted = cocadask.fit(training, 2, 6, output=result, **options)
        store_projection(result, new, output, allow_absent=allow_absent)
        return fitted, cocadask.open_dataset(output).scores.values

    return fit_and_project


def test_new_samples_are_scored_in_the_training_distribution(scores):
    fitted, found = scores(TRAINING, NEW)
    old, new = TRAINING.values[None], NEW.values[:, None]
    ranks = (old < new).sum(axis=1) + ((old == new).sum(axis=1) + 1) / 2
    expected = stats.norm.ppf(ranks / (len(TRAINING) + 1)) @ fitted.loadings.values.T
    assert_allclose(found, expected, atol=1e-12)


def test_a_score_depends_on_no_other_sample_and_on_no_column_order(scores):
    together = scores(TRAINING, NEW)[1]
    alone = NEW.iloc[[4], ::-1].assign(extra=1.0).drop(columns="g39")
    assert_array_equal(scores(TRAINING, alone)[1], together[[4]])


@pytest.mark.filterwarnings("ignore:.* missing")
@pytest.mark.parametrize("estimator", ["spearman", "pearson"])
def test_training_samples_get_their_own_scores_back(scores, estimator):
    gappy = TRAINING.copy()
    gappy.iloc[::5, 2] = np.nan
    fitted, found = scores(gappy, gappy, estimator=estimator)
    assert_allclose(found, fitted.scores, atol=1e-13)


def test_absent_features_are_refused_unless_allowed(scores):
    with pytest.raises(InputError, match=r"lacks 1 of the result's .*'g2'.*--allow-absent"):
        scores(TRAINING, NEW.drop(columns="g2"))
    with pytest.warns(DataWarning, match=r"loses up to 1\d% of its weight"):
        without = scores(TRAINING, NEW.drop(columns="g2"), allow_absent=True)[1]
    with pytest.warns(DataWarning, match="7 missing values scored as 0"):
        assert_array_equal(without, scores(TRAINING, NEW.assign(g2=np.nan))[1])
    with pytest.raises(InputError, match="not swapped"):
        scores(TRAINING, NEW.T, allow_absent=True)


@pytest.mark.filterwarnings("ignore:.* missing value")
@pytest.mark.parametrize("estimator", ["spearman", "pearson"])
def test_samples_that_lack_most_of_a_component_are_named(scores, estimator):
    training, new = TRAINING.copy(), NEW.copy()
    training.loc["s9"] = np.nan
    new.iloc[2, :4] = new.iloc[5, :2] = np.nan  # Of the first module's six features.
    with pytest.warns(DataWarning) as told:
        scores(training, new, estimator=estimator)
    named = [str(w.message).split(": ")[1][:5] for w in told if "weight" in str(w.message)]
    assert named == ["'s9'.", "'s2'."]


def test_values_on_another_scale_get_a_warning(scores):
    with pytest.warns(DataWarning, match="100% of the values lie outside"):
        scores(TRAINING, 100 + NEW)


def test_repeated_names_are_matched_in_order_or_refused(scores):
    names = {"g1": "twin", "g30": "twin", "g3": "twin"}
    training, new = TRAINING.rename(columns=names), NEW.rename(columns=names)
    assert_array_equal(scores(training, new)[1], scores(TRAINING, NEW)[1])
    with pytest.raises(InputError, match="'twin' are repeated a different number of times"):
        scores(training, new.iloc[:, 2:])


def test_unnamed_features_must_be_the_same_columns(scores):
    with pytest.raises(InputError, match="39 unnamed features"):
        scores(TRAINING.values, NEW.values[:, 1:])
    with pytest.raises(InputError, match="have no names"):
        scores(TRAINING.set_axis(range(39, -1, -1), axis=1), NEW.values)


def test_the_command_reads_a_file(scores, tmp_path):
    expected = scores(TRAINING, NEW)[1]
    NEW.T.to_csv(tmp_path / "new.csv")
    run("project", "0.zarr", "new.csv", "-o", "scores.zarr", cwd=tmp_path)
    found = cocadask.open_dataset(tmp_path / "scores.zarr").scores
    assert found.sample.values.tolist() == list(NEW.index)
    assert_array_equal(found, expected)


def test_a_dry_run_gives_the_stages_of_the_run_and_writes_nothing(tmp_path):
    cocadask.fit(TRAINING, 2, 5, output=tmp_path / "fit")
    NEW.T.to_csv(tmp_path / "new.tsv", sep="\t")
    arguments = "project", tmp_path / "fit", tmp_path / "new.tsv", "-o", tmp_path / "scores"
    text = run(*arguments, "--dry-run").stdout
    assert sorted(path.name for path in tmp_path.iterdir()) == ["fit", "new.tsv"]
    run(*arguments)
    stages = [s["stage"] for s in cocadask.open_dataset(tmp_path / "scores").provenance["stages"]]
    planned = [line.split()[0] for line in text.partition("\nstage ")[2].splitlines()[1:]]
    assert [name for name in planned if name != "ingest"] == stages[1:]
