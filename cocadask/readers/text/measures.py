"""Find the tables that give several measures for each sample, such as a signal and its p-value.

Their headings form a grid of samples and patterns: `A Intensity`, `A Count`, `B Intensity`, and so
on. So do those of `P1 tumour`, `P1 normal`, `P2 tumour`, which are all samples. A grid holds
measures only if its patterns name different quantities, or stand over different kinds of numbers.
"""

import random
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

from cocadask.readers.text.column_names import is_annotation
from cocadask.readers.text.profile import Column, differ_in_kind, evenly_spaced, gap, profiles

# Words for how far a measurement can be trusted, and for the measurement itself.
_QUALITY = (
    "detection|[pq]val(ue)?s?|p|q|padj|fdr|conf|n?beads|narrays|stderr|stdev|std|sd|se|sem|cv|error|"
    "calls?|score|confidence|quality|coverage|peptides|psms?|length|detp"
)
_QUANTITY = (
    "intensity|intensities|signal|counts?|reads|numreads|umis?|[tcr]pm|[fr]pkm|(max)?lfq|ibaq|"
    "abundances?|area|height|quantity|ratio|expression|estimate|raw|normali[sz]ed|corrected|scaled|"
    "spectral|unique|razor|(un)?methylated|avg|log2?|m?value|tmm|vst|rlog|npx"
)
_MEASURE_WORD = re.compile(f"{_QUALITY}|{_QUANTITY}")
_QUALITY_WORD = re.compile(_QUALITY)
# These also name conditions: diets, media, rats, parents and normal tissue.
_ALSO_CONDITION = re.compile("[pq]|sd|se|cv|std|sem|conf|norm")
# These never do, so whatever stands in their place is another measure.
_ONLY_MEASURE = re.compile(
    "tpm|[fr]pkm|counts?|intensity|(max)?lfq|ibaq|coverage|[pq]val(ue)?|mvalue|detp"
)
_WORD = re.compile(r"log2|[A-Z]?[a-z]+(?![a-z]*\d)|[A-Z]+(?![A-Za-z]*\d)(?![a-z])")
# A separator, or the place where one is left out, as in A1Signal and TPM01.
_BREAK = re.compile(r"[ ._:|/-]+|(?<=\w)(?=\(|[A-Z][a-z]{3})|(?<=[A-Za-z]{3})(?=\d+$)")

# Bounds on the work for any header. Patterns are short, and the largest grids are the telling ones.
_MOST_BREAKS = 6
_MOST_GRIDS = 12
_MOST_PATTERNS = 40
_SAMPLED = 500


@dataclass(frozen=True)
class Grid:
    """The column of each sample under each pattern. The pattern `*` is the bare name."""

    families: dict[str, dict[str, int]]
    is_certain: bool

    @property
    def columns(self) -> set[int]:
        return {column for family in self.families.values() for column in family.values()}


def measure_words(text: str) -> frozenset[str]:
    """
    >>> sorted(measure_words("*.AVG_Signal")), sorted(measure_words("P1_tumour"))
    (['avg', 'signal'], [])
    """
    words = {*_WORD.findall(text), *re.split(r"[\W_]+", text)}
    return frozenset(filter(_MEASURE_WORD.fullmatch, map(str.lower, words)))


def quantities(text: str) -> frozenset[str]:
    """The words for measures that are too long to be a condition, such as `SD`, as well."""
    return frozenset(word for word in measure_words(text) if len(word) > 2)


def is_remark(pattern: str) -> bool:
    """Whether a heading or pattern stands for the quality or the place of a measurement."""
    return any(map(_QUALITY_WORD.fullmatch, measure_words(pattern))) or is_annotation(
        re.sub("(?i)count|mean|average|avg|median|total|sum", "x", pattern), "columns"
    )


def splits(heading: str) -> Iterator[tuple[str, str]]:
    """Each way to read a heading as a sample's name and a pattern.

    >>> list(splits("A.Signal"))
    [('A.Signal', '*'), ('Signal', 'A.*'), ('A', '*.Signal')]
    """
    yield heading, "*"
    breaks = [m for m in _BREAK.finditer(heading) if m.start() and m.end() < len(heading)]
    for match in breaks[:_MOST_BREAKS]:
        yield heading[match.end() :], heading[: match.end()] + "*"
    for match in breaks[-_MOST_BREAKS:]:
        yield heading[: match.start()], "*" + heading[match.start() :]


def find_grid(
    headings: Sequence[str], columns: Sequence[Column], numeric: Sequence[int]
) -> Grid | None:
    """The grid of measures with the most samples among the `numeric` columns, if there is one."""
    if len(numeric) > _SAMPLED and not _may_have_grid([headings[i] for i in numeric]):
        return None
    found = []
    for families in _grids(headings, numeric):
        grid = Grid(families, is_certain=True)
        samples = next(iter(families.values()))
        is_most = 2 * len(grid.columns) > len(numeric)
        kinds = [
            profiles([columns[i] for i in family.values()], most=6)
            for family in (evenly_spaced(list(families.values()), 8) if is_most else ())
        ]
        pairs = list(combinations(filter(None, kinds), 2))
        # Blanks and controls may be far weaker than the samples, and are mostly numbered.
        is_named = not all(map(str.isdigit, samples))
        is_unlike = any(differ_in_kind(*pair) for pair in pairs)
        if is_unlike and is_named:
            found.append(grid)
        elif _name_different_measures(list(families)):
            # Beside a bare name, this is as often normal tissue as a normalised value.
            is_certain = {pattern.strip("*_. -").lower() for pattern in families} != {"", "norm"}
            found.append(Grid(families, is_certain))
        elif is_unlike or (is_named and any(gap(*pair) > 1.3 for pair in pairs)):
            found.append(Grid(families, is_certain=False))
    return max(found, key=_rank, default=None)


def _rank(grid: Grid) -> tuple[bool, int, int]:
    """Short patterns leave to the names whatever these happen to share."""
    return grid.is_certain, len(grid.columns), -sum(map(len, grid.families))


def _may_have_grid(headings: Sequence[str]) -> bool:
    """A quick test for a wide table: whether two of its commonest patterns share names."""
    # Headings at regular steps could all be of one measure.
    some = random.Random(0).sample(headings, _SAMPLED)
    counts = Counter(pattern for heading in some for _, pattern in splits(heading))
    seen: set[str] = set()
    for pattern in (pattern for pattern, count in counts.most_common(40) if count > 3):
        prefix, _, suffix = pattern.partition("*")
        names = {
            heading[len(prefix) : len(heading) - len(suffix)]
            for heading in headings
            if heading.startswith(prefix) and heading.endswith(suffix)
        }
        if len(names & seen) > 1:
            return True
        seen |= names
    return False


def _grids(headings: Sequence[str], numeric: Sequence[int]) -> list[dict[str, dict[str, int]]]:
    """The largest sets of two or more names that occur under the same two or more patterns."""
    by_name: dict[str, dict[str, int]] = defaultdict(dict)
    for column in numeric:
        for name, pattern in splits(headings[column]):
            by_name[name][pattern] = column
    alike: dict[tuple[str, ...], list[str]] = defaultdict(list)
    for name, patterns in by_name.items():
        if 1 < len(patterns) <= _MOST_PATTERNS and not any(
            len(word) > 3 for word in measure_words(name)
        ):
            alike[tuple(sorted(patterns))].append(name)
    shared = [(patterns, names) for patterns, names in alike.items() if len(names) > 1]
    shared.sort(key=lambda grid: -len(grid[0]) * len(grid[1]))
    return [
        {pattern: {name: by_name[name][pattern] for name in names} for pattern in by_name[names[0]]}
        for _, names in shared[:_MOST_GRIDS]
    ]


def _name_different_measures(patterns: Sequence[str]) -> bool:
    """Whether the words that tell the patterns apart are those of measures.

    >>> [_name_different_measures(p) for p in (["cov.*", "FPKM.*"], ["*_P_count", "*_M_count"])]
    [True, False]
    """
    tokens = [set(re.findall(r"[^\W_]+", pattern.lower())) for pattern in patterns]
    words = [measure_words(p) | (own & {"norm"}) for p, own in zip(patterns, tokens, strict=True)]
    differing = frozenset.union(*words) - frozenset.intersection(*words)
    if any(map(_ONLY_MEASURE.fullmatch, differing)):
        return True
    # A remark is added to a heading. A condition takes the place of another, unknown word.
    shared = set.intersection(*tokens)
    has_rival = any(
        own - shared and not known & differing for own, known in zip(tokens, words, strict=True)
    )
    if has_rival and all(map(_ALSO_CONDITION.fullmatch, differing)):
        return False
    # One word alone could be a condition, as in `SD_1` beside `WKY_1`, which are rats.
    named = set(filter(None, words))
    is_telling = any(len(word) > 2 for known in named for word in known)
    return is_telling and (len(named) > 1 or "*" in patterns)
