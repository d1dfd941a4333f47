"""What an estimator of the correlation matrix must say."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from cocadask.data import Array, Floats, Indices


@dataclass(frozen=True)
class Estimator(ABC):
    """How a feature is encoded, how a product becomes a correlation, and how a value is scored.

    Blocks of values and of codes are features x samples. A feature's codes sum to 0, and those of
    missing values are `missing_code`.
    """

    label: ClassVar[str]  # Its name in reports.
    stage: ClassVar[str] = "rank"  # The name of the stage that writes its codes.
    takes_infinities: ClassVar[bool] = True  # Or else they count as missing.
    missing_rule: ClassVar[str] = "each pair is correlated over the samples that have both"

    @property
    def key(self) -> str:
        """What tells its stages from those of any other estimator."""
        return f"{type(self).__module__}.{type(self).__name__}"

    @property
    def scorer(self) -> "Estimator":
        """The estimator from whose codes samples are scored."""
        return self

    @abstractmethod
    def code_dtype(self, n_samples: int) -> np.dtype[Any]: ...

    @abstractmethod
    def encode(self, block: Array) -> Array:
        """The codes of some whole features."""

    def correlation(self, cosines: Floats) -> Floats:
        """The estimate, from the correlation of the codes, which it may overwrite."""
        return cosines

    @abstractmethod
    def encode_against(self, block: Array, distribution: Array) -> Array:
        """The codes that new values take among each feature's sorted training values."""

    @abstractmethod
    def score(self, codes: Array, n_observed: Indices, n_trained: int) -> Floats:
        """What loadings are multiplied by, with 0 for a missing value.

        Each feature was observed in `n_observed` of the `n_trained` training samples.
        """
