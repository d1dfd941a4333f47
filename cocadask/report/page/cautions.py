"""The cautions as the page lists them, also of components that are not shown."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cocadask.analysis import cautions
from cocadask.analysis.cautions import Caution
from cocadask.analysis.result import Fit, Result
from cocadask.names import shortened
from cocadask.report.enrichment import Match

_MOST_PLACES = 6


class Item(NamedTuple):
    title: str
    places: str
    advice: str


def before_components(result: Result, matches: Sequence[Match]) -> list[Item]:
    found = [_item(caution, caution.places) for caution in cautions.of_input(result.provenance)]
    texts = [match.mismatch.removesuffix(".") for match in matches if match.mismatch]
    return found + [Item("Few names match the gene sets", text, "") for text in texts]


def after_components(result: Result, of_fits: Sequence[Sequence[Caution]]) -> list[Item]:
    """A caution that several groups share is listed once."""
    places: dict[Item, list[str]] = {}
    for fit, found in zip(result.fits, of_fits, strict=True):
        for caution in found:
            where, word = caution.places, "in"
            if not where:
                where, word = [fit.named(np.asarray(caution.applies))], "of"
            group = "" if fit.group is None else f" {word} {shortened(fit.group)}"
            places.setdefault(_item(caution, ()), []).extend(place + group for place in where)
    items = [item._replace(places=_some(found)) for item, found in places.items()]
    return items + [_item(caution, caution.places) for caution in cautions.of_samples(result)]


def flags(fit: Fit, found: Sequence[Caution]) -> list[list[str]]:
    """The short names of the cautions that apply to each component."""
    each = [c for c in found if not isinstance(c.applies, bool)]
    return [
        list(dict.fromkeys(c.flags.get(n, c.title) for c in each if np.asarray(c.applies)[n - 1]))
        for n in fit.numbers
    ]


def _item(caution: Caution, places: Sequence[str]) -> Item:
    return Item(caution.title, _some(places), f"{caution.meaning} {caution.advice}".strip())


def _some(places: Sequence[str]) -> str:
    more = [f"and {len(places) - _MOST_PLACES:,} more"] if len(places) > _MOST_PLACES else []
    return "; ".join([*places[:_MOST_PLACES], *more])
