"""What was done to the data and what was left out, in sentences."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from cocadask.analysis.result import Result
from cocadask.errors import counted
from cocadask.kernels.estimators import ESTIMATORS
from cocadask.kernels.estimators.base import Estimator
from cocadask.kernels.strata import WITHIN_RULE
from cocadask.prepare.pipeline import sentence


def preparation(result: Result) -> list[str]:
    return [sentence(entry) for entry in result.provenance.get("preparation", ())]


def omissions(result: Result) -> Iterator[str]:
    n_samples, n_features = result.provenance["shape"]
    n_kept, reasons = len(result.features), Counter(result["dropped_reason"])
    if reasons:
        counts = ", ".join(f"{count:,} {reason}" for reason, count in reasons.items())
        yield f"{counted(reasons.total(), 'unusable feature')}: {counts}."
    if outside := n_features - n_kept - reasons.total():
        rule = "of highest standard deviation"
        if "study" in result:
            rule += " within the studies"
        if result.options.get("normalise"):
            rule += " above the trend with the mean"
        yield f"{counted(outside, 'feature')} outside the {n_kept:,} {rule} (--top)."
    if n_missing := int(result["n_missing"].sum()):
        rule = ESTIMATORS.get(result.options["estimator"], Estimator).missing_rule
        rule = WITHIN_RULE if "study" in result else rule
        yield (
            f"{counted(n_missing, 'missing value')} in "
            f"{counted(int(np.count_nonzero(result['n_missing'])), 'analysed feature')}. "
            f"{rule.capitalize()}."
        )
    if "study" in result and (n_skipped := len(result["skipped_study"])):
        yield f"The samples of {counted(n_skipped, 'study')}, which have no scores."
    if "group" not in result:
        return
    if n_skipped := len(result["skipped_group"]):
        yield f"{counted(n_skipped, 'group')} that could not be fitted."
    if unfitted := n_samples - int(result["group_size"].sum()):
        yield f"{counted(unfitted, 'sample')} in no fitted group: scored, but not used in any fit."
    if (unusable := n_kept - result["n_usable"]).any():
        yield (
            f"Within {counted(int(np.count_nonzero(unusable)), 'group')}, up to "
            f"{counted(int(unusable.max()), 'feature')} that were constant, mostly missing or "
            "hardly seen there."
        )
