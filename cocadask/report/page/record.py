"""What was done to the data and what was left out, in sentences."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from cocadask.errors import counted
from cocadask.report.result import Result

_LEFT_OUT = {
    "not_on_platform": "not on the platform",
    "no_gene": "without a gene",
    "several_genes": "of several genes",
}


def preparation(result: Result) -> list[str]:
    return [_step(entry) for entry in result.provenance.get("preparation", ())]


def omissions(result: Result) -> Iterator[str]:
    n_samples, n_features = result.provenance["shape"]
    n_kept, reasons = len(result.features), Counter(result["dropped_reason"])
    if reasons:
        counts = ", ".join(f"{count:,} {reason}" for reason, count in reasons.items())
        yield f"{counted(reasons.total(), 'unusable feature')}: {counts}."
    if outside := n_features - n_kept - reasons.total():
        yield (
            f"{counted(outside, 'feature')} outside the {n_kept:,} of highest standard deviation "
            "(--top)."
        )
    if n_missing := int(result["n_missing"].sum()):
        yield (
            f"{counted(n_missing, 'missing value')} in "
            f"{counted(int(np.count_nonzero(result['n_missing'])), 'analysed feature')}. Each pair "
            "of features was correlated over the samples that have both."
        )
    if "group" not in result:
        return
    if n_skipped := len(result["skipped_group"]):
        yield f"{counted(n_skipped, 'group')} with too few samples or usable features."
    if unfitted := n_samples - int(result["group_size"].sum()):
        yield f"{counted(unfitted, 'sample')} in no fitted group: scored, but not used in any fit."
    if (unusable := n_kept - result["n_usable"]).any():
        yield (
            f"Within {counted(int(np.count_nonzero(unusable)), 'group')}, up to "
            f"{counted(int(unusable.max()), 'feature')} that were constant or mostly missing there."
        )


def _step(entry: dict[str, Any]) -> str:
    match entry["step"]:
        case "log2":
            return "Took log2" + f", after adding {entry['offset']:g}" * bool(entry["offset"]) + "."
        case "merge":
            return _merge(entry)
        case "sva":
            how = "estimated" if entry["estimated"] else "given"
            removed = counted(entry["n_surrogates"], "surrogate variable")
            return f"Removed {removed} by SVA (number {how}){_batch_details(entry)}"
        case "combat":
            batches = f"{entry['n_batches']:,} batches of “{entry['batch_column']}”"
            return f"Adjusted for {batches} by ComBat{_batch_details(entry)}"
    return ", ".join(f"{key}: {value}" for key, value in entry.items())


def _merge(entry: dict[str, Any]) -> str:
    rule = "the mean of its probes" if entry["rule"] == "mean" else "its probe of highest mean"
    left_out = {_LEFT_OUT.get(key, key): n for key, n in entry["left_out"].items() if n}
    text = (
        f"Merged {entry['n_probes'] - sum(left_out.values()):,} of "
        f"{counted(entry['n_probes'], 'probe')} to {counted(entry['n_genes'], 'gene')}, "
        f"each {rule}."
    )
    if left_out:
        counts = ", ".join(f"{counted(n, 'probe')} {reason}" for reason, n in left_out.items())
        text += f" Left out: {counts}."
    if entry["n_incomplete"]:
        text += f" Means that lack a probe's value: {entry['n_incomplete']:,}."
    return text


def _batch_details(entry: dict[str, Any]) -> str:
    text = f", protecting “{entry['protect']}”." if entry["protect"] else "."
    unchanged = [
        counted(entry[key], noun)
        for key, noun in (("n_unchanged_features", "feature"), ("n_missing", "missing value"))
        if entry.get(key)
    ]
    return text + f" Left unchanged: {' and '.join(unchanged)}." * bool(unchanged)
