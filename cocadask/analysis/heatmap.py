"""Keep what a heatmap needs: the leading features, in a bounded number of samples."""

from collections.abc import Mapping

import numpy as np

from cocadask.analysis.ranking import ranking
from cocadask.analysis.state import Run
from cocadask.data import Array, Floats, Indices, members_of
from cocadask.planning.costs import Problem
from cocadask.planning.plan import Plan
from cocadask.stages.excerpt import excerpt, excerpt_cost

MOST_RISING, MOST_FALLING = 10, 5  # Features of one component.
MOST_GROUPS = 8  # The largest.
_MOST_COMPONENTS = 100  # Of one group.
_MOST_SAMPLES = 800  # About one for each pixel across a page.
_HIGHEST = 3  # Samples of each component that are always kept, so that a rare program shows.


def add_heatmap(plan: Plan[Run], problem: Problem, n_components: int, n_groups: int) -> None:
    shown = min(n_components, _MOST_COMPONENTS) * min(n_groups, MOST_GROUPS)
    n_features = min(shown * (MOST_RISING + MOST_FALLING), problem.size)
    plan.add(_keep_heatmap, excerpt_cost(problem.shape.n_samples, n_features, _MOST_SAMPLES))


def _keep_heatmap(run: Run) -> None:
    fits, leading, picked = _largest_fits(run.variables), [], []
    for loadings, membership, scores, members in fits:
        for vector, correlations in zip(loadings[:_MOST_COMPONENTS], membership, strict=False):
            rising, falling = ranking(vector, correlations, len(members))
            leading += [rising[:MOST_RISING], falling[:MOST_FALLING]]
        picked.append(members[_some_samples(scores, members, _MOST_SAMPLES // len(fits))])
    features, samples = np.unique(np.concatenate(leading)), np.sort(np.concatenate(picked))
    run.variables |= {
        "heatmap": excerpt(run.job, run.codes, features, samples),
        "heatmap_row": _places(features, len(run.codes.rows)),
        "heatmap_column": _places(samples, run.columns.n_samples),
    }


def _largest_fits(variables: Mapping[str, Array]) -> list[tuple[Floats, Floats, Floats, Indices]]:
    """The loadings, membership and scores of each, and the samples that it was fitted on."""
    loadings, membership, scores = (variables[n] for n in ("loadings", "membership", "scores"))
    if "group" not in variables:
        return [(loadings, membership, scores, np.arange(len(scores)))]
    members = members_of(variables["group"], variables["fitted_group"])
    return [
        (loadings[i], membership[i], scores[i] if scores.ndim > 2 else scores, members[i])
        for i in np.argsort(-variables["group_size"], kind="stable")[:MOST_GROUPS]
    ]


def _some_samples(scores: Floats, members: Indices, count: int) -> Indices:
    """Positions among the members: those of highest score, and others at random."""
    if len(members) <= count:
        return np.arange(len(members))
    turn = np.random.default_rng(0).permutation(len(members))
    for column in scores.T[: count // (2 * _HIGHEST)]:
        values = column[members]
        highest = np.flatnonzero(values >= np.partition(values, -_HIGHEST)[-_HIGHEST])
        turn[highest[:_HIGHEST]] = -1
    return np.argpartition(turn, count - 1)[:count]


def _places(positions: Indices, length: int) -> Array:
    """Unlike the positions, these stay right if a user sorts or subsets the Dataset."""
    places = np.full(length, -1, np.int32)
    places[positions] = np.arange(len(positions))
    return places
