"""scikit-learn transformers."""

from abc import abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from cocadask.api.docstrings import with_options
from cocadask.api.stores import fit, programs
from cocadask.api.transform import transform
from cocadask.data import Array, Axis, Data, Floats
from cocadask.kernels.codes import MIN_SAMPLES
from cocadask.options.features import Features
from cocadask.options.model import Model
from cocadask.options.programs import Programs
from cocadask.options.reading import Reading
from cocadask.options.resources import Resources, Strategy
from cocadask.options.subsets import Tuning
from cocadask.prepare.counts.step import Normalisation
from cocadask.readers.arrays import in_memory, objects
from cocadask.store.dataset import DatasetReader

if TYPE_CHECKING:
    import xarray as xr


class _Transformer(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):  # type: ignore[misc]
    layer: str | None = None  # For estimators that were pickled before it was a parameter.

    @abstractmethod
    def _analyse(self, data: Data, options: dict[str, Any]) -> "xr.Dataset": ...

    def fit(self, X: Any, y: object = None) -> Self:
        """Extract the components.

        Parameters
        ----------
        X : array, table, sparse matrix or AnnData
            Samples x features.
        y : object, optional
            Ignored.

        Returns
        -------
        self
            The fitted estimator.
        """
        options = {name: value for name, value in self.get_params().items() if name != "layer"}
        self.result_ = result = self._analyse(self._validate(X, reset=True)[0], options)
        self.n_components_ = self._n_features_out = result.sizes["component"]
        self.components_ = np.zeros((self.n_components_, self.n_features_in_))
        self.components_[:, result["input_position"].values] = result["loadings"].values
        self.explained_variance_ = result["adjusted_variance"].values
        self.explained_variance_ratio_ = result["variance_ratio"].values
        self.n_iter_ = int(result["n_iterations"].max())
        return self

    def fit_transform(self, X: Any, y: object = None) -> Floats:
        """Fit, and return the scores that fitting computed.

        Parameters
        ----------
        X : array, table, sparse matrix or AnnData
            Samples x features.
        y : object, optional
            Ignored.

        Returns
        -------
        array of shape (n_samples, n_components)
            The scores.
        """
        return np.array(self.fit(X).result_["scores"])

    def transform(self, X: Any) -> Floats:
        """Score samples, each from its place in the training distribution alone.

        Labelled features are matched by their labels. As everywhere in scikit-learn, a frame whose
        columns have distinct text names must have those of the fit, in the same order.

        Parameters
        ----------
        X : array, table, sparse matrix or AnnData
            Samples x features.

        Returns
        -------
        array of shape (n_samples, n_components)
            The scores.
        """
        check_is_fitted(self)
        return transform(DatasetReader(self.result_), *self._validate(X, reset=False))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = vars(self)["missing"] != "error"
        tags.input_tags.sparse = True
        return tags

    def _validate(self, X: Any, *, reset: bool) -> tuple[Data, bool]:
        """X with its labels, and whether those say which feature is which.

        scikit-learn sees a stand-in for what it would load or misread.
        """
        is_special = np.ma.isMaskedArray(X) or objects.is_anndata(X) or objects.is_frame(X)
        if not is_special and not in_memory.is_lazy_or_labelled(X):
            settings = {
                "ensure_all_finite": False,
                "ensure_min_samples": MIN_SAMPLES if reset else 1,
            }
            values = validate_data(self, X, reset=reset, accept_sparse=("csr", "csc"), **settings)
            return objects.read(values, Reading()), False
        if in_memory.is_a(X, "pandas", "DataFrame") and any(t.kind == "O" for t in X.dtypes):
            with suppress(ValueError, TypeError):  # scikit-learn takes numbers that are text.
                X = X.astype(np.float64)
        data = objects.read(X, Reading(layer=self.layer))
        if not reset and self._matches_by_label(X, data.features):
            return data, True
        validate_data(self, _stand_in(X, data.features), reset=reset, skip_check_array=True)
        return data, False

    def _matches_by_label(self, X: Any, features: Axis) -> bool:
        """Whether the fit and X have labels, and scikit-learn does not vouch for their order."""
        if features.is_unnamed:
            return False
        if not self.result_.attrs["provenance"]["named"]:  # Its labels are its positions.
            return set(features.names) == set(Axis.unnamed(self.n_features_in_).names)
        is_checked = hasattr(self, "feature_names_in_") and _has_feature_names(X, features)
        return objects.is_anndata(X) or not is_checked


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
        layer: str | None = Reading.layer,
        matrix: str = Strategy.matrix,
        memory: int | str | None = Resources.memory,
        threads: int | None = Resources.threads,
    ) -> None:
        self.n_components = n_components
        self.sparsity = sparsity
        self.top = top
        self.missing = missing
        self.estimator = estimator
        self.psd = psd
        self.deflation = deflation
        self.non_negative = non_negative
        self.solver = solver
        self.init = init
        self.q = q
        self.radius = radius
        self.l1_bound = l1_bound
        self.l1_penalty = l1_penalty
        self.ridge = ridge
        self.max_iter = max_iter
        self.folds = folds
        self.max_sparsity = max_sparsity
        self.seed = seed
        self.layer = layer
        self.matrix = matrix
        self.memory = memory
        self.threads = threads

    def _analyse(self, data: Data, options: dict[str, Any]) -> "xr.Dataset":
        if not Model.pick(options).is_tuned:  # A search may try other sparsities beside "auto".
            del options["folds"], options["max_sparsity"]
        return fit(data, covariance=self._covariance, **options)


@with_options
class COCA(_SparsePCA):
    """Copula component analysis: sparse PCA of the latent correlation matrix.

    `X` is any data that `cocadask.fit` takes in memory, and lazy or sparse data are not made dense
    whole. NaN is a missing value, and infinities rank as extremes.

    Parameters
    ----------
    init : str or array, optional
        Where the solver starts: 'multistart', 'eigenvector', 'spca', 'pilot' or 'sdp'; or a vector
        for the first component, or one for each. Default: multistart for TPower, else eigenvector.
    memory : int or str, optional
        A bound on the resident memory, such as "2GiB". Unlike scikit-learn's, it is no cache.

    Attributes
    ----------
    components_ : array of shape (n_components, n_features)
        Loadings of unit length; 0 for features that were dropped.
    explained_variance_ : array of shape (n_components,)
        The variance of each component that earlier ones do not explain.
    explained_variance_ratio_ : array of shape (n_components,)
        The same, as a share of the total variance of the analysed features.
    n_components_ : int
        The number of components.
    n_iter_ : int
        The most iterations that one took.
    result_ : xarray.Dataset
        What `cocadask.fit` returned.

    Examples
    --------
    >>> X = np.random.default_rng(0).lognormal(size=(50, 20))
    >>> COCA(n_components=3, sparsity=5).fit(X[:40]).transform(X[40:]).shape
    (10, 3)
    """

    _covariance = False


@with_options
class CopulaPCA(_SparsePCA):
    """Copula PCA: sparse PCA of the latent covariance matrix, diag(s) R diag(s).

    It is `COCA` with each feature weighted by its standard deviation s, so it does depend on the
    scale of the data, and through s on outliers. Scores are on that latent scale.

    Parameters
    ----------
    init : str or array, optional
        Where the solver starts: 'multistart', 'eigenvector', 'spca', 'pilot' or 'sdp'; or a vector
        for the first component, or one for each. Default: multistart for TPower, else eigenvector.
    memory : int or str, optional
        A bound on the resident memory, such as "2GiB". Unlike scikit-learn's, it is no cache.

    Attributes
    ----------
    components_, explained_variance_, explained_variance_ratio_, result_
        As for `COCA`.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(50, 6)) * [1, 1, 1, 1, 10, 1]
    >>> np.flatnonzero(CopulaPCA(n_components=1, sparsity=1).fit(X).components_)
    array([4])
    """

    _covariance = True


@with_options
class GenePrograms(_Transformer):
    """Gene programs: distinct sets of features that rise together, each of its own size.

    With `normalise`, both `fit` and `transform` take raw counts. In a cross-validation, give
    `n_components`: without it the folds can differ in their number of programs, and one that has
    none raises an `InputError`.

    Parameters
    ----------
    n_components : int, optional
        The number of programs, of which those that are no more than noise are marked. By default it
        finds up to 30, and stops at noise.
    top : int, optional
        Analyse only so many of the most variable features. Default: 5,000.
    memory : int or str, optional
        A bound on the resident memory, such as "2GiB". Unlike scikit-learn's, it is no cache.

    Attributes
    ----------
    components_, explained_variance_, explained_variance_ratio_
        As for `COCA`.
    result_ : xarray.Dataset
        What `cocadask.programs` returned, with each program's size, strength and membership.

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
        layer: str | None = Reading.layer,
        matrix: str = Strategy.matrix,
        memory: int | str | None = Resources.memory,
        threads: int | None = Resources.threads,
    ) -> None:
        self.n_components = n_components
        self.min_size = min_size
        self.max_size = max_size
        self.top = top
        self.missing = missing
        self.normalise = normalise
        self.seed = seed
        self.layer = layer
        self.matrix = matrix
        self.memory = memory
        self.threads = threads

    def _analyse(self, data: Data, options: dict[str, Any]) -> "xr.Dataset":
        return programs(data, **options)


def _has_feature_names(X: Any, features: Axis) -> bool:
    """Whether scikit-learn would take the labels for names."""
    is_text = not objects.is_frame(X) or all(isinstance(c, str) for c in objects.column_names(X))
    return is_text and not features.is_unnamed and len(set(features.names)) == len(features)


def _stand_in(X: Any, features: Axis) -> Any:
    import pandas as pd

    empty: Array = np.zeros((1, len(features)))
    return pd.DataFrame(empty, columns=features.names) if _has_feature_names(X, features) else empty
