"""Give columns of annotations their types and keys."""

import re
from collections.abc import Container, Iterable, Mapping, Sequence

import numpy as np

from cocadask.data import Array, Axis, as_text, label_texts
from cocadask.errors import listing, warn
from cocadask.readers.text.numbers import MISSING

# No leading zero, and no exponent without a sign: 007 and 2310009E13 are codes.
_PLAIN_NUMBER = re.compile(r"-?(0|[1-9]\d{0,14})(\.\d+)?([eE][-+]\d\d?)?", re.A)

# Other spellings of a missing number can be real words: "none", "-", the fly gene "nan".
_MISSING_TEXT = ("NA", "#N/A")
# Where a few words among numbers are the rule: chromosome X, or several identifiers in one cell.
_MIXED = re.compile(r"chr|seq|contig|(^|[^a-z])ids?$|name|symbol|title|identifier|entrez", re.I)


def typed(cells: Sequence[str]) -> Array:
    """Integers or floats if that loses nothing, and otherwise text with "" for missing.

    >>> typed(["1", "2"]), typed(["1.5", "NA"])
    (array([1, 2]), array([1.5, nan]))
    >>> typed(["007", "8", "NA"]).tolist(), typed(["1.1", "1.10"]).tolist()
    (['007', '8', ''], ['1.1', '1.10'])
    """
    spellings = set(cells) - MISSING
    if spellings and all(map(_PLAIN_NUMBER.fullmatch, spellings)):
        numbers = {cell: float(cell) for cell in spellings}
        if len(set(numbers.values())) == len(spellings) and _round_trips(numbers):
            values = np.array([numbers.get(cell, np.nan) for cell in cells])
            is_whole = all(cell.removeprefix("-").isdigit() for cell in cells)
            return values.astype(np.int64) if is_whole else values
    return as_text("" if cell in _MISSING_TEXT else cell for cell in cells)


def _round_trips(numbers: Mapping[str, float]) -> bool:
    """Whether the numbers give their spellings back, written shortest or to fixed decimals."""
    places = len(next(iter(numbers)).partition(".")[2])
    return all(cell == f"{number:.{places}f}" for cell, number in numbers.items()) or all(
        "e" in cell.lower()
        or cell in (repr(number), f"{number:.15g}", f"{number:.17g}")
        or cell == np.format_float_positional(number)
        for cell, number in numbers.items()
    )


def check_numbers(name: str, axis: Axis) -> None:
    """Warn of an annotation that is text only because of a stray cell or two."""
    for key, values in axis.annotations.items():
        if values.dtype.kind != "O" or _MIXED.search(key):
            continue
        strays: list[int] = []
        numbers = set()
        for position, cell in enumerate(values):
            if _PLAIN_NUMBER.fullmatch(cell):
                numbers.add(cell)
            elif cell not in MISSING:
                strays.append(position)
            if len(strays) > min(1 + len(values) // 20, 5):
                break
        else:
            # Codes such as 007 are text on purpose.
            if len(numbers) > 2 and strays and not any(values[i].isdigit() for i in strays):
                warn(
                    f"{name}: the annotation {key!r} holds numbers, but is kept as text because of "
                    f"{listing(values[strays])} for {listing(axis.names[strays])}. Write a plain "
                    "number there, or NA."
                )


def free_key(key: str, taken: Container[str]) -> str:
    """The key, numbered if it is taken already."""
    candidate, number = key, 1
    while candidate in taken:
        number += 1
        candidate = f"{key}_{number}"
    return candidate


def typed_columns(columns: Iterable[tuple[str, Sequence[str]]]) -> dict[str, Array]:
    """Annotations from (key, cells) pairs, whose keys may repeat."""
    annotations: dict[str, Array] = {}
    for key, cells in columns:
        annotations[free_key(key or "unnamed", annotations)] = typed(cells)
    return annotations


def stacked_annotations(axes: Sequence[Axis], added: Mapping[str, Array]) -> dict[str, Array]:
    """Those of several files, end to end and empty where a file lacks one, after some `added`."""
    annotations, keys = dict(added), dict.fromkeys(key for axis in axes for key in axis.annotations)
    for key in keys:
        cells: list[str] = []
        for axis in axes:
            cells.extend(label_texts(axis.annotations.get(key, np.full(len(axis), ""))))
        annotations[free_key(f"{key}_in_file", keys) if key in added else key] = typed(cells)
    return annotations
