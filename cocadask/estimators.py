"""scikit-learn transformers."""

from collections.abc import Sequence
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from cocadask.api.stores import fit
from cocadask.data import Array, Axis, Data, Floats, as_text
from cocadask.errors import InputError
from cocadask.kernels.codes import MIN_SAMPLES
from cocadask.kernels.scores import Scores, loading_weights, score_against
from cocadask.options.features import Features
from cocadask.options.model import Model
from cocadask.options.resources import Resources, Strategy
from cocadask.options.subsets import Tuning
from cocadask.readers.arrays import in_memory


class _Transformer(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):  # type: ignore[misc]
    _covariance: ClassVar[bool]

    def __init__(
        self,
        n_components: int = Model.n_components,
        sparsity: int | Sequence[int] | str | None = Model.sparsity,
        *,
        top: int | None = Features.top,
        missing: str = Features.missing,
        estimator: str = Features.estimator,
        psd: bool = Model.psd,
        solver: str = Model.solver,
        init: Any = Model.init,
        q: float = Model.q,
        radius: float | Sequence[float] | None = Model.radius,
        l1_bound: float | Sequence[float] | None = Model.l1_bound,
        l1_penalty: float | Sequence[float] | None = Model.l1_penalty,
        ridge: float | None = Model.ridge,
        max_iter: int = Model.max_iter,
        folds: int = Tuning.folds,
        max_sparsity: int = Tuning.max_sparsity,
        seed: int = Tuning.seed,
        matrix: str = Strategy.matrix,
        memory: int | str | None = Resources.memory,
        threads: int | None = Resources.threads,
    ) -> None:
        for name, value in list(locals().items()):
            if name != "self":
                setattr(self, name, value)

    def fit(self, X: Any, y: object = None) -> Self:
        """Extract the components of samples x features data. `y` is ignored."""
        data = self._validate(X, reset=True)
        options = self.get_params()
        if not Model.pick(options).is_tuned:  # A search may try other sparsities beside "auto".
            del options["folds"], options["max_sparsity"]
        self.result_ = result = fit(data, covariance=self._covariance, **options)
        self.n_components_ = self._n_features_out = result.sizes["component"]
        self.components_ = np.zeros((self.n_components_, self.n_features_in_))
        self.components_[:, result["input_position"].values] = result["loadings"].values
        self.explained_variance_ = result["adjusted_variance"].values
        self.explained_variance_ratio_ = result["variance_ratio"].values
        self.n_iter_ = int(result["n_iterations"].max())
        return self

    def fit_transform(self, X: Any, y: object = None) -> Floats:
        """Fit, and return the scores that fitting computed."""
        return np.array(self.fit(X).result_["scores"])

    def transform(self, X: Any) -> Floats:
        """Scores of samples, each from its place in the training distribution alone."""
        check_is_fitted(self)
        data = self._validate(X, reset=False)
        selected = np.flatnonzero(self.components_.any(axis=0))
        distribution = self.result_["distribution"].values
        deviation = self.result_.get("standard_deviation")
        weights = loading_weights(
            self.result_["loadings"].values, None if deviation is None else deviation.values
        )
        options = Features.pick(self.result_.attrs["provenance"]["options"])
        score = partial(_score, distribution, weights[:, weights.any(axis=0)], options)
        if isinstance(data.values, np.ndarray):
            _review_missing(data.values, options)
            found = score(data.values[:, selected])
        else:
            from cocadask.stages.lazy import map_samples

            found = np.asarray(map_samples(score, data.values, selected, self.n_components_ + 1))
        Scores(found[:, :-1], found[:, -1]).review(data.samples.names)
        return found[:, :-1].copy()

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = vars(self)["missing"] != "error"
        return tags

    def _validate(self, X: Any, *, reset: bool) -> Data:
        """X with its labels. scikit-learn sees a stand-in for what it would load or misread."""
        is_frame = in_memory.is_a(X, "pandas", "DataFrame")
        is_special = np.ma.isMaskedArray(X) or (is_frame and not X.columns.is_unique)
        if is_special or in_memory.is_lazy_or_labelled(X):
            data = in_memory.read(X)
            validate_data(self, _stand_in(data.features), reset=reset, skip_check_array=True)
            return data
        samples = MIN_SAMPLES if reset else 1
        values = validate_data(
            self, X, reset=reset, ensure_all_finite=False, ensure_min_samples=samples
        )
        if is_frame:
            return Data(values, Axis(as_text(X.index)), Axis(as_text(X.columns)))
        return in_memory.read(values)


class COCA(_Transformer):
    """Copula component analysis: sparse PCA of the latent correlation matrix.

    Each parameter is as in `cocadask.fit`, so `memory` is a bound such as "2GiB", and no cache.
    Dask, Zarr and xarray input is not loaded. NaN is a missing value, and infinities rank as
    extremes.

    Attributes
    ----------
    components_ : array of shape (n_components, n_features_in_)
        Loadings of unit length; 0 for features that were dropped.
    explained_variance_ : array of shape (n_components,)
        The variance of each component that earlier ones do not explain.
    explained_variance_ratio_ : array of shape (n_components,)
        The same, as a share of the total variance of the analysed features.
    n_components_, n_iter_ : int
        The number of components, and the most iterations that one took.
    result_ : xarray.Dataset
        What `cocadask.fit` returned.

    Examples
    --------
    >>> X = np.random.default_rng(0).lognormal(size=(50, 20))
    >>> COCA(n_components=3, sparsity=5).fit(X[:40]).transform(X[40:]).shape
    (10, 3)
    """

    _covariance = False


class CopulaPCA(_Transformer):
    """Copula PCA: sparse PCA of the latent covariance matrix, diag(s) R diag(s).

    It is `COCA` with each feature weighted by its standard deviation s, so it does depend on the
    scale of the data, and through s on outliers. Scores are on that latent scale.
    """

    _covariance = True


def _score(distribution: Array, weights: Floats, options: Features, samples: Array) -> Floats:
    """The scores, and the lost weight as a last column, so that Dask carries both as one array."""
    _review_missing(samples, options)
    return np.column_stack(score_against(distribution, weights, options.method, samples))


def _review_missing(samples: Array, options: Features) -> None:
    if options.missing == "error" and np.isnan(samples).any():
        raise InputError("X has missing values. Fill them, or fit with missing='pairwise'.")


def _stand_in(features: Axis) -> Any:
    import pandas as pd

    empty: Array = np.zeros((1, len(features)))
    has_names = not features.is_unnamed and len(set(features.names)) == len(features)
    return pd.DataFrame(empty, columns=features.names) if has_names else empty
