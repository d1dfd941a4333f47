"""Choose one measure among a table's columns: the user's, or the only one that makes sense."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase

from cocadask.errors import InputError, listing, warn
from cocadask.options.reading import Reading
from cocadask.readers.text.column_names import is_annotation, plain
from cocadask.readers.text.header import Table
from cocadask.readers.text.measures import Grid, find_grid, is_remark, measure_words, splits
from cocadask.readers.text.profile import Column

_OPTION = Reading.named("value_columns")
_SEPARATORS = " ._:|/-"

# The columns of a file for one sample, the best first. Counts keep the most information.
_OF_ONE_SAMPLE = tuple(
    map(
        re.compile,
        (
            "numreads|unstranded|(est|expected|raw|read|gene)?counts?|reads",
            "tpm",
            "[fr]pkm",
            "value|(avg)?signal|intensity|expression|abundance",
        ),
    )
)
_QUALIFIER = re.compile(
    "est|expected|read|gene|num|(un)?stranded|first|second|uq|abs|conf|lo|hi|mean|posterior|pme|"
    "per|million|mapped|mirna|isopct|of|standard|deviation|ci|lower|upper|bound|"
    "coefficient|quartile|variation"
)


@dataclass(frozen=True)
class Choice:
    """The sample's name for each column of values, and the columns of the other measures.

    The name is empty where the heading is all measure, so that the file has to name the sample.
    """

    names: dict[int, str]
    others: set[int] = field(default_factory=set)


def chosen_measure(
    table: Table, columns: Sequence[Column], numeric: Sequence[int], pattern: str
) -> Choice:
    """The columns that match the user's pattern, among the `numeric` ones."""
    headings, grid = table.headings, find_grid(table.headings, columns, numeric)
    pattern, names = _matches(headings, numeric, pattern)
    if not names:
        candidates = list(grid.families) if grid else [headings[i] for i in numeric]
        raise InputError(
            f"No column of numbers in {table.name} matches {pattern!r}. "
            f"Correct {_OPTION}: there are {listing(candidates, 20)}."
        )
    if pattern == "*":
        return Choice(names)
    if grid and grid.is_certain:
        names = _of_one_measure(table, grid, pattern, names)
    if len(names) == 1 and not any(names.values()):
        return Choice(names, _other_measures(headings, numeric) - names.keys())
    if not all(names.values()):
        names = {column: headings[column] for column in names}
    samples = set(names.values())
    beside = {i for i, text in enumerate(headings) if _names_one_of(text, samples)}
    return Choice(names, (beside | _repeated(headings)) - names.keys())


def evident_measure(
    table: Table, columns: Sequence[Column], numeric: Sequence[int], values: Sequence[int]
) -> Choice | None:
    """The one measure to read if there are several, or None if `values` are simply samples."""
    headings = table.headings
    if choice := _of_one_sample(table, numeric, values):
        return choice
    if (grid := find_grid(headings, columns, values)) is None:
        return None
    patterns = listing(grid.families, 20)
    if not grid.is_certain:
        warn(
            f"{table.name}: the columns {patterns} differ in size, kind or heading, as measures "
            f"of a sample would, and were all read as samples. Give {_OPTION} one of these "
            "patterns, or '*' if they are all samples."
        )
        return None
    pattern = only_measurement(table.name, list(grid.families))
    if pattern != "*":
        return chosen_measure(table, columns, values, pattern)
    names = {column: name for name, column in grid.families["*"].items()}
    return Choice(names, grid.columns - names.keys())


def only_measurement(name: str, patterns: Sequence[str]) -> str:
    """The one pattern of several that is more than a remark on another."""
    measurements = [pattern for pattern in patterns if not is_remark(pattern)]
    several = f"{name} has several measures for each sample: {listing(patterns, 20)}."
    if len(measurements) != 1:
        raise InputError(
            f"{several} Give {_OPTION} the pattern of the one to analyse, or '*' if all these "
            "columns are samples."
        )
    warn(f"{several} Only {measurements[0]!r} was read. To confirm or change that, give {_OPTION}.")
    return measurements[0]


def _matches(
    headings: Sequence[str], numeric: Sequence[int], pattern: str
) -> tuple[str, dict[int, str]]:
    """A measure's bare name stands for that name after or before each sample's."""
    readings = [pattern]
    if "*" not in pattern:
        readings += [f"*{mark}{pattern}" for mark in _SEPARATORS]
        readings += [f"{pattern}{mark}*" for mark in _SEPARATORS]
    for reading in readings:
        # Headings such as "Coverage [%]" are commoner than sets of characters.
        for glob, wild in ((reading.replace("[", "[[]"), r"[*?]"), (reading, r"[*?]|\[.+?\]")):
            if matched := [i for i in numeric if fnmatchcase(headings[i], glob)]:
                fixed = re.split(wild, reading)
                return reading, {i: _rest(headings[i], fixed[0], fixed[-1]) for i in matched}
    return pattern, {}


def _rest(heading: str, prefix: str, suffix: str) -> str:
    rest = heading.removeprefix(prefix).removesuffix(suffix)
    rest = rest.lstrip(_SEPARATORS) if prefix else rest
    return rest.rstrip(_SEPARATORS) if suffix else rest


def _of_one_measure(
    table: Table, grid: Grid, pattern: str, names: dict[int, str]
) -> dict[int, str]:
    """`* Count` also matches `A Unique Count` and `Total Count`, which are not meant."""
    headings = table.headings
    touched = [key for key, family in grid.families.items() if names.keys() & family.values()]
    if not touched:
        return names
    meant = min(touched, key=len)
    longer = [key.strip("*") for key in touched if key != meant]
    if any(meant.strip("*" + _SEPARATORS) not in fixed for fixed in longer):
        raise InputError(
            f"In {table.name}, {pattern!r} matches several measures of each sample: "
            f"{listing(touched, 20)}. Give {_OPTION} one of these patterns."
        )
    own = set(grid.families[meant].values())
    strays = [
        column
        for column, name in names.items()
        if column not in own
        and not any(fixed in headings[column] for fixed in longer)
        and not (is_annotation(name, "columns") or plain(name) == "combined")
    ]
    if strays:
        warn(
            f"{table.name}: {listing(headings[i] for i in strays)} match {pattern!r} and were read "
            "as samples, but lack the other samples' further measures. If they are not samples, "
            f"name them with {Reading.named('annotation_columns')}."
        )
    return {column: name for column, name in names.items() if column in own or column in strays}


def _names_one_of(heading: str, samples: set[str]) -> bool:
    return any(name in samples for name, _ in splits(heading))


def _repeated(headings: Sequence[str]) -> set[int]:
    counts = Counter(headings)
    return {i for i, heading in enumerate(headings) if heading and counts[heading] > 1}


def _of_one_sample(table: Table, numeric: Sequence[int], values: Sequence[int]) -> Choice | None:
    """The column to read if the headings name measures, and no samples."""
    headings = table.headings
    if len(values) > 20:
        return None
    unknown = [i for i in values if not names_a_measure(headings[i])]
    # Where most headings are measures, one may be in a program's own word.
    if len(unknown) > (len(values) > 2) and not _share_a_name([headings[i] for i in values]):
        return None
    # Beside a sample, a column "Count" is an annotation. By itself, it holds the values.
    measures = values if unknown else numeric
    for measure in _OF_ONE_SAMPLE:
        if best := [i for i in measures if measure.fullmatch(plain(headings[i]))]:
            return Choice({best[0]: ""}, _other_measures(headings, numeric) - {best[0]})
    if len(unknown) != 1 and len({measure_words(headings[i]) for i in values}) > 1:
        raise InputError(
            f"{table.name} seems to hold one sample, with the measures "
            f"{listing((headings[i] for i in values), 20)}. Give {_OPTION} the one to analyse, "
            "or '*' if these columns are samples."
        )
    return None


def _share_a_name(headings: Sequence[str]) -> bool:
    """Whether the headings are one name with different measures, as `S1_count` and `S1_TPM` are."""
    readings = [{name for name, rest in splits(text) if names_a_measure(rest)} for text in headings]
    return len(set(headings)) > 1 and bool(set.intersection(*readings))


def names_a_measure(heading: str) -> bool:
    """Whether a heading is words for a measure, without a number or letter for a sample."""
    words = re.findall(r"[^\W_]+", heading.lower())
    is_all_measure = all(
        word in measure_words(word) or _QUALIFIER.fullmatch(word) for word in words
    )
    return is_all_measure and any(len(word) > 2 for word in words)


def _other_measures(headings: Sequence[str], numeric: Sequence[int]) -> set[int]:
    """In a file for one sample, the numbers that would be different in the next file."""
    return {
        i
        for i in numeric
        if not is_annotation(headings[i], "columns") or plain(headings[i]).startswith("eff")
    }
