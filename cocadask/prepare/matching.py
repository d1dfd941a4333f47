"""Find a result's features in new data, by name."""

from collections import defaultdict

import numpy as np

from cocadask.data import Array, Axis, Indices
from cocadask.errors import InputError, counted, listing


def occurrences(names: Array, positions: Indices) -> Indices:
    """For the features at `positions`: which bearer of its name each is, and how many there are.

    >>> occurrences(np.array(["a", "b", "a"]), np.array([1, 2])).tolist()
    [[0, 1], [1, 2]]
    """
    places = _places(names, names[positions])
    return np.array([(places[names[p]].index(p), len(places[names[p]])) for p in positions])


def locate(wanted: Array, bearers: Indices, features: Axis, n_trained: int) -> Indices:
    """The position of each wanted feature, or -1. Repeated names are matched in their order."""
    if features.is_unnamed and len(features) != n_trained:
        raise InputError(
            f"The input has {counted(len(features), 'unnamed feature')}, and the result was "
            f"fitted on {n_trained:,}. Give the same columns, or name the features."
        )
    places = _places(features.names, wanted)
    if unclear := {
        name: None
        for name, (_, count) in zip(wanted, bearers, strict=True)
        if len(places[name]) not in (0, count)
    }:
        raise InputError(
            f"The features {listing(unclear)} are repeated a different number of times than in "
            "the training data, so they cannot be matched. Give them as the training data did."
        )
    pairs = zip(wanted, bearers[:, 0], strict=True)
    return np.array([places[name][which] if places[name] else -1 for name, which in pairs])


def _places(names: Array, wanted: Array) -> dict[str, list[int]]:
    places, of_interest = defaultdict(list), set(wanted)
    for position, name in enumerate(names):
        if name in of_interest:
            places[name].append(position)
    return places
