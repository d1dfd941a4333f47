"""What kind of numbers a column holds, judged by its first cells."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from statistics import median
from typing import Literal, TypeVar

from cocadask.readers.text.numbers import MISSING, is_fraction, is_numeral, parse_cell

T = TypeVar("T")
Column = Sequence[str]

_MOST_CELLS = 300
_LEAST_CELLS = 8


@dataclass(frozen=True)
class Profile:
    """Zeros do not count: they occur in every kind of column, and in any share."""

    kind: Literal["whole", "share", "fraction"]
    level: float  # The median size, as a power of ten.


def is_text(column: Column) -> bool:
    """Whether a column is text, as opposed to numbers with some bad cells, which is refused."""
    # Most columns are plain numbers, which Python tells far sooner than a pattern does.
    with suppress(ValueError):
        if "_" not in "".join(column) and list(map(float, column)):
            return False
    filled = [cell for cell in column if cell not in MISSING]
    numerals = list(filter(is_numeral, filled))
    words = len(filled) - len(numerals)
    return words > len(numerals) and words >= 20 * sum(map(is_fraction, numerals))


def profile(column: Column) -> Profile | None:
    """None if there are too few numbers to tell.

    >>> profile(["10", "100", "1000"] * 3), profile(["0.1"] * 9).kind, profile(["1", "2"])
    (Profile(kind='whole', level=2.0), 'share', None)
    """
    parsed = (parse_cell(cell, "," in cell) for cell in column[:_MOST_CELLS])
    sizes = [abs(value) for value in parsed if value and math.isfinite(value)]
    if len(sizes) < _LEAST_CELLS:
        return None
    level = math.log10(median(sizes))
    if all(size.is_integer() for size in sizes):
        return Profile("whole", level)
    return Profile("share" if max(sizes) <= 1 else "fraction", level)


def profiles(columns: Sequence[Column], most: int = 12) -> list[Profile]:
    """Those that can be told, of some columns from all over the table."""
    return list(filter(None, map(profile, evenly_spaced(columns, most))))


def evenly_spaced(items: Sequence[T], most: int) -> Sequence[T]:
    return items[:: -(-len(items) // most) or 1]


def gap(one: Sequence[Profile], other: Sequence[Profile]) -> float:
    """By how many powers of ten all levels on one side are above all on the other."""
    ours, theirs = [p.level for p in one], [p.level for p in other]
    return max(min(ours) - max(theirs), min(theirs) - max(ours), 0)


def differ_in_kind(one: Sequence[Profile], other: Sequence[Profile]) -> bool:
    """Whether no column on one side is of a kind of the other. Large numbers often lose their
    decimals, and small ones may all be below 1, so the levels have to bear that out."""
    ours, theirs = {p.kind for p in one}, {p.kind for p in other}
    if not ours or not theirs or ours & theirs:
        return False
    if "whole" in ours | theirs and min(p.level for p in (*one, *other)) < 5:
        return True
    return gap(one, other) > 0.7
