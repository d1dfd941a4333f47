"""Options that say which features to correlate, and how."""

from dataclasses import dataclass

from cocadask.kernels.estimators import ESTIMATORS
from cocadask.kernels.estimators.base import Estimator
from cocadask.options.declare import Options, choice, integer, option


@dataclass(frozen=True, kw_only=True)
class Features(Options):
    title = "Features"

    top: int | None = option(None, integer(1), "Keep only the N most variable features.")
    missing: str = option(
        "pairwise",
        choice("pairwise", "error"),
        "Work around missing values, or refuse them. Spearman and Pearson correlate each pair over "
        "the samples that have both. For normal scores, and so for programs, they count as the "
        "mean.",
    )
    estimator: str = option(
        "spearman",
        choice(*ESTIMATORS),
        "The latent correlation from Spearman's rho or from normal scores, or Pearson's as a "
        "baseline.",
    )

    @property
    def method(self) -> Estimator:
        return ESTIMATORS[self.estimator]
