"""Ranks, normal scores and correlation matrices of a samples x features array."""

from collections.abc import Callable
from typing import Any

import numpy as np

from cocadask.api import labels
from cocadask.data import Array, Floats
from cocadask.kernels.codes import missing_code
from cocadask.kernels.estimators.base import Estimator
from cocadask.kernels.estimators.spearman import Rho, Spearman
from cocadask.kernels.ranks import centred_ranks, mid_ranks
from cocadask.readers.arrays import in_memory
from cocadask.workflow import arrays


def rank(X: Any) -> Any:
    """Mid-ranks of each feature's observed values, from 1. A missing value stays NaN.

    Parameters
    ----------
    X : array, DataFrame or xarray object
        Samples x features, or one feature. NaN is a missing value, and infinities rank as extremes.

    Returns
    -------
    array, DataFrame or DataArray
        The ranks, with the labels of `X`. It is lazy if `X` is.

    Examples
    --------
    >>> rank([0, 2, 3, 2, np.nan])
    array([1. , 2.5, 4. , 2.5, nan])
    """
    return _transform(X, _mid_ranks, "rank")


def normal_scores(X: Any) -> Any:
    """Phi^-1(rank / (n + 1)) for each feature's n observed values. A missing value scores 0.

    Parameters
    ----------
    X : array, DataFrame or xarray object
        Samples x features, or one feature. NaN is a missing value, and infinities rank as extremes.

    Returns
    -------
    array, DataFrame or DataArray
        The scores, with the labels of `X`. It is lazy if `X` is.

    Examples
    --------
    >>> normal_scores([10, 30, np.nan, 20]).round(4)
    array([-0.6745,  0.6745,  0.    ,  0.    ])
    """
    return _transform(X, _normal_scores, "normal_score")


def spearman(X: Any) -> Any:
    """Spearman's rho between all features.

    Each feature is ranked once, and a pair is correlated over the samples that have both. A
    feature that is constant, or over half missing, gets NaN in its row and column, with a
    `DataWarning`. On one kind of processor, the bits do not depend on chunks, workers or the order
    of samples.

    Parameters
    ----------
    X : array, DataFrame or xarray object
        Samples x features. NaN is a missing value, and infinities rank as extremes.

    Returns
    -------
    array, DataFrame or DataArray
        Features x features in float64, with the labels of `X`. It is lazy if `X` is.

    Examples
    --------
    >>> spearman([[1, 1], [2, 3], [2.5, 2.5], [2, 4]]).round(4)
    array([[1.    , 0.3162],
           [0.3162, 1.    ]])
    """
    return _correlation(X, Rho(), name="spearman")


def latent_correlation(X: Any) -> Any:
    """2 sin(pi/6 rho) with a unit diagonal: equation 2.1 of Han and Liu (2014).

    It estimates the correlation of the Gaussian variables behind nonparanormal data, and need not
    be positive semidefinite. Missing values and unusable features are as in `spearman`.

    Parameters
    ----------
    X : array, DataFrame or xarray object
        Samples x features. NaN is a missing value, and infinities rank as extremes.

    Returns
    -------
    array, DataFrame or DataArray
        Features x features in float64, with the labels of `X`. It is lazy if `X` is.

    Examples
    --------
    >>> latent_correlation([[1, 1], [2, 3], [2.5, 2.5], [2, 4]]).round(4)
    array([[1.    , 0.3296],
           [0.3296, 1.    ]])
    """
    return _correlation(X, Spearman(), name="correlation")


def _transform(X: Any, kernel: Callable[[Array], Floats], name: str) -> Any:
    source = in_memory.as_array(X)
    values = in_memory.unlabelled(source)
    if values.ndim == 1:  # One feature.
        column = values.reshape(-1, 1) if hasattr(values, "reshape") else values[:][:, None]
        result = arrays.map_features(kernel, in_memory.matrix_of(column))[:, 0]
    else:
        result = arrays.map_features(kernel, in_memory.matrix_of(values))
    labelled = labels.like(source, result, name)
    return labelled.transpose(*X.dims) if in_memory.is_a(X, "xarray", "DataArray") else labelled


def _correlation(X: Any, estimator: Estimator, name: str) -> Any:
    source = in_memory.as_array(X)
    return labels.square(source, arrays.correlation(in_memory.read(source), estimator), name)


def _mid_ranks(block: Array) -> Floats:
    return mid_ranks(centred_ranks(block))


def _normal_scores(block: Array) -> Floats:
    ranks = centred_ranks(block)
    n_observed = np.count_nonzero(ranks != missing_code(ranks.dtype), axis=1)
    return Rho().score(ranks, n_observed, block.shape[1])
