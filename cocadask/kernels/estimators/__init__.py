"""The estimators of the correlation matrix, by the names that `--estimator` takes."""

from cocadask.kernels.estimators.base import Estimator
from cocadask.kernels.estimators.normal import Normal
from cocadask.kernels.estimators.pearson import Pearson
from cocadask.kernels.estimators.spearman import Spearman

ESTIMATORS: dict[str, Estimator] = {
    "spearman": Spearman(),
    "pearson": Pearson(),
    "normal": Normal(),
}
