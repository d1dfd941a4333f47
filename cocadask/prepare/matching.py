"""The one rule by which two lists of features are paired.

Each side offers its names, and those annotations that could be identifiers. Every column of one
side is tried against every column of the other. A name is sought as it is spelled, then without
an Ensembl version, and then in any letter case. The reading that pairs most names is used, where a
name that is not beyond doubt counts half, and the first wins a tie. But no annotation overrules
names that mostly pair, and pair otherwise.
"""

import logging
import re
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cocadask.data import Array, Axis, Indices, Mask, label_texts
from cocadask.errors import InputError, counted, listing, warn
from cocadask.names import symbols_in
from cocadask.options.declare import named

log = logging.getLogger("cocadask")

# One side's lists of names, by the key of their annotation. The features' own names have None.
Names = Mapping[str | None, Array]

_ENSEMBL_VERSION = re.compile(r"^(ENS[A-Z]*\d{11})\.\d+(_PAR_Y)?$", re.IGNORECASE)
# Other whole numbers, such as lengths, would match identifiers by chance.
_NUMERIC_IDENTIFIER = re.compile(
    r"(^|[^a-z])ids?($|[^a-z])|gene.?id|entrez|ncbi|hgnc|identifier", re.IGNORECASE
)
_ANY_CASE = "in any letter case"
# A share of the shorter list of names, below which the two are hardly of one kind.
FEW = 0.1


def _unversioned(name: str) -> str:
    """
    >>> _unversioned("ENSG00000141510.16"), _unversioned("AC019349.5")
    ('ENSG00000141510', 'AC019349.5')
    """
    return _ENSEMBL_VERSION.sub(r"\1\2", name) if name[:3].upper() == "ENS" else name


def loosest(name: str) -> str:
    """What all spellings of a name have in common."""
    return _unversioned(name).casefold()


_SPELLINGS: dict[str, Callable[[str], str]] = {
    "": str,
    "without Ensembl versions": _unversioned,
    _ANY_CASE: loosest,
}


@dataclass(frozen=True)
class Pairing:
    """One reading of which of their features each of ours is."""

    ours: str | None  # The annotation that was used, or None for the names.
    theirs: str | None
    partners: list[tuple[int, ...]]  # For each of ours.
    spellings: tuple[str, ...]  # The looser ones that were needed.
    merit: float  # Distinct names with partners: half if not one, nor as many as they occur.

    @property
    def found(self) -> Mask:
        return np.array([bool(partners) for partners in self.partners], bool)

    def differs(self, other: "Pairing") -> Mask:
        both = zip(self.partners, other.partners, strict=True)
        return np.array([bool(a and b) and set(a).isdisjoint(b) for a, b in both], bool)

    def tell(self, we: str, they: str, warns_of_case: bool = False) -> None:
        """Say what was used, unless it was the names as they are spelled."""
        if warns_of_case and _ANY_CASE in self.spellings:
            warn(
                f"Matched {self.how(we, they)}. If {they} is of another species, equal names "
                "stand in for orthologues, which they mostly are."
            )
        elif self.ours is not None or self.theirs is not None or self.spellings:
            log.info("Matched %s", self.how(we, they))

    def how(self, we: str, they: str) -> str:
        ours, theirs = ("names" if key is None else repr(key) for key in (self.ours, self.theirs))
        return ", ".join([f"the {ours} of {we} with the {theirs} of {they}", *self.spellings])


def names_of(features: Axis) -> dict[str | None, Array]:
    return dict([(None, features.names), *identifying(features).annotations.items()])


def identifying(features: Axis) -> Axis:
    """With only the annotations that tell features apart, as text. Row numbers do not count."""
    found = {}
    for key, values in features.annotations.items():
        if values.dtype.kind == "O" or _NUMERIC_IDENTIFIER.search(key):
            cells = label_texts(values)
            known = cells[cells != ""]
            is_varied = len(set(known)) > max(len(known) // 10, min(len(cells) - 1, 1))
            if is_varied and not _counts_rows(cells):
                found[key] = cells
    return Axis(features.names, found)


def _counts_rows(cells: Array) -> bool:
    return any(all(cell == str(i) for i, cell in enumerate(cells, first)) for first in (0, 1))


def pair(ours: Names, theirs: Names, we: str, they: str, needed: Mask | None = None) -> Pairing:
    """The best reading. Warns if another that is nearly as good pairs `needed` features otherwise.

    `we` and `they` are the sides as messages call them, such as "the result" and "the input".
    """
    indexes = {key: _Index(names) for key, names in theirs.items()}
    readings = [
        index.read(names, our_key, their_key)
        for our_key, names in ours.items()
        for their_key, index in indexes.items()
    ]
    best = max(readings, key=lambda reading: reading.merit)
    rivals = [reading for reading in readings if 2 * reading.merit > best.merit]
    if rivals and (plain := rivals[0]).ours is None and plain.theirs is None:
        sound = (r for r in rivals if 2 * r.differs(plain).sum() <= (r.found & plain.found).sum())
        best = max(sound, key=lambda reading: reading.merit)
    for rival in rivals:
        differs = best.differs(rival)
        if (names := ours[None][differs if needed is None else differs & needed]).size:
            warn(
                f"Matched {best.how(we, they)}. Matching {rival.how(we, they)} disagrees for "
                f"{counted(len(names), 'feature')}: {listing(names)}. Check that the labels of "
                f"{they} are in the order of its features."
            )
            break
    return best


def occurrences(names: Array, positions: Indices) -> Indices:
    """For the features at `positions`: which occurrence of its name each is, and of how many.

    >>> occurrences(np.array(["a", "b", "a"]), np.array([1, 2])).tolist()
    [[0, 1], [1, 2]]
    """
    places: dict[str, list[int]] = {name: [] for name in names[positions]}
    for position, name in enumerate(names):
        if name in places:
            places[name].append(position)
    return np.array([(places[names[p]].index(p), len(places[names[p]])) for p in positions])


def find(
    wanted: Axis, occurring: Indices, features: Axis, n_trained: int, needed: Mask | None = None
) -> Pairing:
    """For each of a result's features, its partners in new data.

    A name that occurs as often as it did in training is paired in order.
    """
    if features.is_unnamed and len(features) != n_trained:
        raise InputError(
            f"The input has {counted(len(features), 'unnamed feature')}, and the result was "
            f"fitted on {n_trained:,}. Give the same columns, or name the features."
        )
    ours: Names = {None: wanted.names} if features.is_unnamed else names_of(wanted)
    pairing = pair(ours, names_of(features), "the result", "the input", needed)
    pairing.tell("the result", "the input", warns_of_case=True)
    partners = list(pairing.partners)
    for i, (which, count) in enumerate(occurring.tolist()):
        if pairing.ours is None and len(partners[i]) == count:
            partners[i] = (partners[i][which],)
    return replace(pairing, partners=partners)


def locate(
    wanted: Axis, occurring: Indices, features: Axis, n_trained: int, needed: Mask | None = None
) -> Indices:
    """The position of each wanted feature, or -1. One that is unclear is refused, if `needed`."""
    partners = find(wanted, occurring, features, n_trained, needed).partners
    positions = np.array([found[0] if found else -1 for found in partners], np.intp)
    is_unclear = np.array([len(found) > 1 for found in partners], bool)
    # Of a name that the training data repeated, a single occurrence could be any.
    for i in np.flatnonzero((occurring[:, 1] > 1) & (positions >= 0)):
        name = features.names[positions[i]]
        if name == wanted.names[i]:
            is_unclear[i] |= np.count_nonzero(features.names == name) != occurring[i, 1]
    if (unclear := wanted.names[is_unclear if needed is None else is_unclear & needed]).size:
        raise InputError(
            f"The features {listing(dict.fromkeys(unclear))} are repeated a different number of "
            "times than in the training data, so they cannot be matched. Give them as the "
            f"training data did, or have `project` average them, with {named('rerank')}."
        )
    return np.where(is_unclear, -1, positions)


class _Index:
    """The places of one side's names, in each spelling that is asked for."""

    def __init__(self, names: Array) -> None:
        self._names: list[str] = names.tolist()
        self._places: dict[str, Mapping[str, Sequence[int]]] = {}

    @cached_property
    def _cells(self) -> Mapping[str, Sequence[int]]:
        places = defaultdict(list)
        for place, cell in enumerate(self._names):
            places[cell].append(place)
        return places

    def _spelled(self, spelling: str) -> Mapping[str, Sequence[int]]:
        """A probe of several genes counts for each gene that has no probe of its own."""
        if spelling not in self._places:
            spell = _SPELLINGS[spelling]
            alone: dict[str, list[int]] = defaultdict(list)
            shared: dict[str, list[int]] = defaultdict(list)
            for cell, places in self._cells.items():
                symbols = symbols_in(cell)
                for symbol in symbols:
                    (alone if len(symbols) == 1 else shared)[spell(symbol)] += places
            self._places[spelling] = {**shared, **alone}
        return self._places[spelling]

    def read(self, names: Array, ours: str | None, theirs: str | None) -> Pairing:
        counts: dict[str, int] = defaultdict(int)
        for name in names.tolist():
            counts[name] += 1
        is_name = (lambda name: True) if ours is None and theirs is None else symbols_in
        found = {n: tuple(self._cells[n]) for n in counts if n in self._cells and is_name(n)}
        spellings = []
        for spelling, spell in _SPELLINGS.items():
            if not (sought := [name for name in counts if name not in found]):
                break
            places = self._spelled(spelling)
            # Two genes may differ in case alone, so one that has its partner is nobody else's.
            taken = {p for each in found.values() for p in each} if spelling == _ANY_CASE else set()
            n_before = len(found)
            for name in sought:
                each = {p for symbol in symbols_in(name) for p in places.get(spell(symbol), ())}
                if each := each - taken:
                    found[name] = tuple(sorted(each))
            if spelling and len(found) > n_before:
                spellings.append(spelling)
        merit = sum(1 if len(each) in (1, counts[n]) else 0.5 for n, each in found.items())
        partners = [found.get(name, ()) for name in names.tolist()]
        return Pairing(ours, theirs, partners, tuple(spellings), merit)
