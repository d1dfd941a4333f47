"""What each kind of store holds. docs/format.md is the written specification."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

FORMAT_VERSION = 1

# The root attribute that makes a Zarr group one of our stores.
MARK = "cocadask"


def bears_mark(attributes: Mapping[str, Any]) -> bool:
    """Whether a group's attributes are those of a store that cocadask wrote.

    xarray copies the mark into whatever is saved from one of our datasets. But unlike us it never
    lists a dimension among the `coordinates`, which tells such a copy from an original.
    """
    mark = attributes.get(MARK)
    if not isinstance(mark, dict):
        return False
    listed = set(str(attributes.get("coordinates", "")).split())
    return not mark.get("complete") or not listed.isdisjoint({"sample", "feature"})


def stored_name(key: str) -> str:
    """An annotation's key as a folder name. xarray parts coordinates by spaces, so it has none.

    >>> stored_name("cell type/subtype")
    'cell_type_subtype'
    """
    return re.sub(r"[^\w.+()-]+", "_", key)[:60].strip("._") or "annotation"


class Variable(NamedTuple):
    dims: tuple[str, ...]
    description: str
    is_coordinate: bool = False


def _coordinate(dim: str, description: str) -> Variable:
    return Variable((dim,), description, is_coordinate=True)


_SAMPLE = {"sample": _coordinate("sample", "sample name")}
_FEATURE = {"feature": _coordinate("feature", "feature name")}
_COMPONENT = {"component": _coordinate("component", "component number, from 1")}
_SCORES = {
    "scores": Variable(("sample", "component"), "normal scores times loadings"),
    "missing_weight": Variable(("sample",), "most weight of any component on missing values"),
}

_SELECTION = {
    "input_position": Variable(("feature",), "column of the feature in the input, from 0"),
    "n_missing": Variable(("feature",), "number of missing values"),
    "dropped_feature": _coordinate("dropped_feature", "name of an unusable feature"),
    "dropped_reason": Variable(("dropped_feature",), "why the feature was unusable"),
}

SOLUTION = {
    **_COMPONENT,
    **_FEATURE,
    "loadings": Variable(("component", "feature"), "sparse loading vector v, of unit length"),
    "variance": Variable(("component",), "v'Rv on the undeflated matrix"),
    "adjusted_variance": Variable(("component",), "variance not shared with earlier components"),
    "variance_ratio": Variable(("component",), "adjusted variance as a share of the trace"),
    "objective": Variable(("component",), "v'Rv on the deflated matrix, which was maximised"),
    "n_iterations": Variable(("component",), "iterations that led to the solution"),
    "converged": Variable(("component",), "whether the solver converged"),
    "objective_history": Variable(("component", "iteration"), "objective by iteration, then NaN"),
    "upper_bound": Variable(("component",), "the relaxation's bound on the objective"),
    "l1_bound": Variable(("component",), "the L1 bound that PMD used"),
    "l1_penalty": Variable(("component",), "the L1 penalty that SPCA used"),
    "ridge": Variable(("component",), "the ridge that SPCA used"),
    "shift": Variable(("component",), "what SPCA added to the diagonal of an indefinite matrix"),
}

_TUNING = {
    "recommended_sparsity": Variable(("component",), "least k within one error of the best"),
    "still_rising": Variable(("component",), "whether the curve rises at its end: no optimum"),
    "candidate_sparsity": Variable(("component", "candidate"), "each k that was tried, then 0"),
    "held_out_variance": Variable(("component", "candidate"), "mean over folds of held-out v'Rv"),
    "held_out_error": Variable(("component", "candidate"), "its standard error"),
}

_CHECKS = {
    "selection_frequency": Variable(("component", "feature"), "share of half-samples selecting it"),
    "reproducibility": Variable(("component",), "mean absolute cosine with half-samples' match"),
    "null_variance": Variable(("component", "permutation"), "variance in shuffled data"),
    "p_value": Variable(("component",), "permutation p-value of the variance"),
}

_GROUP = {
    "group": _coordinate("group", "group of samples that was fitted on its own"),
    "fitted_group": Variable(("sample",), "the sample's group if that was fitted, else empty"),
}
_GROUPS = {
    **_GROUP,
    "group_size": Variable(("group",), "number of samples"),
    "n_usable": Variable(("group",), "number of features that are usable within the group"),
    "skipped_group": _coordinate("skipped_group", "group that was not fitted"),
    "skipped_reason": Variable(("skipped_group",), "why the group was not fitted"),
    "example_feature": _coordinate("example_feature", "feature picked at random for Q-Q plots"),
    "example_values": Variable(("example_feature", "sample"), "its prepared values"),
}

# The variables that a comparison repeats for Pearson's correlation.
COMPARED = ("loadings", "scores", "variance", "adjusted_variance", "variance_ratio", "converged")
_PEARSON = {
    f"pearson_{name}": Variable(variable.dims, f"{name} with Pearson's correlation")
    for name, variable in {**SOLUTION, **_SCORES}.items()
    if name in COMPARED
}

_PREPARATION = {
    "selected_probe": _coordinate("selected_probe", "probe that was merged into a selected gene"),
    "selected_probe_gene": Variable(("selected_probe",), "the gene that the probe counts for"),
    "selected_probe_occurrence": Variable(
        ("selected_probe", "which_of"),
        "which occurrence of its name in the input it is, from 0, and how many there are",
    ),
    "surrogate": _coordinate("surrogate", "number of the surrogate variable, from 1"),
    "surrogate_variables": Variable(
        ("sample", "surrogate"), "surrogate variable that was removed, of unit length"
    ),
}

_STUDIES = {
    "study": _coordinate("study", "study within which features were ranked"),
    "study_size": Variable(("study",), "number of samples"),
    "study_lacks": Variable(("study",), "number of analysed features that it has no value of"),
    "study_cost": Variable(("study",), "number of dropped features that the others cover enough"),
    "skipped_study": _coordinate("skipped_study", "study whose samples were left out"),
    "skipped_study_reason": Variable(("skipped_study",), "why they were left out"),
}

# Technical factors, and what reports call them.
FACTORS = {
    "sample_mean": Variable(("sample",), "mean over all features"),
    "sample_deviation": Variable(("sample",), "standard deviation over all features"),
    "sample_total": Variable(("sample",), "total count"),
    "sample_genes_seen": Variable(("sample",), "number of genes seen"),
}

# These came after the first release, when an annotation could already have the same name. So their
# names are taken only in a store that holds them.
LATER = {
    **_STUDIES,
    **FACTORS,
    "fitted_study": Variable(("sample",), "the sample's study"),
    "coherence": Variable(("study", "component"), "mean correlation of its features in the study"),
    "is_coherent": Variable(("study", "component"), "whether the component holds in the study"),
    "tied_weight": Variable(("component",), "share of the weight on nearly all tied features"),
    "size": Variable(("component",), "number of features in the program"),
    "strength": Variable(("component",), "merit on the partial correlations of its features"),
    "noise_level": Variable(("component",), "the strength that it must pass to be more than noise"),
    "held_out_coherence": Variable(
        ("component",), "mean correlation in samples that did not choose"
    ),
    "is_noise": Variable(("component",), "whether the program is no more than noise"),
    "membership": Variable(("component", "feature"), "correlation with the program's score"),
    "heatmap": Variable(("heatmap_feature", "heatmap_sample"), "normal scores times 32"),
    "heatmap_row": Variable(("feature",), "the feature's row in the heatmap, or -1"),
    "heatmap_column": Variable(("sample",), "the sample's column in the heatmap, or -1"),
    "size_factor": Variable(("sample",), "what the sample's counts were divided by"),
    "counted_feature": _coordinate("counted_feature", "feature of the counts that were normalised"),
    "counted_symbol": Variable(("counted_feature",), "its gene symbol"),
    "count_reference": Variable(("counted_feature",), "its geometric mean, or for totals its mean"),
    "count_kept": Variable(("counted_feature",), "whether it was seen often enough to be kept"),
}

KINDS: dict[str, dict[str, Variable]] = {
    "data": {
        **_SAMPLE,
        **_FEATURE,
        "expression": Variable(("sample", "feature"), "measured values; NaN where missing"),
        **_COMPONENT,
        "true_loadings": Variable(("component", "feature"), "true loadings of simulated data"),
    },
    "correlate": {
        **_FEATURE,
        **_SELECTION,
        **_STUDIES,
        "feature_2": _coordinate("feature_2", "feature name"),
        "correlation": Variable(("feature", "feature_2"), "latent correlation"),
    },
    "fit": {
        **_SAMPLE,
        **SOLUTION,
        **_SELECTION,
        **_SCORES,
        **_PREPARATION,
        **_TUNING,
        **_CHECKS,
        **_GROUPS,
        **_PEARSON,
        **LATER,
        "standard_deviation": Variable(("feature",), "Copula PCA's weights, with divisor n"),
        "selected_feature": _coordinate("selected_feature", "feature with a non-zero loading"),
        "selected_occurrence": Variable(
            ("selected_feature", "which_of"),
            "which occurrence of its name in the input it is, from 0, and how many there are",
        ),
        "distribution": Variable(
            ("selected_feature", "order"), "training values in rising order, missing ones last"
        ),
    },
    "project": {**_SAMPLE, **_COMPONENT, **_GROUP, **_SCORES},
    "tune": {**_COMPONENT, **_FEATURE, **_SELECTION, **_STUDIES, **_TUNING},
}
