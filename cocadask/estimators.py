"""scikit-learn transformers."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from cocadask.api.stores import fit, programs
from cocadask.data import Array, Axis, Data, Floats, Indices, as_text
from cocadask.errors import InputError
from cocadask.kernels.codes import MIN_SAMPLES
from cocadask.kernels.counts import normalised, size_factors
from cocadask.kernels.scores import Scores, loading_weights, score_against
from cocadask.options.features import Features
from cocadask.options.model import Model
from cocadask.options.programs import Programs
from cocadask.options.resources import Resources, Strategy
from cocadask.options.subsets import Tuning
from cocadask.prepare.counts.step import Normalisation
from cocadask.readers.arrays import in_memory

if TYPE_CHECKING:
    import xarray as xr


class _Transformer(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):  # type: ignore[misc]
    @abstractmethod
    def _analyse(self, data: Data) -> "xr.Dataset": ...

    def fit(self, X: Any, y: object = None) -> Self:
        """Extract the components of samples x features data. `y` is ignored."""
        self.result_ = result = self._analyse(self._validate(X, reset=True))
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
        if rule := self.result_.attrs["provenance"]["options"].get("normalise"):
            reference = self.result_["count_reference"].values
            score = partial(_normalising, score, reference, rule, selected)
            selected = np.arange(self.n_features_in_)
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


class _SparsePCA(_Transformer):
    _covariance: ClassVar[bool]
    # Estimators that were pickled before these parameters existed take them from here.
    deflation, non_negative = Model.deflation, Model.non_negative

    def __init__(
        self,
        n_components: int = Model.n_components,
        sparsity: int | Sequence[int] | str | None = Model.sparsity,
        *,
        top: int | None = Features.top,
        missing: str = Features.missing,
        estimator: str = Features.estimator,
        psd: bool = Model.psd,
        deflation: str = Model.deflation,
        non_negative: bool = Model.non_negative,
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

    def _analyse(self, data: Data) -> "xr.Dataset":
        options = self.get_params()
        if not Model.pick(options).is_tuned:  # A search may try other sparsities beside "auto".
            del options["folds"], options["max_sparsity"]
        return fit(data, covariance=self._covariance, **options)


class COCA(_SparsePCA):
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


class CopulaPCA(_SparsePCA):
    """Copula PCA: sparse PCA of the latent covariance matrix, diag(s) R diag(s).

    It is `COCA` with each feature weighted by its standard deviation s, so it does depend on the
    scale of the data, and through s on outliers. Scores are on that latent scale.
    """

    _covariance = True


class GenePrograms(_Transformer):
    """Gene programs: distinct sets of features that rise together, each of its own size.

    Each parameter is as in `cocadask.programs`. With `normalise`, both `fit` and `transform` take
    raw counts. The attributes are those of `COCA`, and `result_` also has each program's size and
    strength, and every analysed feature's membership.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(200, 40))
    >>> X[:, :10] += rng.normal(size=(200, 1))
    >>> np.flatnonzero(GenePrograms().fit(X).components_)
    array([0, 1, 2, 3, 4, 5, 6, 7, 8, 9])
    """

    def __init__(
        self,
        n_components: int | None = Programs.n_components,
        *,
        min_size: int = Programs.min_size,
        max_size: int = Programs.max_size,
        top: int | None = Features.top,
        missing: str = Features.missing,
        normalise: str | None = Normalisation.normalise,
        seed: int = Tuning.seed,
        matrix: str = Strategy.matrix,
        memory: int | str | None = Resources.memory,
        threads: int | None = Resources.threads,
    ) -> None:
        for name, value in list(locals().items()):
            if name != "self":
                setattr(self, name, value)

    def _analyse(self, data: Data) -> "xr.Dataset":
        return programs(data, **self.get_params())


def _normalising(
    score: Callable[[Array], Floats], reference: Floats, rule: str, selected: Indices, counts: Array
) -> Floats:
    if ((counts < 0) | (counts == np.inf)).any():
        raise InputError("X has negative or infinite values. Give raw counts, as in the fit.")
    if not (factors := size_factors(counts, reference, rule)).all():
        raise InputError("X has empty samples, which have no size factor. Remove them.")
    return score(normalised(counts[:, selected], factors))


def _score(distribution: Array, weights: Floats, options: Features, samples: Array) -> Floats:
    """The scores, and the lost weight as a last column, so that Dask carries both as one array."""
    _review_missing(samples, options)
    return np.column_stack(score_against(distribution, weights, options.method.scorer, samples))


def _review_missing(samples: Array, options: Features) -> None:
    if options.missing == "error" and np.isnan(samples).any():
        raise InputError("X has missing values. Fill them, or fit with missing='pairwise'.")


def _stand_in(features: Axis) -> Any:
    import pandas as pd

    empty: Array = np.zeros((1, len(features)))
    has_names = not features.is_unnamed and len(set(features.names)) == len(features)
    return pd.DataFrame(empty, columns=features.names) if has_names else empty
