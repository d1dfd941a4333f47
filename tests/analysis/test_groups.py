import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from support import assert_same_bits, frame, planted, run, slow_normal_scores

from cocadask import DataWarning, InputError, fit, open_dataset

X = np.vstack([planted(60), planted(40, seed=1)[:, ::-1], planted(9, seed=2)])
X[60:100, 20] = 1  # Constant within one group only.
TISSUES = np.array(["liver"] * 60 + ["tumor, breast"] * 40 + ["rare"] * 5 + [""] * 4)
DATA = xr.DataArray(frame(X), dims=("sample", "gene")).assign_coords(
    group=("sample", TISSUES), code=("sample", np.where(TISSUES == "liver", 7.0, np.nan))
)

pytestmark = pytest.mark.filterwarnings("ignore::cocadask.DataWarning")


def test_each_group_is_fitted_alone_and_scores_all_samples():
    with pytest.warns(DataWarning) as caught:
        result = fit(DATA, 2, 5, group_by="group", compare=True)
    assert [str(warning.message) for warning in caught] == [
        "4 samples without a group: in no group.",
        "Skipped 1 group: 'rare (5 samples, under 10)'.",
    ]
    assert result.group.values.tolist() == ["liver", "tumor, breast"]
    assert result.skipped_group.values.tolist() == ["rare"]
    assert result.loadings.dims == ("group", "component", "feature")
    assert_array_equal(result.sample_group, TISSUES)

    standardised = (X - X.mean(axis=0)) / X.std(axis=0)
    for group in result.group.values:
        found = result.sel(group=group)
        for prefix, scores in (("", slow_normal_scores(X)), ("pearson_", standardised)):
            alone = fit(X[group == TISSUES], 2, 5, estimator=prefix[:-1] or "spearman")
            loadings = found[f"{prefix}loadings"].values
            assert_allclose(loadings[:, alone.input_position], alone.loadings, atol=1e-12)
            assert_allclose(found[f"{prefix}variance"], alone.variance)
            assert_allclose(found[f"{prefix}scores"], scores @ loadings.T, atol=1e-12)


def test_side_by_side_in_turn_and_on_workers_give_the_same_bits(client):
    options = {"group_by": "group", "top": 15, "stability": 2}
    expected = fit(DATA, 2, 5, threads=2, **options)
    assert_same_bits(fit(DATA, 2, 5, threads=1, memory="164MiB", **options), expected)
    assert_same_bits(fit(DATA, 2, 5, **options), expected)


def test_groups_are_chosen_by_name_or_size():
    for options, names in [
        ({"largest": 1}, ["liver"]),
        ({"groups": "tumor, breast"}, ["tumor, breast"]),
        ({"groups": ["rare", "liver"], "min_group_size": 5}, ["rare", "liver"]),
        ({"groups": "tumor, breast, liver"}, ["tumor, breast", "liver"]),
        ({"groups": "liver,tumor, breast"}, ["liver", "tumor, breast"]),
        ({"group_by": "code"}, ["7"]),
        ({"group_by": "code", "groups": "7.0"}, ["7"]),
        ({"group_by": "code", "groups": [np.int64(7)]}, ["7"]),
    ]:
        assert fit(DATA, 1, 3, **{"group_by": "group"} | options).group.values.tolist() == names
    assert "only 39 usable" in fit(DATA, 1, 40, group_by="group").skipped_reason.values[1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"group_by": "grop"}, "Did you mean 'group'"),
        ({"group_by": "group", "groups": "lever"}, "nearest are 'liver'"),
        ({"group_by": "group", "groups": ["tumor", " breast"]}, "no group 'tumor'"),
        ({"group_by": "group", "groups": "liver.0"}, r"no group 'liver\.0'"),
        ({"group_by": "group", "groups": "rare"}, "largest has 5"),
        ({"group_by": "group", "groups": "liver", "largest": 1}, "both choose"),
        ({"largest": 1}, "needs group_by"),
        ({"compare": True, "estimator": "pearson"}, "already"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        fit(DATA, **options)


def test_a_grouped_result_projects_and_prints(tmp_path):
    result = fit(DATA, 2, 5, group_by="group", covariance=True, output=tmp_path / "result")
    frame(X).T.to_csv(tmp_path / "x.csv")
    run("project", "result", "x.csv", "-o", "scores", cwd=tmp_path)
    xr.testing.assert_allclose(
        open_dataset(tmp_path / "scores").scores, result.scores.reset_coords(drop=True)
    )
    assert "\ntumor, breast          2         5" in run("inspect", tmp_path / "result").stdout
