"""The tables of an export, whatever format they are written in."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from cocadask.analysis.result import Fit, Result
from cocadask.data import Array, as_text
from cocadask.readers.annotations import free_key
from cocadask.report.enrichment import Match, enrichment

# Columns of equal length, by heading.
Block = dict[str, Array]

_OF_COMPONENTS = (
    *("variance", "adjusted_variance", "variance_ratio", "converged", "n_iterations"),
    *("objective", "upper_bound", "l1_bound", "l1_penalty", "ridge"),
    *("reproducibility", "p_value", "recommended_sparsity", "still_rising"),
    *("strength", "noise_level", "is_noise", "held_out_coherence"),
)


@dataclass(frozen=True)
class Table:
    name: str
    # One block for each group, made on demand: hundreds of groups give millions of scores.
    blocks: Callable[[], Iterator[Block]]


def tables(result: Result, matches: Sequence[Match] = ()) -> list[Table]:
    """Every table that a result has something for."""
    found = []
    for name, (make, has_it) in _OF_FITS.items():
        fits = result.comparisons if name.startswith("pearson_") else result.fits
        if any(map(has_it, fits)):
            found.append(Table(name, partial(_by_group, make, fits)))
    if matches:
        found.append(enrichment_table(result, matches))
    if len((dropped := _dropped(result))["name"]):
        found.append(Table(_DROPPED, lambda: iter([dropped])))
    return found


def enrichment_table(result: Result, matches: Sequence[Match]) -> Table:
    tests = partial(enrichment, found=matches)
    return Table(_ENRICHMENT, partial(_by_group, tests, result.fits))


def _by_group(make: Callable[[Fit], Block], fits: Sequence[Fit]) -> Iterator[Block]:
    for fit in fits:
        block = make(fit)
        if fit.group is not None:
            n_rows = len(next(iter(block.values())))
            block = {"group": as_text([fit.group]).repeat(n_rows), **block}
        yield block


def _components(fit: Fit) -> Block:
    block = {"component": fit.numbers}
    if "loadings" in fit:
        block["n_samples"] = np.full(len(block["component"]), len(fit.members))
        block["n_features"] = np.count_nonzero(fit["loadings"], axis=1)
    block |= {name: fit[name] for name in _OF_COMPONENTS if name in fit}
    return block | ({"n_studies": fit["is_coherent"].sum(axis=0)} if "is_coherent" in fit else {})


def _studies(fit: Fit) -> Block:
    result = fit.result
    block = {
        "study": result["study"],
        "n_samples": result["study_size"],
        "n_lacked": result["study_lacks"],
        "n_cost": result["study_cost"],
    }
    if fit.strata is not None:
        block["n_samples"] = np.bincount(fit.strata, minlength=len(result["study"]))
        block["n_components"] = fit["is_coherent"].sum(axis=1)
    return block


def _coherence(fit: Fit) -> Block:
    rows, studies = np.indices(fit["coherence"].T.shape).reshape(2, -1)
    return {
        "component": rows + 1,
        "study": fit.result["study"][studies],
        "coherence": fit["coherence"][studies, rows],
        "is_coherent": fit["is_coherent"][studies, rows],
    }


def _loadings(fit: Fit) -> Block:
    orders = [fit.leading(i) for i in range(fit.n_components)]
    rows = np.repeat(np.arange(len(orders)), [len(order) for order in orders])
    columns = np.concatenate(orders)
    features = fit.result.features.take(columns)
    block = {
        "component": rows + 1,
        "feature": features.names,
        "loading": fit["loadings"][rows, columns],
    }
    # The columns of a plain fit stay where they were released.
    if fit.result.presentation.by_membership:
        block["membership"] = fit["membership"][rows, columns]
    if "selection_frequency" in fit:
        block["selection_frequency"] = fit["selection_frequency"][rows, columns]
    block["input_position"] = fit.result["input_position"][columns]  # Names may repeat.
    return _annotated(block, features.annotations)


def _ranking(fit: Fit) -> Block:
    sides = [side for i in range(fit.n_components) for side in fit.ranking(i)]
    rows, falls = np.divmod(np.repeat(np.arange(len(sides)), [len(side) for side in sides]), 2)
    columns = np.concatenate(sides)
    features = fit.result.features.take(columns)
    block = {
        "component": rows + 1,
        "direction": as_text(["with", "against"])[falls],
        "rank": np.concatenate([np.arange(len(side)) for side in sides]) + 1,
        "feature": features.names,
        "membership": fit["membership"][rows, columns],
        "loading": fit["loadings"][rows, columns],
    }
    return _annotated(block, features.annotations)


def _scores(fit: Fit) -> Block:
    scored = fit.scored
    samples = fit.result.samples.take(scored)
    block = {"sample": samples.names}
    if "fitted_group" in fit.result:
        block["in_group"] = np.isin(scored, fit.members)
    block |= _by_component(fit, fit["scores"][scored].T)
    if "missing_weight" in fit:
        block["missing_weight"] = fit["missing_weight"][scored]
    return _annotated(block, samples.annotations)


def _membership(fit: Fit) -> Block:
    features = fit.result.features
    block = {"feature": features.names, **_by_component(fit, fit["membership"])}
    return _annotated(block, features.annotations)


def _by_component(fit: Fit, rows: Array) -> Block:
    """A column for each component, which is empty for a program that this group lacks."""
    absent = np.full(rows.shape[1], np.nan)
    numbers = fit.result["component"]
    return {f"component_{i}": rows[i - 1] if i <= len(rows) else absent for i in numbers}


def _tuning(fit: Fit) -> Block:
    tried = fit["candidate_sparsity"]
    rows, columns = np.nonzero(tried)
    return {
        "component": rows + 1,
        "sparsity": tried[rows, columns],
        "held_out_variance": fit["held_out_variance"][rows, columns],
        "held_out_error": fit["held_out_error"][rows, columns],
        "recommended": tried[rows, columns] == fit["recommended_sparsity"][rows],
        "still_rising": fit["still_rising"][rows],
    }


def _permutations(fit: Fit) -> Block:
    null = fit["null_variance"]
    rows, columns = np.indices(null.shape).reshape(2, -1)
    return {
        "component": rows + 1,
        "permutation": columns + 1,
        "null_variance": null.ravel(),
        "variance": fit["variance"][rows],
    }


def _associations(fit: Fit) -> Block:
    found, components = [*fit.associations, *fit.factor_associations], fit.numbers
    each = len(components)
    return {
        "annotation": as_text(entry.annotation for entry in found).repeat(each),
        "component": np.tile(components, len(found)),
        "share": np.ravel([entry.share for entry in found]),
        "p_value": np.ravel([entry.p_value for entry in found]),
        "n_samples": np.repeat([entry.n_samples for entry in found], each),
        "n_categories": np.repeat([entry.n_levels for entry in found], each),
    }


def _dropped(result: Result) -> Block:
    sources = [
        ("feature", "dropped_feature", "dropped_reason"),
        ("group", "skipped_group", "skipped_reason"),
        ("study", "skipped_study", "skipped_study_reason"),
    ]
    rows = [
        (kind, name, reason)
        for kind, names, reasons in sources
        if names in result
        for name, reason in zip(result[names], result[reasons], strict=True)
    ]
    headings = "kind", "name", "reason"
    return {heading: as_text(row[i] for row in rows) for i, heading in enumerate(headings)}


def _annotated(block: Block, annotations: Mapping[str, Array]) -> Block:
    """Annotations come last, and never take the place of a column of the same name."""
    for key, values in annotations.items():
        block[free_key(key, block)] = values
    return block


# How each table makes its block for a fit, and whether a fit has anything for it.
_OF_FITS: dict[str, tuple[Callable[[Fit], Block], Callable[[Fit], object]]] = {
    "components": (_components, lambda fit: "variance" in fit or "recommended_sparsity" in fit),
    "loadings": (_loadings, lambda fit: "loadings" in fit),
    "ranking": (_ranking, lambda fit: "membership" in fit),
    "scores": (_scores, lambda fit: "scores" in fit),
    "membership": (
        _membership,
        lambda fit: "membership" in fit and fit.result.presentation.by_membership,
    ),
    "tuning": (_tuning, lambda fit: "candidate_sparsity" in fit),
    "permutations": (_permutations, lambda fit: "null_variance" in fit),
    "pearson_components": (_components, lambda fit: "variance" in fit),
    "pearson_loadings": (_loadings, lambda fit: "loadings" in fit),
    "pearson_scores": (_scores, lambda fit: "scores" in fit),
    "studies": (_studies, lambda fit: "study_size" in fit),
    "coherence": (_coherence, lambda fit: "coherence" in fit),
    "associations": (_associations, lambda fit: fit.associations or fit.factor_associations),
}
_ENRICHMENT, _DROPPED = "enrichment", "dropped"
STUDY_TABLES = "studies", "coherence"
TABLES = *(name for name in _OF_FITS if name not in STUDY_TABLES), _ENRICHMENT, _DROPPED
