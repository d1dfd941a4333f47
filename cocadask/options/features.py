"""Options that say which features to correlate, and how."""

from dataclasses import dataclass

from cocadask.kernels.estimators import ESTIMATORS
from cocadask.kernels.estimators.base import Estimator
from cocadask.options.declare import SWITCH, Options, choice, integer, option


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


@dataclass(frozen=True, kw_only=True)
class Scoring(Options):
    allow_absent: bool = option(
        False, SWITCH, "Score 0 for features of the result that the input lacks, and do not refuse."
    )
    score: str | None = option(
        None,
        choice("all", "own"),
        "For a result of groups: score on all of them, or on each sample's own, which its column "
        "of --group-by names. [default: as the result's samples were scored]",
    )
