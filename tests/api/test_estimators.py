import inspect
import pickle

import dask.array as da
import numpy as np
import pytest
import xarray as xr
import zarr
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_checks as checks
from support import frame, planted

import cocadask
from cocadask import COCA, CopulaPCA

X = planted()

pytestmark = pytest.mark.filterwarnings("ignore::cocadask.DataWarning")


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.parametrize("kind", [COCA, CopulaPCA])
@pytest.mark.slow
def test_scikit_learns_checks(kind):
    results = checks.check_estimator(kind())
    assert sum(result["status"] == "passed" for result in results) > 35


@pytest.mark.filterwarnings("ignore:X (has|does not have valid) feature names")
@pytest.mark.parametrize(
    "check",
    [
        checks.check_set_output_transform,
        checks.check_set_output_transform_pandas,
        checks.check_global_output_transform_pandas,
        checks.check_dataframe_column_names_consistency,
        checks.check_transformer_get_feature_names_out,
        checks.check_transformer_get_feature_names_out_pandas,
    ],
)
def test_the_checks_that_check_estimator_leaves_out(check):
    check("COCA", COCA())  # Each asserts for itself.


@pytest.mark.parametrize(("kind", "covariance"), [(COCA, False), (CopulaPCA, True)])
@pytest.mark.parametrize("estimator", ["spearman", "pearson"])
def test_it_is_fit_with_dropped_features_put_back(kind, covariance, estimator):
    data = np.c_[np.ones(len(X)), X]
    model = pickle.loads(pickle.dumps(kind(2, 5, estimator=estimator).fit(data)))
    expected = cocadask.fit(X, 2, 5, covariance=covariance, estimator=estimator)
    assert_array_equal(model.components_, np.c_[[0, 0], expected.loadings])
    assert_array_equal(model.explained_variance_ratio_, expected.variance_ratio)
    assert_allclose(model.transform(data[5:9]), expected.scores[5:9], atol=1e-13)


def test_lazy_input_is_never_loaded_whole(monkeypatch):
    expected = COCA(2, 5).fit(X)
    labelled = xr.DataArray(frame(X), dims=("sample", "gene")).chunk(25)
    sources = da.from_array(X, 25), zarr.create_array({}, data=X, chunks=(25, 9)), labelled
    for kind in (zarr.Array, xr.DataArray, da.Array):

        def guarded(array, *arguments, original=kind.__array__, **settings):
            assert array.shape != X.shape, "the input was loaded"
            return original(array, *arguments, **settings)

        monkeypatch.setattr(kind, "__array__", guarded)
    for source in sources:
        model = COCA(2, 5).fit(source)
        assert_array_equal(model.components_, expected.components_)
        assert_array_equal(model.transform(source), expected.transform(X))
    assert list(model.feature_names_in_) == list(frame(X).columns)
    with pytest.raises(ValueError, match="same order"):
        model.transform(labelled[:, ::-1])


def test_labels_masks_and_repeated_names():
    twins = frame(X).rename(columns={"g1": "g0"})
    for table in (frame(X), twins):
        assert COCA(1, 4).fit(table).result_.feature.values.tolist() == list(table.columns)
    masked = np.ma.masked_greater(X, 3)
    assert_array_equal(COCA().fit_transform(masked), COCA().fit_transform(masked.filled(np.nan)))
    with pytest.raises(ValueError, match="missing values"):
        COCA(missing="error").fit(X).transform(masked)


@pytest.mark.parametrize("wrap", [np.asarray, da.from_array])
def test_a_new_sample_that_lacks_a_component_is_named(wrap):
    new = X[:4].copy()
    new[2, :6] = np.nan
    with pytest.warns(cocadask.DataWarning, match="missing values in 1 sample: '2'"):
        assert COCA(1, 6, threads=1).fit(X).transform(wrap(new))[2, 0] == 0


def test_in_a_tuned_pipeline():
    y = np.log(X[:, :6]).sum(axis=1) > 0
    pipeline = make_pipeline(COCA(1), LogisticRegression()).set_output(transform="pandas")
    search = GridSearchCV(pipeline, {"coca__sparsity": [1, 6]}, cv=3).fit(frame(X), y)
    assert (search.best_params_, search.best_score_ > 0.9) == ({"coca__sparsity": 6}, True)
    assert list(search.best_estimator_[0].transform(frame(X)).columns) == ["coca0"]


@pytest.mark.parametrize("function", [COCA, cocadask.sparse_pca])
def test_defaults_are_those_of_fit(function):
    of_fit = inspect.signature(cocadask.fit).parameters
    for name, parameter in inspect.signature(function).parameters.items():
        assert parameter.default in (of_fit[name].default, inspect.Parameter.empty)
